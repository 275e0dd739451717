"""Tree-level theory against the kernels' recursion, which shares nothing with pcov's closed forms."""

import itertools

import numpy as np
import pytest
from scipy import fft

import pcov
from pcov.mocks.random_fields import gaussian_modes, lattice_axes
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.box_power.responses import one_leg_response
from pcov.statistics.box_power.result_bins import make_bins
from pcov.theory.perturbation import tree_response, tree_trispectrum
from pcov.theory.spectrum import Spectrum
from tests.support.helpers import LINEAR, synthetic_boxes


def dot(a, b):
    return np.einsum("...i,...i", a, b)


def kernels(*q):
    """F_n and G_n, unsymmetrised."""
    n = len(q)
    if n == 1:
        return 1.0, 1.0
    f = g = 0
    for m in range(1, n):
        a, b = sum(q[:m]), sum(q[m:])
        (_, g_a), (f_b, g_b) = kernels(*q[:m]), kernels(*q[m:])
        alpha, beta = dot(a + b, a) / dot(a, a), dot(a + b, a + b) * dot(a, b) / (2 * dot(a, a) * dot(b, b))
        f = f + g_a * ((2 * n + 1) * alpha * f_b + 2 * beta * g_b) / ((2 * n + 3) * (n - 1))
        g = g + g_a * (3 * alpha * f_b + 2 * n * beta * g_b) / ((2 * n + 3) * (n - 1))
    return f, g


def symmetric(*q):
    return np.mean([kernels(*order)[0] for order in itertools.permutations(q)], axis=0)


def power(vector):
    return LINEAR(np.sqrt(dot(vector, vector)))


def parallelogram(p, q, random):
    """All 16 terms of the general tree-level trispectrum, opened by 1e-7 so that no kernel meets 0/0."""
    gap = 1e-7 * random.standard_normal(p.shape)
    legs, total = [p, gap - p, q, -q - gap], 0
    for three in itertools.combinations(legs, 3):
        total += 6 * symmetric(*three) * np.prod([power(leg) for leg in three], axis=0)
    for i, j, k, _ in itertools.permutations(range(4)):
        if i < j and {i, k} not in ({0, 1}, {2, 3}):  # those carry P(0) = 0
            a, b, inner = legs[i], legs[j], legs[i] + legs[k]
            total += 4 * symmetric(-a, inner) * symmetric(-b, -inner) * power(a) * power(b) * power(inner)
    return total


def vectors(random, lo, hi, count):
    direction = random.standard_normal((count, 3))
    length = random.uniform(lo**3, hi**3, count) ** (1 / 3)
    return direction * (length / np.linalg.norm(direction, axis=1))[:, None]


@pytest.mark.parametrize(("k1", "k2"), [(0.05, 0.05), (0.03, 0.08), (0.1, 0.09), (0.02, 0.4), (0.005, 0.5)])
def test_the_angular_mean_matches_a_monte_carlo_integral(k1, k2):
    random = np.random.default_rng(0)
    samples = parallelogram(vectors(random, k1, k1, 60_000), vectors(random, k2, k2, 60_000), random)
    error = samples.std() / np.sqrt(len(samples))
    assert error < 0.02 * abs(samples.mean())
    assert tree_trispectrum(LINEAR, np.array(k1), np.array(k2)) == pytest.approx(samples.mean(), abs=4 * error)


def test_the_low_k_covariance_is_the_bin_averaged_tree_level_term():
    boxes = synthetic_boxes(np.random.default_rng(0), 3, [9000.0] * 2, 1e11 * np.eye(2), power=LINEAR)
    edges, random = [0.02, 0.05, 0.08], np.random.default_rng(1)
    found = pcov.estimate(boxes, LINEAR, k_edges=edges, volume=8e9)
    assert (found.connected_source == 1).all() and found.reliable.all()
    for a, b in ((0, 0), (0, 1), (1, 1)):
        p, q = (vectors(random, *edges[i : i + 2], 100_000) for i in (a, b))
        assert found.connected[a, b] == pytest.approx(parallelogram(p, q, random).mean() / 8e9, rel=0.025)


def test_the_tree_response_of_a_power_law():
    assert tree_response(Spectrum(lambda k: k**-1.5, "law"), np.array([0.01, 0.3])) == pytest.approx(47 / 21 + 0.5)


def test_the_measured_response_tends_to_its_tree_level_limit():
    """Weak second-order fields, each with its mirror image so that the Gaussian noise cancels."""
    size, side, slope = 1000.0, 56, -1.5
    n = np.array(np.broadcast_arrays(*lattice_axes(side)), float)
    squared = np.maximum((n**2).sum(axis=0), 1)
    boxes = []
    for seed in range(40):
        modes = gaussian_modes(lambda k: 0.1 * k**slope * (k < 0.125), size, side, seed)
        delta, gradient, shift, tide = (
            fft.irfftn(modes * factor, axes=(-3, -2, -1), norm="forward")
            for factor in (1, 1j * n, 1j * n / squared, n * n[:, None] / squared)
        )
        second = 5 / 7 * delta**2 - (shift * gradient).sum(axis=0) + 2 / 7 * (tide**2).sum(axis=(0, 1))
        boxes += [pcov.measure(sign * delta + second, size, "none", [1, 2], [8, 12, 16]) for sign in (1, -1)]
    shells = ShellPower.of(boxes)
    bins = make_bins(np.array([8, 12, 16]) * 2 * np.pi / size, size**3, boxes[0].setup, shells, None, on_lattice=True)
    np.testing.assert_allclose(
        one_leg_response(boxes, shells, bins)[0] / [b.power for b in bins], 47 / 21 - slope / 3, rtol=0.02
    )
