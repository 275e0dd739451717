"""What a window does to a spectrum. A spectrum here is [multipole, k], on the grid `K`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from pcov.direction import MULTIPOLES
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE, ORDERS
from pcov.window.window import Overlaps

K = np.geomspace(1e-6, 1e3, 4096)  # h/Mpc
MONOPOLE, KEPT = 0, len(MULTIPOLES)
WHITE = np.eye(KEPT, 1) * np.ones(len(K))  # a shot noise of 1
I_TO_THE_ELL = (-1.0) ** np.arange(ORDERS)
_SMALL_HOLE = 15.0  # Mpc/h: well below 1/Δk for any usual bins
_SLOPE_BASE, _STEEPEST, _TAIL_LENGTH = 1.5, -2, 30  # past the last measured k; the first and last are factors in k


def tail(k: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Past the last measured k, the last slope, fading far out. The window draws only a few percent from there."""
    earlier, last = np.interp(k[-1] / _SLOPE_BASE, k, power), power[-1]
    slope = np.log(last / earlier) / np.log(_SLOPE_BASE) if min(earlier, last) > 0 else _STEEPEST
    beyond = np.maximum(K / k[-1], 1)
    return beyond ** np.clip(slope, _STEEPEST, 0) * np.exp(-(((beyond - 1) / _TAIL_LENGTH) ** 2))


def convolved(spectrum: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """Equation (G3): the spectrum that acts in the Gaussian term.

    On average a survey measures ξ(r) times its overlap at r: pairs across an edge are lost. The covariance also needs a
    second point, a long way off, to lie inside, and from an outer edge half of those do not. So only half of that loss
    counts. Around a small hole they all do, and so does all of its loss.
    """
    return with_pairs_scaled(
        spectrum, lambda r: (_pairs_kept(r, overlaps) + _pairs_kept_without_edges(r, overlaps)) / 2
    )


def half_restored(measured: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """The same from a survey's own spectrum, which has had the whole loss. It is undone to first order."""

    def scale(r: np.ndarray) -> np.ndarray:
        return np.eye(KEPT) + (_pairs_kept_without_edges(r, overlaps) - _pairs_kept(r, overlaps)) / 2

    return with_pairs_scaled(measured, scale)


def with_pairs_scaled(spectrum: np.ndarray, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The spectrum of ξ times a function of r, given as [r] or [r, ℓ, ℓ']. Only the change is transformed back."""
    r = 1 / K[::-1]
    correlation, factor = _hankel(spectrum, K, r), scale(r)
    scaled = factor * correlation if factor.ndim == 1 else np.einsum("rab,br->ar", factor, correlation)
    return spectrum + _hankel(scaled - correlation, r, K)


def under_window(spectrum: np.ndarray, overlaps: Overlaps, overlap: np.ndarray) -> np.ndarray:
    """The mean multipoles in the window that has this overlap, over that overlap at s = 0."""
    relative = overlap / overlap[0, MONOPOLE, MONOPOLE]
    return with_pairs_scaled(spectrum, lambda r: _pairs_kept(r, overlaps, relative))


def _pairs_kept(r: np.ndarray, overlaps: Overlaps, overlap: np.ndarray | None = None) -> np.ndarray:
    """[r, ℓ, ℓ']: from the multipoles of ξ to those of ξ times an overlap, by default that of W₁₁ with itself."""
    widest, overlap = overlaps.s[-1], overlaps.smoothing if overlap is None else overlap
    at_r = overlaps.at(np.minimum(r, widest), overlap[:, :KEPT, :KEPT]) * (r < widest)[:, None, None]
    return at_r / MEAN_SQUARE_OF_LEGENDRE[:KEPT, None]


def _pairs_kept_without_edges(r: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """The same for small holes alone. Just beyond their size, all of the overlap's slope is the edges'."""
    isotropic = overlaps.smoothing[:, MONOPOLE, MONOPOLE]
    overlap, within_holes = partial(np.interp, xp=overlaps.s, fp=isotropic, right=0), np.minimum(r, _SMALL_HOLE)
    lost_per_length = (overlap(_SMALL_HOLE) - overlap(2 * _SMALL_HOLE)) / _SMALL_HOLE
    kept = np.minimum(overlap(within_holes) + lost_per_length * within_holes, isotropic.max())
    return kept[:, None, None] * np.eye(KEPT)


def _hankel(multipoles: np.ndarray, at: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Between P_ℓ(k) and ξ_ℓ(r) either way, up to factors of 2π that cancel there and back."""
    spacing = np.log(K[1] / K[0])
    transforms = [fft.fht(each * at**1.5, spacing, ell + 0.5) for ell, each in zip(MULTIPOLES, multipoles, strict=True)]
    return I_TO_THE_ELL[:KEPT, None] * np.array(transforms) / to**1.5
