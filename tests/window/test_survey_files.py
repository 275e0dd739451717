"""A survey's randoms and galaxies from their files."""

import gzip
from functools import cache

import astropy.cosmology.units as cosmology_units
import numpy as np
import pytest
from astropy import units
from astropy.table import QTable, Table

import pcov
from pcov.inputs.plain_table import open_table
from pcov.store.results import save_result
from pcov.window.reading.survey_tables import SurveyColumns, SurveyReader
from tests.support.helpers import LINEAR, Project, assert_close, described, in_process
from tests.support.skies import K_EDGES, TERMS, Patch, clumps, density_at, positions, rows, verdict
from tests.support.threads import on_ranks

PATCH = Patch()  # across RA = 0
COLUMNS, GALAXIES = PATCH.columns(), PATCH.galaxies
VOLUME, NOISE = PATCH.integral(2, 2) ** 2 / PATCH.integral(4, 4), PATCH.integral(1, 2) / PATCH.integral(2, 2)


@pytest.fixture
def project(tmp_path, capsys):
    return Project(tmp_path / "p", capsys).with_boxes(3)


def with_randoms(project, columns, name="randoms.fits", /, **keys):
    Table(columns).write(project.folder / name, overwrite=True)
    usual = {"path": name, "galaxies": GALAXIES, "Omega_m": 0.31, "normalisation": "density"}
    return project.set(covariance={"randoms": usual | keys})


def cartesian():
    return dict(zip("xyz", positions(COLUMNS).T, strict=True)) | {"nbar": COLUMNS["NZ"], "w": COLUMNS["WEIGHT_FKP"]}


def desi():
    """Half of one side's randoms are gone, and the rest weigh double."""
    side = COLUMNS["RA"] > 180
    kept = ~side | (np.arange(len(side)) % 2 == 0)
    columns = COLUMNS | {"NX": COLUMNS["NZ"], "NZ": 2 * COLUMNS["NZ"], "WEIGHT": 1.0 + side, "WEIGHT_COMP": 9.0 + side}
    return {name: values[kept] for name, values in columns.items()}


ODD_NAMES = dict(zip(("ra", "dec", "z", "density", "weight"), "abcde", strict=True))


@pytest.mark.parametrize(
    ("columns", "name", "keys", "noise"),
    [
        (COLUMNS, "boss.fits", {}, NOISE),
        (desi(), "desi.fits", {}, 1.5 * NOISE),
        (cartesian(), "randoms.csv", {}, NOISE),
        (dict(zip("abcde", COLUMNS.values(), strict=True)), "r.ecsv", {"columns": ODD_NAMES, "shot_noise": 9e3}, 9e3),
    ],
)
def test_any_table_gives_the_surveys_integrals(project, columns, name, keys, noise):
    with_randoms(project, columns, name, **keys).pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    window = project.covariance().window
    assert (window.volume, window.shot_noise, window.counted_density) == pytest.approx((VOLUME, noise, 1), rel=0.04)


