"""Sums over pairs of randoms at each separation, in a time that does not grow with their number.

Separations are taken an octave at a time. For each, the randoms are dealt into groups just large enough to give the
wanted number of pairs, and only pairs within a group are used. A random is never paired with itself, so the randoms'
own noise does not enter. The formulas are in docs/method-window.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcov.binning import mean_radius
from pcov.jit import compiled
from pcov.window.neighbours import NearPairs, pairs_within
from pcov.window.seeing.many_pairs import legendre_sums
from pcov.window.seeing.smoothing import smoothed
from pcov.window.separations import (
    LONG_MODES_AT_ZERO,
    MEAN_SQUARE_OF_LEGENDRE,
    ORDERS,
    at_one_end,
    long_mode_terms,
    mixing_weights,
)
from pcov.window.weighted_points import distances
from pcov.window.window import WINDOWS

_MOST_PAIRS, _MOST_POINTS = 2_000_000, 500_000  # in an octave; more points are taken where close pairs need them
_PAIRS_IN_A_BIN, _MOST_BINS = 30_000, 12  # which keeps a bin's noise near half a percent
_MOST_FOR_A_MODEL, _FOR_A_MODEL_A_RANDOM = 16_000_000, 40  # pairs of W₁₁ in an octave, for Q₄ to 0.1% of Q₀
_LARGEST_GROUP = 1_000_000  # for those. Sorting a larger one takes longer than counting its pairs
_SHORTEST = 1.0  # Mpc/h
_LONG_TERMS = len(LONG_MODES_AT_ZERO)


class Shares(NamedTuple):
    """ΔI: what each random adds to the integral of each window."""

    mean: np.ndarray  # W₁₁
    power: np.ndarray  # W₂₂
    noise: np.ndarray  # W₁₂
    partner: np.ndarray  # the W₁₁ with which the first is overlapped: itself, or that of another sample


class OverlapsAt(NamedTuple):
    """The overlaps of the windows at the separation `s`. The first four are as in `Overlaps`, but not normalised."""

    s: float
    smoothing: np.ndarray
    clustering: np.ndarray
    cross: np.ndarray
    noise: np.ndarray
    long_modes: np.ndarray  # [(W₂₂, W₁₁), the same at the other end, term]


class Octave(NamedTuple):
    """The pairs that were found for the separations from half of the last edge to that edge. Some are nearer."""

    pairs: NearPairs
    edges: np.ndarray
    tried_pairs: float
    share_tried: float  # of all the pairs
    share_nearer: float  # of all the pairs, than the last edge


def octaves(positions: np.ndarray, wanted_pairs: float) -> Iterator[Octave]:
    """From the widest, for as long as there are enough pairs. The points must be in random order."""
    total = len(positions)
    all_pairs = total**2 / 2
    outer = float(np.linalg.norm(list(map(np.ptp, positions.T))))  # the octave's end; first the survey's diagonal
    share_nearer = 1.0
    searched_size = 0
    while outer > _SHORTEST and share_nearer * all_pairs > _PAIRS_IN_A_BIN:
        size = _group_size(total, wanted_pairs / share_nearer)
        groups = max(min(total, _MOST_POINTS) // size, 1)
        tried_pairs = groups * size * (size - 1) / 2
        if searched_size < total:  # otherwise every pair within a wider reach is in hand
            pairs = pairs_within(positions[: groups * size], outer, share_nearer * tried_pairs, size)
            searched_size = size
        else:
            pairs = NearPairs(pairs.order, *(each[pairs.separation < outer] for each in pairs[1:]))
        yield Octave(pairs, _edges(pairs.separation, outer), tried_pairs, tried_pairs / all_pairs, share_nearer)
        outer /= 2
        share_nearer = np.count_nonzero(pairs.separation < outer) / tried_pairs


def pair_sums(positions: np.ndarray, shares: Shares, most_pairs: int = _MOST_PAIRS) -> list[OverlapsAt]:
    """Equation (W8), by rising separation. The randoms must be in random order.

    An octave has up to `most_pairs`, and many more for the multipoles of W₁₁.
    """
    total = len(positions)
    one_over_distance = 1 / distances(positions)
    points = np.column_stack([positions, one_over_distance, *shares])
    means = np.column_stack([shares.mean, shares.partner])

    found: list[OverlapsAt] = []
    for_a_model: list[np.ndarray] = []
    order = None
    for pairs, edges, tried_pairs, share_tried, share_nearer in octaves(
        positions, min(most_pairs, 200_000 + 10 * total)
    ):
        if pairs.order is not order:
            order, in_order = pairs.order, points.take(pairs.order, 0)
        octave = _in_octave(in_order, pairs, edges, share_tried)
        # Where most pairs are nearer, the overlap has fallen, and its noise with it.
        more_pairs = min(_MOST_FOR_A_MODEL, _FOR_A_MODEL_A_RANDOM * total) * (1 - share_nearer) / share_nearer
        more_pairs = min(more_pairs, min(total, _LARGEST_GROUP) ** 2 / 2)
        if more_pairs > 2 * tried_pairs:
            multipoles, share_tried = _from_more_pairs(positions, means, edges, more_pairs)
        else:
            multipoles = np.array([each.smoothing[0] for each in octave])
        found = octave + found
        for_a_model.insert(0, np.array([multipoles, _errors(multipoles, shares, edges, share_tried)]))
    return _with_multipoles(found, *np.hstack(for_a_model))


def _from_more_pairs(
    positions: np.ndarray, means: np.ndarray, edges: np.ndarray, tried_pairs: float
) -> tuple[np.ndarray, float]:
    """Equation (W8) for Q_L0 of W₁₁, as [bin, L], and the share of all pairs that was tried, by their weight.

    `means` is [random, (ΔI₁₁, that of its partner)].
    """
    groups = max(int(min(len(means), _MOST_POINTS) ** 2 / (2 * tried_pairs)), 1)
    size = min(int(np.sqrt(2 * tried_pairs / groups)), len(means) // groups)
    own, other = means[: groups * size].T
    in_groups = own.reshape(groups, size).sum(axis=1) @ other.reshape(groups, size).sum(axis=1)
    share_tried = (in_groups - own @ other) / np.prod([each.sum() for each in means.T])
    sums = legendre_sums(positions[: groups * size], means[: groups * size], edges, size)
    return sums * to_overlap(edges, share_tried)[:, None], share_tried


def _errors(multipoles: np.ndarray, shares: Shares, edges: np.ndarray, share_tried: float) -> np.ndarray:
    """[bin, L]: the Poisson noise of the pairs."""
    own, other = (each @ each / each.sum() for each in (shares.mean, shares.partner))
    of_one_pair = own * other * to_overlap(edges, share_tried)
    variance = of_one_pair * np.maximum(multipoles[:, 0], of_one_pair)
    return np.sqrt(np.outer(variance, MEAN_SQUARE_OF_LEGENDRE))


def _with_multipoles(found: list[OverlapsAt], multipoles: np.ndarray, errors: np.ndarray) -> list[OverlapsAt]:
    """With these Q_L0 of W₁₁, smoothed. Every Q_LL' shares their noise through equation (W9), and so loses it too."""
    s = np.array([each.s for each in found])
    precise = np.transpose([smoothed(s, *each) for each in zip(multipoles.T, errors.T, strict=True)])
    overlap = np.array([each.smoothing for each in found])  # [s, L, L']
    overlap += at_one_end(precise[:, None] - overlap[:, :1])
    return [each._replace(smoothing=better) for each, better in zip(found, overlap, strict=True)]


