"""Masks that mix modes, and the windows of randoms."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import spherical_jn

import pcov
from pcov.core.matrices import correlation
from pcov.store.results import save_result
from pcov.window.mask import Mask, mask_window
from pcov.window.shapes import shaped_window
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import DENSITY, EDGES, K_EDGES, RADIUS, VOLUME, ball, clumps, verdict
from tests.validation.comparing import directions, estimate
from tests.validation.cutouts import irregular_mask
from tests.validation.surveys import MaskedFields


@pytest.fixture(scope="module")
def boxes():
    return clumps()


@pytest.mark.parametrize(("line_of_sight", "noise"), [(None, 0.0), ("x", 8000.0)])
def test_the_gaussian_term_in_a_mask_is_the_exact_one(line_of_sight, noise):
    case = MaskedFields(LINEAR, line_of_sight, noise, 600.0, 40, np.linspace(0.06, 0.14, 5))
    found, exact = case.by_pcov(), case.exact(150)
    assert correlation(exact)[0, 1] > 0.2
    # This mask is so small that the approximations show. Without mixing, the variances would be 50% too high.
    np.testing.assert_allclose(np.diag(found) / np.diag(exact), 1, atol=0.1)
    np.testing.assert_allclose(correlation(found), correlation(exact), atol=0.06)


def test_a_vast_mask_hardly_mixes_modes(boxes):
    window = replace(mask_window(Mask(np.ones((2, 2, 2)), np.full(3, 3e4))), long_modes=None)
    mixed, plain = (estimate(boxes, LINEAR, EDGES, survey=each) for each in (window, replace(window, overlaps=None)))
    np.testing.assert_allclose(directions(mixed.gaussian, plain.gaussian), 1, atol=0.03)


def test_the_largest_mask_gives_the_unmixed_variance_of_a_wide_bin_and_refuses_countless_thin_ones(boxes):
    window = replace(mask_window(Mask(np.ones((2, 2, 2)), np.full(3, 1e5))), long_modes=None)
    mixed, plain = (estimate(boxes, LINEAR, [3, 11], survey=each) for each in (window, replace(window, overlaps=None)))
    np.testing.assert_allclose(directions(mixed.gaussian, plain.gaussian), 1, atol=0.01)
    with pytest.raises(pcov.PcovError, match="too many to mix"):
        estimate(boxes, LINEAR, np.linspace(3, 11, 1300), survey=window)


@pytest.mark.parametrize("shape", ["cube", "sphere"])
def test_a_shape_in_thin_bins_mixes_like_its_mask_unless_told_not_to(boxes, shape):
    centres = np.indices((40,) * 3) + 0.5 - 20
    weights = np.linalg.norm(centres, axis=0) < 20 if shape == "sphere" else np.ones((2, 2, 2))
    edges = np.arange(0.06, 0.1, 0.005)
    mask = estimate(boxes, LINEAR, edges / boxes[0].setup.fundamental, survey=Mask(weights, np.full(3, 1000.0)))
    plain, mixed, kept = (
        pcov.estimate(boxes, LINEAR, window=shape, volume=mask.volume, k_edges=edges, mixing=mixing)
        for mixing in (None, True, False)
    )
    np.testing.assert_allclose(directions(plain.gaussian, mask.gaussian), 1, atol=0.02)
    np.testing.assert_array_equal(mixed.total, plain.total)
    monopole = kept.cut(ells=[0]).gaussian
    np.testing.assert_array_equal(monopole, np.diag(monopole.diagonal()))


@pytest.mark.parametrize("count", [8_000, 100_000])
def test_a_uniform_ball_of_few_or_many_randoms_has_the_closed_form_window(count):
    window = pcov.Randoms(ball(count), DENSITY, galaxies=DENSITY * VOLUME).window
    # The density is counted, not taken from the column, so it has the pairs' noise.
    assert window.evidence.counted_error < 0.008 and window.shot_noise == pytest.approx(1 / DENSITY)
    assert (window.volume, window.density) == pytest.approx((VOLUME, DENSITY), rel=3 * window.evidence.counted_error)
    x = np.minimum(window.overlaps.s / RADIUS, 2)
    np.testing.assert_allclose(window.overlaps.clustering[:, 0, 0] * VOLUME, 1 - 0.75 * x + x**3 / 16, atol=0.025)
    exact = shaped_window("sphere", VOLUME).long_modes.covariance(LINEAR)
    # A random paired with itself would add ∫d³k P/(2π)³ over their number: several times as much again.
    assert window.long_modes.covariance(LINEAR)[0, 0] == pytest.approx(exact[0, 0], rel=0.04)


def test_the_tide_along_radial_lines_of_sight_cancels_around_the_observer():
    """Only the long modes' own quadrupole about the observer is left: ∫ d³k P (5 V⁻¹ ∫ d³r j₂)² / 25."""
    found = pcov.Randoms(ball(100_000, 0), DENSITY, galaxies=DENSITY * VOLUME).window.long_modes.covariance(LINEAR)
    k, r = np.geomspace(1e-4, 1, 1500), (np.arange(400) + 0.5) / 400
    w0, w2 = (spherical_jn(order, np.outer(k, r * RADIUS)) @ r**2 * 3 / 400 for order in (0, 2))
    expected = [np.trapezoid(k**3 * LINEAR(k) * each, np.log(k)) / (2 * np.pi**2) for each in (w2**2, -w0 * w2)]
    np.testing.assert_allclose([found[2, 2], found[0, 2]], expected, atol=0.02 * found[0, 0])


