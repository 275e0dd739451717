"""The bispectrum through the command line: its jobs, its exports, its comparisons and its report."""

import shutil

import numpy as np
import pytest

import pcov
from tests.statistics.bispectrum.test_covariance import LEGS, boxes, result
from tests.support.helpers import LINEAR, Project, assert_close, in_process, lognormal
from tests.validation.bispectrum import estimate

pytestmark = pytest.mark.long

TRIANGLES = {"start": 1.5, "stop": 9.5, "step": 2}


@pytest.fixture
def suite(tmp_path, capsys):
    return Project(tmp_path, capsys).with_boxes(4, nmesh=29).set(bins={"hard": None, "triangles": TRIANGLES})


def from_python():
    keys = {"soft": [1, 2, 3], "triangles": TRIANGLES, "redshift": 0.0}
    return estimate([pcov.measure(lognormal(29, seed), 400.0, "none", **keys) for seed in range(4)], LINEAR, "cube")


def assert_same(found, expected):
    sigma = np.sqrt(np.diag(expected.total))
    assert_close(found.mean / sigma, expected.mean / sigma, 1e-5)
    assert_close(found.total / np.outer(sigma, sigma), expected.correlation(), 1e-3)


def test_a_run_gives_what_python_does_and_a_report_with_each_figure(suite):
    said = suite.pcov("run").succeeded()
    assert f"{len(LEGS)} triangles, from 4 bins" in said.err and "k3" in said.out
    assert_same(suite.covariance(), from_python())
    assert {each.stem for each in suite.output.glob("figures/*.png")} >= {"bispectrum", "joint_correlation", "shapes"}
    assert "Scoccimarro" in (suite.output / "report.html").read_text()
    assert not [each for each in pcov.load(suite.config).warnings if "outdated" in each]


def test_shards_resume_and_only_other_triangles_are_measured_again(suite):
    suite.pcov("measure", "--shard", "1/2").succeeded()
    assert "2 to measure, 2 already measured" in suite.pcov("measure").succeeded().err
    suite.pcov("fit").succeeded()
    assert_same(suite.covariance(), from_python())

    assert "4 done" in suite.set(covariance={"statistic": "power"}).pcov("status").out
    assert any("became the power" in each for each in pcov.load(suite.config).warnings)
    suite.set(bins={"hard": TRIANGLES, "triangles": None}, covariance={"statistic": None}).pcov("fit").succeeded()
    assert suite.covariance().rows.legs == 1
    assert "lacks what the bispectrum needs" in suite.set(bins={"triangles": [1.5, 5.5, 9.5]}).pcov("status").out


def test_triangles_are_measured_whatever_is_fitted_first(suite):
    suite.set(covariance={"statistic": "power"}).pcov("measure").succeeded()
    suite.set(covariance={"statistic": None}).pcov("fit").succeeded()
    assert suite.covariance().rows.is_triangle.any()


@pytest.mark.parametrize("per_mesh", [1, pytest.param(2, marks=pytest.mark.every_mpi), 5])
def test_ranks_give_the_serial_result(suite, standing_ranks, per_mesh):
    standing_ranks.pcov(suite, "run", "--ranks-per-mesh", per_mesh).succeeded()
    assert_same(suite.covariance(), from_python())


def test_workers_give_it_too_from_files_in_fortrans_order(suite):
    for index in range(4):
        np.save(suite.box(index), np.asfortranarray(np.load(suite.box(index))))
    suite.launch("measure", "--workers", 2).succeeded()
    suite.pcov("fit").succeeded()
    assert_same(suite.covariance(), from_python())


def test_what_would_stop_the_fit_stops_the_run_before_it_measures(suite):
    suite.set(bins={"triangles": [1.5, 10.5]}).pcov("run").refused("bins.triangles", "alias")
    suite.set(bins={"triangles": TRIANGLES}, covariance={"s_edges": [20, 40]}).pcov("run").refused(
        "no joint covariance"
    )
    for index in (1, 2, 3):
        shutil.rmtree(suite.box(index).parent)
    suite.set(covariance={"s_edges": None}).pcov("run").refused("too few boxes")
    suite.set(bins={"triangles": None, "hard": TRIANGLES}, covariance={"statistic": "bispectrum"}).pcov("run").refused(
        "bins.triangles"
    )
    assert not suite.stored()


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits"])
def test_an_export_labels_every_leg_and_compares_as_the_same_in_any_order(tmp_path, name):
    c = result()
    backwards = c.cut(triangles=pcov.bispectrum(boxes()[0]).bins[:1:-1])
    pcov.export(backwards, tmp_path / name)
    for first, rows in (
        (c, len(c.rows) - 2),
        (c.cut(statistic="bispectrum"), len(LEGS) - 2),
        (c.cut(statistic="power"), 8),
    ):
        found = pcov.compare(first, tmp_path / name)
        assert len(found.directions) == rows and found.directions == pytest.approx(1, abs=1e-6)
        assert found.spectrum.chi_square == pytest.approx(0, abs=1e-6)


def test_the_text_export_reads_with_numpy_alone(tmp_path):
    c = result()
    matrix, bins = pcov.export(c, tmp_path / "c.txt")
    names = [line for line in bins.read_text().splitlines() if line.startswith("#")][-1].split()[1:]
    table = dict(zip(names, np.loadtxt(bins).T, strict=True))
    assert (np.loadtxt(matrix) == c.total).all() and (table["mean"] == c.mean).all()
    np.testing.assert_array_equal(
        [table[name] for name in ("k1", "k2", "k3", "upper3")], [c.k1, c.k2, c.k3, c.rows["upper3"]]
    )
    with pytest.raises(pcov.PcovError, match="text, npz or sacc"):
        pcov.export(c, tmp_path / "c.h5")


def test_a_sample_covariance_in_a_users_order_agrees_and_the_gaussian_term_does_not(tmp_path, capsys):
    c, order = result(), np.random.default_rng(0).permutation(len(LEGS))
    pcov.save(c, tmp_path / "covariance.h5")
    np.savetxt(tmp_path / "list.txt", pcov.bispectrum(boxes()[0]).bins[order, ::-1])
    mocks = np.random.default_rng(1).standard_normal((1000, len(c.rows))) @ np.linalg.cholesky(c.total).T
    np.save(tmp_path / "mocks.npy", np.cov(mocks[:, np.append(np.arange(8), 8 + order)].T))
    arguments = (
        "compare",
        tmp_path / "covariance.h5",
        tmp_path / "mocks.npy",
        "--samples",
        1000,
        "-o",
        tmp_path / "page",
    )
    said = in_process(capsys, *arguments, "--triangles", tmp_path / "list.txt").succeeded().out
    assert "They agree" in said and f"{len(LEGS)} triangles of B" in said
    assert "differs" in in_process(capsys, *arguments).succeeded().out
    with pytest.warns(pcov.PcovWarning, match="differs"):
        pcov.compare(c, c.gaussian, samples=np.inf)


def test_two_results_compare_in_the_triangles_that_they_share_and_other_bins_are_refused():
    c = result()
    found = pcov.compare(c, estimate(boxes()[:24], LINEAR).cut(k_min=0.06))
    assert found.directions == pytest.approx(1, abs=0.2) and (found.axis == "triangle").sum() == (LEGS[:, 0] > 0).sum()
    wide = [pcov.measure(lognormal(30, seed), 400.0, "none", triangles=[1.5, 5.5, 9.5]) for seed in range(3)]
    with pytest.raises(pcov.PcovError, match="not in the bins"):
        pcov.compare(c.cut(statistic="bispectrum"), estimate(wide, None))
