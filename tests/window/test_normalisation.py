"""One survey described in two ways must give one covariance, term by term, in the normalisation of its spectrum."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft
from scipy.linalg import eigvalsh

import pcov
from pcov.errors import SettingsError
from pcov.window.mask import Mask, mask_window
from pcov.window.normalisation import UNCHOSEN
from tests.support.helpers import LINEAR, assert_close, lognormal
from tests.support.skies import DENSITY, EDGES, K_EDGES, TERMS, VOLUME, Patch, ball, clumps, positions, rows, verdict
from tests.support.tracer_results import tracer_boxes
from tests.validation.comparing import estimate

PATCH = Patch()


@cache
def columns():
    return PATCH.columns(20_000)


@cache
def result(normalisation="density", mean_density=None):
    return covariance(PATCH.randoms(columns(), normalisation=normalisation), mean_density=mean_density)


def covariance(randoms, **keys):
    return pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES, **keys)


def assert_same_terms(found, expected, tolerance, factor=1.0):
    for term in TERMS:
        assert_close(getattr(found, term), factor * getattr(expected, term), tolerance)


def test_each_integral_is_that_of_quadrature():
    """Without weights the effective density is far from any plain mean of n."""
    for patch in (PATCH, Patch(fkp_power=0)):
        window = result().window if patch == PATCH else patch.randoms(patch.columns(20_000)).window
        found, error = window.integrals, window.evidence.counted_error
        for i, j in ((1, 1), (1, 2), (2, 2), (2, 3), (3, 4), (4, 4)):
            assert getattr(found, f"i{i}{j}") == pytest.approx(patch.integral(i, j), rel=0.01 + 3 * (i - 1) * error)
        assert window.density == pytest.approx(patch.integral(4, 4) / patch.integral(3, 4), rel=0.03)
        assert window.volume == pytest.approx(patch.integral(2, 2) ** 2 / patch.integral(4, 4), rel=0.03)
    assert window.density > 1.1 * patch.integral(2, 0) / patch.integral(1, 0)


@settings(max_examples=2)
@given(st.floats(0.5, 0.95), st.floats(1e-3, 1e3))
def test_the_density_column_and_the_weights_scale_change_only_the_normalisation(opened, unit):
    keys = {"density": columns()["NZ"] / opened, "weights": unit * columns()["WEIGHT_FKP"]}
    assert_same_terms(covariance(PATCH.randoms(columns(), **keys)), result(), 1e-6, opened**2)
    assert_same_terms(covariance(PATCH.randoms(columns(), normalisation="mesh", **keys)), result("mesh"), 1e-6)


def test_fine_holes_in_a_third_of_the_sky_thin_the_survey():
    many = PATCH.columns(30_000, seed=1)
    holed = rows(many, (np.floor(60 * many["RA"]) + np.floor(60 * many["DEC"])) % 3 > 0)
    found = covariance(PATCH.randoms(holed, galaxies=2 / 3 * PATCH.galaxies))
    thinned = covariance(PATCH.randoms(columns(), density=2 / 3 * columns()["NZ"], galaxies=2 / 3 * PATCH.galaxies))
    assert_same_terms(found, thinned, 0.05, 4 / 9)
    assert found.window.density == pytest.approx(2 / 3 * result().window.density, rel=0.02)
    said = verdict(found, "randoms' density")
    assert not said.passed and "fine holes" in said.verdict


def test_holes_in_one_half_of_the_sky_are_followed_there():
    many = PATCH.columns(60_000)
    holed = rows(many, (many["RA"] > 180) | (np.floor(600 * many["RA"]) % 2 == 0))
    found = covariance(PATCH.randoms(holed, galaxies=0.75 * PATCH.galaxies))
    second, third, fourth = ((1 + 0.5**power) / 2 for power in (2, 3, 4))
    # A third of the blocks of so small a survey lie across the step. One density for all of it would be 22% off.
    assert found.volume == pytest.approx(result().volume * second**2 / fourth, rel=0.06)
    assert found.window.density == pytest.approx(result().window.density * fourth / third, rel=0.06)
    assert not verdict(found, "randoms' evenness").passed


@pytest.mark.parametrize("keys", [{"systematic": 2.0}, {"galaxy_weights": 2.0}, {"shot_noise": 2.0}], ids=str)
def test_galaxies_of_weight_two_are_half_as_many_of_weight_one(keys):
    half = {"density": columns()["NZ"] / 2, "galaxies": PATCH.galaxies / 2}
    keys = {"shot_noise": 2 * result().window.shot_noise} if "shot_noise" in keys else keys
    found, expected = (covariance(PATCH.randoms(columns(), normalisation="fixed", **each)) for each in (keys, half))
    assert_same_terms(found, expected, 1e-6)
    assert found.window.density == pytest.approx(expected.window.density)
    assert found.window.shot_noise == pytest.approx(2 * result().window.shot_noise)


def test_completeness_weights_may_be_given_within_the_estimators_weight():
    scatter = np.random.default_rng(0).choice([0.5, 1.5], 20_000)
    apart = PATCH.randoms(columns(), systematic=scatter, normalisation="mesh")
    joined = PATCH.randoms(columns(), weights=scatter * columns()["WEIGHT_FKP"], normalisation="mesh")
    assert_same_terms(covariance(joined), covariance(apart), 0.04)


def cic(points, weights):
    index, part = np.divmod((points - [0, -250, 0]) / 10, 1)
    corners = (
        np.bincount(
            np.ravel_multi_index((index.astype(int) + step).T, (80, 50, 70)),
            weights * np.where(step, part, 1 - part).prod(axis=1),
            80 * 50 * 70,
        )
        for step in np.ndindex(2, 2, 2)
    )
    return sum(corners)


def test_the_mesh_normalisation_is_that_of_galaxies_and_randoms_on_a_mesh():
    """The holes are half a degree across, so neither fine nor wide."""
    pixels = np.random.default_rng(0).random((720, 180)) > 0.2
    randoms, galaxies = (
        rows(each, pixels[(2 * each["RA"]).astype(int), (2 * each["DEC"]).astype(int)])
        for each in (PATCH.columns(50_000), PATCH.columns(200_000, seed=1))
    )
    count = PATCH.galaxies * len(galaxies["Z"]) / 200_000
    meshes = [cic(positions(each), each["WEIGHT_FKP"] * count / len(each["Z"])) for each in (randoms, galaxies)]
    found = PATCH.randoms(randoms, galaxies=count, normalisation="mesh").window.normalisation
    assert found.value == pytest.approx(meshes[0] @ meshes[1] / 1000, rel=0.015)
    assert found.value < 0.85 * found.by_density


def test_a_number_for_the_normalisation_scales_every_term_and_is_doubted_if_it_is_far_off():
    found = result(2 * result().window.normalisation.value)
    assert_same_terms(found, result(), 1e-9, 1 / 4)
    assert found.subtracted_shot_noise == pytest.approx(result().subtracted_shot_noise / 2)
    assert any("Check that it is for the same weights" in warning for warning in found.warnings)


def test_the_counts_noise_is_that_of_poisson_draws():
    random, weights = np.random.default_rng(0), PATCH.fkp(Patch.Z)
    mean = Patch.VOLUMES * (density := 3e-4 * np.exp(-8 * (Patch.Z - 0.1)))
    drawn = random.poisson(mean[::10] * 10, (20_000, 200))
    sums = np.array([drawn @ each[::10] for each in (density * weights**2, weights)])
    np.testing.assert_allclose(
        result().window.count_noise(0), np.cov(sums.T / sums.mean(axis=1), rowvar=False), rtol=0.05
    )


@pytest.mark.parametrize(
    ("name", "mean_density", "of_mean", "of_power"),
    [("density", None, 2, 0), ("fixed", None, 1, 0), ("mesh", None, 1, 1), ("mesh", "global", 0, 0)],
)
def test_the_super_sample_term_is_the_scatter_of_a_numerator_over_its_normalisation(
    name, mean_density, of_mean, of_power
):
    """Long modes and count noise are drawn, and the estimator's ratio is formed in each draw."""
    found, random, small = result(name, mean_density), np.random.default_rng(0), 1e-3
    window, b, f = found.window, found.bias, found.growth_rate
    linear = small * random.multivariate_normal(np.zeros(4), window.long_modes.covariance(LINEAR), 200_000).T
    noise = small * random.multivariate_normal(np.zeros(2), window.count_noise(0), 200_000).T
    density, tide = linear[:2], 2 / 3 * linear[2:]
    under_power, under_mean = 1 + (b + f / 3) * density + f * tide + noise
    responses = np.outer(density[0], found.response) + np.outer(tide[0], found.response_tidal)
    numerator = np.outer((1 + noise[0]) ** 2, found.power) + responses
    spectra = window.power_scale * numerator / (under_mean**of_mean * under_power**of_power)[:, None]
    assert_close(found.super_sample, np.cov(spectra.T) / small**2, 0.02)