def test_the_window_is_kept_until_the_randoms_change(project):
    said = with_randoms(project, COLUMNS).pcov("run").succeeded()
    assert said.err.count("computing the survey's window") == 1 and "of another time" in said.out + said.err
    assert (project.output / "figures/survey.png").exists()
    first = project.covariance()
    assert first.local_mean and first.gaussian[0, 1] > 0
    assert "outdated" not in project.pcov("export").succeeded().err
    project.pcov("export", "--output", project.folder / "randoms.fits", "--format", "text").refused("the randoms")

    project.set(covariance={"k_edges": [0.07, 0.1, 0.15]}).with_boxes(1, first=3)
    assert "computing" not in project.pcov("measure").succeeded().err + project.pcov("fit").succeeded().err
    with_randoms(project, COLUMNS | {"WEIGHT_FKP": np.ones(8000)})
    assert "covariance.randoms changed" in project.pcov("export").err
    assert "computing" in project.pcov("fit").succeeded().err and project.covariance().volume < 0.95 * first.volume
    (project.output / "window.h5").write_bytes(b"cut short")
    assert "computing" in project.pcov("fit").succeeded().err

    keys = {"path": project.folder / "randoms.fits", "galaxies": GALAXIES, "Omega_m": 0.31, "normalisation": "density"}
    with pytest.warns(pcov.PcovWarning):
        again = pcov.estimate(project.measurements(), project.settings["theory"]["linear_power"], randoms=keys)
    assert again.volume == project.covariance().volume


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({name: np.radians(COLUMNS[name]) for name in ("RA", "DEC")}, {}, "radians"),
        ({"RA": COLUMNS["DEC"], "DEC": COLUMNS["RA"]}, {}, "Dec reaches"),
        ({"Z": 3e5 * COLUMNS["Z"]}, {}, "not cz"),
        ({"NZ": np.append(np.nan, COLUMNS["NZ"][1:])}, {}, "NaN"),
        ({"NZ": None}, {}, "columns.density"),
        ({}, {"galaxies": 2 * GALAXIES}, "contradicts"),
        ({}, {"z_range": [0.1, 0.11]}, "too few randoms"),
        ({}, {"z_range": [1, 2]}, "no randoms in z_range"),
        ({}, {"columns": {"weight": "W"}}, "covariance.randoms.columns"),
        ({}, {"fkp_power": 4000}, "not the weight that fkp_power"),
    ],
)
def test_bad_randoms_are_refused_before_anything_is_measured(project, change, keys, words):
    columns = {name: values for name, values in (COLUMNS | change).items() if values is not None}
    with_randoms(project, columns, **keys).pcov("run").refused("randoms.fits", words)
    assert not project.stored()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"volume": 1e9}, "covariance.volume cannot be set with randoms"),
        ({"window": "mask.npy", "window_size": 500}, "covariance.window cannot be set with randoms"),
        ({"randoms": "randoms.fits"}, "covariance.randoms.galaxies"),
        ({"randoms": {"path": "randoms.fits", "galaxies": GALAXIES}}, "Omega_m"),
    ],
)
def test_keys_that_clash_with_randoms_or_are_lacking(project, keys, words):
    with_randoms(project, COLUMNS).set(covariance=keys).pcov("run").refused(words)


@pytest.mark.parametrize("order", [np.argsort(COLUMNS["Z"]), slice(None)], ids=["sorted", "as seed 0 drew them"])
def test_a_long_table_is_sampled_evenly(tmp_path, monkeypatch, order):
    monkeypatch.setattr("pcov.inputs.plain_table.CHUNK", 300)
    Table({name: values[order] for name, values in COLUMNS.items()}).write(tmp_path / "r.fits")
    sample = SurveyReader().sample([SurveyColumns.of(open_table(tmp_path / "r.fits"), {}, "columns")], 1000)
    assert len(sample["z"]) == 1000 and np.allclose(sample["density"], density_at(sample["z"]))
    assert abs(sample["z"].mean() - COLUMNS["Z"].mean()) < 4 * COLUMNS["Z"].std() / np.sqrt(1000)


@pytest.mark.parametrize(("ranks", "most"), [(2, 40), (3, 1000), (5, np.inf)])
def test_ranks_that_share_the_reading_draw_the_serial_sample(tmp_path, monkeypatch, ranks, most):
    monkeypatch.setattr("pcov.inputs.plain_table.CHUNK", 300)
    tables, reader = [], SurveyReader(tuple(np.quantile(COLUMNS["Z"], [0.2, 0.9])))
    for index, part in enumerate((slice(2000), slice(2000, 2002), slice(2002, 5000))):
        Table({name: values[part] for name, values in COLUMNS.items()}).write(tmp_path / f"{index}.fits")
        tables.append(SurveyColumns.of(open_table(tmp_path / f"{index}.fits"), {}, "columns"))
    for found in on_ranks(ranks, lambda group: reader.sample(tables, most, group)):
        np.testing.assert_equal(found, reader.sample(tables, most))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def written(name, columns):
    QTable(columns).write(name)
    return name


def from_files(path, galaxies=GALAXIES, **keys):
    randoms = {"path": path, "galaxies": galaxies, "Omega_m": 0.31, "normalisation": "fixed"} | keys
    return pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES)


@cache
def from_arrays():
    return pcov.estimate(clumps(), LINEAR, randoms=PATCH.randoms(COLUMNS, normalisation="fixed"), k_edges=K_EDGES)


