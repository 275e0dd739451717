"""The window matrix against the estimator's exact mean, summed over every pair of a small cone's cells."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import eval_legendre

import pcov
from pcov.window.seeing.matrix import window_matrix
from pcov.window.seeing.seen import seen_through
from pcov.window.seeing.transforms import Grids
from pcov.window.seeing.view import View, Wavevectors

NEAR, FAR, HALF_ANGLE = 500.0, 760.0, 0.12
SHELLS, ACROSS = 20, 13
WIDTH = 22.0  # of the model's correlation, which the cells resolve
STEPS = 2 * np.pi / np.array([520.0, 400.0, 380.0])
K_EDGES = np.array([0.015, 0.03, 0.045, 0.06])
EDGES, ELL = np.tile(np.column_stack([K_EDGES[:-1], K_EDGES[1:]]), (3, 1)), np.repeat([0, 2, 4], 3)
SIZES = 1.0, 0.5, 0.08


def model(k):
    x = k * WIDTH
    return np.array([size * x**ell * np.exp(-(x**2) / 2) for size, ell in zip(SIZES, (0, 2, 4), strict=True)])


def correlation(s, mu):
    """That model's transform, in closed form."""
    y = s / WIDTH
    terms = (
        (-1) ** (ell // 2) * size * y**ell * eval_legendre(ell, mu) for size, ell in zip(SIZES, (0, 2, 4), strict=True)
    )
    return sum(terms) * np.exp(-(y**2) / 2) / (2 * np.pi * WIDTH**2) ** 1.5


def place(cubed, ra, sin_dec):
    cos_dec = np.sqrt(1 - sin_dec**2)
    return np.cbrt(cubed)[:, None] * np.column_stack([cos_dec * np.cos(ra), cos_dec * np.sin(ra), sin_dec])


def weight(positions):
    return 1 + (np.linalg.norm(positions, axis=1) - NEAR) / 400


@cache
def window():
    random, count = np.random.default_rng(0), 300_000
    positions = place(random.uniform(NEAR**3, FAR**3, count), *random.uniform(-HALF_ANGLE, HALF_ANGLE, (2, count)))
    volume = (2 * HALF_ANGLE) ** 2 * (FAR**3 - NEAR**3) / 3
    return pcov.Randoms(positions, 1e-3, weight(positions), galaxies=1e-3 * volume, normalisation="density").window


def view(constraint, noise=0.0):
    lattice = Wavevectors(STEPS, window().cone.lines_of_sight)
    told = replace(window(), shuffled=constraint == "radial")
    return View.through(told, K_EDGES[-1], told.power_scale, noise, constraint != "none", lattice)


@cache
def cells():
    """Their places, volumes and shells, and the model's correlation about each pair's own middle."""
    (depth, depth_weight), (across, across_weight) = map(np.polynomial.legendre.leggauss, (SHELLS, ACROSS))
    shell, ra, dec = np.indices((SHELLS, ACROSS, ACROSS)).reshape(3, -1)
    r = (FAR + NEAR + (FAR - NEAR) * depth[shell]) / 2
    x = place(r**3, HALF_ANGLE * across[ra], HALF_ANGLE * across[dec])
    volume = r**2 * depth_weight[shell] * (FAR - NEAR) / 2 * across_weight[ra] * across_weight[dec] * HALF_ANGLE**2
    squares, dots = np.sum(x**2, axis=1), x @ x.T
    s = np.sqrt(np.abs(np.add.outer(squares, squares) - 2 * dots))
    mu = np.subtract.outer(squares, squares) / np.maximum(s * np.sqrt(np.add.outer(squares, squares) + 2 * dots), 1)
    return x, volume, shell, correlation(s, mu).astype(np.float32)


def exact(constraint, of_noise=False):
    x, volume, shell, xi = cells()
    w = volume * weight(x)
    groups = {"none": np.zeros((len(x), 0)), "global": np.ones((len(x), 1)), "radial": np.eye(SHELLS)[shell]}
    group = groups[constraint]
    p = STEPS * (np.indices((13, 13, 13)).reshape(3, -1).T[13**3 // 2 + 1 :] - 6)
    p = p[np.linalg.norm(p, axis=1) < K_EDGES[-1]]
    k = np.linalg.norm(p, axis=1)

    def less_the_means(waves):
        return waves - (waves @ group / (w @ group)) @ group.T * w

    waves = w * np.exp(-1j * p @ x.T)
    free = less_the_means(waves).conj()
    # Noise is white in the field itself, so that W₁₂ is W₂₂ over the density.
    correlated = free / volume if of_noise else free.real.astype("f4") @ xi + 1j * (free.imag.astype("f4") @ xi)
    cosines = (p / k[:, None]) @ (x / np.linalg.norm(x, axis=1)[:, None]).T
    found = []
    for (lower, upper), ell in zip(EDGES, ELL, strict=True):
        inside = (k >= lower) & (k < upper)
        held = less_the_means(waves[inside] * eval_legendre(ell, cosines[inside]))
        found.append((2 * ell + 1) * np.sum(held * correlated[inside]).real / inside.sum())
    return np.array(found) / np.sum(w**2 / volume)


@pytest.mark.parametrize("constraint", ["none", "global", "radial"])
def test_the_convolved_model_is_the_estimators_mean(constraint):
    truth, monopole = exact(constraint), model(EDGES.mean(axis=1))[0]
    ours = window_matrix([view(constraint)], EDGES, ELL).applied_to(model)
    assert np.abs((ours - truth) / monopole).max() < 0.01
    without_lattice = window_matrix([replace(view(constraint), lattice=None)], EDGES, ELL).applied_to(model)
    assert np.abs((without_lattice - truth) / monopole).max() > 0.1


@pytest.mark.parametrize("constraint", ["none", "global", "radial"])
def test_the_offset_is_what_the_estimator_leaves_of_the_shot_noise(constraint):
    left = exact(constraint, of_noise=True) - (ELL == 0)
    offset = window_matrix([view(constraint, noise=3000.0)], EDGES, ELL).offset
    assert np.abs(left).max() > 0.2
    np.testing.assert_allclose(offset / 3000, left, atol=0.02)


def test_at_k_of_zero_the_window_gives_its_own_integral_and_each_constraint_nothing():
    x, volume, _, xi = cells()
    w = volume * weight(x)
    grids = Grids(np.arange(0.001, 0.3, 0.002), 0.002, 0.06, 0.3, window().overlaps.s[-1])
    seen = {constraint: seen_through(view(constraint), grids) for constraint in ("none", "global", "radial")}
    at_zero = {name: np.sum(each.of_model[0, 0] * model(grids.nodes)) for name, each in seen.items()}
    assert at_zero["none"] == pytest.approx(w @ xi @ w / np.sum(w**2 / volume), rel=0.005)
    # Around a point the survey's shares add up to 1, so nothing is left of the covariance between points either.
    assert abs(at_zero["global"]) < 0.01 * at_zero["none"] and abs(at_zero["radial"]) < 0.02 * at_zero["none"]
    assert seen["radial"].removed_noise[0, 0] == pytest.approx(1, abs=0.01)
