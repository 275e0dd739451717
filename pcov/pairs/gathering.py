"""A catalogue that is read in pieces, made whole on every rank so that its pairs can be counted."""

from collections.abc import Sequence

import numpy as np

from pcov.pairs.counts import PairCounts, PointSet, pair_weight
from pcov.pairs.direct import in_a_box
from pcov.pairs.reach import Reach
from pcov.pairs.stored import compact
from pcov.parallel.group import SOLO, Group

_AT_ONCE = 1 << 22  # points that the ranks exchange
# In bytes, roughly. Every rank needs them all.
_TO_HOLD, _TO_COUNT_IN_A_BOX = 16, 130  # for each point
_FOR_HARMONICS, _MOST_FOR_HARMONICS = 300, 1e9  # for each random, and in all


def bytes_in_a_box(objects: Sequence[float]) -> float:
    """From the size of each catalogue. All are held, and two at most are counted at once."""
    return _TO_HOLD * sum(objects) + _TO_COUNT_IN_A_BOX * sum(sorted(objects)[-2:])


def bytes_on_the_sky(randoms: float, reconstructed: bool) -> float:
    return _TO_HOLD * randoms * (1 + reconstructed) + min(_FOR_HARMONICS * randoms, _MOST_FOR_HARMONICS)


class Pieces:
    """This rank's, in single precision."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[int, ...], PointSet] = {}

    def add(self, place: tuple[int, ...], positions: np.ndarray, weights: np.ndarray) -> None:
        """The whole is in the order of their places, which no two share."""
        weights = np.broadcast_to(weights, len(positions))
        self._pieces[place] = PointSet(positions.astype(np.float32), weights.astype(np.float32))

    def gathered(self, group: Group = SOLO) -> PointSet:
        """Each piece is let go as it is copied, so the points are never held twice."""
        own_lengths = {place: len(piece.weights) for place, piece in self._pieces.items()}
        lengths = sorted(each for of_rank in group.gather(own_lengths) for each in of_rank.items())
        count, start = sum(length for _, length in lengths), 0
        whole = PointSet(np.zeros((count, 3), np.float32), np.zeros(count, np.float32))
        for place, length in lengths:
            if place in self._pieces:
                rows = slice(start, start + length)
                whole.positions[rows], whole.weights[rows] = self._pieces.pop(place)
            start += length
        for first in range(0, count, _AT_ONCE) if group.size > 1 else ():
            for column in whole:
                column[first : first + _AT_ONCE] = group.sum(column[first : first + _AT_ONCE])
        return whole


class PairsOfBox:
    """Keeps a box's objects as they are painted, until they prove too many to count."""

    def __init__(self, wanted: Reach, box_size: float, axis: int, group: Group = SOLO, at_least: int = 0) -> None:
        """There are known to be `at_least` so many objects."""
        self._wanted, self._box_size, self._axis, self._group = wanted, box_size, axis, group
        self._at_least, self._seen, self._pieces = at_least, 0, Pieces()

    def add(self, positions: np.ndarray, weights: np.ndarray) -> None:
        self._seen += len(positions)
        if self._wanted.in_a_box(max(self._seen, self._at_least), self._box_size):
            self._pieces.add((self._group.rank, self._seen), positions, weights)
        else:
            self._pieces = Pieces()

    def objects(self) -> PointSet | None:
        """Once all are painted, unless they proved too many. Every rank of the group calls this, or `counted`, once."""
        pieces, self._pieces = self._pieces, Pieces()
        is_wanted = self._wanted.in_a_box(sum(self._group.gather(self._seen)), self._box_size)
        return pieces.gathered(self._group) if is_wanted else None

    def counted(self) -> PairCounts | None:
        objects = self.objects()
        return objects and box_counts(objects, None, self._wanted, self._box_size, self._axis, self._group)


def box_counts(
    first: PointSet, second: PointSet | None, wanted: Reach, box_size: float, axis: int, group: Group = SOLO
) -> PairCounts:
    """Within one catalogue, or between two. An object that is in both is a pair at s = 0, as in pycorr."""
    reach = wanted.in_a_box(max(len(each.weights) for each in (first, second) if each), box_size)
    return compact(PairCounts(in_a_box(first, box_size, axis, reach, group, second), pair_weight(first, second)))
