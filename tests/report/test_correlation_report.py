"""The report of a correlation function, and its window as a user calls it."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcov
from pcov.cli.terminal import result_table
from pcov.report.result_page import write_report
from pcov.statistics.correlation.showing.figures import DRAWINGS, correlation_function
from tests.report.test_report import Page
from tests.support import small_surveys
from tests.support.helpers import LINEAR, described
from tests.window.test_correlation_window import PEAK, correlation, in_rows, model, multipoles_in_s

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


@cache
def measurement():
    return small_surveys.measured(small_surveys.seen(0), k_max=0.2)


@cache
def result(wedges=None):
    return pcov.estimate(measurement(), LINEAR, s_edges=np.arange(20, 81, 12), wedges=wedges)


def test_the_page_states_the_estimator_and_has_the_surveys_own_figures(tmp_path):
    write_report(result(), tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert all(each in text for each in ("(DD − 2DR + RR)/RR", "midpoint", "ξ₀, then ξ₂, then ξ₄", "for each galaxy"))
    assert "shifted" not in text and "P₀" not in text
    drawn = {"correlation_function", "sky", "variances", "shares", "total_correlation", "soft_spectrum"}
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == drawn
    assert pickle.loads(pickle.dumps(DRAWINGS)) == DRAWINGS  # as other ranks get them


def test_the_words_follow_the_way_that_it_was_measured():
    c = result(wedges=5)
    assert "5 wedges in 5 bins" in described(c).lead and "ξ(0.2 < |μ| < 0.4)" in described(c).conventions["rows"]
    assert "s_max" in result_table(c, described(c))
    counted = replace(c, details=replace(c.details, mean_from="pairs", reconstructed=True, randoms_per_galaxy=None))
    said = described(counted).conventions
    assert "unshifted" in said["estimator"] and "no noise" in said["randoms"] and "mesh" not in said["mean"]


@pytest.mark.parametrize("wedges", [None, 5])
def test_each_panel_has_one_block_times_s_squared_with_its_errors(wedges):
    c = result(wedges).cut(s_min=30)
    panels = correlation_function(c).axes
    assert len(panels) == (wedges or 3)
    bars = np.concatenate([panel.containers[0].lines[2][0].get_segments() for panel in panels])  # [row, end, (x, y)]
    error = np.sqrt(np.diag(c.total))
    np.testing.assert_allclose(bars[:, 0, 0], c.s)
    np.testing.assert_allclose(bars[:, :, 1].T, c.s**2 * np.array([c.mean - error, c.mean + error]))


def test_a_stored_result_takes_a_model_to_its_rows_less_the_integral_constraint(tmp_path):
    pcov.save(result(), tmp_path / "c.h5")
    c = pcov.load(tmp_path / "c.h5").cut(s_min=30)
    lost = in_rows(c.rows, correlation) - c.convolve(model)
    # The constraint is about the model's integral over the survey's volume.
    assert (np.abs(lost[c.ell == 0] * c.volume - 1) < 0.5).all()
    np.testing.assert_allclose(c.convolve(multipoles_in_s, of="s"), c.convolve(model), atol=1e-4 * PEAK)
    with pytest.raises(pcov.PcovError, match="a power spectrum takes its model as a function of k"):
        c.details.power.convolve(multipoles_in_s, of="s")
