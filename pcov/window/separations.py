"""A window's integrals, from pairs of its points at each separation. Masks and randoms both come through here.

A pair has the cosines μ₁ and μ₂ of its separation with the line of sight at either end, and μ₁₂ between those two
lines. About a fixed axis, μ₁ = μ₂ and μ₁₂ = 1. The formulas are in docs/method-window.md.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import spherical_jn

from pcov.jit import compiled
from pcov.spectra.long_modes import DENSITY, TIDE, WAYS
from pcov.window.window import LongModes, sampling


class _Term(NamedTuple):
    """Of equation (W4)."""

    first: int  # the way in which the long mode acts at the first end
    second: int
    bessel: int  # the order of its j(qs)
    at_zero: float = 0.0  # its weight's mean over all directions, where a pair's ends meet


_TERMS = (
    _Term(DENSITY, DENSITY, 0, at_zero=1),
    _Term(DENSITY, TIDE, 2),
    _Term(TIDE, DENSITY, 2),
    _Term(TIDE, TIDE, 0, at_zero=1 / 5),
    _Term(TIDE, TIDE, 2),
    _Term(TIDE, TIDE, 4),
)
LONG_MODES_AT_ZERO = np.array([term.at_zero for term in _TERMS])
ORDERS = 5  # ℓ = 0 to 8: a multipole's weight, times a spectrum with a hexadecapole
MEAN_SQUARE_OF_LEGENDRE = 1 / (2 * np.arange(0, 2 * ORDERS, 2) + 1)
MIXING_AT_ZERO = np.diag(MEAN_SQUARE_OF_LEGENDRE)  # Q_ℓℓ'(0)/Q(0): where a pair's ends meet, no direction is favoured
RADII = 1000
_DIRECTIONS = 3000
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_K_TIMES_SIZE = 2 * sampling(RADII / 2)
_TAIL = np.geomspace(1.01, 30, 100)  # times the last of those


def directions_about(axis: int) -> np.ndarray:
    """[component, direction]: evenly spread over the hemisphere about an axis, along a Fibonacci spiral."""
    height = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    angle = _GOLDEN_ANGLE * np.arange(_DIRECTIONS)
    width = np.sqrt(1 - height**2)
    return np.roll([width * np.cos(angle), width * np.sin(angle), height], axis + 1, axis=0)


def about_a_fixed_axis(overlap: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Equation (W3) as [s, ℓ, ℓ'], from an overlap as [s, direction], whose directions have the cosines `mu`."""
    legendre = even_legendre(mu)
    weights = np.einsum("ad,bd->dab", legendre, legendre) / len(mu)  # [direction, ℓ, ℓ']
    return np.tensordot(overlap, weights, 1)


def even_legendre(mu: np.ndarray, orders: int = ORDERS) -> np.ndarray:
    """[ℓ, ...]: L_ℓ(μ) for so many even ℓ, from 0."""
    return np.moveaxis(np.polynomial.legendre.legvander(mu, 2 * orders - 2), -1, 0)[::2]