def assert_is_the_patch(found, tolerance=1e-3):
    for term in TERMS:
        assert_close(getattr(found, term), getattr(from_arrays(), term), tolerance)
    assert found.subtracted_shot_noise == pytest.approx(from_arrays().subtracted_shot_noise, rel=1e-3)


def test_randoms_in_several_files_packed_or_not_are_one_catalogue(folder):
    names = [
        written(f"r_{i}.fits", rows(COLUMNS, slice(start, start + 3000))) for i, start in enumerate((0, 3000, 6000))
    ]
    (folder / "r_1.fits.gz").write_bytes(gzip.compress((folder / "r_1.fits").read_bytes()))
    assert_is_the_patch(from_files("r_?.fits"))
    assert_is_the_patch(from_files([names[0], folder / "r_1.fits.gz", names[2]]))
    for paths, words in (([*names, "r_0*"], "twice"), ("r_*", "repeated"), ("s_*", "covariance.randoms.path")):
        with pytest.raises(pcov.PcovError, match=words):
            from_files(paths)


def test_units_that_the_columns_state_are_obeyed(folder):
    h, little_h = 0.7, cosmology_units.littleh
    angles = {"RA": COLUMNS["RA"] / 15 * units.hourangle, "DEC": np.radians(COLUMNS["DEC"]) * units.rad}
    on_sky = written("sky.ecsv", COLUMNS | angles | {"NZ": COLUMNS["NZ"] * h**3 / units.Mpc**3})
    assert_is_the_patch(from_files(on_sky, h=h))
    in_kpc = {name: 1e3 * cartesian()[name] * units.kpc / little_h for name in "xyz"}
    in_space = written("space.ecsv", cartesian() | in_kpc | {"nbar": COLUMNS["NZ"] * (little_h / units.Mpc) ** 3})
    assert_is_the_patch(from_files(in_space))
    with pytest.raises(pcov.PcovError, match=r"without h: set covariance\.randoms\.h"):
        from_files(on_sky)
    with pytest.raises(pcov.PcovError, match="not cz"):
        from_files(written("cz.fits", COLUMNS | {"Z": COLUMNS["Z"] * units.km / units.s}))


def patchy(columns, fibre_weights):
    """With as many vetoed rows again, in a corner."""
    count = len(columns["Z"])
    kept = np.column_stack(
        [*(columns[name] for name in ("RA", "DEC", "Z", "NZ")), np.full((count, 2), [2, 1]), fibre_weights]
    )
    return np.vstack([kept, kept * [0.1, 1, 1, 1, 1, 0, 1]])


def test_patchys_bare_columns_are_read_and_its_weight_is_formed(folder):
    np.savetxt(name := "Patchy-Mocks-Randoms-DR12NGC-COMPSAM_V6C_x10.dat", patchy(COLUMNS, np.ones(8000)))
    assert_is_the_patch(from_files(name, fkp_power=1e4))
    said = verdict(from_files(name), "survey's weights")
    assert not said.passed and "fkp_power" in said.verdict
    assert verdict(from_files(name, fkp_power=0), "survey's weights").passed

    galaxies, fibre = PATCH.columns(2000, seed=1), 1 + (np.arange(2000) % 4 == 0)
    np.savetxt("Patchy-Mocks-DR12NGC-COMPSAM_V6C_0001.dat", np.insert(patchy(galaxies, fibre), 3, 11.2, axis=1))
    window = from_files(name, "Patchy-Mocks-DR12*", fkp_power=1e4).window
    assert window.integrals.i12 == pytest.approx(np.sum((fibre * galaxies["WEIGHT_FKP"]) ** 2), rel=1e-4)
    (folder / name).rename("bare.txt")
    with pytest.raises(pcov.PcovError, match=r"density = 3, systematic = \[5, 6\]"):
        from_files("bare.txt")


def test_fkp_power_gives_back_a_density_that_the_file_lacks(folder):
    path = written("r.fits", {name: values for name, values in COLUMNS.items() if name != "NZ"})
    assert_is_the_patch(from_files(path, fkp_power=1e4))


