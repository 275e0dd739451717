"""Surveys through the command line: their files, their caps, resuming, and every way of sharing the work."""

import shutil

import numpy as np
import pytest
from astropy.table import Table

import pcov
from pcov.formats.text.toml import read_toml
from tests.support.helpers import LINEAR, LINEAR_TABLE, assert_close, in_process, lognormal, toml_value
from tests.support.small_surveys import SurveyProject, columns, measured, opposite, seen, seen_randoms, survey


@pytest.fixture
def project(tmp_path, capsys):
    return SurveyProject(tmp_path / "p", capsys).with_surveys(2)


def assert_same_survey(found, expected, tolerance=1e-4):
    assert_close(found.power, expected.power, tolerance)
    assert_close(found.soft.local, expected.soft.local, tolerance)
    assert_close(found.soft.density, expected.soft.density, tolerance)
    assert (found.shot_noise, found.normalisation) == pytest.approx(
        (expected.shot_noise, expected.normalisation), tolerance
    )


def test_files_give_what_arrays_do_and_a_run_resumes(project):
    said = project.pcov("run").succeeded()
    assert said.err.count("randoms painted") == 1 and "galaxies' weight is WEIGHT x WEIGHT_FKP" in said.err
    for index, found in enumerate(project.measurements()):
        assert_same_survey(found, survey(index), 1e-3)
    assert_close(project.covariance().total, pcov.estimate([survey(0), survey(1)], LINEAR).total, 0.01)
    assert "From 2 surveys at z = 0.1" in " ".join((project.output / "report.html").read_text().split())
    assert (project.output / "figures/sky.png").exists() and "outdated" not in project.pcov("export").err
    project.pcov("export", "--output", project.folder / "randoms.fits", "--format", "text").refused("the randoms")

    shutil.rmtree(project.folder / "mock0")
    assert "0 to measure, 2 already" in project.set(input={"redshift": 0.2}).pcov("measure").succeeded().err
    assert "input.redshift changed" in project.pcov("export").err
    project.write_points("mock1/galaxies.fits", seen(2))
    assert "stale    mock1/galaxies.fits: its input changed" in project.pcov("status").out
    project.pcov("fit").refused("only 1 of the 2 surveys")
    assert "1 to measure" in project.pcov("measure").succeeded().err
    assert "1 of the surveys changed" in project.pcov("export").err
    assert "bins.q_max changed" in project.set(bins={"q_max": 0.06}).pcov("status").out
    project.set(bins={"q_max": None}).write_points("randoms.fits", seen_randoms(1))
    assert "2 stale" in project.pcov("status").out


def test_the_cosmology_is_asked_for_and_nothing_measured_is_lost(project):
    project.set(input={"paths": "mock0/galaxies.fits"}, theory={"linear_power": None})
    project.pcov("run").refused("super-sample term needs the cosmology", "theory.cosmology")
    project.pcov("measure").succeeded()
    project.pcov("fit").refused("super-sample term needs the cosmology")
    project.set(theory={"linear_power": LINEAR_TABLE}).pcov("fit").succeeded()


@pytest.mark.parametrize("layout", [pytest.param("ranks", marks=pytest.mark.every_mpi), "workers"])
def test_any_layout_gives_the_serial_result(project, standing_ranks, layout):
    if layout == "ranks":
        standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 3).succeeded()
    else:
        project.launch("measure", "--workers", 2).succeeded()
    shared = project.measurements()
    shutil.rmtree(project.output)
    for shard in ("1/2", "0/2"):
        assert "1 to measure" in project.pcov("measure", "--shard", shard).succeeded().err
    for found, expected in zip(shared, project.measurements(), strict=True):
        assert_same_survey(found, expected, 1e-5)
        assert_close(found.window.overlaps.clustering, expected.window.overlaps.clustering, 1e-9)
        assert_close(found.window.long_modes.spectra, expected.window.long_modes.spectra, 1e-9)


def test_ranks_may_outnumber_the_planes_of_soft_modes_and_share_shifted_randoms(project, standing_ranks):
    project.write_points("shifted.fits", seen_randoms(1)).set(
        input={"paths": "mock0/galaxies.fits", "shifted_randoms": "shifted.fits", "normalisation": "density"},
        bins={"q_max": 0.02},
    )
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 4).succeeded()
    (shared,) = project.measurements()
    shutil.rmtree(project.output)
    project.pcov("measure").succeeded()
    assert shared.reconstructed and np.abs(shared.soft.vectors[:, 2]).max() + 1 < 4
    assert_same_survey(shared, *project.measurements(), 1e-5)