def i_to_the(ell: Any) -> Any:
    """For even ℓ."""
    return (-1) ** (ell // 2)


@compiled(inline=True)
def mixing_weights(mu1: Any, mu2: Any) -> tuple:
    """𝓛_ℓ of equation (W3): the mean of L_ℓ at a pair's two ends, for ℓ = 0 to 8.

    In one of the Gaussian term's two pairings both weights sit at the same end, and in the other at opposite ends. The
    mean of the two is the product of the ends' means.
    """
    square1 = mu1 * mu1
    square2 = mu2 * mu2
    # The means of μ², μ⁴, μ⁶ and μ⁸ over the two ends.
    mu_2 = (square1 + square2) / 2
    mu_4 = (square1 * square1 + square2 * square2) / 2
    mu_6 = (square1**3 + square2**3) / 2
    mu_8 = (square1**4 + square2**4) / 2
    return (
        1.0,
        (3 * mu_2 - 1) / 2,
        (35 * mu_4 - 30 * mu_2 + 3) / 8,
        (231 * mu_6 - 315 * mu_4 + 105 * mu_2 - 5) / 16,
        (6435 * mu_8 - 12012 * mu_6 + 6930 * mu_4 - 1260 * mu_2 + 35) / 128,
    )


def at_one_end(overlap: np.ndarray) -> np.ndarray:
    """Equation (W9): an overlap [..., ℓ, ℓ'], with both weights at the same end of each pair."""
    mu, weights = np.polynomial.legendre.leggauss(4 * ORDERS)
    legendre = even_legendre(mu)
    mean_of_three = np.einsum("cm,am,bm,m->cab", legendre, legendre, legendre, weights / 2)  # ⟨L_ℓ'' L_ℓ L_ℓ'⟩
    coupling = mean_of_three / MEAN_SQUARE_OF_LEGENDRE[:, None, None]
    with_one_weight = overlap[..., 0, :]  # Q_0ℓ''
    return np.tensordot(with_one_weight, coupling, 1)


@compiled(inline=True)
def long_mode_terms(mu1: Any, mu2: Any, mu12: Any) -> tuple:
    """Equation (W4): the coefficient of each Bessel function, in the order of `_TERMS`."""
    squares = mu1**2 + mu2**2
    triple = mu12 * mu1 * mu2
    density_tide = -(3 * mu2**2 - 1) / 2
    tide_density = -(3 * mu1**2 - 1) / 2
    tides_j0 = (3 * mu12**2 - 1) / 10
    tides_j2 = -(9 * triple - 3 * (mu12**2 + squares) + 2) / 7
    tides_j4 = 9 / 140 * (35 * (mu1 * mu2) ** 2 - 5 * squares - 20 * triple + 2 * mu12**2 + 1)
    return 1.0, density_tide, tide_density, tides_j0, tides_j2, tides_j4


def long_mode_weights(mu1: np.ndarray, mu2: np.ndarray, mu12: np.ndarray | float) -> np.ndarray:
    """The same for arrays, as [term, pair]."""
    return np.array(np.broadcast_arrays(*long_mode_terms.__wrapped__(mu1, mu2, mu12)))


@cache
def _bessel(order: int) -> np.ndarray:
    """j(ks) of this order, as [k, s]. Both scale with the survey, so one table serves all."""
    return spherical_jn(order, np.outer(_K_TIMES_SIZE, np.linspace(0, 1, RADII))).astype(np.float32)


def long_modes(s: np.ndarray, profiles: np.ndarray) -> LongModes:
    """Equation (W11). `s` has `RADII` even steps from 0.

    `profiles` is [s, window at the first end, at the second, term]: the overlaps, weighted by each coefficient of
    equation (W4). Each window is normalised to 1. One survey has two: the power's and the mean's.
    """
    k = _K_TIMES_SIZE / s[-1]
    shell_volume = 4 * np.pi * s**2 * (s[1] - s[0])
    in_shells = np.einsum("suvt,s->tsuv", profiles, shell_volume)  # [term, s, window, window']
    windows = profiles.shape[1]
    spectra = np.zeros((len(k), WAYS, windows, WAYS, windows))
    for term, pairs in zip(_TERMS, in_shells, strict=True):
        spectra[:, term.first, :, term.second] += np.tensordot(_bessel(term.bessel), pairs, 1)
    resolved = spectra.reshape(len(k), WAYS * windows, WAYS * windows)
    resolved = (resolved + resolved.swapaxes(1, 2)) / 2

    # Any sharp-edged window falls as k⁻⁴ in the end.
    last_quarter = slice(-len(k) // 4, None)
    amplitude = np.mean(resolved[last_quarter] * k[last_quarter, None, None] ** 4, axis=0)
    k_tail = k[-1] * _TAIL
    tail = amplitude / k_tail[:, None, None] ** 4
    return LongModes(np.append(k, k_tail), np.vstack([resolved, tail]))


def long_modes_at(s: Any, profiles: np.ndarray) -> LongModes:
    """The same from profiles at any rising `s`, from 0."""
    even_s = np.linspace(0, s[-1], RADII)
    return long_modes(even_s, scipy.interpolate.make_interp_spline(s, profiles, 1)(even_s))