def test_the_scale_of_a_column_of_weights_is_free_and_leaves_the_noise_in_doubt(folder):
    scatter = np.random.default_rng(0).lognormal(0, 0.3, 8000)
    plain = from_files(written("plain.fits", COLUMNS | {"WEIGHT": scatter}))
    scaled = written("scaled.fits", COLUMNS | {"WEIGHT": 0.3 * scatter})
    for found in (from_files(scaled), from_files(scaled, columns={"weight": ["WEIGHT", "WEIGHT_FKP"]})):
        assert_close(found.total, plain.total, 1e-9)
        assert not verdict(found, "survey's shot noise").passed
    assert plain.subtracted_shot_noise == pytest.approx(np.exp(0.09) * NOISE, rel=0.02)
    assert verdict(from_files(scaled, shot_noise=9000), "survey's shot noise").passed


@pytest.mark.parametrize("name", ["WEIGHT_SYS", "WEIGHT_COMP", "WEIGHT_IMAGING"])
def test_no_column_of_weights_is_passed_over_in_silence(folder, name):
    columns = {key: values for key, values in desi().items() if key not in ("WEIGHT", "WEIGHT_COMP")}
    found = from_files(written("r.fits", columns | {name: desi()["WEIGHT"]}))
    said = verdict(found, "survey's weights")
    assert name in said.verdict and said.passed == (name != "WEIGHT_IMAGING")
    assert not said.passed or found.subtracted_shot_noise == pytest.approx(1.5 * NOISE, rel=0.03)


def test_the_galaxies_give_the_count_and_the_noise_where_their_weights_are_not_the_randoms(folder):
    """Half of one side's galaxies are seen, and weigh double. The randoms' weights scatter, and have no scale."""
    galaxies = PATCH.columns(round(GALAXIES), seed=1)
    side = galaxies["RA"] > 180
    galaxies = rows(galaxies | {"WEIGHT": 1.0 + side}, ~side | (np.arange(len(side)) % 2 == 0))
    randoms = COLUMNS | {"WEIGHT": np.random.default_rng(0).choice([2, 5], 8000)}
    found = from_files(written("r.fits", randoms), written("g.fits", galaxies))
    assert found.window.integrals.i12 == pytest.approx(np.sum((galaxies["WEIGHT"] * galaxies["WEIGHT_FKP"]) ** 2))
    keys = {"systematic": randoms["WEIGHT"], "galaxy_weights": 1.0 + (COLUMNS["RA"] > 180), "normalisation": "fixed"}
    expected = PATCH.randoms(
        COLUMNS, galaxies=galaxies["WEIGHT"].sum(), shot_noise=found.window.shot_noise, **keys
    ).window
    assert found.window.density == pytest.approx(expected.density, rel=0.02)
    assert_close(found.window.overlaps.noise, expected.overlaps.noise, 0.04)
    assert verdict(found, "survey's shot noise").passed


def test_boss_adds_the_weights_that_eboss_multiplies(folder):
    galaxies, random = PATCH.columns(1500, seed=1), np.random.default_rng(0)
    systot, (close, failed) = random.uniform(0.9, 1.1, 1500), 1 + (random.random((2, 1500)) < 0.3)
    parts = {"WEIGHT_SYSTOT": systot, "WEIGHT_CP": close, "WEIGHT_NOZ": failed, "WEIGHT_STAR": systot}
    boss, eboss = (
        written(name, galaxies | parts | {"WEIGHT_NOZ": each})
        for name, each in (("b.fits", failed), ("e.fits", failed / 1.01))
    )
    plain, weighted = (
        written("r.fits", COLUMNS),
        written("w.fits", COLUMNS | dict.fromkeys(list(parts)[:3], np.ones(8000))),
    )
    for found, weights in (
        (from_files(plain, boss), close + failed - 1),
        (from_files(weighted, eboss), close * failed / 1.01),
        (from_files(plain, boss, weight_rule="eboss"), close * failed),
    ):
        assert found.window.integrals.i12 == pytest.approx(np.sum((systot * weights * galaxies["WEIGHT_FKP"]) ** 2))
        assert verdict(found, "survey's weights").passed
    with pytest.raises(pcov.PcovError, match="weight_rule"):
        from_files(plain, eboss)


