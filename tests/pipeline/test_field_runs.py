"""Several fields from a configuration: pairing, resuming, the report, the exports and comparisons."""

import shutil

import h5py
import numpy as np
import pytest
import sacc

import pcov
from tests.support.every_source import OfFields
from tests.support.helpers import LINEAR, Project, assert_close, in_process, lognormal
from tests.support.small_fields import BINS, BOX, CELLS, joint_box, universe

ODD = "matter $x$ <b>"
pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


def with_fields(folder, capsys=None, count=3, tracers="sims/{}/{}.npy", matter="sims/{}/delta.npy"):
    """In real space. The mesh is stored in Fortran's order."""
    for seed in range(count):
        delta, (red, _), (blue, _) = universe(seed)
        for name, values in (
            (tracers.format(seed, "red"), red),
            (tracers.format(seed, "blue"), blue),
            (matter.format(seed), np.asfortranarray(delta)),
        ):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            np.save(folder / name, values)
    fields = {name: {"paths": tracers.format("*", name), "nmesh": CELLS} for name in ("red", "blue")}
    fields[f'"{ODD}"'] = {"paths": matter.format("*"), "assignment": "none"}
    return Project(folder, capsys).set(input={"paths": None, "assignment": None, "fields": fields}, bins=BINS)


def set_field(project, name, **keys):
    project.settings["input"]["fields"][name] |= keys
    return project.set()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = with_fields(tmp_path_factory.mktemp("fields"))
    project.said = project.launch("run").succeeded()
    return project


def test_a_run_gives_what_python_does(finished):
    found, expected = finished.covariance(), pcov.estimate([joint_box(seed, None) for seed in range(3)], LINEAR)
    assert found.pairs[2] == ("red", ODD) and list(found.fields) == ["red", "blue", ODD]
    assert_close(found.total, expected.total, 1e-4)
    assert found.fields["red"].bias == pytest.approx(expected.fields["red"].bias, rel=1e-5)
    assert_close(finished.measurements()[0].power, joint_box(0, None).power, 1e-5)
    page = (finished.output / "report.html").read_text()
    assert "red × matter $x$ &lt;b&gt;" in page and "<b>" not in page and page.count("<img") == 4


def test_a_shared_mesh_gives_the_same(finished, tmp_path):
    project = with_fields(tmp_path)
    project.launch("measure", "--ranks-per-mesh", 2, ranks=2).succeeded()
    for found, expected in zip(project.measurements(), finished.measurements(), strict=True):
        for part in ("local", "shells"):
            for name, value in vars(getattr(expected, part)).items():
                assert_close(getattr(getattr(found, part), name), value, 1e-5)


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits", "c.h5"])
def test_every_export_knows_each_rows_pair(finished, tmp_path, capsys, name):
    cuts = ["--pair", ODD, "red", "--pair", "blue", "blue"]
    in_process(capsys, "export", finished.config, "-o", tmp_path / name, *cuts).succeeded()
    found = pcov.compare(c := finished.covariance(), tmp_path / name)
    assert found.pair.tolist() == [f"{ODD} x red"] * 2 + ["blue x blue"] * 2
    np.testing.assert_allclose(found.directions, 1, atol=1e-9)
    # And without pcov's own readers. The six pairs have two rows each, and these are the third and the fourth.
    rows = [4, 5, 6, 7]
    if name == "c.txt":
        np.testing.assert_array_equal(np.loadtxt(tmp_path / "c_bins.txt")[:, [1, -1]].T, [c.power[rows], [0, 0, 1, 1]])
    if name == "c.npz":
        with np.load(tmp_path / name) as arrays:
            assert arrays["pairs"][arrays["pair"]].tolist() == [["red", ODD]] * 2 + [["blue", "blue"]] * 2
    if name == "c.fits":
        points = sacc.Sacc.load_fits(str(tmp_path / name)).data
        assert [each.tracers for each in points] == [("red", "matterxb")] * 2 + [("blue", "blue")] * 2
        np.testing.assert_array_equal([each.value for each in points], c.power[rows])
    if name == "c.h5":
        with h5py.File(tmp_path / name) as file:
            assert file["observable/labels_values"].asstr()[()].tolist() == [
                "spectrum2-matterxb_red",
                "spectrum2-blue_blue",
            ]
            np.testing.assert_array_equal(file["value"], c.total[np.ix_(rows, rows)])
            values = [file[f"observable/spectrum2-{label}/0/value"] for label in ("matterxb_red", "blue_blue")]
            np.testing.assert_array_equal(np.concatenate(values), c.power[rows])
            np.testing.assert_allclose(
                file["observable/spectrum2-blue_blue/0/num_shotnoise"], c.fields["blue"].shot_noise
            )