def test_a_window_that_one_rank_refuses_stops_them_all(project, standing_ranks):
    table = columns(seen_randoms())
    project.write("randoms.fits", table | {"NZ": 1000 * table["NZ"]}).set(input={"normalisation": "density"})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).refused("randoms.fits", "density contradicts")
    assert "2 failed" in project.pcov("status").out


def as_released(release, points, cap):
    """A file's name and its columns, with the completeness weight split as that survey splits it."""
    table, random, is_randoms = columns(points), np.random.default_rng(0), (points.systematic == 1).all()
    close_pair, failure = (
        np.ones(len(points.fkp)) + (not is_randoms) * (random.random(len(points.fkp)) < 0.3) for _ in "ab"
    )
    if release == "DESI":
        table |= {"NX": table.pop("NZ"), "WEIGHT": points.systematic, "WEIGHT_COMP": close_pair, "WEIGHT_SYS": failure}
        return f"LRG_{cap}_0_clustering.ran.fits" if is_randoms else f"LRG_{cap}_clustering.dat.fits", table
    parts = {"WEIGHT_CP": close_pair, "WEIGHT_NOZ": failure}
    if release == "eBOSS":
        table |= parts | {"WEIGHT_SYSTOT": points.systematic / close_pair / failure}
        return f"eBOSS_LRG_clustering_{'random' if is_randoms else 'data'}-{cap}-vDR16.fits", table
    if release == "BOSS":
        table |= {} if is_randoms else parts | {"WEIGHT_SYSTOT": points.systematic / (close_pair + failure - 1)}
        return (
            f"{'random0' if is_randoms else 'galaxy'}_DR12v5_CMASS_{'North' if cap == 'NGC' else 'South'}.fits",
            table,
        )
    rows = np.column_stack(
        [
            *list(table.values())[:3],
            *[failure] * (not is_randoms),
            points.density,
            failure,
            failure > 0,
            points.systematic,
        ]
    )
    vetoed = rows[:500] * np.append(np.ones(rows.shape[1] - 2), [0, 1])
    name = f"Randoms-DR12{cap}-COMPSAM_V6C_x10" if is_randoms else f"DR12{cap}-COMPSAM_V6C_0001"
    return f"Patchy-Mocks-{name}.dat", np.vstack([rows, vetoed])


def initialised(project, *paths):
    in_process(project.capsys, "init", *paths, "--output", project.config, "--force").succeeded()
    project.settings = {key: value for key, value in read_toml(project.config).items() if key != "output"}
    return project.set(
        input={"Omega_m": 0.31}, bins={"k_max": 0.1}, theory={"cosmology": None, "linear_power": LINEAR_TABLE}
    )


@pytest.mark.parametrize(
    ("release", "normalisation", "weight"),
    [
        ("DESI", "mesh", "WEIGHT x WEIGHT_FKP, without WEIGHT_COMP, WEIGHT_SYS"),
        ("BOSS", "density", "WEIGHT_SYSTOT x (WEIGHT_CP + WEIGHT_NOZ - 1) x WEIGHT_FKP"),
        ("eBOSS", "density", "WEIGHT_SYSTOT x WEIGHT_CP x WEIGHT_NOZ x WEIGHT_FKP"),
        ("Patchy", "fixed", "column 6 x column 7 x 1/(1 + 10000 n)"),
    ],
)
def test_init_writes_each_releases_configuration_and_its_weights_come_out_alike(
    tmp_path, capsys, release, normalisation, weight
):
    project = SurveyProject(tmp_path / "p", capsys)
    caps = {"NGC": (seen(0), seen_randoms()), "SGC": (opposite(seen(1)), opposite(seen_randoms()))}
    for cap in list(caps)[: 1 + (release in ("DESI", "BOSS"))]:
        for name, table in (as_released(release, points, cap) for points in caps[cap]):
            np.savetxt(project.folder / name, table, "%.9g") if release == "Patchy" else project.write(name, table)
    assert initialised(project, project.folder).settings["input"]["normalisation"] == normalisation
    assert f"The galaxies' weight is {weight}." in project.pcov("measure").succeeded().err
    for index, found in enumerate(sorted(project.measurements(), key=lambda each: each.cap)):
        assert found.cap == list(caps)[index] and found.randoms == len(seen_randoms().fkp)
        assert_close(found.power * found.normalisation, survey(index).power * survey(index).normalisation, 2e-3)
    project.pcov("fit").succeeded()
    assert len(project.covariance().caps) == len(project.stored())