def test_two_caps_with_unlike_numbers_of_randoms_are_each_given_their_own_galaxies(folder):
    """Two like caps, far apart, have half the covariance of one."""
    caps = {"NGC": Patch(), "SGC": Patch(centre=180)}
    for seed, (name, cap) in enumerate(caps.items()):
        written(f"{name}.ran.fits", cap.columns(8000 * (1 + seed), seed))
        written(f"{name}.dat.fits", cap.columns(round(GALAXIES), seed + 2))
    for found in (from_files("*.ran.fits", "*.dat.fits"), from_files(["N*.ran.fits", "S*.ran.fits"], [GALAXIES] * 2)):
        for term in TERMS:
            assert_close(getattr(found, term), getattr(from_arrays(), term) / 2, 0.06)
        assert not any("caps" in each for each in found.warnings)
    assert any("caps" in each for each in from_files("*.ran.fits", 2 * GALAXIES).warnings)


def test_holes_are_no_doubt_once_the_galaxies_file_vouches_for_the_count(folder):
    path = written("r.fits", COLUMNS)
    for share, passed in ((0.7, True), (0.5, False)):
        galaxies = written(f"g{share}.fits", PATCH.columns(round(share * GALAXIES), seed=1))
        assert verdict(from_files(path, galaxies), "randoms' density").passed == passed


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda g: g | {"RA": g["RA"] + 20}, {}, "outside the footprint"),
        (lambda g: rows(g, g["RA"] > 180), {}, "outside the footprint"),
        (lambda g: rows(g, g["Z"] < 0.2), {}, "beyond the distances"),
        (lambda g: g | {"WEIGHT_FKP": 2 * g["WEIGHT_FKP"]}, {}, "mean weight"),
        (lambda g: {name: g[name] for name in ("RA", "DEC", "Z")}, {}, "galaxy_columns.weight"),
        (dict, {"galaxies": "*.fits"}, "twice"),
        (dict, {"galaxies": 1e300}, "the number of galaxies"),
        (dict, {"galaxies": [1000, 2000]}, "2 counts"),
        (dict, {"normalisation": "desi"}, "randoms.normalisation"),
    ],
)
def test_galaxies_that_are_not_those_of_the_randoms_are_refused(folder, change, keys, words):
    keys = {"galaxies": written("g.fits", change(PATCH.columns(2500, seed=1)))} | keys
    with pytest.raises(pcov.PcovError, match=words):
        from_files(written("r.fits", COLUMNS), **keys)


def test_every_output_gives_the_surveys_shot_noise_and_normalisation(folder, capsys):
    import sacc

    from pcov.cli.terminal import result_table
    from pcov.statistics.power.showing.words import conventions

    save_result(folder / "c.h5", from_arrays())
    found = pcov.load("c.h5")
    noise, value = found.window.shot_noise, found.window.normalisation.value
    assert noise == found.subtracted_shot_noise == pytest.approx(NOISE, rel=0.01) != found.shot_noise
    assert value == pytest.approx(PATCH.integral(2, 2), rel=0.01)
    for name in ("c.txt", "c.npz", "c.fits"):
        in_process(capsys, "export", "c.h5", "-o", name).succeeded()
    in_text = dict(each.split(" = ") for each in (folder / "c.txt").read_text().splitlines()[1][2:].split(", "))
    for stated in (in_text, np.load("c.npz"), sacc.Sacc.load_fits("c.fits").metadata):
        assert str(stated["normalisation"]) == "fixed"
        assert (float(stated["subtracted_shot_noise"]), float(stated["normalisation_value"])) == pytest.approx(
            (noise, value)
        )
    assert (np.load("c.npz")["shot_noise"], np.load("c.npz")["box_shot_noise"]) == (noise, found.shot_noise)
    for text in (result_table(found, described(found)), " ".join(conventions(found).values())):
        assert f"{noise:.4g} (Mpc/h)" in text and '"fixed"' in text and f"{found.shot_noise:.4g} (Mpc/h)" not in text


def test_a_change_to_the_galaxies_file_outdates_the_window_and_export_spares_it(project):
    Table(PATCH.columns(2500, seed=1)).write(galaxies := project.folder / "galaxies.fits")
    with_randoms(project, COLUMNS, galaxies="galaxies.fits").pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    project.pcov("export", "--output", galaxies, "--format", "text").refused("the survey's galaxies")
    Table(PATCH.columns(2400, seed=1)).write(galaxies, overwrite=True)
    assert "covariance.randoms changed" in project.pcov("export").err
    assert "computing" in project.pcov("fit").succeeded().err