def to_overlap(edges: np.ndarray, share_tried: float) -> np.ndarray:
    """[bin]. Each pair is added once, and stands for both of its orders."""
    shell_volume = 4 / 3 * np.pi * np.diff(edges**3)
    return 2 / (share_tried * shell_volume)


def _in_octave(points: np.ndarray, pairs: NearPairs, edges: np.ndarray, share_tried: float) -> list[OverlapsAt]:
    """Equation (W8) in each bin of an octave, from this share of all the pairs. `points` are in their order."""
    mixing = np.zeros((len(edges) - 1, 4, ORDERS, ORDERS))  # [bin, overlap, ℓ, ℓ']
    long_modes = np.zeros((len(edges) - 1, WINDOWS, WINDOWS, _LONG_TERMS))
    _add_pairs(points, pairs.first, pairs.second, pairs.separation, edges, mixing, long_modes)
    mixing += np.tril(mixing, -1).swapaxes(2, 3)  # the upper half

    found = []
    for index, scale in enumerate(to_overlap(edges, share_tried)):
        smoothing, clustering, cross, noise = scale * mixing[index]
        of_long_modes = scale * long_modes[index]
        found.append(
            OverlapsAt(mean_radius(*edges[index : index + 2]), smoothing, clustering, cross, noise, of_long_modes)
        )
    return found


