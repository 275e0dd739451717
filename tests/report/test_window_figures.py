"""The figures of the window's multipoles, and of linear theory through the window."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcov
from pcov.report.result_page import write_report
from pcov.statistics.power.showing.window_figures import linear_theory, window_multipoles
from tests.report.test_report import Page
from tests.support.helpers import LINEAR, described, no_figures
from tests.support.skies import DENSITY, K_EDGES, RADIUS, VOLUME, ball, clumps
from tests.support.small_surveys import survey
from tests.support.tracer_results import tracer_boxes, tracer_result

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


@cache
def in_a_ball(randoms=100_000, scale=1.0):
    """`scale` is the spectrum's normalisation over the true one."""
    keys = {"galaxies": DENSITY * VOLUME, "normalisation": scale * DENSITY**2 * VOLUME}
    return pcov.estimate(clumps(), LINEAR, randoms=pcov.Randoms(ball(randoms), DENSITY, **keys), k_edges=K_EDGES)


def kaiser(c):
    b, f = c.bias, c.growth_rate
    factors = b**2 + 2 * b * f / 3 + f**2 / 5, 4 * b * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35
    return lambda k: np.outer(factors, LINEAR(k))


def drawn(panel, label):
    return np.concatenate([line.get_ydata() for line in panel.lines if line.get_label() == label])


def points_of(panel):
    return np.concatenate([bars.lines[0].get_ydata() for bars in panel.containers])


def test_the_drawn_monopole_is_a_balls_over_the_spectrums_normalisation():
    s, monopole = window_multipoles(in_a_ball(scale=2.0)).axes[0].lines[0].get_data()
    x = np.minimum(s / RADIUS, 2)
    np.testing.assert_allclose(monopole, (1 - 3 * x / 4 + x**3 / 16) / 2, atol=0.01)


def test_a_stored_survey_is_drawn_beside_kaisers_spectrum_before_and_after_its_window(tmp_path):
    edges = np.linspace(0.02, 0.1, 5)
    pcov.save(pcov.estimate(map(survey, range(12)), LINEAR, k_edges=edges), tmp_path / "c.h5")
    c = pcov.load(tmp_path / "c.h5")
    spectra, effect = linear_theory(c).axes

    k = np.cbrt(edges[:-1, None] ** 3 + np.outer(np.diff(edges**3), (np.arange(200) + 0.5) / 200))
    before = kaiser(c)(k.ravel()).reshape(-1, 200).mean(axis=1)
    after = c.convolve(kaiser(c))
    np.testing.assert_allclose(drawn(spectra, "_before") / c.k, before, rtol=2e-3)
    np.testing.assert_allclose(drawn(spectra, "_after") / c.k, after, atol=1e-3 * after[0])
    np.testing.assert_allclose(drawn(effect, "_effect"), (after - before) / np.sqrt(np.diag(c.total)), atol=0.02)
    np.testing.assert_allclose(points_of(spectra), c.k * c.mean)
    assert all(bars.has_yerr for bars in spectra.containers) and "the survey's" in spectra.get_title()


def test_boxes_are_drawn_without_the_surveys_window_normalisation_or_errors():
    c = in_a_ball(scale=2.0).cut(ells=[0])
    spectra, _ = linear_theory(c).axes
    np.testing.assert_allclose(points_of(spectra), c.k * c.mean)
    assert (drawn(spectra, "_after") < 0.5 * drawn(spectra, "_before")).all()
    assert not spectra.containers[0].has_yerr and "no window" in spectra.get_title()
    assert "beside the dashed lines" in described(c).captions["linear_theory"]


@pytest.mark.parametrize("why", ["too few randoms", "earlier version"])
def test_a_result_without_a_window_matrix_has_a_report_that_says_why(tmp_path, why):
    c = in_a_ball(6000) if why == "too few randoms" else in_a_ball(scale=2.0)
    if why == "earlier version":
        c = replace(c, details=replace(c.details, views=()))
    assert window_multipoles(c) is None and linear_theory(c) is None
    with no_figures():
        write_report(c, tmp_path / "report.html")
    assert why in Page(tmp_path / "report.html").text.partition("linear theory are not drawn")[2]


def test_a_box_without_a_footprint_has_neither_figure_and_no_excuse():
    c = tracer_result(tracer_boxes("x"))
    assert window_multipoles(c) is None and linear_theory(c) is None
    assert not [remark for remark in described(c).remarks if "not drawn" in remark]