def test_distant_randoms_give_the_covariance_of_the_mask_that_they_fill(boxes):
    """One comes from pair counts, and the other from transforms."""
    weights, side, random = irregular_mask(12), 600.0, np.random.default_rng(0)
    points = random.random((300_000, 3))
    w = weights[tuple((12 * points).astype(int).T)]
    galaxies = DENSITY * side**3 * np.mean(weights > 0)
    randoms = pcov.Randoms(side * points[w > 0] + [0, 0, 1e6], DENSITY, w[w > 0], galaxies, "density")
    first, second = (
        estimate(boxes, LINEAR, EDGES, survey=each, local_mean=True)
        for each in (randoms.window, Mask(weights, np.full(3, side)))
    )
    assert first.volume == pytest.approx(second.volume, rel=0.01)
    np.testing.assert_allclose(directions(first.total, second.total), 1, atol=0.05)
    assert_close(first.super_sample, second.super_sample, 0.06)


@settings(max_examples=3)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_a_survey_may_be_turned_about_the_observer_and_its_weights_rescaled(seed, unit):
    points = ball(5000)
    weights = 1 + points[:, 0] / 500
    first, second = (
        pcov.Randoms(each, DENSITY, w, DENSITY * VOLUME).window
        for each, w in ((points, weights), (Rotation.random(random_state=seed).apply(points), weights * unit))
    )
    assert_close(first.long_modes.covariance(LINEAR), second.long_modes.covariance(LINEAR), 0.06)


@pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
@pytest.mark.parametrize(("factor", "words"), [(1.0, "close enough"), (0.5, "a random 0.5"), (2.0, "Use denser boxes")])
def test_the_boxes_density_is_judged_and_the_shot_noise_is_the_surveys(boxes, factor, words, tmp_path):
    randoms = pcov.Randoms(ball(6000), factor * DENSITY, galaxies=factor * DENSITY * VOLUME, normalisation="density")
    found = pcov.estimate(boxes, LINEAR, randoms=randoms, k_edges=K_EDGES)
    judged = verdict(found, "survey's density")
    assert words in judged.verdict and judged.passed == (factor == 1) and found.local_mean
    # The last bin is wide, so its variance is near that of a box with this noise.
    plain = 2 * (found.power[3] + 1 / (factor * DENSITY)) ** 2 / found.modes[3]
    assert 0.7 < found.gaussian[3, 3] / plain < 1
    save_result(tmp_path / "c.h5", found)
    np.testing.assert_array_equal(pcov.load(tmp_path / "c.h5").window.overlaps.noise, found.window.overlaps.noise)


def test_bins_far_thinner_than_the_window_are_warned_of_and_stay_invertible(boxes):
    # In a box of the usual size, the lattice's own noise keeps the bins apart.
    mask = replace(mask_window(Mask(irregular_mask(12), np.full(3, 400.0))), box_volume=1e11)
    wide, thin = (estimate(boxes, LINEAR, edges, survey=mask) for edges in (EDGES, np.linspace(3, 10, 40)))
    assert verdict(wide, "thin bins").passed and not verdict(thin, "thin bins").passed
    assert np.linalg.eigvalsh(correlation(thin.total))[0] > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"positions": ball(100)}, "too few randoms"),
        ({"galaxies": None}, "give `galaxies`"),
        ({"galaxies": 3 * DENSITY * VOLUME}, "contradicts"),
        ({"density": DENSITY * 0.67**3}, "contradicts"),
        ({"positions": ball(6000) / 1000}, "in Mpc/h"),
        ({"weights": -1.0}, "negative"),
        ({"density": np.ones(3)}, "shape"),
        ({"galaxies": 0.3 * DENSITY * VOLUME}, "hardly so far"),
        ({"galaxies": 1e300}, "give `galaxies`"),
        ({"galaxies": "galaxies.fits"}, "give `galaxies`"),
        ({"positions": ball(6000) * 1000}, "too much for a survey"),
        ({"positions": ball(6000) * units.kpc}, "is in kpc"),
        ({"weights": np.ma.masked_greater(np.arange(6000.0), 5000)}, "masked"),
        ({"density": 1e-300}, "scale"),
        ({"shot_noise": 1e300}, "shot_noise"),
        ({"normalisation": "pypower"}, '"mesh"'),
        ({"normalisation": 1e3}, "not its inverse"),
        ({"positions": np.tile(ball(3000), (2, 1))}, "repeated"),
        ({"positions": 25.0 * np.indices((20,) * 3).reshape(3, -1).T + 300}, "as on a grid"),
    ],
)
def test_randoms_that_cannot_be_right_are_refused(boxes, change, words):
    keys = {"positions": ball(6000), "density": DENSITY, "galaxies": DENSITY * VOLUME} | change
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate(boxes, LINEAR, randoms=pcov.Randoms(**keys))
