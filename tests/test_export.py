import sys

import numpy as np
import pytest
import sacc

from tests.helpers import in_process


@pytest.fixture
def fitted(project):
    project.set(covariance={"k_edges": {"start": 0.02, "stop": 0.15, "step": 0.026}}).pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    return project


def test_text_reads_back_with_numpy(fitted):
    fitted.pcov("export").succeeded()
    expected = fitted.covariance()
    np.testing.assert_array_equal(np.loadtxt(fitted.output / "covariance.txt"), expected.total)
    np.testing.assert_array_equal(np.loadtxt(fitted.output / "covariance_bins.txt").T[:2], [expected.k, expected.power])


def test_npz_reads_back_with_numpy_after_a_cut(fitted, capsys):
    target = fitted.folder / "cut.npz"
    in_process(capsys, "export", fitted.output / "covariance.h5", "-o", target, "--k-min", 0.05).succeeded()
    with np.load(target) as found:
        np.testing.assert_array_equal(found["total"], fitted.covariance().total[1:, 1:])
        np.testing.assert_array_equal(found["k_edges"], fitted.covariance().k_edges[1:])


def test_sacc_reads_back_with_sacc(fitted):
    fitted.pcov("export", "--format", "sacc").succeeded()
    found, expected = sacc.Sacc.load_fits(str(fitted.output / "covariance.fits")), fitted.covariance()
    np.testing.assert_array_equal(found.covariance.dense, expected.total)
    np.testing.assert_array_equal(found.mean, expected.power)
    np.testing.assert_array_equal(found.get_tag("k"), expected.k)


def test_mistakes_in_exporting(fitted, monkeypatch):
    fitted.pcov("export", "-o", fitted.folder / "c.xyz").refused("--format")
    fitted.pcov("export", "-o", fitted.output / "covariance.h5", "--format", "npz").refused("being exported")
    monkeypatch.setitem(sys.modules, "sacc", None)
    fitted.pcov("export", "--format", "sacc").refused("pip install sacc")


def test_a_result_that_the_configuration_has_outgrown_says_so(fitted):
    assert "fitted before" not in fitted.pcov("export").succeeded().err
    fitted.set(covariance={"volume": 8e9})
    assert "before covariance.volume changed" in fitted.pcov("export").succeeded().err
    fitted.pcov("report").succeeded()
    assert "before covariance.volume changed" in (fitted.output / "report.html").read_text()
