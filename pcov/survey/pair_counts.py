"""Sums over pairs of randoms at each separation, in a time that does not grow with their number.

Separations are taken an octave at a time. For each, the randoms are dealt into groups just large enough to give the
wanted number of pairs, and only pairs within a group are used. A random is never paired with itself, so the randoms'
own noise does not enter.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from pcov.binning import mean_radius
from pcov.survey.separations import long_mode_weights, mixing_weights

_MOST_PAIRS, _MOST_POINTS = 2_000_000, 500_000  # in an octave; more points are taken where close pairs need them
_PAIRS_IN_A_BIN, _MOST_BINS = 30_000, 12  # which keeps a bin's noise near half a percent
_SHORTEST = 1.0  # Mpc/h


class Shares(NamedTuple):
    """What each random adds to the integral of each window."""

    mean: np.ndarray  # W₁₁
    power: np.ndarray  # W₂₂
    noise: np.ndarray  # W₁₂

    def of(self, randoms: np.ndarray) -> "Shares":
        return Shares(*(each[randoms] for each in self))


class OverlapsAt(NamedTuple):
    """The overlaps of the windows at the separation `s`. The first four are as in `Overlaps`, but not normalised."""

    s: float
    smoothing: np.ndarray
    clustering: np.ndarray
    cross: np.ndarray
    noise: np.ndarray
    long_modes: np.ndarray  # [(W₂₂, W₁₁), the same at the other end, term]


def pair_sums(positions: np.ndarray, shares: Shares) -> list[OverlapsAt]:
    """By rising separation. The randoms must be in random order."""
    total, extent = len(positions), float(np.linalg.norm(np.ptp(positions, axis=0)))
    sight = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    wanted = min(_MOST_PAIRS, 200_000 + 10 * total)
    found: list[OverlapsAt] = []
    outer, share = extent, 1.0  # of all pairs, that are nearer than `outer`
    while outer > _SHORTEST and share * total**2 / 2 > _PAIRS_IN_A_BIN:
        size = _group_size(total, wanted / share)
        groups = max(min(total, _MOST_POINTS) // size, 1)
        apart = np.outer(np.arange(groups * size) // size, [2.1 * extent, 0, 0])
        tree = scipy.spatial.KDTree(positions[: groups * size] + apart, balanced_tree=False)
        first, second = tree.query_pairs(outer, output_type="ndarray").T.copy()
        steps = positions.take(second, 0) - positions.take(first, 0)  # several times as fast as indexing
        lengths, possible = np.sqrt(np.einsum("pi,pi->p", steps, steps)), groups * size * (size - 1) / 2
        for lo, hi, chosen in _bins(lengths, outer):
            a, b, directions = first[chosen], second[chosen], steps.take(chosen, 0) / lengths[chosen, None]
            sums = _sums(directions, sight.take(a, 0), sight.take(b, 0), shares.of(a), shares.of(b))
            to_overlap = total**2 / possible / (4 / 3 * np.pi * (hi**3 - lo**3))
            found.append(OverlapsAt(mean_radius(lo, hi), **{name: each * to_overlap for name, each in sums.items()}))
        outer /= 2
        share = np.count_nonzero(lengths < outer) / possible
    return sorted(found, key=lambda each: each.s)


def _group_size(total: int, pairs: float) -> int:
    """The least with which the groups hold this many pairs, at any separation."""
    in_many_groups = int(np.clip(2 * pairs / min(total, _MOST_POINTS), 2, total))
    in_one_group = int(np.sqrt(2 * pairs))
    return min(in_many_groups, max(_MOST_POINTS, in_one_group))


def _bins(lengths: np.ndarray, outer: float) -> Iterator[tuple[float, float, np.ndarray]]:
    """The limits of each bin of the octave below `outer`, and the pairs in it."""
    inside = np.count_nonzero(lengths >= outer / 2)
    # The first octave may be nearly empty, where the window ends; its shape still matters.
    count = _MOST_BINS if 4 * inside < len(lengths) else int(np.clip(inside // _PAIRS_IN_A_BIN, 1, _MOST_BINS))
    edges = np.linspace(outer / 2, outer, count + 1)
    for lo, hi in pairwise(edges):
        yield lo, hi, np.flatnonzero((lo <= lengths) & (lengths < hi))


def _sums(
    directions: np.ndarray, sight1: np.ndarray, sight2: np.ndarray, first: Shares, second: Shares
) -> dict[str, np.ndarray]:
    mu1, mu2, c = (
        np.einsum("pi,pi->p", *pair) for pair in ((directions, sight1), (directions, sight2), (sight1, sight2))
    )
    products = {
        "smoothing": first.mean * second.mean,
        "clustering": first.power * second.power,
        "cross": (first.power * second.noise + first.noise * second.power) / 2,
        "noise": first.noise * second.noise,
    }
    ends = mixing_weights(mu1, mu2)
    windows = np.array([first.power, first.mean])[:, None] * np.array([second.power, second.mean])
    mixing = {name: (ends * each) @ ends.T for name, each in products.items()}
    return mixing | {"long_modes": windows @ long_mode_weights(mu1, mu2, c).T}
