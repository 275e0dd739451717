"""The overlaps of any windows that are known at common points."""

from typing import NamedTuple

import numpy as np

from pcov.binning import mean_radius
from pcov.window.pair_counts import Octave, octaves, to_overlap
from pcov.window.separations import (
    LONG_MODES_AT_ZERO,
    MIXING_AT_ZERO,
    ORDERS,
    even_legendre,
    long_mode_weights,
)

_PAIRS = 250_000  # in an octave. Their noise is the same in every overlap, and averages over many bins
_AT_ONCE = 8192
_AT_ZERO = np.concatenate([MIXING_AT_ZERO.ravel(), MIXING_AT_ZERO.ravel(), LONG_MODES_AT_ZERO])


class Between(NamedTuple):
    """Each overlap is [first end's window, second end's, s, ...]."""

    s: np.ndarray
    one_end: np.ndarray  # [..., ℓ, ℓ']
    both_ends: np.ndarray
    long_modes: np.ndarray  # [..., term of equation (W4)]


def overlaps_between(positions: np.ndarray, volume: np.ndarray, windows: np.ndarray) -> Between:
    """Equation (W8), for `windows`[point, window]. Each point stands for a `volume`, and they are in random order."""
    shares = (windows * volume[:, None]).astype(np.float32)  # ΔI
    s, sums = list[np.ndarray](), list[np.ndarray]()
    for octave in octaves(positions, _PAIRS):
        s.insert(0, mean_radius(octave.edges[:-1], octave.edges[1:]))
        sums.insert(0, _in_octave(positions, shares, octave))
    at_zero = np.multiply.outer(windows.T @ (windows * volume[:, None]), _AT_ZERO)

    whole = np.moveaxis(np.concatenate([at_zero[None], *sums]), 0, 2).astype(np.float32)
    one_end, both_ends, long_modes = np.split(whole, [ORDERS**2, 2 * ORDERS**2], axis=-1)
    as_matrices = (*whole.shape[:3], ORDERS, ORDERS)
    return Between(np.concatenate([[0], *s]), one_end.reshape(as_matrices), both_ends.reshape(as_matrices), long_modes)


def _in_octave(positions: np.ndarray, shares: np.ndarray, octave: Octave) -> np.ndarray:
    """[bin, window, window', weight]."""
    pairs, windows = octave.pairs, shares.shape[1]
    bin_of_pair = np.digitize(pairs.separation, octave.edges) - 1
    sums = np.zeros((len(octave.edges) - 1, windows, windows, len(_AT_ZERO)))
    for index, in_bin in enumerate(sums):
        found = np.flatnonzero(bin_of_pair == index)
        for some in np.split(found, range(_AT_ONCE, len(found), _AT_ONCE)):
            first, second = pairs.order[pairs.first[some]], pairs.order[pairs.second[some]]
            forwards, backwards = _weights(positions[first], positions[second])
            products = (shares[first, :, None] * shares[second, None]).reshape(len(some), windows**2)
            in_bin += (forwards @ products).T.reshape(in_bin.shape)
            in_bin += (backwards @ products).T.reshape(in_bin.shape).swapaxes(0, 1)
    return sums * to_overlap(octave.edges, octave.share_tried)[:, None, None, None] / 2


def _weights(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """[weight, pair], in the order of `Between`: from the first point to the second, and then back."""

    def unit(vectors: np.ndarray) -> np.ndarray:
        return (vectors / np.sqrt(np.einsum("pi,pi->p", vectors, vectors))[:, None]).astype(np.float32)

    along, one, other = unit(second - first), unit(first), unit(second)
    mu1, mu2, mu12 = (np.einsum("pi,pi->p", *each) for each in ((along, one), (along, other), (one, other)))
    at_first, at_second = even_legendre(mu1), even_legendre(mu2)

    def weights(near: np.ndarray, far: np.ndarray, of_long_modes: np.ndarray) -> np.ndarray:
        products = [(near[:, None] * each).reshape(ORDERS**2, -1) for each in (near, far)]
        return np.concatenate([*products, of_long_modes], dtype=np.float32)

    return [
        weights(at_first, at_second, long_mode_weights(mu1, mu2, mu12)),
        weights(at_second, at_first, long_mode_weights(mu2, mu1, mu12)),
    ]
