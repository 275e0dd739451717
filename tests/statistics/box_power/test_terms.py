from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import pcov
from pcov.core.definite import made_definite
from pcov.mocks.random_fields import gaussian_field, gaussian_modes, lattice_axes
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from pcov.window.shapes import shaped_window
from tests.support.helpers import LINEAR, synthetic_boxes


@pytest.mark.parametrize(
    ("shape", "side", "expected"),
    [("cube", 1000, 1.335e-5), ("cube", 500, 1.403e-4), ("cube", 400, 2.901e-4), ("sphere", 1000, 1.297e-5)],
)
def test_window_variance_matches_an_independent_integration(shape, side, expected):
    assert shaped_window(shape, side**3).long_modes.covariance(LINEAR)[0, 0] == pytest.approx(expected, rel=2e-3)


def test_class_gives_the_tabulated_spectrum():
    k = np.geomspace(1e-3, 5, 50)
    np.testing.assert_allclose(linear_spectrum(QUIJOTE, 0.0)(k), LINEAR(k), rtol=3e-3)


def test_gaussian_term_sees_power_that_varies_within_a_bin():
    x, y, z = lattice_axes(32)
    boost = 1 + 6 * z**4 / np.maximum(x**2 + y**2 + z**2, 1) ** 2
    fields = (fft.irfftn(gaussian_modes(LINEAR, 400.0, 32, seed) * boost**0.5, norm="forward") for seed in range(60))
    measurements = [pcov.measure(field, 400.0, "none", [1, 2], [6, 11, 16]) for field in fields]
    found = pcov.estimate(measurements, method="regression", window="periodic")
    n = np.indices((33, 33, 33)).reshape(3, -1).T - 16
    radius = np.linalg.norm(n, axis=1)
    for b, (lo, hi) in enumerate([(6, 11), (11, 16)]):
        inside = (lo <= radius) & (radius < hi)
        power = LINEAR(radius[inside] * 2 * np.pi / 400) * (1 + 6 * (n[inside, 2] / radius[inside]) ** 4)
        assert found.modes[b] == inside.sum()
        assert found.k[b] == pytest.approx(radius[inside].mean() * 2 * np.pi / 400)
        assert found.gaussian[b, b] == pytest.approx(2 * np.sum(power**2) / inside.sum() ** 2, rel=0.03)
        assert found.gaussian[b, b] > 1.4 * 2 * found.power[b] ** 2 / found.modes[b]


@pytest.mark.parametrize("linear", [LINEAR, None])
def test_a_bin_with_few_modes_takes_its_variance_from_the_smooth_power(linear):
    measured = [
        pcov.measure(gaussian_field(LINEAR, 500.0, 24, seed), 500.0, "none", [1, 2], [1, 2, 12]) for seed in range(80)
    ]
    pairs = zip(measured[::2], measured[1::2], strict=True)
    found = [pcov.estimate(pair, linear, window="periodic").gaussian[0, 0] for pair in pairs]
    own_modes = 500.0**6 * np.array([m.shells.fourths[:4].sum() for m in measured]).reshape(-1, 2).mean(axis=1) / 26**2
    exact = 2 * np.mean(LINEAR(np.sqrt([1] * 6 + [2] * 12 + [3] * 8) * 2 * np.pi / 500) ** 2) / 26
    assert np.std(found) < own_modes.std() * (0.3 if linear else 1)
    assert np.mean(found) == pytest.approx(exact, rel=0.06 if linear else 0.15)


def test_the_super_sample_term_is_the_response_times_the_window_variance():
    boxes = synthetic_boxes(np.random.default_rng(0), 4, [9000.0, 9000.0], 1e11 * np.eye(2), hard=(16, 22, 32))
    found = pcov.estimate(boxes, LINEAR, legs=2)
    np.testing.assert_allclose(found.super_sample, 1.335e-5 * np.outer(found.response, found.response), rtol=2e-3)
    assert found.reliable.tolist() == [False, True]


def test_a_wrong_normalisation_of_the_linear_spectrum_is_noticed():
    boxes = synthetic_boxes(np.random.default_rng(0), 9, [9000.0, 9000.0], 1e11 * np.eye(2))
    assert not any("soft power" in verdict for verdict in pcov.estimate(boxes, LINEAR).warnings)
    with pytest.warns(pcov.PcovWarning, match="Check the redshift"):
        pcov.estimate(boxes, lambda k: 0.59 * LINEAR(k))


@given(st.integers(0, 1000), st.integers(1, 12), st.floats(0.01, 5))
def test_the_total_is_always_invertible_and_a_repair_is_reported(seed, bins, noise):
    random = np.random.default_rng(seed)
    gaussian = 10 ** random.uniform(-2, 8, bins)
    relative = noise * random.standard_normal((bins, bins))
    fitted = (relative + relative.T) * np.sqrt(np.outer(gaussian, gaussian))
    definite = made_definite(np.diag(gaussian), fitted)
    connected = definite.connected
    np.linalg.cholesky(np.diag(gaussian) + connected)
    assert bool(definite.repaired) == (not np.array_equal(connected, fitted))


def test_a_repair_is_warned_of():
    boxes = synthetic_boxes(np.random.default_rng(0), 4, [9000.0] * 2, 1e6 * np.eye(2))
    quiet = [replace(box, modes=replace(box.modes, disconnected_dd=3 * box.modes.disconnected_dd)) for box in boxes]
    with pytest.warns(pcov.PcovWarning, match="set to zero"):
        found = pcov.estimate(quiet, LINEAR, legs=2)
    assert found.repaired == 2 and found.least_variance < 0
