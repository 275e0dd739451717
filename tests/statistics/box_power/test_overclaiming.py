"""Results that would look right and be wrong, and settings that would never finish."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import pcov
from pcov.binning import Bins, snapped
from pcov.mocks.particle_mesh import displacements, painted_contrast
from pcov.mocks.random_fields import gaussian_modes, lattice_axes
from pcov.statistics.box_power.fitting.amplitudes import Amplitudes
from tests.statistics.box_power.test_bins_and_volumes import BOXES, K_F, estimate
from tests.support.helpers import LINEAR, lognormal, synthetic_boxes


def test_with_a_weighted_mask_the_mean_follows_w_and_the_power_w_squared(tmp_path):
    cells, side = 16, 2000.0
    r = np.linalg.norm((np.indices((cells,) * 3) + 0.5 - cells / 2) * side / cells, axis=0)
    np.save(tmp_path / "w.npy", weights := np.exp(-r / 300) * (r < 950) * np.linspace(0.5, 1, cells))
    found = estimate(window=tmp_path / "w.npy", window_size=side, mean_density="local")
    # The direct sum over the modes of a box three times as wide, with the cells' own shape and their nearest images.
    n = np.arange(-3 * cells, 3 * cells)
    k = 2 * np.pi / (3 * side) * np.linalg.norm(np.meshgrid(n, n, n), axis=0)
    shape = np.prod(np.meshgrid(*[np.sinc(n / (3 * cells))] * 3), axis=0)
    power = LINEAR(np.maximum(k, 1e-6)) * shape**2 / (3 * side) ** 3
    squared, plain = (np.tile(fft.fftn(w / w.sum(), (3 * cells,) * 3), (2, 2, 2)) for w in (weights**2, weights))
    shifts = [a0 * squared - 2 * p * plain for a0, p in zip(found.response[-2:], found.power[-2:], strict=True)]
    expected = [[np.sum(power * (a * b.conj()).real) for b in shifts] for a in shifts]
    np.testing.assert_allclose(found.super_sample[-2:, -2:], expected, rtol=0.02)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda k: k.astype("f4"),
        lambda k: k / K_F * 0.00628319,
        lambda k: [float(f"{edge:.5g}") for edge in k],
        lambda k: k.round(5),
    ],
)
def test_edges_that_rounding_moved_off_the_lattice_are_put_back(rounded):
    steps = np.arange(1, 56)
    radius = np.linalg.norm(np.indices((111,) * 3) - 55, axis=0)
    with pytest.warns(pcov.PcovWarning, match="within rounding of a multiple of k_f"):
        found = estimate(k_edges=rounded(steps * K_F), volume=1.00002e9, mixing=False)
    np.testing.assert_array_equal(found.modes, np.histogram(radius[radius < 55], steps)[0])
    assert not any("rounding" in text for text in estimate(k_edges=steps * K_F, mixing=False).warnings)


def test_edges_in_units_of_the_fundamental_are_put_back_too():
    exact = pcov.measure(lognormal(24, 0), 400.0, "none", [1, 2, 3], [3, 6, 12])
    with pytest.warns(pcov.PcovWarning, match="bins.hard: 3 edges"):
        found = pcov.measure(lognormal(24, 0), 400.0, "none", [1, 2, 3], np.array([3, 6, 12]) * (1 + 1e-6))
    assert found.setup == exact.setup
    np.testing.assert_array_equal(exact.power_in([3.00001, 6.00001, 12.00001]), exact.power)
    assert exact.setup.bins.soft_bins_below(2.99999) == 2


@given(st.integers(2, 2000), st.floats(-4.9e-5, 4.9e-5), st.floats(0.1, 0.4))
def test_snapping_undoes_rounding_and_nothing_else(halves, error, offset):
    shells = np.arange((halves / 2 - 1) ** 2 // 1, (halves / 2 + 1) ** 2)
    edge = snapped([halves / 2 * (1 + error)])[0]
    assert np.sum(shells >= (edge - 1e-9) ** 2) == np.sum(4 * shells >= halves**2)
    assert snapped([halves / 2 + offset]) == halves / 2 + offset


def test_a_bin_is_reliable_only_if_all_of_it_is_and_it_holds_enough_modes():
    assert estimate(k_edges=[0.005, 0.02, 0.34], volume=8e9, legs=2).reliable.tolist() == [True, False]
    small = estimate(k_edges=[0.01, 0.05, 0.2, 0.3], volume=1e5)
    assert small.modes[0] < 1 and small.reliable.tolist() == [False, False, True]
    assert any("fewer than 20 modes" in text for text in small.warnings)


@pytest.mark.parametrize("size", [2, 12.5, [1, 2, 3], 2e6])
def test_a_masks_size_in_another_unit_is_refused(tmp_path, size):
    np.save(tmp_path / "mask.npy", np.ones((2, 2, 2)))
    with pytest.raises(pcov.PcovError, match=r"window_size.*give it in Mpc/h"):
        estimate(window=tmp_path / "mask.npy", window_size=size)


def test_a_check_without_the_power_to_fail_cannot_tell():
    def verdicts(count):
        boxes = synthetic_boxes(np.random.default_rng(0), count, [9000.0] * 2, 6e11 * np.eye(2), soft=(1, 2, 3))
        return {d.name: d for d in pcov.estimate(boxes, LINEAR, method="regression").diagnostics}

    few, many = verdicts(2), verdicts(200)
    for name in ("soft power", "drift with q"):
        assert "cannot tell" in few[name].verdict and few[name].passed and not few[name].conclusive
        assert "cannot tell" not in many[name].verdict and many[name].passed and many[name].conclusive


def evolved(seed, fixed):
    """A Zel'dovich box at z = 0, whose amplitudes have begun to scatter."""
    modes = gaussian_modes(LINEAR, 500.0, 32, seed)
    if fixed:
        radius = np.sqrt(sum(n**2 for n in lattice_axes(32))).clip(1)
        modes = (np.exp(1j * np.angle(modes)) * np.sqrt(LINEAR(radius * 2 * np.pi / 500) / 500**3)).astype("c8")
    positions = np.indices((32,) * 3).reshape(3, -1).T / 32 + displacements(modes)[0]
    return pcov.measure(painted_contrast(positions, 1.0, 32, "PCS"), 500.0, "PCS", [1, 2, 3], [3, 15, 16])