def _group_size(total: int, pairs: float) -> int:
    """The least with which the groups hold this many pairs, at any separation."""
    in_many_groups = int(np.clip(2 * pairs / min(total, _MOST_POINTS), 2, total))
    in_one_group = int(np.sqrt(2 * pairs))
    return min(in_many_groups, max(_MOST_POINTS, in_one_group))


def _edges(lengths: np.ndarray, outer: float) -> np.ndarray:
    """Of the bins of the octave below `outer`."""
    inside = np.count_nonzero(lengths >= outer / 2)
    # The first octave may be nearly empty, where the window ends; its shape still matters.
    count = _MOST_BINS if 4 * inside < len(lengths) else int(np.clip(inside // _PAIRS_IN_A_BIN, 1, _MOST_BINS))
    return np.linspace(outer / 2, outer, count + 1)


@compiled(reorder=True)
def _add_pairs(
    points: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    lengths: np.ndarray,
    edges: np.ndarray,
    mixing: np.ndarray,
    long_modes: np.ndarray,
) -> None:
    """Add each pair to its bin. Of `mixing`, whose overlaps are in the order of `OverlapsAt`, only the lower half."""
    for pair in range(len(lengths)):
        s = lengths[pair]
        if s < edges[0] or s >= edges[-1]:
            continue
        x1, y1, z1, nearness1, mean1, power1, noise1, partner1 = _point(points, first[pair])
        x2, y2, z2, nearness2, mean2, power2, noise2, partner2 = _point(points, second[pair])
        dx, dy, dz = x2 - x1, y2 - y1, z2 - z1
        mu1 = (dx * x1 + dy * y1 + dz * z1) * nearness1 / s
        mu2 = (dx * x2 + dy * y2 + dz * z2) * nearness2 / s
        mu12 = (x1 * x2 + y1 * y2 + z1 * z2) * nearness1 * nearness2
        ends = mixing_weights(mu1, mu2)  # for (W3)
        terms = long_mode_terms(mu1, mu2, mu12)  # for (W4)
        # ΔI ΔI', in the order of each array's windows.
        of_means = (mean1 * partner2 + partner1 * mean2) / 2
        overlaps = of_means, power1 * power2, (power1 * noise2 + noise1 * power2) / 2, noise1 * noise2
        windows = power1 * power2, power1 * mean2, mean1 * power2, mean1 * mean2
        at = min(int((s - edges[0]) / (edges[1] - edges[0])), len(mixing) - 1)
        for kind in range(4):
            for a in range(ORDERS):
                for b in range(a + 1):
                    mixing[at, kind, a, b] += overlaps[kind] * ends[a] * ends[b]
            for term in range(_LONG_TERMS):
                long_modes[at, kind // WINDOWS, kind % WINDOWS, term] += windows[kind] * terms[term]


@compiled(inline=True)
def _point(points: np.ndarray, row: int) -> tuple:
    """Its position, one over its distance, and its `Shares`."""
    p = points[row]
    return p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]
