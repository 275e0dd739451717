"""A statistic that the package knows nothing of goes the whole way. docs/architecture.md describes it."""

import numpy as np
import pytest

import pcov
from pcov.core.parts import Part, part_of
from pcov.core.rows import Observable, Rows
from pcov.core.terms import Terms
from pcov.statistics import registry
from tests.support.helpers import Project, assert_close, lognormal

VARIANCE = Observable("variance", "sigma2", "1", "r", "L")


class SmoothedVariance(pcov.Statistic):
    """Of the density under a Gaussian of radius r, as a share of the box's side."""

    name = label = "variance"
    takes = pcov.Measurement

    def __init__(self, radii):
        self.radii = np.array(radii)

    def squared_filters(self, n_squared):
        return np.exp(-np.multiply.outer((2 * np.pi * self.radii) ** 2, n_squared))

    def measuring_settings(self, settings):
        return {"radii": self.radii.tolist()}

    def measure(self, transformed):
        (band,), variance = transformed.bands, 0
        n = np.arange(-band.lattice.reach.x, band.lattice.reach.x + 1)
        for nz in band.own:
            filters = self.squared_filters(n[:, None] ** 2 + n**2 + nz**2)
            variance += (2 if nz else 1) * np.sum(filters * np.abs(band.plane(nz)) ** 2, axis=(1, 2))
        return [Part("variance", transformed.group.sum(variance), "1")]

    def terms(self, boxes):
        fourths = np.mean([box.shells.fourths for box in boxes], axis=0)
        filters = self.squared_filters(np.arange(len(fourths)))
        gaussian = filters * fourths @ filters.T
        rows = Rows.of(
            VARIANCE, self.radii[:, None] + [-0.005, 0.005], self.radii, modes=filters @ boxes[0].shells.count
        )
        mean = np.mean([part_of(box, "variance") for box in boxes], axis=0)
        return [Terms(rows, mean, gaussian, np.zeros_like(gaussian), np.zeros_like(gaussian))]


RADII = [0.06, 0.07, 0.15]


@pytest.fixture
def project(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(registry, "_STATISTICS", dict(registry.registered()))
    pcov.register(SmoothedVariance(RADII))
    return Project(tmp_path, capsys).with_boxes(3).set(covariance={"statistic": "variance"})


def in_real_space(seed, radius):
    delta = lognormal(22, seed)
    n_squared = np.sum(np.square(np.meshgrid(*[np.fft.fftfreq(22, 1 / 22)] * 3)), axis=0)
    return np.fft.ifftn(np.fft.fftn(delta) * np.exp(-((2 * np.pi * radius) ** 2) * n_squared / 2)).real.var()


def test_it_is_measured_resumed_fitted_cut_exported_and_reported(project):
    assert "3 to measure" in project.pcov("measure").succeeded().err
    said = project.with_boxes(1, first=3).pcov("run").succeeded()
    assert "1 to measure, 3 already" in said.err and "sigma2(r)" in said.out
    c = project.covariance()
    assert_close(c.mean, [np.mean([in_real_space(seed, r) for seed in range(4)]) for r in RADII], 1e-4)
    assert c.rows.statistic.tolist() == ["variance"] * 3 and c.rows.reliable.tolist() == [True, True, False]
    assert_close(pcov.estimate(project.output, statistic="variance").total, c.total, 1e-12)

    np.testing.assert_array_equal(c.cut(statistic="variance", r_max=0.1).total, c.total[:2, :2])
    with pytest.raises(pcov.PcovError, match="r_min, r_max"):
        c.cut(k_max=0.1)
    for name in ("c.txt", "c.npz", "c.fits"):
        assert "outdated" not in project.pcov("export", "-o", project.folder / name).succeeded().err
    np.testing.assert_array_equal(np.loadtxt(project.folder / "c.txt"), c.total)
    np.testing.assert_array_equal(np.loadtxt(project.folder / "c_bins.txt")[:, :2].T, [RADII, c.mean])
    np.testing.assert_array_equal(np.load(project.folder / "c.npz")["variance"], c.mean)
    project.pcov("export", "--format", "lsstypes").refused("does not write the statistic 'variance' for lsstypes")
    assert pcov.compare(c, 2 * c.total, samples=np.inf).scale == pytest.approx(0.5)
    assert "Covariance of the variance" in (project.output / "report.html").read_text()
    assert (project.output / "figures/data_vector.png").exists()


def test_its_part_is_added_when_it_is_wanted_and_costs_the_power_nothing(project):
    project.set(covariance={"statistic": None}).pcov("measure").succeeded()
    said = project.set(covariance={"statistic": "variance"}).pcov("measure", "--workers", 1).succeeded().err
    assert "3 to measure" in said and "lacks what the variance needs" in said
    project.pcov("fit").succeeded()
    assert "3 done" in project.set(covariance={"statistic": None}).pcov("status").out
    assert "became the power of boxes" in project.pcov("export").err
    pcov.register(SmoothedVariance([0.05, 0.1]))
    assert "3 stale" in project.set(covariance={"statistic": "variance"}).pcov("status").out
    project.set(covariance={"statistic": "varience"}).pcov("fit").refused(
        "use power, correlation, bispectrum, blocks, variance"
    )


def test_its_result_opens_where_it_is_not_registered(project, monkeypatch):
    project.pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    whole = project.covariance()
    monkeypatch.delitem(registry.registered(), "variance")
    np.testing.assert_array_equal(project.covariance().total, whole.total)