def test_init_gives_each_mock_its_own_randoms_and_finds_the_shifted_ones(tmp_path, capsys):
    project, moved = (
        SurveyProject(tmp_path / "p", capsys),
        lambda points: points._replace(positions=points.positions + 3),
    )
    for index in range(2):
        for points in (seen(index), seen_randoms(index)):
            name, table = as_released("DESI", points, "NGC")
            shifted = (
                name.replace("clustering.", "clustering.IFFTrecsym."),
                as_released("DESI", moved(points), "NGC")[1],
            )
            project.write(f"mock{index}/{name}", table).write(f"mock{index}/{shifted[0]}", shifted[1])
    plain = initialised(project, project.folder / "*/*clustering.dat.fits").settings["input"]
    assert plain["randoms"] == "{folder}/LRG_NGC_0_clustering.ran.fits" and "shifted_randoms" not in plain
    assert "recsym" not in toml_value(plain["paths"])

    initialised(project, project.folder / "*/*recsym.dat.fits").pcov("measure").succeeded()
    expected = measured(moved(seen(0)), shifted_randoms=moved(seen_randoms()).positions)
    assert_same_survey(project.measurements()[0], expected, 2e-3)
    project.pcov("fit").succeeded()
    assert project.covariance().caps[0].reconstructed


def in_radians(table):
    return table | {"RA": np.radians(table["RA"]), "DEC": np.radians(table["DEC"])}


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("randoms.fits", lambda: columns(opposite(seen_randoms())), ["outside the footprint", "same caps"]),
        (
            "randoms.fits",
            lambda: columns(seen_randoms()._replace(positions=1.3 * seen_randoms().positions)),
            ["one tracer"],
        ),
        ("randoms.fits", lambda: {k: v[:6000] for k, v in columns(seen_randoms()).items()}, ["too few randoms"]),
        ("randoms.fits", lambda: in_radians(columns(seen_randoms())), ["randoms.fits", "radians"]),
        ("mock0/galaxies.fits", lambda: in_radians(columns(seen(0))), ["galaxies.fits", "radians"]),
        (
            "mock0/galaxies.fits",
            lambda: columns(seen(0)) | {"WEIGHT_CP": 1.3 * seen(0).systematic, "WEIGHT_NOZ": seen(0).systematic},
            ["BOSS adds and eBOSS multiplies", "input.weight_rule"],
        ),
    ],
)
def test_bad_files_are_refused_with_the_cause(project, name, table, words):
    project.set(input={"paths": "mock0/galaxies.fits"}).write(name, table()).pcov("measure").refused(*words)
    assert "1 failed" in project.pcov("status").out


def test_boxes_and_surveys_do_not_mix(project):
    np.save(project.folder / "mock1/delta.npy", lognormal(16, 0))
    project.set(input={"paths": ["mock0/galaxies.fits", "mock1/delta.npy"]}).pcov("measure").refused("mixture of boxes")
    assert len(project.stored()) == 1
    project.set(input={"box_size": 500.0}).pcov("measure").refused("input.box_size is for boxes")
    project.set(input={"box_size": None, "randoms": None}).pcov("measure").refused("input.Omega_m is for surveys")
    project.set(input={"randoms": "lost.fits", "paths": "mock1/galaxies.fits"}).pcov("measure").refused("input.randoms")
    project.set(input={"randoms": None, "Omega_m": None, "normalisation": None}, bins={"k_max": None})
    project.pcov("measure").refused("input.randoms")


def test_a_mock_surveys_weights_make_up_for_its_lost_galaxies():
    mocks, expected = [seen(index) for index in range(12)], len(seen_randoms().positions) / 4
    weighted = np.array([each.systematic.sum() for each in mocks]) / expected
    margin = 4 * weighted.std(ddof=1) / np.sqrt(len(mocks))
    assert abs(weighted.mean() - 1) < margin < 1 - np.mean([len(each.positions) for each in mocks]) / expected


def test_mock_surveys_run_as_they_are_written(tmp_path, capsys):
    options = "--count", 1, "--box-size", 620, "--workers", 1
    config = in_process(capsys, "mock", "survey", tmp_path, *options).succeeded().out.strip()
    in_process(capsys, "mock", "survey", tmp_path, "--nmesh", 64).refused("--nmesh is for boxes")
    assert "weight is WEIGHT x WEIGHT_FKP" in in_process(capsys, "measure", config).succeeded().err
    (found,) = map(pcov.load_measurement, (tmp_path / "out/measurements").glob("*.h5"))
    # Long modes move one mock's count by 4%. Holes cover 5% of its sky, and the finest of them are averaged over.
    of_mean = Table.read(tmp_path / "surveys/0/galaxies.fits")["WEIGHT"].sum() / (found.randoms / 10)
    assert 0.95 < found.window.counted_density / of_mean < 1 + 3 * found.window.evidence.counted_error
    assert found.power[2:9].min() > 3000 and found.power[11:15].mean() > 0.1 * found.power[2:6].mean()