def test_compare_matches_rows_by_their_pair(finished, tmp_path, capsys):
    c = finished.covariance()
    turned = pcov.compare(c, c.cut(pairs=c.pairs[::-1]))
    np.testing.assert_allclose(turned.directions, 1, atol=1e-9)
    bare = pcov.compare(c, 2 * c.total, k_edges=c.k_edges)
    assert bare.scale == pytest.approx(0.5) and any("does not name its spectra" in note for note in bare.notes)
    with pytest.raises(pcov.PcovError, match="choose one pair"):
        pcov.compare(c, c.fields["red"])
    assert pcov.compare(c.cut(pairs=[("red", "red")]), c.fields["red"]).scale == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("layout", "how"),
    [
        ({}, "by their folders"),
        ({"tracers": "halos/{}/z0/{}.npy", "matter": "cubes/fiducial/{}/delta.npy"}, "by their folders"),
        ({"tracers": "all/{1}_{0}.npy", "matter": "all/delta_{}.npy"}, "in order"),
    ],
)
def test_boxes_are_paired_and_one_that_lacks_a_field_is_named(tmp_path, capsys, layout, how):
    project = with_fields(tmp_path, capsys, **layout)
    lost, partner = (layout.get("tracers", "sims/{}/{}.npy").format(1, name) for name in ("blue", "red"))
    (tmp_path / lost).unlink()
    project.pcov("measure").refused("lacks", "blue", "input.exclude")
    exclude = [partner, layout.get("matter", "sims/{}/delta.npy").format(1)]
    assert how in project.set(input={"exclude": exclude}).pcov("measure").succeeded().err
    for found, seed in zip(sorted(project.measurements(), key=lambda box: box.name), (0, 2), strict=True):
        assert_close(found.power, joint_box(seed, None).power, 1e-5)


def test_a_run_resumes_and_knows_what_changed(tmp_path, capsys):
    project = with_fields(tmp_path, capsys)
    project.pcov("measure", "--shard", "0/2").succeeded()
    assert "1 to measure, 2 already" in project.pcov("measure").succeeded().err
    shutil.rmtree(tmp_path / "sims" / "0")
    project.pcov("fit").succeeded()
    assert len(project.covariance().boxes) == 3 and "outdated" not in project.pcov("export").succeeded().err
    assert "covariance.pairs changed" in project.set(covariance={"pairs": [["red", "blue"]]}).pcov("export").err
    assert "blue: input.keep_fraction changed" in set_field(project, "blue", keep_fraction=0.5).pcov("status").out
    assert "3 of the boxes changed" in project.pcov("export").err
    project.pcov("export", "-o", tmp_path / "sims" / "1" / "blue.npy", "--format", "npz").refused("one of the boxes")


def test_several_selections_may_come_from_one_file(tmp_path, capsys):
    _, (red, _), (blue, _) = universe(0)
    table = np.column_stack([np.vstack([red, blue]), np.repeat([1e14, 1e12], [len(red), len(blue)])])
    np.save(tmp_path / "haloes.npy", table)
    keys = {"paths": "haloes.npy", "assignment": None, "nmesh": CELLS, "columns": {"position": [0, 1, 2], "mass": 3}}
    project = Project(tmp_path, capsys).set(
        input=keys | {"fields": {"heavy": {"min_mass": 1e13}, "all": {}}}, bins=BINS
    )
    project.pcov("measure").succeeded()
    (box,) = project.measurements()
    assert [each.tracers.count for each in box.fields.values()] == [len(red), len(table)]
    set_field(project, "heavy", min_mass=1e11).pcov("measure").refused("heavy and all are one field given twice")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"box_size": BOX + 1}, ["the fields differ in size", "blue has 401"]),
        ({"redshift": 0.5}, ["the fields differ in redshift"]),
        ({"line_of_sight": "z", "shifted": True}, ["the fields differ in line of sight", "red has none"]),
        ({"randoms": "randoms.fits"}, ["each tracer has its own window"]),
        ({"nmseh": 32}, ["[input.fields.blue]", "did you mean input.nmesh"]),
        ({"paths": "nowhere/*"}, ["the field blue", "no file matches"]),
    ],
)
def test_fields_that_do_not_belong_together_are_refused(tmp_path, capsys, keys, words):
    set_field(with_fields(tmp_path, capsys, count=1), "blue", **keys).pcov("run").refused(*words)


def test_an_upgrade_measures_boxes_with_fewer_soft_modes_again(tmp_path, capsys):
    project = OfFields(tmp_path, capsys).simulate(0).simulate(1)
    project.pcov("measure").succeeded()
    assert "0 to measure" in project.set(bins={"soft": None}).pcov("measure").succeeded().err
    assert "2 to measure" in project.pcov("measure", "--upgrade").succeeded().err


def test_too_many_fields_for_the_memory_are_refused_before_any_is_read(tmp_path, capsys, monkeypatch):
    np.save(tmp_path / "delta.npy", lognormal(64, 0))
    fields = {f"f{index}": {"paths": "delta.npy"} for index in range(31)}
    project = Project(tmp_path, capsys).set(
        input={"paths": None, "line_of_sight": "z", "fields": fields}, bins={"hard": [4, 30], "ells": [0]}
    )
    monkeypatch.setattr("pcov.parallel.pool.memory_at_hand", lambda sharers: 1.2e9)
    project.pcov("measure").refused("31 fields", "fewer fields")
