"""Catalogues, and redshift space."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from scipy.special import eval_legendre

import pcov
from pcov.binning import Bins
from pcov.config.fit_keys import FitOptions
from pcov.core.definite import made_definite
from pcov.mocks.random_fields import gaussian_field, gaussian_modes, lattice_axes, to_real_space
from pcov.mocks.recipe import Recipe, Universe
from pcov.statistics.box_power.findings import fit_suite
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import Estimator, SoftSamples
from pcov.store.measurements import save_measurement
from pcov.store.results import save_result
from pcov.theory.spectrum import Spectrum
from pcov.window.mask import Mask, mask_window
from pcov.window.shapes import shaped_window
from tests.released.stored import assert_alike
from tests.sources.test_estimators import assert_local_power_matches
from tests.support import direct_sums
from tests.support.helpers import DATA, LINEAR, assert_close
from tests.support.writers import BOX, Catalogue, painted_by_hand

BINS = {"soft": [1, 2, 3], "hard": [3, 7, 11]}


def clumps(seed=0, count=1500):
    """Positions, unequal weights and shifts."""
    random = np.random.default_rng(seed)
    positions = random.random((150, 3))[random.integers(150, size=count)] * BOX + 9 * random.standard_normal((count, 3))
    return positions, random.uniform(0.2, 3, count), 8 * random.standard_normal((count, 3))


@pytest.mark.parametrize(("nmesh", "axis"), [(14, 0), (15, 1), (16, 2)])
def test_every_sum_of_a_weighted_catalogue_matches_brute_force(nmesh, axis):
    positions, weights, shifts = clumps(nmesh)
    found = pcov.measure_catalogue(
        positions, BOX, weights, shifts, "xyz"[axis], nmesh=nmesh, soft=[1, 2, 3], hard=[2, 4, 7]
    )
    moved = positions + shifts * np.eye(3)[axis]
    lattice = direct_sums.Lattice(painted_by_hand(Catalogue({1: moved}, {1: weights}), nmesh, 3), BOX, "TSC")
    assert_local_power_matches(found, lattice, (0, 2, 4), axis)
    p, noise = lattice.within((1, 7)), BOX**3 * np.sum(weights**2) / weights.sum() ** 2
    u = direct_sums.row_weights(p, [2, 4, 7], (0, 2, 4), axis, lattice)
    assert (found.shot_noise, found.tracers.count) == (pytest.approx(noise), 1500)
    assert_close(found.power, u @ lattice.data_power(p) - noise * np.repeat([1, 0, 0], 2), 1e-5)
    shell, mu_squared = (p**2).sum(axis=1), p[:, axis] ** 2 / (p**2).sum(axis=1)
    for n, measured in enumerate(found.shells.fourth_moments):
        assert_close(measured, np.bincount(shell, mu_squared**n * np.abs(lattice.at(p)) ** 4, 49), 1e-5)

    # These come from a coarse mesh, whose images are under 2% of the noise in them.
    q = found.setup.bins.soft_vectors * 2 * np.pi / BOX
    waves = np.exp(-1j * q @ moved.T)
    difference = waves @ (weights**2 / np.sum(weights**2) - weights / weights.sum())
    assert_close(found.tracers.squared_weights - found.modes.delta, difference, 0.02)
    assert_close(found.tracers.momentum, -1j * np.sum(q @ shifts.T * waves * weights, axis=1) / weights.sum(), 0.02)


@pytest.mark.parametrize("assignment", ["CIC", "TSC"])
def test_the_multipoles_are_those_of_pylians(assignment):
    positions, weights, shifts = clumps()
    found = pcov.measure_catalogue(positions, BOX, weights, shifts, "y", None, 32, assignment, hard=[3, 16])
    # From Pylians 0.12: MA of these points, shifted and weighted, then Pk about axis 1.
    with np.load(DATA / "pylians_multipoles.npz") as reference:
        expected = reference[assignment].T - found.shot_noise * np.array([[1], [0], [0]])
    found = found.power_in(range(1, 17)).reshape(3, -1)
    np.testing.assert_allclose(found / expected[0], expected / expected[0], atol=1e-4)


def test_the_default_painting_keeps_aliasing_under_one_percent_in_the_default_bins():
    positions = np.random.default_rng(0).random((3000, 3)) * BOX  # white noise, the worst case
    found = pcov.measure_catalogue(positions, BOX, line_of_sight="z")
    keys = {"hard": found.hard, "nmesh": 2 * found.setup.nmesh, "assignment": "PCS", "interlace": True}
    exact = pcov.measure_catalogue(positions, BOX, line_of_sight="z", **keys)
    assert found.hard[-1] * 2 * np.pi / BOX > 0.3
    assert 0 < np.abs(found.power - exact.power).max() < 0.01 * found.shot_noise


@given(st.integers(0, 2), st.floats(1e-3, 1e13), st.tuples(*[st.integers(-20, 20)] * 3))
def test_a_catalogue_may_be_turned_moved_rescaled_or_shifted_beforehand(turns, unit, cells):
    positions, weights, shifts = clumps()
    expected = pcov.measure_catalogue(positions, BOX, weights, shifts, "z", nmesh=24, **BINS)
    moved = np.roll(positions + shifts * [0, 0, 1] + np.array(cells) * BOX / 24, turns, axis=1)
    found = pcov.measure_catalogue(moved, BOX, weights * unit, None, "zxy"[turns], nmesh=24, **BINS)
    assert_close(found.power, expected.power, 1e-4)
    first, second = (pcov.estimate([box], window="periodic") for box in (found, expected))
    assert_close(first.total, second.total, 1e-4)


@pytest.fixture(scope="module")
def poisson():
    random = np.random.default_rng(0)
    return [
        pcov.measure_catalogue(
            random.random((count, 3)) * BOX, BOX, random.exponential(size=count), None, "z", nmesh=36, s_max=32, **BINS
        )
        for count in random.poisson(2000, 200)
    ]


def test_uniform_poisson_points_give_the_closed_form(poisson):
    """Distinct pairs alone enter the monopole, so its covariance is Gaussian, however unequal the weights."""
    noise, found = 2 * BOX**3 / 2000, pcov.estimate(poisson, window="periodic")
    n = np.indices((23,) * 3).reshape(3, -1).T - 11
    radius = np.linalg.norm(n, axis=1)
    inside = [(radius >= lo) & (radius < hi) for lo, hi in ((3, 7), (7, 11))]
    u = np.array(
        [
            (2 * ell + 1) * eval_legendre(ell, n[:, 2] / radius.clip(1)) * b / b.sum()
            for ell in (0, 2, 4)
            for b in inside
        ]
    )
    exact = 2 * noise**2 * u @ u.T
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(found.gaussian / scale, exact / scale, atol=0.03)
    assert (np.abs(found.connected) < 4 * found.connected_error).all() and (found.connected_error < 0.015 * scale).all()
    assert (np.abs(found.power[:2]) < 4 * np.sqrt(np.diag(exact)[:2] / 200)).all()
    assert found.ell.tolist() == [0, 0, 2, 2, 4, 4] and found.local_mean and found.method == "regression"
    assert np.isnan(found.response).all() and not found.super_sample.any()

    # Without the squared weights' own modes, the shot noise's scatter would be counted, though it is subtracted.
    blind = [replace(box, tracers=replace(box.tracers, squared_weights=box.modes.delta)) for box in poisson]
    scatter = (24 / 2**2 - 6**2 / 2**3) * noise**2 / 2000  # from the moments n! of the weights
    assert pcov.estimate(blind, window="periodic").connected[1, 1] == pytest.approx(scatter, rel=0.1)

    wide = pcov.estimate(poisson, LINEAR, volume=1e9, k_edges=[0.06, 0.1, 0.17], mixing=False)
    np.testing.assert_allclose(np.diag(wide.gaussian), 2 * (2 * wide.ell + 1) * noise**2 / wide.modes, rtol=0.03)
    assert any("no clustering" in text for text in wide.warnings)


def test_two_slopes_take_two_samples_from_the_scatter(poisson):
    boxes = poisson[:2]
    samples = [SoftSamples.of(box, slice(None), Estimator(1)) for box in boxes]
    regressors, local = np.hstack([each.regressors for each in samples]).T, np.vstack([each.local for each in samples])
    real_regressors, real_local = (np.vstack([each.real, each.imag]) for each in (regressors, local))
    slopes, squares, *_ = np.linalg.lstsq(real_regressors, real_local)
    disconnected = np.diag(sum(each.disconnected for each in samples)) / len(local)
    fit = pcov.estimate(boxes, window="periodic").fits["regression"]
    assert_close([fit.a0, fit.a2], slopes, 1e-9)
    assert_close(np.diag(fit.t0), 2 * squares / (len(real_local) - 2) - disconnected, 1e-9)


def test_one_boxs_error_on_the_tidal_slope_is_larger_as_its_scatter_is(poisson):
    fits = [fit_regression([box], slice(None), Estimator(1)) for box in poisson]
    scatter = np.std([fit.a2 for fit in fits], axis=0) / np.std([fit.a0 for fit in fits], axis=0)
    assert np.mean([fit.a2_error / fit.a0_error for fit in fits]) == pytest.approx(scatter.mean(), rel=0.1)


def test_the_power_of_small_groups_follows_their_number():
    """With the global mean their power goes as 1 + b δ, so with the local one it goes as 1 − b δ."""
    random, side, cells, boxes = np.random.default_rng(0), 600.0, 12, []

    def linear(k):
        return 1e5 * np.exp(-((k / 0.03) ** 4)) + 1

    for seed in range(40):
        groups = random.poisson(2 * (1 + gaussian_field(linear, side, cells, seed)).clip(0)).ravel()
        places = np.repeat(np.indices((cells,) * 3).reshape(3, -1).T, groups, axis=0)
        centres = (places + random.random(places.shape)) * side / cells
        members = centres.repeat(4, axis=0) + random.normal(0, 0.3, (4 * len(centres), 3))
        boxes.append(pcov.measure_catalogue(members, side, nmesh=40, soft=[1, 2, 3], hard=[9, 12, 15], s_max=32))
    found = pcov.estimate(boxes, linear, window="periodic")
    np.testing.assert_allclose(found.fits["regression"].a0 / found.power, -1, atol=0.2)
    np.testing.assert_allclose(found.response / found.power / found.bias, 1, atol=0.2)


def test_the_gaussian_term_of_a_kaiser_spectrum_in_few_modes_and_in_many():
    x, y, z = lattice_axes(32)
    kaiser = (2 + z**2 / np.maximum(x**2 + y**2 + z**2, 1)).astype("f4")
    fields = (to_real_space(gaussian_modes(LINEAR, 500.0, 32, seed) * kaiser) for seed in range(40))
    boxes = [pcov.measure(field, 500.0, "none", [1, 2, 3], [3, 9, 15], line_of_sight="z") for field in fields]
    edges, (mu, weights) = np.array([0.04, 0.045, 0.1, 0.18]), np.polynomial.legendre.leggauss(12)
    found = pcov.estimate(boxes, LINEAR, k_edges=edges, volume=8e9, mixing=False)
    assert found.method == "regression" and not found.local_mean and found.response_two_leg is None
    assert (
        abs(found.bias - 2) < 3 * found.bias_error < 0.15
        and abs(found.growth_rate - 1) < 3 * found.growth_rate_error < 0.4
    )
    u = np.array([(2 * ell + 1) * eval_legendre(ell, mu) for ell in (0, 2, 4)])
    for b, tolerance in enumerate([0.08, 0.05, 0.03]):
        k = np.linspace(*edges[b : b + 2], 400)
        exact = np.average(LINEAR(k) ** 2, weights=k**2) / found.modes[b] * (u * weights * (2 + mu**2) ** 4) @ u.T
        scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
        np.testing.assert_allclose(found.gaussian[b::3, b::3] / scale, exact / scale, atol=tolerance)
    assert np.abs(np.diag(found.connected / found.connected_error)).max() < 3.5


def test_weak_biased_fields_give_the_tree_level_responses():
    """Second-order fields in redshift space with b = 2 and f = 0.75.

    Each has one soft mode, taken with four phases, and short modes of fixed amplitude: that leaves next to no noise.
    The expected values follow from the squeezed second-order kernel (arXiv:1910.02914), for P ∝ k^-1.5.
    """
    size, side, bias, f = 1000.0, 48, 2.0, 0.75
    n = np.array(np.broadcast_arrays(*lattice_axes(side)), "f4")
    squared = np.maximum((n**2).sum(axis=0), 1)
    mu_squared, radius = n[2] ** 2 / squared, np.sqrt(squared)
    amplitude = np.sqrt(0.1 * (radius * 2 * np.pi / size) ** -1.5 / size**3)

    def real(modes):
        return fft.irfftn(modes, axes=(-3, -2, -1), norm="forward")

    def fourier(field):
        return fft.rfftn(field, norm="forward")

    boxes = []
    short = np.exp(1j * np.angle(gaussian_modes(LINEAR, size, side, 0))) * (radius > 12) * (radius < 22)
    for vector, phase in itertools.product(Bins((1, 2), (14, 20)).soft_vectors, (1, 1j, -1, -1j)):
        soft = sum(phase**way * (way * vector == n.T).all(axis=-1).T for way in (1, -1))
        modes = (amplitude * (short + np.sqrt(13) * soft)).astype("c8")
        delta, gradient, shift, tide = (
            real(modes * each) for each in (1, 1j * n, 1j * n / squared, n * n[:, None] / squared)
        )
        advected, shear = -(shift * gradient).sum(axis=0), (tide**2).sum(axis=(0, 1))
        density, flow = (fourier(a * delta**2 + advected + (1 - a) * shear) for a in (5 / 7, 3 / 7))
        # To second order in the shift u = f Ψ_z, the density changes by −∂(u (1 + δ)) + ∂²(u²)/2.
        mapping = -1j * n[2] * fourier(f * shift[2] * bias * delta) - n[2] ** 2 / 2 * fourier((f * shift[2]) ** 2)
        first, second = real(modes * (bias + f * mu_squared)), real(bias * density + f * mu_squared * flow + mapping)
        boxes.append(pcov.measure(first + second, size, "none", [1, 2], [14, 20], line_of_sight="z"))

    def linear(k):
        return 0.1 * k**-1.5

    plan = FitPlan.checked(boxes[0].setup, len(boxes), FitOptions(), Spectrum(linear, "a power law"))
    found = fit_suite(boxes, plan).responses
    inside = np.linalg.norm(np.indices((41,) * 3) - 20, axis=0)
    power = linear(inside[(inside >= 14) & (inside < 20)] * 2 * np.pi / size).mean()
    expected = [[18.0892, 13.4232, 1.57730], [7.85118, 24.8989, 6.48513]]
    np.testing.assert_allclose(found.of_power * [[1], [1.5]] / power, expected, atol=0.5)
    np.testing.assert_allclose([found.bias[0], found.growth_rate[0]], [bias, f], rtol=1e-3)


@pytest.mark.parametrize("axis", [0, 2])
def test_the_tides_variance_in_a_window_matches_a_sum_over_modes(axis):
    def direct(sides):
        k = np.meshgrid(*[np.linspace(-0.15, 0.15, 120)] * 3, indexing="ij", sparse=True)
        length = np.sqrt(sum(each**2 for each in k))
        power = (
            LINEAR(length)
            * (0.3 / 119 / 2 / np.pi) ** 3
            * math.prod(np.sinc(a * b / 2 / np.pi) ** 2 for a, b in zip(k, sides, strict=True))
        )
        tide = eval_legendre(2, k[axis] / length)
        return np.array([[np.sum(power * a * b) for b in (1, tide)] for a in (1, tide)])

    slab, cube = np.array([200.0, 400, 600]), np.full(3, 400.0)
    for window, sides in (
        (mask_window(Mask(np.ones((1, 2, 3)), slab), axis), slab),
        (shaped_window("cube", 400.0**3), cube),
    ):
        assert_close(window.long_modes.covariance(LINEAR)[::2, ::2], direct(sides), 0.02)


@pytest.fixture(scope="module")
def universes():
    recipe = Recipe(box_size=375.0, particles=48, force_mesh=96, steps=5)
    return [Universe(recipe, recipe.input_spectrum(), [0, seed]) for seed in range(12)]


def measured(universes, sample="galaxies", factor=1.0, applied=1.0):
    """`factor` is a wrong unit of the velocities, and `applied` how many times they were applied."""
    objects = [getattr(each, sample) for each in universes]
    return [
        pcov.measure_catalogue(
            o.positions + (applied - 1) * o.shifts * [0, 0, 1],
            375.0,
            None,
            factor * o.shifts,
            "z",
            redshift=0,
            nmesh=48,
            s_max=32,
            **BINS,
        )
        for o in objects
    ]


def test_the_mocks_noise_is_not_poissons_and_their_flow_is_gravitys(universes):
    haloes, galaxies = (
        pcov.estimate(measured(universes, name), cosmology="quijote") for name in ("haloes", "galaxies")
    )
    assert not haloes.warnings and not galaxies.warnings
    assert galaxies.bias > 1.4
    # Haloes exclude each other, and shrinkage leaves them the negative term that this gives.
    unshrunk = pcov.estimate(measured(universes, "haloes"), cosmology="quijote", shrink=False)
    assert haloes.connected[1, 1] == pytest.approx(unshrunk.connected[1, 1], rel=0.3)
    assert haloes.connected[1, 1] < -3 * haloes.connected_error[1, 1]
    for sample, edges, lowest, highest in (("haloes", [18, 24], -1, -0.1), ("galaxies", [40, 48], 0.3, np.inf)):
        box = pcov.measure_catalogue(getattr(universes[0], sample).positions, 375.0, hard=edges, s_max=32)
        assert lowest < box.power[0] / box.shot_noise < highest
    flow = next(d.verdict for d in galaxies.diagnostics if d.name == "velocities")
    assert float(flow.split("f = ")[1][:4]) == pytest.approx(0.53, abs=0.05)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"factor": 2.0, "applied": 0.0}, "they disagree"),
        ({"factor": -1.0}, "correlation of only"),
        ({"applied": -1.0}, "not the distortion"),
    ],
)
def test_wrong_velocities_are_noticed(universes, mistake, words):
    assert any(words in text for text in pcov.estimate(measured(universes, **mistake), cosmology="quijote").warnings)


def test_the_super_sample_term_of_tracers_with_either_mean(universes):
    boxes = measured(universes)
    local, fixed = (pcov.estimate(boxes, LINEAR, window="sphere", mean_density=mean) for mean in (None, "global"))
    b, f = local.bias, local.growth_rate
    # In a sphere the tide τ_zz has 4/45 of the density's variance.
    # With the global mean, the spectrum also follows the square of a count that has Poisson's noise.
    per_count = np.mean([1 / box.tracers.count for box in boxes])
    for found, density, tide, of_count in ((fixed, 0, 0, 4 * per_count), (local, b + f / 3, f, 0)):
        by_density, by_tide = found.response - 2 * density * found.power, found.response_tidal - 2 * tide * found.power
        expected = found.window_variance * (np.outer(by_density, by_density) + 4 / 45 * np.outer(by_tide, by_tide))
        assert_close(found.super_sample, expected + of_count * np.outer(found.power, found.power), 1e-9)
    np.testing.assert_array_equal(local.response, fixed.response)
    one = pcov.estimate(boxes[:1], LINEAR)
    assert all((error > 0).all() for error in (one.response_error, one.response_tidal_error, one.connected_error))


def test_results_are_cut_by_multipole_and_stored_whole(universes, tmp_path):
    boxes = measured(universes[:3])
    found = pcov.estimate(boxes, LINEAR, k_edges=[0.06, 0.09, 0.12, 0.18])
    cut = found.cut(k_min=0.09, ells=[0, 4])
    np.testing.assert_array_equal(cut.total, found.total[np.ix_([1, 2, 7, 8], [1, 2, 7, 8])])
    assert (cut.ell.tolist(), cut.k_edges.tolist()) == ([0, 0, 4, 4], [0.09, 0.12, 0.18])
    np.testing.assert_array_equal(cut.cut(ells=[4]).response_tidal, found.response_tidal[7:])
    with pytest.raises(pcov.PcovError, match="cannot be cut"):
        cut.cut(ells=[2])
    save_result(tmp_path / "c.h5", found)
    save_measurement(tmp_path / "m.h5", boxes[0])
    loaded, box = pcov.load(tmp_path / "c.h5"), pcov.load_measurement(tmp_path / "m.h5")
    assert_alike(loaded, found)
    np.testing.assert_array_equal(pcov.estimate([box, *boxes[1:]], LINEAR).total, pcov.estimate(boxes, LINEAR).total)


def test_a_variance_below_the_gaussian_one_is_no_fault_in_tracers():
    connected = np.diag([-0.6, -1.2])
    assert np.diag(made_definite(np.eye(2), connected, tracers=True).connected).tolist() == [-0.6, 0]
    assert not made_definite(np.eye(2), connected).connected.any()


def test_too_few_tracers_are_warned_of():
    with pytest.warns(pcov.PcovWarning, match="holds only 50 tracers"):
        pcov.estimate([pcov.measure_catalogue(clumps(count=50)[0], BOX, **BINS)], window="periodic")


def spoilt(values):
    return np.where(np.arange(values.size).reshape(values.shape) == 7, np.nan, values)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ells": [0, 1, 2]}, "odd multipole 1"),
        ({"ells": [2, 0]}, "in that order"),
        ({"line_of_sight": None, "ells": [0, 2]}, "set line_of_sight"),
        ({"line_of_sight": "radial"}, '"x", "y", "z" or "xyz"'),
        ({"positions": np.empty((0, 3)), "weights": None, "shifts": None}, "no objects"),
        ({"positions": spoilt(clumps()[0])}, "positions that are NaN"),
        ({"positions": clumps()[0].T}, r"shape \(N, 3\)"),
        ({"weights": spoilt(clumps()[1])}, "weights that are NaN"),
        ({"weights": clumps()[1] - 1}, "negative weights"),
        ({"weights": np.zeros(1500)}, "weight zero"),
        ({"shifts": spoilt(clumps()[2])}, "shifts that are NaN"),
        ({"shifts": clumps()[2][:, 2]}, r"shape \(1500, 3\)"),
    ],
)
def test_bad_catalogues_are_refused(keys, words):
    given = dict(zip(("positions", "weights", "shifts"), clumps(), strict=True)) | {"line_of_sight": "z"}
    with pytest.raises(pcov.PcovError, match=words):
        pcov.measure_catalogue(box_size=BOX, **BINS, **given | keys)


def test_what_cannot_be_fitted_to_tracers_is_refused_with_the_reason(poisson):
    sparse = pcov.measure_catalogue(clumps(count=1200)[0], BOX, line_of_sight="z", nmesh=36, **BINS)
    for call, words in (
        (lambda: pcov.estimate(poisson, LINEAR, method="likelihood"), "for matter in real space"),
        (lambda: pcov.estimate(poisson, LINEAR, legs=2), "leak the monopole"),
        (lambda: pcov.estimate([*poisson[:5], sparse], LINEAR), "box 5 has 1,200 objects"),
        (lambda: poisson[0].bispectrum, "only for matter in real space"),
    ):
        with pytest.raises(pcov.PcovError, match=words):
            call()