def test_fixed_amplitudes_are_told_from_the_modes_even_in_one_box_among_many():
    sound = [evolved(seed, False) for seed in range(12)]
    assert pcov.estimate(sound, method="regression", window="periodic").reliable.any()
    for boxes, named in (([evolved(12, True)], "box 0"), ([*sound, evolved(12, True)], "box 12")):
        with pytest.warns(pcov.PcovWarning, match=f"{named}: 1 box.*fixed amplitudes"):
            assert not pcov.estimate(boxes, method="regression", window="periodic").reliable.any()


def test_gaussian_amplitudes_raise_no_alarm():
    boxes = synthetic_boxes(np.random.default_rng(0), 3000, [9000.0], [[6e11]], hard=(20, 26), soft=(1, 2, 3))
    assert not any(Amplitudes.of(boxes[start : start + 10]).fixed for start in range(0, 3000, 10))
    assert Amplitudes.of(boxes).scatter.mean() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("key", ["N_eff", "A_z", "H0"])
def test_a_key_that_is_no_slip_of_another_gets_no_false_hint(key):
    cosmology = {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8, key: 0.1}
    with pytest.raises(pcov.PcovError, match=f"{key}: theory.cosmology takes only Omega_m, Omega_b"):
        pcov.estimate(BOXES, cosmology=cosmology)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: estimate(k_edges=np.linspace(0.1, 0.3, 20_001), volume=8e9), "20,000 bins, and the limit is 4,000"),
        (lambda: Bins.for_mesh(50.0, 128, range(1, 61), [30, 60]), "bins.soft goes to 60 k_f, and the limit is 40"),
        (lambda: Bins.for_mesh(1e3, 2048, None, range(5, 1000)), "bins.hard has 994 bins"),
        (lambda: Bins.for_mesh(1e3, 2048, [1, 40], range(40, 400)), "with soft edges to 40 the limit is 37"),
    ],
)
def test_sizes_far_past_real_use_are_refused(call, words):
    with pytest.raises(pcov.PcovError, match=words):
        call()
