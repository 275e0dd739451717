"""The pairs of points within a distance. For millions of pairs, a sweep is several times as fast as a k-d tree."""

from typing import NamedTuple

import numpy as np

from pcov.jit import compiled

_NEIGHBOURING_COLUMNS = 5  # one of each opposite two, and a point's own
BEYOND = 1.0001  # the reach in height, with room for rounding


class NearPairs(NamedTuple):
    order: np.ndarray  # of the points, such that those of a pair lie near each other in memory
    first: np.ndarray  # places in that order
    second: np.ndarray
    separation: np.ndarray


def in_columns(positions: np.ndarray, reach: float, group_size: int | None) -> tuple[np.ndarray, ...]:
    """The points' sorted keys, the order that sorts them, and what each neighbouring column adds to a key.

    Points are sorted into columns as wide as the reach, and by height within each. So a point's partners in a
    neighbouring column are one run, which only moves on from one point to the next.
    """
    x, y, z = ((each - each.min()) / reach for each in positions.T)
    group = np.arange(len(x)) // (group_size or len(x))
    along_x, along_y, height = int(x.max()) + 2, int(y.max()) + 2, z.max() + 3
    key = ((group * along_x + x.astype(int)) * along_y + y.astype(int)) * height + z
    order = np.argsort(key)
    return key[order], order, height * np.array([0, 1, along_y - 1, along_y, along_y + 1])


def pairs_within(positions: np.ndarray, reach: float, expected: float, group_size: int | None = None) -> NearPairs:
    """With a `group_size`, only among each so many consecutive points. About `expected` pairs are made room for."""
    key, order, offsets = in_columns(positions, reach, group_size)
    positions, room = positions.take(order, 0), int(1.2 * expected) + 1000
    while True:
        places, separation = np.empty((2, room), np.int32), np.empty(room)
        if (found := _sweep(key, positions, offsets, reach, places, separation)) < room:
            return NearPairs(order, places[0, :found], places[1, :found], np.sqrt(separation[:found]))
        room = found + 1


@compiled
def _sweep(
    key: np.ndarray, positions: np.ndarray, offsets: np.ndarray, reach: float, places: np.ndarray, squares: np.ndarray
) -> int:
    """Returns the number of pairs, of which those that there is room for are written."""
    starts, found, last = np.zeros(_NEIGHBOURING_COLUMNS, np.int64), 0, len(squares) - 1
    for i in range(len(key)):
        x, y, z = positions[i, 0], positions[i, 1], positions[i, 2]
        starts[0] = i + 1
        for column in range(_NEIGHBOURING_COLUMNS):
            j, middle = starts[column], key[i] + offsets[column]
            while j < len(key) and key[j] < middle - BEYOND:
                j += 1
            starts[column] = j
            while j < len(key) and key[j] < middle + BEYOND:
                # Written before it is judged, which spares a branch that cannot be predicted.
                slot, squared = min(found, last), (positions[j, 0] - x) ** 2 + (positions[j, 1] - y) ** 2
                squared += (positions[j, 2] - z) ** 2
                places[0, slot], places[1, slot], squares[slot] = i, j, squared
                found += squared <= reach * reach
                j += 1
    return found
