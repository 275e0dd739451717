"""Other bins, volumes and windows."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import pcov
from pcov.statistics.power.fit import Fit
from pcov.window.mask import Mask, mask_window
from tests.support import direct_sums
from tests.support.helpers import LINEAR, lognormal, synthetic_boxes

K_F = 2 * np.pi / 1000
HARD = (5, 15, 25, 35, 45, 55)
POWER = np.array([1.3e4, 4800, 2400, 1400, 900])
T0 = 2e4 * np.outer(POWER, POWER) * (1 + 0.1 * np.eye(5))
BOXES = synthetic_boxes(np.random.default_rng(0), 9, 3 * POWER, T0, HARD, power=LINEAR)


def estimate(linear=LINEAR, **keys):
    return pcov.estimate(BOXES, linear, **keys)


def test_a_smooth_trispectrum_is_carried_to_thin_bins(monkeypatch):
    """T₀/(P P') bilinear in k is known exactly in any bins."""
    radius = np.linalg.norm(np.indices((111,) * 3).reshape(3, -1) - 55, axis=0)
    radius = radius[(radius > 0) & (radius < 55)]

    def exact(edges):
        weighted = np.histogram(radius, edges, weights=LINEAR(K_F * radius) * (10 + radius))[0]
        return 20 * np.outer(*[weighted / np.histogram(radius, edges)[0]] * 2)

    fit = Fit(POWER, POWER, exact(HARD), exact(HARD) / 10)
    monkeypatch.setattr("pcov.statistics.box_power.findings.fit_regression", lambda *arguments: fit)
    edges = np.arange(10, 56)
    found = estimate(None, window="periodic", k_edges=edges * K_F, shrink=False)
    np.testing.assert_allclose(found.connected, exact(edges) / 1e9, rtol=1e-9)
    np.testing.assert_allclose(found.connected_error, found.connected / 10)
    np.testing.assert_array_equal(found.modes, np.histogram(radius, edges)[0])


def test_another_volume_counts_its_own_modes_and_scales_the_connected_term():
    edges = [0.002, 0.005, 0.15, 0.2, 0.2001, 0.3]
    small, large = (estimate(k_edges=edges, volume=volume, mixing=False) for volume in (2e9, 8e9))
    np.testing.assert_allclose(large.connected, small.connected / 4, rtol=1e-6)
    for i, (lo, hi) in enumerate(zip(edges, edges[1:], strict=False)):  # noqa: RUF007
        modes, power, squared = (
            8e9 / 2 / np.pi**2 * quad(lambda k, n=n: k**2 * LINEAR(k) ** n, lo, hi, epsrel=1e-3, limit=500)[0]
            for n in range(3)
        )
        assert large.modes[i] == pytest.approx(modes)
        assert large.power[i] == pytest.approx(power / modes, rel=0.01)
        assert large.gaussian[i, i] == pytest.approx(2 * squared / modes**2, rel=0.02)


def test_a_feature_within_a_bin_is_kept_in_another_volume():
    def power(k):
        return 3000 * (1 + 2 * (np.abs(k - 0.21) < 0.005))

    boxes = synthetic_boxes(np.random.default_rng(0), 9, 3 * POWER, T0, HARD, power=power)
    found, k = (
        pcov.estimate(boxes, LINEAR, k_edges=[0.19, 0.23], volume=8e9, mixing=False),
        np.linspace(0.19, 0.23, 4000),
    )
    assert found.power[0] == pytest.approx(np.average(power(k), weights=k**2), rel=0.03)
    assert found.gaussian[0, 0] * found.modes[0] == pytest.approx(2 * np.average(power(k) ** 2, weights=k**2), rel=0.05)


@given(st.lists(st.integers(1, 340), min_size=2, max_size=60, unique=True), st.floats(8, 11))
def test_any_bins_give_a_positive_definite_matrix(edges, log_volume):
    found = estimate(k_edges=np.sort(edges) / 1000, volume=1.01 * 10**log_volume, window="periodic")
    np.testing.assert_allclose(
        found.inverse() @ found.total / found.power * found.power[:, None], np.eye(len(found.k)), atol=1e-6
    )


def test_theory_supplies_only_the_modes_below_the_first_hard_edge():
    edges = np.arange(0.01, 0.3, 0.005)
    found, measured = (estimate(linear, k_edges=edges, volume=2e9, window="periodic") for linear in (LINEAR, None))
    low, high = edges[1:] < 5 * K_F, edges[:-1] > 5 * K_F
    assert (found.connected_source[low] == 1).all() and (found.connected_source[np.ix_(high, high)] == 0).all()
    assert np.diag(found.connected_source)[~low & ~high].tolist() == [2]
    assert (found.theory_weight[low] == 1).all() and not found.theory_weight[high].any()
    np.testing.assert_allclose(found.connected[np.ix_(high, high)], measured.connected[np.ix_(high, high)], rtol=0.01)
    assert found.reliable.all()
    assert not measured.theory_weight.any() and measured.reliable.tolist() == high.tolist()
    assert measured.connected_source[0, 0] == 3 and any("extrapolated" in text for text in measured.warnings)


@given(st.lists(st.integers(1, 55), min_size=3, max_size=20, unique=True), st.sampled_from([None, 8e9]))
def test_no_entry_depends_on_the_other_bins(steps, volume):
    edges = np.sort(steps) * K_F
    whole, part, rest = (
        estimate(k_edges=these, volume=volume, mixing=False) for these in (edges, edges[:-1], edges[1:])
    )
    np.testing.assert_allclose(part.total, whole.total[:-1, :-1], rtol=1e-9)
    np.testing.assert_allclose(rest.total, whole.total[1:, 1:], rtol=1e-9)


def test_a_bin_across_the_first_hard_edge_is_the_mean_of_its_parts():
    whole, parts = (estimate(k_edges=np.array(steps) * K_F, mixing=False) for steps in ([3, 9, 30], [3, 5, 9, 30]))
    mean = np.array([[*parts.modes[:2] / parts.modes[:2].sum(), 0], [0, 0, 1]])
    np.testing.assert_allclose(whole.connected, mean @ parts.connected @ mean.T, rtol=0.01)


def test_theory_multiplies_the_power_less_its_shot_noise():
    noise, keys = 5000.0, {"k_edges": [0.01, 0.03, 0.3], "volume": 8e9}
    drawn = synthetic_boxes(np.random.default_rng(0), 9, 3 * POWER + noise, T0, HARD, power=lambda k: LINEAR(k) + noise)
    noisy = pcov.estimate([replace(box, shot_noise=noise) for box in drawn], LINEAR, method="regression", **keys)
    clean = estimate(**keys)
    np.testing.assert_allclose(noisy.connected[0], clean.connected[0], rtol=0.03)
    assert noisy.response[0] == pytest.approx(clean.response[0] + noise, rel=0.01)


def test_a_low_mode_is_tied_to_high_k_by_the_square_of_the_measured_response():
    def coupling(factor):
        boxes = synthetic_boxes(np.random.default_rng(0), 100, factor * 3 * POWER, T0, HARD, power=LINEAR)
        return pcov.estimate(boxes, LINEAR, method="regression", k_edges=[0.01, 0.03, 0.2, 0.3], volume=8e9).connected[
            0
        ]

    np.testing.assert_allclose((coupling(0.5) / coupling(1))[[0, 2]], [1, 0.25], rtol=0.02)


def test_theory_far_beyond_its_range_is_not_reliable():
    boxes = synthetic_boxes(np.random.default_rng(0), 9, [9000.0] * 2, 1e11 * np.eye(2), power=LINEAR)
    with pytest.warns(pcov.PcovWarning, match="holds only to 0.1"):
        found = pcov.estimate(boxes, LINEAR, k_edges=[0.02, 0.09, 0.12, 0.2])
    assert found.reliable.tolist() == [True, False, False]


@pytest.mark.parametrize("q_max", [2, 3])
def test_the_response_is_the_one_leg_estimator_over_the_modes_below_q_max(q_max):
    fields = [lognormal(16, seed) for seed in range(3)]
    boxes = [pcov.measure(f, 400.0, "CIC", [1, 2, 3], [4, 6, 8]) for f in fields]
    found, paper = (pcov.estimate(boxes, window="periodic", q_max=q_max, legs=legs) for legs in (1, 2))
    lattices = [direct_sums.Lattice(field, 400.0, "CIC") for field in fields]
    sums = [direct_sums.shells(lattice, [1, q_max], 8) for lattice in lattices]
    numerator = sum(each["response"][36:64].sum() / each["count"][36:64].sum() for each in sums)
    expected = 400.0**3 * numerator / sum(each["squares"][: q_max**2].sum() for each in sums)
    assert found.response[1] == paper.response[1] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose([found.response_two_leg, paper.response_two_leg], [paper.fits["regression"].a0] * 2)


def test_the_local_mean_takes_twice_the_power_off_the_response():
    found, local = estimate(), estimate(mean_density="local")
    shift = found.response - 2 * found.power
    np.testing.assert_allclose(local.super_sample, found.window_variance * np.outer(shift, shift))
    np.testing.assert_array_equal(local.response, found.response)


def ball(cells):
    return np.linalg.norm(np.indices((cells,) * 3) + 0.5 - cells / 2, axis=0) < cells / 2


@pytest.mark.parametrize(
    ("weights", "sides", "volume", "variance"),
    [
        (np.ones((1, 1, 1)), 1000, 1e9, 1.335e-5),
        (np.pad(np.full((5, 20, 150), 7, "u1"), 5), [1500, 750, 1600 / 3], 1.25e8, 1.403e-4),
        (ball(64), 1240.7, 1e9, 1.297e-5),
    ],
)
def test_masks_give_the_known_window_variances(tmp_path, weights, sides, volume, variance):
    if weights.dtype == bool:
        with h5py.File(path := tmp_path / "mask.h5", "w") as file:
            file["mask"] = weights
    else:
        np.save(path := tmp_path / "mask.npy", weights)
    found = estimate(window=path, window_size=sides)
    assert found.volume == pytest.approx(volume, rel=0.005)
    assert found.window_variance == pytest.approx(variance, rel=0.02)


def test_a_weighted_mask_matches_its_closed_form():
    """w² is a Gaussian of width s, so |W|²/V² = exp(−k²s²) and the volume is (4πs²)^1.5."""
    s, sides = 100.0, np.full(3, 1000.0)
    weights = np.exp(-(((np.indices((50,) * 3) - 24.5) * 20) ** 2).sum(axis=0) / (4 * s**2))
    k = np.linspace(1e-5, 0.1, 5000)
    window = mask_window(Mask(weights, sides))
    assert window.volume == pytest.approx((4 * np.pi * s**2) ** 1.5, rel=1e-3)
    exact = np.trapezoid(k**2 * LINEAR(k) * np.exp(-((k * s) ** 2)), k) / (2 * np.pi**2)
    assert window.long_modes.covariance(LINEAR)[0, 0] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"k_edges": [0.1, 0.35]}, "beyond what was measured"),
        ({"k_edges": [0.2, 0.1]}, "must rise"),
        ({"k_edges": [0.001, 0.005, 0.1], "window": "periodic"}, "empty"),
        ({"k_edges": [0.001, 0.1], "volume": 8e9, "linear": None, "window": "periodic"}, "beyond what was measured"),
        ({"linear": ([0.001, 0.1], [4e3, 5e3]), "window": "periodic", "k_edges": [0.01, 0.03, 0.2]}, "perturbation"),
        ({"volume": 1.5}, "Mpc/h"),
        ({"window": "cone"}, "none of them"),
        ({"window": "mask.npy"}, "window_size"),
        ({"window": "mask.npy", "window_size": 1000}, "three sides"),
        ({"window": "mask.npy", "window_size": [1, 2, 3], "volume": 1e9}, "volume cannot be set"),
        ({"window": "negative.npy", "window_size": 1000}, "not negative"),
        ({"window": "periodic", "mixing": True}, "mixing is for a cube"),
        ({"window": "mask.npy", "window_size": [100] * 3, "mixing": False}, "mixing is for a cube"),
        ({"window": "mask.npy", "window_size": [100, 100, 1e-300]}, "too small"),
        ({"kedges": [0.1, 0.2]}, "k_edges"),
    ],
)
def test_impossible_surveys_are_refused(tmp_path, monkeypatch, keys, words):
    monkeypatch.chdir(tmp_path)
    np.save("mask.npy", np.ones((2, 3, 4)))
    np.save("negative.npy", -np.ones((2, 2, 2)))
    with pytest.raises(pcov.PcovError, match=words):
        estimate(**keys)


def test_cut_inverse_and_chi_square_agree_with_numpy():
    found = estimate()
    cut, residuals = found.cut(0.1, 0.3), np.random.default_rng(0).standard_normal((4, 3))
    np.testing.assert_array_equal(cut.total, found.total[1:4, 1:4])
    np.testing.assert_array_equal(cut.k_edges, found.k_edges[1:5])
    by_row = [value for name, value in vars(cut).items() if isinstance(value, np.ndarray) and name != "noise_variances"]
    assert all(len(value) in (3, 4) for value in by_row)
    np.testing.assert_allclose(cut.inverse(), np.linalg.inv(cut.total))
    np.testing.assert_allclose(cut.chi_square(residuals), [r @ np.linalg.solve(cut.total, r) for r in residuals])
    np.testing.assert_allclose(np.diag(cut.correlation()), 1)
    for mistake in (lambda: found.cut(5), lambda: found.chi_square(residuals)):
        with pytest.raises(pcov.PcovError):
            mistake()


def test_unknown_redshifts_do_not_hide_a_known_one():
    mixed = [BOXES[0], replace(BOXES[1], setup=replace(BOXES[1].setup, redshift=1.0))]
    assert pcov.estimate(mixed, LINEAR).setup.redshift == 1.0
