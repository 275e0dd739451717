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
_AT_ZERO = np.tile(MIXING_AT_ZERO.ravel(), 2), LONG_MODES_AT_ZERO


class Between(NamedTuple):
    """Each overlap is [first end's window, second end's, s, ...]."""

    s: np.ndarray
    one_end: np.ndarray  # [..., ℓ, ℓ']
    both_ends: np.ndarray


def overlaps_between(
    positions: np.ndarray, volume: np.ndarray, for_mixing: np.ndarray, for_long_modes: np.ndarray
) -> tuple[Between, np.ndarray]:
    """Equation (W8), for two sets of windows, each [point, window]. The second's last axis is the term of (W4).

    Each point stands for a `volume`, and they are in random order.
    """
    shares = [(each * volume[:, None]).astype(np.float32) for each in (for_mixing, for_long_modes)]  # ΔI
    s, sums = list[np.ndarray](), list[list[np.ndarray]]()
    for octave in octaves(positions, _PAIRS):
        s.insert(0, mean_radius(octave.edges[:-1], octave.edges[1:]))
        sums.insert(0, _in_octave(positions, shares, octave))
    at_zero = [
        np.multiply.outer(windows.T @ (windows * volume[:, None]), weights)[None]
        for windows, weights in zip((for_mixing, for_long_modes), _AT_ZERO, strict=True)
    ]

    mixing, long_modes = (
        np.moveaxis(np.concatenate(each), 0, 2).astype(np.float32) for each in zip(at_zero, *sums, strict=True)
    )
    one_end, both_ends = (each.reshape(*mixing.shape[:3], ORDERS, ORDERS) for each in np.split(mixing, 2, axis=-1))
    return Between(np.concatenate([[0], *s]), one_end, both_ends), long_modes


def _in_octave(positions: np.ndarray, shares: list[np.ndarray], octave: Octave) -> list[np.ndarray]:
    """[bin, window, window', weight], for each of the two sets."""
    pairs, bins = octave.pairs, len(octave.edges) - 1
    bin_of_pair = np.digitize(pairs.separation, octave.edges) - 1
    sums = [
        np.zeros((bins, each.shape[1], each.shape[1], len(weights)))
        for each, weights in zip(shares, _AT_ZERO, strict=True)
    ]
    for index in range(bins):
        found = np.flatnonzero(bin_of_pair == index)
        for some in np.split(found, range(_AT_ONCE, len(found), _AT_ONCE)):
            first, second = pairs.order[pairs.first[some]], pairs.order[pairs.second[some]]
            weights = _weights(positions[first], positions[second])
            for of_set, own, forwards, backwards in zip(sums, shares, *weights, strict=True):
                in_bin = of_set[index]
                products = (own[first, :, None] * own[second, None]).reshape(len(some), own.shape[1] ** 2)
                in_bin += (forwards @ products).T.reshape(in_bin.shape)
                in_bin += (backwards @ products).T.reshape(in_bin.shape).swapaxes(0, 1)
    return [each * to_overlap(octave.edges, octave.share_tried)[:, None, None, None] / 2 for each in sums]


def _weights(first: np.ndarray, second: np.ndarray) -> list[list[np.ndarray]]:
    """[weight, pair] for each set of windows: from the first point to the second, and then back."""

    def unit(vectors: np.ndarray) -> np.ndarray:
        return (vectors / np.sqrt(np.einsum("pi,pi->p", vectors, vectors))[:, None]).astype(np.float32)

    along, one, other = unit(second - first), unit(first), unit(second)
    mu1, mu2, mu12 = (np.einsum("pi,pi->p", *each) for each in ((along, one), (along, other), (one, other)))
    at_first, at_second = even_legendre(mu1), even_legendre(mu2)

    def weights(near: np.ndarray, far: np.ndarray, of_long_modes: np.ndarray) -> list[np.ndarray]:
        products = [(near[:, None] * each).reshape(ORDERS**2, -1) for each in (near, far)]
        return [np.concatenate(products, dtype=np.float32), np.asarray(of_long_modes, np.float32)]

    return [
        weights(at_first, at_second, long_mode_weights(mu1, mu2, mu12)),
        weights(at_second, at_first, long_mode_weights(mu2, mu1, mu12)),
    ]
