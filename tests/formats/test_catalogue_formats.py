"""Halo finders' files and tables: real samples, and one catalogue in every format."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from pcov.inputs.plain_table import open_table
from tests.support import catalogue_writers as writers
from tests.support.catalogue_writers import BARE, BOX, NAMES, PER_KMS, WRITERS, Haloes, Z
from tests.support.helpers import Project, assert_close, in_process

HALOES, BINS = Haloes.make(), {"soft": [1, 2, 3], "hard": [3, 6, 9]}


def project_of(folder, capsys, paths, keys):
    keys = {"paths": paths, "box_size": None, "redshift": None, "assignment": None, "line_of_sight": "z"} | keys
    return Project(folder, capsys).set(input=keys, bins=BINS, theory={"linear_power": None, "cosmology": "quijote"})


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_objects_and_multipoles(tmp_path, capsys, monkeypatch, name):
    monkeypatch.setattr("pcov.sources.box.reading.objects.CHUNK", 400)
    path, keys = WRITERS[name](tmp_path, HALOES)
    found = pcov.read_catalogue(path, **keys)
    assert (found.box_size, found.redshift) == pytest.approx((BOX, Z), abs=1e-4)
    np.testing.assert_allclose(np.sort(found.velocities, axis=0), np.sort(HALOES.v, axis=0), atol=1e-3)
    np.testing.assert_allclose(np.sort(found.masses), np.sort(HALOES.m), rtol=1e-6)

    project, heavy = project_of(tmp_path, capsys, path, keys | {"min_mass": 1e13}), HALOES[HALOES.n >= 50]
    said = project.pcov("measure").succeeded().err
    assert f"kept {len(heavy.n):,} of" in said and f"density of {len(heavy.n) / BOX**3:.4g}" in said
    assert f"rms shift of {np.sqrt(np.mean(heavy.v**2)) * PER_KMS:.3g}" in said
    expected = pcov.measure_catalogue(heavy.x, BOX, shifts=heavy.v * PER_KMS, line_of_sight="z", **BINS).power
    np.testing.assert_allclose(project.measurements()[0].power, expected, rtol=1e-4)
    assert "1 done" in project.pcov("status").out
    assert "1 stale" in project.set(input={"min_mass": 2e13}).pcov("status").out


@pytest.mark.parametrize("name", [name for name in WRITERS if "Subhalo" not in name])
def test_init_asks_for_just_what_the_files_lack(tmp_path, capsys, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for run in range(2):
        (folder := tmp_path / f"runs/{run}").mkdir(parents=True)
        keys = WRITERS[name](folder, Haloes.make(run))[1]
    in_process(capsys, "init", "runs/*/box.txt" if name == "unnamed" else "runs").succeeded()
    text = (tmp_path / "pcov.toml").read_text()
    answers = {"box_size = ...": f"box_size = {BOX}", "redshift = ...": f"redshift = {Z}", "columns = {": "columns = {"}
    for question, answer in answers.items():
        assert (f"# {question}" in text) == (question.split()[0] in keys)
        text = text.replace(f"# {question}", answer)
    (tmp_path / "pcov.toml").write_text(text.replace("[theory]", '[theory]\ncosmology = "quijote"'))
    assert in_process(capsys, "measure", "-v", "pcov.toml").succeeded().err.count("kept 1,500 of") == 2


@pytest.mark.parametrize("suite", ["quijote", "compaso", "hod"])
def test_init_knows_the_public_suites(tmp_path, capsys, monkeypatch, suite):
    monkeypatch.chdir(tmp_path)
    for run in range(2):
        haloes, name = Haloes.make(run), f"AbacusSummit_small_c000_ph300{run}"
        if suite == "quijote":
            (folder := tmp_path / f"Halos/FoF/fiducial/{run}").mkdir(parents=True)
            writers.group_tab(folder, Haloes(haloes.x * 2.5, haloes.v, haloes.n))
        elif suite == "compaso":
            writers.compaso(tmp_path, haloes, name)
        else:
            monkeypatch.setattr(writers, "BOX", 500.0)
            writers.hod(tmp_path / name, Haloes(haloes.x * 1.25, haloes.v, haloes.n), shifted=True)
    assert "fill in" not in in_process(capsys, "init", ".").succeeded().out
    written = tomllib.loads((tmp_path / "pcov.toml").read_text())
    assert written["theory"]["cosmology"] == ("quijote" if suite == "quijote" else "abacus")
    assert (written["input"]["redshift"], written["input"].get("shifted")) == (Z, suite == "hod" or None)
    assert in_process(capsys, "measure", "-v", "pcov.toml").succeeded().err.count("kept 1,500 of") == 2


@pytest.mark.parametrize(
    ("name", "lost", "words"),
    [
        ("group_tab", "*/group_tab_003.0", "one of 3 parts"),
        ("gadget4-Group", "*.1.hdf5", "one of 3 parts"),
        ("rockstar_ascii", "*.3.ascii", "cover 75.0%"),
        ("ezmock", "*.0.fits", "one of 3 parts"),
        ("desi-parts", "*.sub1.fits", "one of 3 parts"),
        ("compaso", "**/halo_info_001.asdf", "one of 2 parts"),
        ("compaso", "**/cleaned_*_001.asdf", "uncleaned"),
    ],
)
def test_a_missing_part_is_an_error(tmp_path, name, lost, words):
    path, keys = WRITERS[name](tmp_path, HALOES)
    next(tmp_path.glob(lost)).unlink()
    with pytest.raises(pcov.PcovError, match=words):
        pcov.read_catalogue(path, **keys)


MANY = Haloes(np.random.default_rng(1).random((20_000, 3)) * BOX, np.full((20_000, 3), 300.0), np.arange(20_000))


@pytest.mark.parametrize(
    ("name", "haloes", "keys", "words"),
    [
        ("rockstar_parents", HALOES, {"hosts_only": None}, "includes subhaloes"),
        ("rockstar_ascii", HALOES, {"hosts_only": True}, "find_parents"),
        ("hod-shifted", HALOES, {"shifted": False}, "redshift space already"),
        ("hod-shifted", HALOES, {"line_of_sight": "x"}, "redshift space already"),
        ("hod-shifted", HALOES, {"line_of_sight": None}, "redshift space already"),
        ("group_tab", HALOES, {"redshift": None}, "input.redshift"),
        ("npy", HALOES, {"velocity_unit": "Mpc/h"}, "too large"),
        ("npy", Haloes(HALOES.x, HALOES.v * PER_KMS, HALOES.n), {}, "too small"),
        ("npy", HALOES, {"min_mass": 1e15}, "heaviest has 7.98e+13"),
        ("npy", HALOES, {"min_mass": 13}, "logarithm"),
        ("npy", MANY, {"box_size": 420.0}, "a slab"),
        ("npy", MANY[(MANY.x > 100).any(axis=1)], {}, "a cube"),
    ],
)
def test_what_would_be_a_guess_or_cannot_be_real_is_refused(tmp_path, capsys, name, haloes, keys, words):
    path, needed = WRITERS[name](tmp_path, haloes)
    project_of(tmp_path, capsys, path, needed | keys).pcov("measure").refused(words)


def test_thinning_is_seeded_by_the_box_alone(tmp_path, monkeypatch):
    def kept(haloes, name):
        (tmp_path / name).mkdir()
        masses = pcov.read_catalogue(writers.npy(tmp_path / name, haloes)[0], keep_fraction=0.3).masses
        return np.isin(haloes.m, masses)

    first, other = kept(MANY, "a"), kept(Haloes(MANY.x[::-1], MANY.v, MANY.n), "b")
    monkeypatch.setattr("pcov.sources.box.reading.objects.CHUNK", 77)
    assert (kept(MANY, "c") == first).all()
    assert abs(first.mean() - 0.3) < 4 * (0.21 / 20_000) ** 0.5
    assert abs(np.corrcoef(first, other)[0, 1]) < 4 / 20_000**0.5


def test_ranks_thin_a_text_catalogue_as_one_process_does(tmp_path, capsys, standing_ranks):
    path, keys = writers.text(tmp_path, MANY)
    keys = keys | {"keep_fraction": 0.6, "min_mass": 1e13}
    project = project_of(tmp_path, capsys, path, keys)
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 3).succeeded()
    serial = pcov.read_catalogue(path, cosmology="quijote", **keys)
    expected = pcov.measure_catalogue(serial.positions, BOX, shifts=serial.shifts, line_of_sight="z", **BINS)
    assert project.measurements()[0].tracers.count == len(serial.positions)
    assert_close(project.measurements()[0].modes.delta, expected.modes.delta, 1e-4)


def test_new_momenta_outdate_a_result(tmp_path, capsys):
    for run in range(3):
        (tmp_path / str(run)).mkdir()
        writers.npy(tmp_path / str(run), Haloes.make(run))
    project = project_of(tmp_path, capsys, "*/box.npy", BARE | {"line_of_sight": None, "columns": {"velocity": []}})
    for command in ("measure", "fit"):
        project.pcov(command).succeeded()
    assert "outdated" not in project.pcov("export").succeeded().err
    project.set(input={"columns": None}).pcov("measure").succeeded()
    assert "it was measured again" in project.pcov("export").succeeded().err


def test_tables_beside_snapshots_are_no_boxes(tmp_path, capsys):
    project = Project(tmp_path, capsys).with_boxes(2).set(input={"paths": "sims/*"})
    writers.csv(project.box(0).parent, HALOES)
    assert "2 to measure" in project.pcov("measure").succeeded().err


@settings(max_examples=60)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    marks=st.sampled_from([(s, ".") for s in (" ", "\t", ",", ", ", ";")] + [(s, ",") for s in (";", "\t", "  ")]),
    number=st.sampled_from([repr, "{:.16E}".format, '"{!r}"'.format, lambda x: f"{x:+.16E}".replace("E", "D")]),
    title=st.sampled_from([[], ["# größer"], ["Run 3, 2024", ""]]),
    label=st.sampled_from([[], ["halo"]]),
)
def test_text_reads_the_same_however_it_was_saved(tmp_path_factory, encoding, line_end, marks, number, title, label):
    (separator, mark), rows = marks, HALOES.rows[:40]
    lines = [separator.join(label + [number(x).replace(".", mark) for x in row]) for row in rows.tolist()]
    lines = [*title, separator.join(label + NAMES), *lines[:9], "# a note", *lines[9:]]
    (path := tmp_path_factory.mktemp("text") / "t").write_bytes(line_end.join(lines).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pcov.formats.text.lines.BLOCK", 4096)
        patch.setattr("pcov.inputs.plain_table.CHUNK", 17)
        np.testing.assert_allclose(np.hstack(list(open_table(path).chunks(NAMES))).T, rows, rtol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-be"])
@pytest.mark.parametrize("padding", range(5))
def test_a_long_table_is_read_wherever_its_sample_cuts_a_character(tmp_path, encoding, padding):
    text = "\ufeff" * (encoding != "utf-8") + f"#{'-' * padding}\nx y z\n" + "−1 −2 −3\n" * 6000
    (tmp_path / "t").write_bytes(text.encode(encoding))
    columns = np.hstack(list(open_table(tmp_path / "t").chunks(["x", "y", "z"])))
    np.testing.assert_array_equal(columns.T, [[-1, -2, -3]] * 6000)


@pytest.mark.parametrize("place", [0, 5, 300])
@pytest.mark.parametrize("row", ["#N/A,2.5,3.5", "#N/A,#N/A,#N/A", "1.5,,3.5", "1.5,2.5", "1,5,2,5,3,5", "1.5,x,3.5"])
def test_a_bad_row_is_named(tmp_path, row, place):
    lines = ["1.5,2.5,3.5"] * 300
    (tmp_path / "t.csv").write_text("\r\n".join(["x,y,z", *lines[:place], row, *lines[place:]]))
    with pytest.raises(pcov.PcovError, match=f"line {place + 2}:"):
        pcov.read_catalogue(tmp_path / "t.csv")


@pytest.mark.parametrize("kind", [fits.BinTableHDU, fits.TableHDU])
def test_plain_columns_need_no_box(tmp_path, kind):
    columns = [fits.Column("RA", "D", array=HALOES.x[:, 0]), fits.Column("NAME", "A4", array=["a"] * 1500)]
    columns.append(fits.Column("WEIGHT_FKP", "J" if kind is fits.BinTableHDU else "I6", array=HALOES.n))
    kind.from_columns(columns).writeto(tmp_path / "r.fits")
    fits.setval(tmp_path / "r.fits", "TSCAL3", value=0.5, ext=1)
    table = open_table(tmp_path / "r.fits")
    assert (table.names, table.find("nz", "weight_fkp")) == (["RA", "NAME", "WEIGHT_FKP"], "WEIGHT_FKP")
    np.testing.assert_allclose(next(table.chunks(["ra", 2])), [HALOES.x[:, 0], HALOES.n / 2])


SAMPLES = {
    "rockstar/out_14.list": (
        {"hosts_only": False},
        11,
        50,
        1 / 0.309249 - 1,
        (26.255, 21.055, 27.847),
        150.0,
        1.8774e13,
    ),
    "abacus-compaso": ({"dataset": "uncleaned"}, 381, 32, 0, (-0.794, -1.471, -1.808), 158.4, 1.1337e14),
    "abacus-hod/ELGs.dat": ({"box_size": 32}, 101, 32, None, (-1.890, -1.243, -2.107), 205.1, 1.1337e14),
    "pinocchio": ({"box_size": 500}, 9461, 500, 0, (250.239, 246.960, 244.874), 271.3, 1.9860e15),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_real_samples_give_their_facts(shared, name):
    keys, count, box_size, redshift, mean, rms, heaviest = SAMPLES[name]
    found = pcov.read_catalogue(shared / "catalogues" / name, **keys)
    assert (len(found.positions), found.box_size, found.redshift) == pytest.approx((count, box_size, redshift))
    assert found.positions.mean(axis=0) == pytest.approx(mean, abs=6e-4)
    assert np.sqrt(np.mean(found.velocities**2)) == pytest.approx(rms, abs=0.06)
    assert found.masses.max() == pytest.approx(heaviest, rel=1e-4)


def test_the_gadget4_sample_is_one_part_of_twenty(shared, tmp_path, monkeypatch):
    (part,) = (shared / "catalogues/gadget4-fof").glob("*.hdf5")
    with pytest.raises(pcov.PcovError, match="one of 20 parts"):
        pcov.read_catalogue(part)
    with h5py.File(shutil.copyfile(part, tmp_path / "alone.hdf5"), "r+") as file:
        file["Header"].attrs.update(NumFiles=1, Ngroups_Total=1904, Nsubhalos_Total=2131)
    # This last part of the file is crowded towards high x, so it is no whole box.
    with pytest.warns(pcov.PcovWarning, match=r"at x from 0 to .* times their mean density"):
        pcov.read_catalogue(tmp_path / "alone.hdf5", dataset="Subhalo")
    monkeypatch.setattr("pcov.guards.filling.DOUBTFUL", np.inf)
    groups, subhaloes = (pcov.read_catalogue(tmp_path / "alone.hdf5", dataset=d) for d in (None, "Subhalo"))
    assert groups.positions.mean(axis=0) == pytest.approx((283.479, 251.007, 250.477), abs=1e-3)
    assert (groups.box_size, groups.redshift, groups.masses[0]) == pytest.approx((500, 0, 1.79628e13), rel=1e-5)
    assert np.sqrt(np.mean(subhaloes.velocities**2)) == pytest.approx(308.9, abs=0.06)


def test_shifted_compaso_haloes_are_the_hod_centrals(shared, tmp_path):
    haloes, galaxies = tmp_path / "Mini/halos/z0.000/halo_info", shared / "catalogues/abacus-hod/ELGs.dat"
    for folder in (haloes, tmp_path / "cleaning/Mini/z0.000/cleaned_halo_info"):
        folder.mkdir(parents=True)
        for file in (shared / "catalogues/abacus-compaso").glob(f"{folder.name}_*"):
            shutil.copyfile(file, folder / file.name)
    with pytest.raises(pcov.PcovError, match="does not say whether its positions are shifted"):
        pcov.read_field(galaxies, box_size=32, redshift=0, line_of_sight="z")
    found, centrals = pcov.read_catalogue(haloes), pcov.read_catalogue(galaxies, hosts_only=True).positions
    assert (len(found.positions), len(centrals)) == (380, 84)
    apart = (centrals[:, None] - (found.positions + found.shifts * [0, 0, 1]) + 16) % 32 - 16
    assert np.abs(apart).max(axis=2).min(axis=1).max() < 3e-6
