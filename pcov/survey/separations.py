"""A window's integrals, from pairs of its points at each separation. Masks and randoms both come through here.

A pair has the cosines μ₁ and μ₂ of its separation with the line of sight at either end, and c between those two lines.
About a fixed axis, μ₁ = μ₂ and c = 1.
"""

from functools import cache

import numpy as np
from scipy.special import spherical_jn

from pcov.survey.window import LongModes, sampling

ORDERS = 5  # ℓ = 0 to 8: a multipole's weight, times a spectrum with a hexadecapole
RADII = 1000
_TERMS = ((0, 0, 0), (0, 2, 2), (2, 0, 2), (2, 2, 0), (2, 2, 2), (2, 2, 4))
_DIRECTIONS = 3000
_K_TIMES_SIZE = 2 * sampling(RADII / 2)
# The means of the two kinds of weight below over all directions, where a pair's ends meet.
MIXING_AT_ZERO = np.diag(1 / (4 * np.arange(ORDERS) + 1))
LONG_MODES_AT_ZERO = np.array([1, 0, 0, 1 / 5, 0, 0])


def directions_about(axis: int) -> np.ndarray:
    """[component, direction]: evenly spread over the hemisphere about an axis, along a Fibonacci spiral."""
    height = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    angle, width = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS), np.sqrt(1 - height**2)
    return np.roll([width * np.cos(angle), width * np.sin(angle), height], axis + 1, axis=0)


def about_a_fixed_axis(overlap: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """From an overlap as [s, direction], whose directions have the cosines `mu`, to [s, ℓ, ℓ']."""
    ends = mixing_weights(mu, mu)
    return np.tensordot(overlap, np.einsum("ad,bd->dab", ends, ends) / len(mu), 1)


def even_legendre(mu: np.ndarray, orders: int = ORDERS) -> np.ndarray:
    return np.polynomial.legendre.legvander(mu, 2 * orders - 2).T[::2]


def mixing_weights(mu1: np.ndarray, mu2: np.ndarray) -> np.ndarray:
    """[ℓ, pair]. In one of the Gaussian term's two pairings both weights sit at the same end, and in the other at
    opposite ends. The mean of the two is the product of the ends' means."""
    return (even_legendre(mu1) + even_legendre(mu2)) / 2


def long_mode_weights(mu1: np.ndarray, mu2: np.ndarray, c: np.ndarray | float) -> np.ndarray:
    """[term, pair]: the coefficients of j_λ(qs) in the mean over directions of exp(i q·s) L_a(μ_q1) L_b(μ_q2).

    `_TERMS` gives each one's a, b and λ.
    """
    squares, triple = mu1**2 + mu2**2, c * mu1 * mu2
    return np.array(
        np.broadcast_arrays(
            1.0,
            0.5 - 1.5 * mu2**2,
            0.5 - 1.5 * mu1**2,
            (1.5 * c**2 - 0.5) / 5,
            -9 / 7 * (triple - (c**2 + squares) / 3 + 2 / 9),
            9 / 140 * (35 * (mu1 * mu2) ** 2 - 5 * squares - 20 * triple + 2 * c**2 + 1),
        )
    )


@cache
def _bessel(order: int) -> np.ndarray:
    """j_λ(ks) as [k, s]. Both scale with the survey, so one table serves all."""
    return spherical_jn(order, np.outer(_K_TIMES_SIZE, np.linspace(0, 1, RADII))).astype(np.float32)


def long_modes(s: np.ndarray, profiles: np.ndarray) -> LongModes:
    """From [s, window at the first end, at the second, term], on `RADII` even steps from 0.

    The windows are the power's and the mean's, each normalised to 1.
    """
    k = _K_TIMES_SIZE / s[-1]
    pairs = profiles * (4 * np.pi * s**2 * s[1]).reshape(-1, 1, 1, 1)
    spectra = np.zeros((len(k), 2, 2, 2, 2))
    for term, (a, b, order) in enumerate(_TERMS):
        spectra[:, a // 2, :, b // 2] += np.tensordot(_bessel(order), pairs[..., term], 1)
    resolved = spectra.reshape(-1, 4, 4)
    resolved = (resolved + resolved.swapaxes(1, 2)) / 2
    tail = k[-1] * np.geomspace(1.01, 30, 100)  # where any sharp-edged window falls as k⁻⁴
    amplitude = np.mean((resolved.T * k**4).T[-len(k) // 4 :], axis=0)
    return LongModes(np.append(k, tail), np.vstack([resolved, amplitude / tail[:, None, None] ** 4]))
