"""The density that a survey really has, from the close pairs of its randoms.

Edges make the overlap of two windows fall linearly with the separation s, and fine holes change it only near s = 0. So
a line fitted to it within a reach gives, at s = 0, the integral of their product with the fine holes averaged over.
The formulas are in docs/method-window.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import chdtrc

from pcov.jit import compiled
from pcov.window.neighbours import pairs_within
from pcov.window.weighted_points import distances
from pcov.window.window import FINE_HOLE

_LEAST_REACH = 2 * FINE_HOLE
_PAIRS_A_RANDOM, _FEWEST_PAIRS, _ENOUGH_PAIRS = 40, 200_000, 1_000_000  # n pairs give the line at 0 to 4/√n
_MOST_PAIRS = 3_000_000
_STILL_LINEAR = 0.55  # the overlap at the reach, over that at 0. A slab's is linear down to 1/2
_MEAN_X, _VARIANCE_X = 3 / 4, 3 / 80  # of x = s/reach, over a ball
_RANDOMS_IN_A_BLOCK, _PAIRS_IN_A_BLOCK, _MOST_SHELLS = 300, 8000, 8
_TO_SPLIT = 5000  # randoms, which show well enough where to halve a block
_BY_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class ClosePairs:
    """Those among the first `counted` of all the randoms. Each window is given as what each random adds to it."""

    reach: float
    first: np.ndarray  # [pair]: the random at one end
    second: np.ndarray
    separation: np.ndarray
    counted: int

    @classmethod
    def among(cls, positions: np.ndarray, mean: np.ndarray) -> "ClosePairs":
        """The randoms must be in random order. `mean` is W₁₁."""
        reach, expected = _reach(positions)
        counted = round(len(positions) * min(1, np.sqrt(_MOST_PAIRS / expected)))
        order, first, second, separation = pairs_within(positions[:counted], reach, min(expected, _MOST_PAIRS))
        pairs = cls(reach, order[first], order[second], separation, counted)
        while pairs.reach > _LEAST_REACH and not pairs._is_linear(mean):
            pairs = pairs._within(max(0.9 * pairs.reach, _LEAST_REACH))
        return pairs

    def _is_linear(self, mean: np.ndarray) -> bool:
        return self.overlap(mean, mean, self.reach) > _STILL_LINEAR * self.overlap(mean, mean)

    def _within(self, reach: float) -> "ClosePairs":
        return self._only(self.separation < reach, reach)

    def beyond(self, separation: float) -> "ClosePairs":
        return self._only(self.separation > separation, self.reach)

    def _only(self, kept: np.ndarray, reach: float) -> "ClosePairs":
        return ClosePairs(reach, self.first[kept], self.second[kept], self.separation[kept], self.counted)

    def _kernel(self, total: int, at: float = 0.0) -> np.ndarray:
        """Equation (W2): each pair's weight in the fitted line's value at s = `at`, for all `total` randoms.

        A least-squares line has the value ⟨Q⟩ + (x_at − ⟨x⟩) Cov(x, Q)/Var x there.
        """
        ball_volume = 4 / 3 * np.pi * self.reach**3
        share_tried = (self.counted / total) ** 2  # of all the pairs
        lever = (at / self.reach - _MEAN_X) / _VARIANCE_X
        # 1 + lever (x − ⟨x⟩), in two passes over the pairs.
        constant = (1 - lever * _MEAN_X) / (share_tried * ball_volume)
        per_length = lever / self.reach / (share_tried * ball_volume)
        return constant + per_length * self.separation

    def overlap(self, one: np.ndarray, other: np.ndarray, at: float = 0.0) -> float:
        """Equation (W2): ∫ W(x) W'(x + s) at s = `at`, from each random's ΔI and ΔI'."""
        return _both_ways(self._kernel(len(one), at), self.first, self.second, one, other)

    def by_random(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each counted random adds to I₂₂, and to its variance."""
        terms = self._kernel(len(mean)) * mean[self.first] * mean[self.second]

        def at_both_ends(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.first, values, self.counted) + np.bincount(self.second, values, self.counted)

        return at_both_ends(terms), at_both_ends(2 * terms**2)

    @property
    def unrandomness(self) -> str | None:
        """Why the points cannot be counted as drawn at random. Holes can only add to the closest pairs."""
        if np.count_nonzero(self.separation == 0) > max(len(self.separation) / 3000, 10):
            return "many rows are repeated: give each file, and each row, once"
        expected = len(self.separation) / 4**3
        if np.count_nonzero(self.separation < self.reach / 4) < 0.9 * expected - 4 * np.sqrt(expected):
            return "the points keep apart, as on a grid, so their pairs cannot count their density: draw them at random"
        return None


@compiled(reorder=True)
def _both_ways(kernel: np.ndarray, first: np.ndarray, second: np.ndarray, one: np.ndarray, other: np.ndarray) -> float:
    """The sum over pairs in both orders, from a list that has each once."""
    total = 0.0
    for pair in range(len(kernel)):
        i, j = first[pair], second[pair]
        total += kernel[pair] * (one[i] * other[j] + other[i] * one[j])
    return total


@compiled
def _lower_first(members: np.ndarray, positions: np.ndarray, axis: int, middle: float) -> int:
    """Move those below the `middle` to the front, keeping the order of each half. Returns how many they are."""
    upper_members, upper_positions, below = np.empty_like(members), np.empty_like(positions), 0
    for row in range(len(members)):
        is_below = positions[row, axis] < middle
        # Written to both halves before it is judged, which spares a branch that cannot be predicted.
        members[below] = upper_members[row - below] = members[row]
        for each in range(3):
            positions[below, each] = upper_positions[row - below, each] = positions[row, each]
        below += is_below
    for row in range(below, len(members)):
        members[row] = upper_members[row - below]
        for each in range(3):
            positions[row, each] = upper_positions[row - below, each]
    return below


def _reach(positions: np.ndarray) -> tuple[float, float]:
    """The shortest that gives enough pairs, and about how many it gives."""
    total = len(positions)
    probes = scipy.spatial.KDTree(positions[:2000])
    others = scipy.spatial.KDTree(positions[2000:100_000])
    reaches = _LEAST_REACH * 1.1 ** np.arange(100)
    wanted = np.clip(_PAIRS_A_RANDOM * total, _FEWEST_PAIRS, _ENOUGH_PAIRS)
    for reach in reaches:
        share_within = probes.count_neighbors(others, reach) / (probes.n * others.n)
        pairs = share_within * total**2 / 2
        if pairs >= wanted:
            break
    return float(reach), float(pairs)


@dataclass(frozen=True, eq=False)
class Regions:
    """The counted density over the stated one in each region, as a multiple of that ratio in the whole survey."""

    place: np.ndarray  # each random's region
    ratio: np.ndarray
    error: np.ndarray
    share: np.ndarray  # of the survey's weight

    @property
    def spread(self) -> float:
        """The rms of the ratio, less its noise; 0 if that noise could be all of it."""
        known = self.share > 0
        departure = self.ratio[known] - 1
        error = self.error[known]
        regions = len(departure)
        chi_squared = np.sum((departure / error) ** 2)
        if regions < 2 or chdtrc(regions - 1, chi_squared) > _BY_CHANCE:
            return 0.0
        variance = np.average(departure**2 - error**2, weights=self.share[known])
        return float(np.sqrt(max(variance, 0)))

    def smoothed(self) -> np.ndarray:
        """Equation (W7): for each random, its region's ratio, drawn towards 1 as far as it may be noise."""
        trust = self.spread**2 / (self.spread**2 + self.error**2)  # [region]
        correction = 1 + trust * (self.ratio - 1)
        return np.maximum(correction, 0)[self.place]


@dataclass(frozen=True, eq=False)
class CountedDensity:
    """I₂₂ as the pairs count it, beside the same as the density column states it, for each counted random."""

    pairs: ClosePairs
    positions: np.ndarray
    mean: np.ndarray  # what each adds to I₁₁
    counted: np.ndarray  # to I₂₂, by its pairs
    variance: np.ndarray  # to the variance of that
    stated: np.ndarray  # to I₂₂, by its density

    @classmethod
    def of(cls, pairs: ClosePairs, positions: np.ndarray, mean: np.ndarray, stated: np.ndarray) -> "CountedDensity":
        counted, variance = pairs.by_random(mean)
        return cls(pairs, positions, mean[: pairs.counted], counted, variance, stated[: pairs.counted])

    @property
    def error(self) -> float:
        """Of their ratio, as a fraction. A random is at one end or the other of a pair, so it counts twice."""
        influence = 2 * self.counted / self.counted.sum() - self.stated / self.stated.sum()
        of_randoms = len(influence) * influence.var()
        of_pairs = self.variance.sum() / self.counted.sum() ** 2
        variance = of_randoms - of_pairs  # the influences hold the pairs' noise twice over
        return float(np.sqrt(max(variance, of_pairs)))

    def in_shells(self) -> Regions:
        """From the nearest to the farthest."""
        distance = distances(self.positions)
        # The line holds only on average across an edge, so no region is thinner than twice the reach.
        count = int(np.clip(np.ptp(distance) / (2 * self.pairs.reach), 1, _MOST_SHELLS))
        edges = np.linspace(distance.min(), distance.max(), count + 1)
        return self._in(np.digitize(distance, edges[1:-1]))

    def in_blocks(self) -> Regions:
        """The survey is halved across its longest side, and so are its halves, while they hold enough."""
        pairs = self.pairs
        total = len(self.positions)
        fewest = total * max(_RANDOMS_IN_A_BLOCK / pairs.counted, _PAIRS_IN_A_BLOCK / len(pairs.first))
        # Each block is a run of these, in the randoms' own order.
        members, positions = np.arange(total), self.positions.copy()
        place, blocks, pending = np.zeros(total, int), 0, [(0, total)]
        while pending:
            start, end = pending.pop()
            some = positions[start : min(end, start + _TO_SPLIT)]
            sides = np.ptp(some, axis=0)
            below = 0
            if end - start >= 2 * fewest and sides.max() >= 4 * pairs.reach:
                axis = int(sides.argmax())
                below = _lower_first(members[start:end], positions[start:end], axis, np.median(some[:, axis]))
            if below:
                pending += [(start, start + below), (start + below, end)]
            else:
                place[members[start:end]] = blocks
                blocks += 1
        return self._in(place)

    def _in(self, place: np.ndarray) -> Regions:
        """The ratio of equation (W7) and its error. `place` is each random's region."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(place[: len(values)], values, place.max() + 1)

        expected = self.stated * (self.counted.sum() / self.stated.sum())
        total = summed(expected)
        known = total > 0
        # The number of randoms that fell in a region is noise too.
        variance = summed(self.variance) + summed(expected**2)
        ratio = np.divide(summed(self.counted), total, out=np.ones(len(total)), where=known)
        error = np.divide(np.sqrt(variance), total, out=np.ones(len(total)), where=known)
        return Regions(place, ratio, error, summed(self.mean) * known)