def test_an_unset_normalisation_is_refused_where_it_matters():
    with pytest.raises(SettingsError, match=r"the choice matters.*Set covariance\.randoms\.normalisation"):
        covariance(PATCH.randoms(columns(), normalisation=UNCHOSEN))
    vast = pcov.Randoms(8 * ball(20_000), DENSITY, galaxies=512 * DENSITY * VOLUME)
    unset, chosen = (covariance(each, mean_density="global") for each in (vast, replace(vast, normalisation="mesh")))
    np.testing.assert_allclose(np.diag(unset.total), np.diag(chosen.total), rtol=0.02)


def test_a_sound_survey_raises_no_warning_of_its_own():
    randoms = pcov.Randoms(ball(8000), DENSITY, None, DENSITY * VOLUME, "mesh")
    of_boxes = pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, window="periodic").warnings
    assert covariance(randoms).warnings == of_boxes


def test_randoms_that_drift_from_their_density_column_are_named_as_such():
    said = verdict(covariance(PATCH.randoms(PATCH.columns(40_000, tilt=0.3))), "randoms' n(z)")
    assert not said.passed and "do not follow their stated density" in said.verdict
    with pytest.raises(pcov.PcovError, match="do not follow their stated density"):
        covariance(PATCH.randoms(PATCH.columns(20_000, tilt=-1)))


