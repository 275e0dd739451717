"""Catalogues, and redshift space, from a configuration."""

import dataclasses
import shutil

import h5py
import numpy as np
import pytest
from numpy.lib.recfunctions import unstructured_to_structured

import pcov
from pcov.inputs.options import ReadOptions
from pcov.inputs.parts import open_source
from pcov.mocks.recipe import Recipe, Universe
from pcov.sources.box.reading.objects import ObjectReader
from tests.support import writers
from tests.support.helpers import Project, assert_close, in_process

BOX, Z, BINS = 400.0, 0.5, {"soft": [1, 2, 3], "hard": [3, 6, 9]}
PER_KMS = 1.5 / (100 * (0.3175 * 1.5**3 + 0.6825) ** 0.5)
NAMES = ["X", "Y", "Z", "U", "V", "W", "wt"]
BY_NAME = {"position": NAMES[:3], "velocity": NAMES[3:6], "weight": "wt"}
BY_NUMBER = {"position": [0, 1, 2], "velocity": [3, 4, 5], "weight": 6}
COSMOLOGY = {"Omega_m": 0.3175, "Omega_b": 0.049, "h": 0.67, "n_s": 0.96, "sigma8": 0.8}


def rows(seed=0, count=3001):
    random = np.random.default_rng(seed)
    positions = (
        random.random((300, 3))[random.integers(300, size=count)] * BOX + random.normal(0, 9, (count, 3))
    ) % BOX
    return np.column_stack([positions, random.normal(0, 400, (count, 3)), random.uniform(0.5, 2, count)])


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)


def records(table):
    return unstructured_to_structured(table, names=NAMES)


def vectors(table):
    values = np.zeros(len(table), [("id", "S3"), ("pos", ">f8", 3), ("vel", "f4", 3), ("weight", "f8")])
    values["pos"], values["vel"], values["weight"] = table[:, :3], table[:, 3:6], table[:, 6]
    return values


LAYOUTS = {
    "plain": (npy, BY_NUMBER),
    "fortran": (lambda path, t: npy(path, np.asfortranarray(t)), BY_NUMBER),
    "records": (lambda path, t: npy(path, records(t)), BY_NAME),
    "vectors": (lambda path, t: npy(path, vectors(t)), {"position": "pos", "velocity": 2}),
    "datasets": (lambda path, t: hdf5(path, dict(zip(NAMES, t.T, strict=True))), BY_NAME),
    "usual": (lambda path, t: hdf5(path, {"Position": t[:, :3], "velocity": t[:, 3:6], "weight": t[:, 6:]}), None),
    "compound": (lambda path, t: hdf5(path, {"a/table": records(t), "edges": [1, 2]}), BY_NAME),
    "array": (lambda path, t: hdf5(path, {"data": t}), BY_NUMBER),
}


def project_of(folder, capsys=None, tables=None, layout="plain", **keys):
    project, (write, columns) = Project(folder, capsys), LAYOUTS[layout]
    for index, table in enumerate([rows()] if tables is None else tables):
        write(folder / f"cat{index}", table)
    keys = {"paths": "cat*", "assignment": None, "redshift": Z, "line_of_sight": "z", "columns": columns} | keys
    return project.set(input=keys, bins=BINS, theory={"linear_power": None, "cosmology": COSMOLOGY})


def direct(table, **keys):
    keys = {"weights": table[:, 6], "shifts": table[:, 3:6] * PER_KMS, "line_of_sight": "z", "redshift": Z} | keys
    return pcov.measure_catalogue(table[:, :3], BOX, **BINS, **keys)


def assert_same(found, expected):
    assert found.setup == expected.setup and found.shot_noise == pytest.approx(expected.shot_noise)
    assert_close(found.power, expected.power, 1e-5)
    for part in ("modes", "shells", "local", "tracers"):
        for name, value in vars(getattr(expected, part)).items() if getattr(expected, part) else ():
            if value is None:
                assert getattr(getattr(found, part), name) is None
            else:
                assert_close(getattr(getattr(found, part), name), value, 2e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_what_measure_catalogue_gives(tmp_path, capsys, monkeypatch, layout):
    monkeypatch.setattr("pcov.sources.box.reading.objects.CHUNK", 700)
    project = project_of(tmp_path, capsys, layout=layout)
    assert "velocities taken as peculiar km/s" in project.pcov("measure").succeeded().err
    assert_same(*project.measurements(), direct(rows()))


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [
        ({"line_of_sight": "X", "interlace": True}, {"line_of_sight": "x", "interlace": True}),
        ({"line_of_sight": None}, {"line_of_sight": None}),
        ({"line_of_sight": None, "redshift": None}, {"line_of_sight": None, "shifts": None, "redshift": None}),
        ({"redshift": 0}, {"redshift": 0, "shifts": rows()[:, 3:6] / 100}),
        ({"columns": {"position": [0, 1, 2]}, "shifted": True}, {"weights": None, "shifts": None}),
    ],
)
def test_keys_mean_what_the_arguments_mean(tmp_path, capsys, keys, arguments):
    project = project_of(tmp_path, capsys, **keys)
    project.pcov("measure").succeeded()
    assert_same(*project.measurements(), direct(rows(), **arguments))


