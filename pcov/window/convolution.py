"""What a window does to a spectrum. The formulas are in docs/method-window.md.

A spectrum here is [multipole, k], on the grid `K`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from pcov.direction import MULTIPOLES
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE, ORDERS, i_to_the
from pcov.window.window import Overlaps

K = np.geomspace(1e-6, 1e3, 4096)  # h/Mpc
S = 1 / K[::-1]  # Mpc/h, where the transform gives ξ
MONOPOLE, KEPT = 0, len(MULTIPOLES)
WHITE = np.eye(KEPT, 1) * np.ones(len(K))  # a shot noise of 1
I_TO_THE_ELL = i_to_the(np.arange(0.0, 2 * ORDERS, 2))
_SMALL_HOLE = 15.0  # Mpc/h: well below 1/Δk for any usual bins
_SLOPE_BASE = 1.5  # the factor in k over which the last slope is measured
_STEEPEST = -2  # d ln P / d ln k
_TAIL_LENGTH = 30  # times the last measured k


def tail(k: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Equation (G11), at each of K: 1 up to the last measured k, and then the last slope, fading far out.

    The window draws only a few percent from there.
    """
    last = power[-1]
    earlier = np.interp(k[-1] / _SLOPE_BASE, k, power)
    slope = np.log(last / earlier) / np.log(_SLOPE_BASE) if min(earlier, last) > 0 else _STEEPEST
    beyond = np.maximum(K / k[-1], 1)
    power_law = beyond ** np.clip(slope, _STEEPEST, 0)
    fading = np.exp(-(((beyond - 1) / _TAIL_LENGTH) ** 2))
    return power_law * fading


def under_window(spectrum: np.ndarray, overlaps: Overlaps, overlap: np.ndarray) -> np.ndarray:
    """Equation (W12): the mean multipoles in the window whose overlap with itself is `overlap`[s, ℓ, ℓ']."""
    relative = overlap / overlap[0, MONOPOLE, MONOPOLE]
    return with_pairs_scaled(spectrum, lambda s: _pairs_kept(s, overlaps, relative))


def convolved(spectrum: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """Equation (G3): the spectrum that acts in the Gaussian term, from the true one.

    On average a survey measures ξ(s) times its overlap at s: pairs across an edge are lost. The covariance also needs a
    second point, a long way off, to lie inside, and from an outer edge half of those do not. So only half of that loss
    counts. Around a small hole they all do, and so does all of its loss.
    """
    return with_pairs_scaled(spectrum, partial(kept_in_gaussian_term, overlaps=overlaps))


def kept_in_gaussian_term(s: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """[s, ℓ, ℓ']: the factor in equation (G3)."""
    with_edges = _pairs_kept(s, overlaps, overlaps.smoothing)
    with_holes_alone = _pairs_kept_without_edges(s, overlaps)
    return (with_holes_alone + with_edges) / 2


def half_restored(measured: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """Equation (G16): the same from a survey's own spectrum, which has had the whole loss."""

    def scale(s: np.ndarray) -> np.ndarray:
        with_edges = _pairs_kept(s, overlaps, overlaps.smoothing)
        with_holes_alone = _pairs_kept_without_edges(s, overlaps)
        return np.eye(KEPT) + (with_holes_alone - with_edges) / 2

    return with_pairs_scaled(measured, scale)


def with_pairs_scaled(spectrum: np.ndarray, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The spectrum of ξ times a function of s, which is [s], or [s, ℓ, ℓ'] if it mixes the multipoles."""
    xi = to_correlation(spectrum)
    factor = scale(S)
    scaled_xi = factor * xi if factor.ndim == 1 else np.einsum("sab,bs->as", factor, xi)
    # Only the change is transformed back, so the rest of the spectrum has none of the transform's errors.
    return spectrum + to_spectrum(scaled_xi - xi)


def to_correlation(spectrum: np.ndarray) -> np.ndarray:
    """ξ as [multipole, ..., S], from P as [multipole, ..., K]."""
    return _hankel(spectrum, K, S) / (2 * np.pi) ** 1.5


def to_spectrum(xi: np.ndarray) -> np.ndarray:
    return _hankel(xi, S, K) * (2 * np.pi) ** 1.5


def _pairs_kept(s: np.ndarray, overlaps: Overlaps, overlap: np.ndarray) -> np.ndarray:
    """[s, ℓ, ℓ']: (2ℓ + 1) Q_ℓℓ'(s) of equation (W12), from `overlap`[s, ℓ, ℓ']."""
    widest_pair = overlaps.s[-1]
    at_s = overlaps.at(np.minimum(s, widest_pair), overlap[:, :KEPT, :KEPT])
    at_s[s >= widest_pair] = 0
    return at_s / MEAN_SQUARE_OF_LEGENDRE[:KEPT, None]


def _pairs_kept_without_edges(s: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """Equation (G17): Q_holes/I₂₂, as [s, ℓ, ℓ']. Just beyond the holes' size, all of Q's slope is the edges'."""
    isotropic = overlaps.smoothing[:, MONOPOLE, MONOPOLE]
    overlap = partial(np.interp, xp=overlaps.s, fp=isotropic, right=0)
    lost_per_length = (overlap(_SMALL_HOLE) - overlap(2 * _SMALL_HOLE)) / _SMALL_HOLE
    within_holes = np.minimum(s, _SMALL_HOLE)
    kept = overlap(within_holes) + lost_per_length * within_holes
    kept = np.minimum(kept, isotropic.max())
    return kept[:, None, None] * np.eye(KEPT)


def _hankel(multipoles: np.ndarray, at: np.ndarray, to: np.ndarray) -> np.ndarray:
    """ξ_ℓ(s) = i^ℓ ∫ dk k² j_ℓ(ks) P_ℓ(k), or its inverse, up to factors of 2π.

    scipy transforms with J_(ℓ+1/2)(x), which is j_ℓ(x) √(2x/π). Hence the powers of 3/2.
    """
    spacing = np.log(K[1] / K[0])
    each_with_ell = zip(multipoles, MULTIPOLES, strict=True)
    return (
        np.array([i_to_the(ell) * fft.fht(each * at**1.5, spacing, ell + 0.5) for each, ell in each_with_ell]) / to**1.5
    )