def test_too_many_galaxies_for_the_density_are_warned_of():
    said = verdict(covariance(PATCH.randoms(columns(), galaxies=1.2 * PATCH.galaxies)), "randoms' density")
    assert not said.passed and "holes cannot" in said.verdict


@pytest.mark.parametrize(("half_width", "too_few"), [(0.0218, False), (0.008, True)])
def test_few_randoms_in_a_thin_stripe_give_their_density_within_its_error(half_width, too_few):
    random, count = np.random.default_rng(0), 5000
    ra, sine = random.uniform(0, 1.745, count), random.uniform(-half_width, half_width, count)
    r, cosine = np.cbrt(random.uniform(1080**3, 1750**3, count)), np.sqrt(1 - sine**2)
    points = (r * [cosine * np.cos(ra), cosine * np.sin(ra), sine]).T
    galaxies = 1e-4 * 1.745 * 2 * half_width * (1750**3 - 1080**3) / 3
    found = covariance(pcov.Randoms(points, 1e-4, None, galaxies, "density"))
    assert abs(found.window.counted_density - 1) < 3 * found.window.evidence.counted_error
    assert any("give more randoms" in warning for warning in found.warnings) or not too_few


@pytest.mark.parametrize(("redshift", "passed"), [(0.2, True), (0.3, False)])
def test_the_boxes_redshift_is_judged(redshift, passed):
    boxes = [replace(box, setup=replace(box.setup, redshift=redshift)) for box in clumps()]
    found = estimate(boxes, LINEAR, EDGES, survey=result().window)
    assert verdict(found, "survey's redshift").passed == passed