def test_shifted_positions_in_kpc_with_shifts_keep_their_momentum(tmp_path, capsys):
    table = rows() * ([1] * 3 + [PER_KMS] * 3 + [1])
    table[:, 2] += table[:, 5]
    table[:, :3] = (table[:, :3] - BOX) * 1e3
    project = project_of(tmp_path, capsys, [table], shifted=True, velocity_unit="Mpc/h", length_unit="kpc/h")
    assert "shifts in Mpc/h" in project.set(theory={"cosmology": None}).pcov("measure").succeeded().err
    assert_same(*project.measurements(), direct(rows()))


def test_a_share_of_rows_runs_across_the_parts(tmp_path):
    npy(tmp_path / "a", rows(0, 10)), npy(tmp_path / "b", rows(1, 7))
    first, second = open_source(tmp_path / "a"), open_source(tmp_path / "b")
    whole = dataclasses.replace(first, tables=[*first.tables, *second.tables])
    chunks = ObjectReader.of(whole, ReadOptions(columns={"position": [0, 1, 2], "mass": 6})).chunks(
        range(8, 13), ["position", "mass"]
    )
    assert np.concatenate([chunk["mass"] for chunk in chunks]).tolist() == [*rows(0, 10)[8:, 6], *rows(1, 7)[:3, 6]]


def spoilt(column, value):
    table = rows()
    table[-1, column] = value
    return [table]