@cache
def meshes():
    return [pcov.measure(lognormal(24, seed), 400.0, "none", [1, 2, 3], [3, 6, 9]) for seed in range(4)]


def test_boxes_that_are_not_catalogues_cannot_stand_in_for_a_survey():
    said = verdict(estimate(meshes(), LINEAR, survey=result().window), "survey's density")
    assert not said.passed and "not catalogues" in said.verdict


def test_fine_holes_in_a_mask_scale_every_term_as_they_scale_the_spectrum():
    whole = np.ones((64,) * 3)
    holed = np.random.default_rng(0).random(whole.shape) > 0.25
    delta = np.kron(lognormal(8, 0, 100.0), np.ones((8, 8, 8)))
    first, second = (np.sum(np.abs(fft.rfftn(w * delta)[:3, :3, :3]) ** 2) / np.mean(w**2) for w in (whole, holed))
    plain, found = (
        estimate(meshes(), LINEAR, survey=Mask(w, np.full(3, 100.0)), local_mean=True) for w in (whole, holed)
    )
    assert_same_terms(found, plain, 0.02, (second / first) ** 2)


@pytest.mark.long
def test_a_mask_and_randoms_with_the_same_fine_holes_agree_and_both_want_sparser_boxes():
    random, side, boxes = np.random.default_rng(0), 256.0, tracer_boxes("z")  # which have no clumps as small as a hole
    density = 1 / boxes[0].shot_noise
    holed, points = random.random((128,) * 3) > 0.3, random.random((40_000, 3))
    points = side * points[holed[tuple((128 * points).astype(int).T)]] + [0, 0, 1e6]
    window = pcov.Randoms(points, density, None, 0.7 * density * side**3, "density").window
    found, expected = (estimate(boxes, LINEAR, EDGES, survey=each) for each in (Mask(holed, np.full(3, side)), window))
    assert_same_terms(found, expected, 0.05)
    assert not verdict(found, "survey's density").passed and not verdict(expected, "survey's density").passed


@pytest.mark.parametrize("cells", [100, pytest.param(200, marks=pytest.mark.long)])
def test_a_masks_outline_is_no_hole_but_holes_in_half_of_it_count_there(cells):
    centres = np.indices((cells,) * 3, "f4") + 0.5 - cells / 2
    inside = np.linalg.norm(centres, axis=0) < cells / 2
    holed = inside & ((centres[0] < 0) | (np.random.default_rng(0).random(inside.shape) > 0.5))
    plain, found = (mask_window(Mask(each, np.full(3, 300.0))) for each in (inside, holed))
    assert (plain.power_scale, plain.volume) == pytest.approx((1, np.pi / 6 * 300**3), rel=0.005)
    first, second, fourth = ((1 + 0.5**power) / 2 for power in (1, 2, 4))
    assert (found.power_scale, found.volume) == pytest.approx(
        (second / first, plain.volume * second**2 / fourth), rel=0.05
    )


def test_the_estimators_box_sets_the_roughest_bins_and_leaves_wide_ones_alone():
    """Bins much thinner than the window still differ from each other by about the noise of the box's own modes."""
    randoms, edges = PATCH.randoms(columns()), np.linspace(0.06, 0.1, 9)
    box = 8 * randoms.window.volume
    without, found = (
        pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=edges, box_volume=v).cut(ells=[0]) for v in (1e12, box)
    )
    modes = box * np.diff(edges**3) / (6 * np.pi**2)
    of_modes = np.diag(2 * (found.power + found.window.shot_noise) ** 2 / modes)
    roughest = [eigvalsh(each.gaussian, of_modes)[0] for each in (without, found)]
    assert roughest[0] < 0.01 and 0.5 < roughest[1] < 1.1
    assert modes @ found.gaussian @ modes == pytest.approx(modes @ without.gaussian @ modes, rel=0.02)
    with pytest.raises(SettingsError, match="for a window that mixes modes"):
        pcov.estimate(clumps(), LINEAR, mixing=False, box_volume=box)