@pytest.mark.parametrize(
    ("tables", "sections", "words"),
    [
        (None, {"input": {"columns": {"position": [0, 1, 2]}}}, ["no velocities", "shifted"]),
        (None, {"input": {"redshift": None}}, ["input.redshift"]),
        (None, {"theory": {"cosmology": None}}, ["theory.cosmology"]),
        (None, {"bins": {"ells": [0, 1, 2]}}, ["bins.ells", "odd"]),
        (None, {"input": {"line_of_sight": None, "shifted": True}}, ["set line_of_sight"]),
        (None, {"input": {"columns": None}}, ["7 columns without names", "input.columns"]),
        (None, {"input": {"columns": {"position": [0, 1]}}}, ["3 number(s)"]),
        (None, {"input": {"columns": {"position": [0, 1, 7]}}}, ["no column 7"]),
        (None, {"input": {"columns": {"pos": [0, 1, 2]}}}, ["not pos"]),
        (None, {"input": {"box_size": 270.0}}, ["not a periodic box of 270"]),
        (None, {"input": {"box_size": 600.0}}, ["not a periodic box of 600"]),
        ([rows()[:0]], {}, ["no objects"]),
        (spoilt(0, np.nan), {}, ["positions that are NaN"]),
        (spoilt(3, np.nan), {}, ["velocities", "NaN"]),
        (spoilt(6, -1), {}, ["negative weights"]),
        ([rows(0), rows(1), rows(2, 1500)], {}, ["differ in density", "cat2"]),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, capsys, tables, sections, words):
    project = project_of(tmp_path, capsys, tables).set(**sections)
    project.pcov("run" if len(tables or ()) > 1 else "measure").refused(*words)


@pytest.mark.parametrize("deleted", [False, True])
def test_only_what_changes_a_measurement_outdates_it(tmp_path, capsys, deleted):
    project = project_of(tmp_path, capsys, layout="records")
    project.pcov("measure").succeeded()
    if deleted:
        (tmp_path / "cat0").unlink()

    def state(section, **keys):
        before = {key: project.settings[section].get(key) for key in keys}
        shown = project.set(**{section: keys}).pcov("status").succeeded().out
        project.set(**{section: before})
        return "stale" if "1 stale" in shown else "done" if "1 done" in shown else shown

    restated = {"velocity_unit": "km/s", "shifted": False, "nmesh": 48, "assignment": "tsc", "length_unit": "Mpc/h"}
    assert state("input", **restated, line_of_sight="Z", columns=BY_NUMBER | {"mass": 6}) == "done"
    assert state("bins", ells=[0, 2, 4]) == state("bins", ells=[0, 2]) == state("theory", cosmology="quijote") == "done"
    assert state("theory", cosmology=COSMOLOGY | {"Omega_m": 0.3}) == "stale"
    changes = {"line_of_sight": "y", "shifted": True, "velocity_unit": "Mpc/h", "redshift": 1, "nmesh": 50}
    for key, value in [*changes.items(), ("columns", BY_NAME | {"weight": []}), ("line_of_sight", None)]:
        assert state("input", **{key: value}) == "stale", key


@pytest.mark.parametrize("per_mesh", [3, pytest.param(2, marks=pytest.mark.every_mpi)])
def test_ranks_and_shards_give_the_serial_values(tmp_path, capsys, standing_ranks, per_mesh):
    tables = [rows(seed) for seed in range(3)]
    project = project_of(tmp_path, capsys, [*tables[:2], *spoilt(6, -1), tables[2]], "datasets")
    project.pcov("measure", "--shard", "1/3").succeeded()
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", per_mesh).refused("cat2", "negative weights")
    for found, table in zip(project.measurements(), tables, strict=True):
        assert_same(found, direct(table))


MOVING = writers.Catalogue.make()


def by_hand(axis):
    step = PER_KMS * np.eye(3)[axis]
    moved = {kind: each + writers.peculiar(each) * step for kind, each in MOVING.positions.items()}
    return dataclasses.replace(MOVING, positions=moved)


@pytest.mark.parametrize(("index", "variant"), list(enumerate(writers.VARIANTS | writers.VELOCITY_VARIANTS)))
def test_snapshots_are_shifted_by_their_own_velocities(tmp_path, index, variant):
    chosen = (lambda each: each.dark()) if variant == "fastpm-old" else (lambda each: each)
    path = (writers.VARIANTS | writers.VELOCITY_VARIANTS)[variant](tmp_path / "snap", chosen(MOVING))
    keys = {"line_of_sight": "xyz"[index % 3], "cosmology": "quijote" if variant in writers.VELOCITY_VARIANTS else None}
    assert_close(
        pcov.read_field(path, 12, **keys).delta, writers.painted_by_hand(chosen(by_hand(index % 3)), 12, 2), 1e-4
    )
    assert_close(pcov.read_field(path, 12, shifted=True, **keys).delta, pcov.read_field(path, 12).delta, 0)


def test_matter_in_redshift_space_from_a_configuration(tmp_path, capsys):
    path = writers.hdf5(tmp_path / "snap", MOVING, parts=3)
    field = pcov.read_field(path, 24, line_of_sight="y")
    expected = pcov.measure(field.delta, writers.BOX, "CIC", **BINS, redshift=Z, line_of_sight="y", ells=[0, 2])
    np.save(tmp_path / "mesh.npy", field.delta)
    keys = {"box_size": writers.BOX, "assignment": "CIC", "redshift": Z, "nmesh": 24, "line_of_sight": "y"}
    project = Project(tmp_path, capsys).set(input=keys, bins=BINS | {"ells": [0, 2]})
    for paths in ("mesh.npy", "snap"):
        shutil.rmtree(project.output, ignore_errors=True)
        project.set(input={"paths": paths}).pcov("measure").succeeded()
        (found,) = project.measurements()
        assert_same(dataclasses.replace(found, shot_noise=None), expected)
    assert "1 done" in project.set(theory={"linear_power": None, "cosmology": "quijote"}).pcov("status").out
    assert "input.shifted changed" in project.set(input={"shifted": True}).pcov("status").out


def test_a_snapshot_without_velocities_has_no_line_of_sight(tmp_path):
    with pytest.raises(pcov.PcovError, match=r"no velocities.*shifted"):
        pcov.read_field(writers.plain(tmp_path / "snap.hdf5", MOVING.positions[1]), 8, line_of_sight="z")


def test_mock_galaxies_run_as_they_are_written(tmp_path, capsys, undrawn):
    options = ["--count", 3, "--box-size", 250, "--nmesh", 64, "--steps", 5, "--redshift", Z, "--workers", 1]
    in_process(capsys, "mock", "galaxies", tmp_path, *options).succeeded()
    in_process(capsys, "run", tmp_path / "pcov.toml").succeeded()
    assert "outdated" not in in_process(capsys, "export", tmp_path / "pcov.toml", "--ells", 0, 2).succeeded().err
    recipe = Recipe("nbody", 250.0, 64, 32, 64, 5, Z)
    universe = Universe(recipe, recipe.input_spectrum(), [0, 0])
    for name, sample in (("galaxies", universe.galaxies), ("haloes", universe.haloes)):
        with h5py.File(tmp_path / f"boxes/0/{name}.h5") as file:
            assert_close(file["velocity"][:] * PER_KMS, sample.shifts, 1e-6)
            assert_close(file["position"][:], sample.positions, 1e-6)
    assert pcov.load(tmp_path / "out/covariance.h5").setup.ells == (0, 2, 4)
