"""Counting every pair. They are binned as they are found, and never listed.

The points are sorted into columns, and by height within each. A point's partners in a column are then one run.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pcov.jit import compiled
from pcov.pairs.counts import MU_BINS, S_STEP, PointSet
from pcov.parallel.group import SOLO, Group

_RUN = 60  # points. Narrower columns try fewer pairs in vain, but each run has a cost of its own
_MOST_ACROSS = 16  # columns within the reach
_LAYERS = 48  # of height, within the reach
_MOST_CELLS = 3e7
_BATCH = 1024  # pairs, which are placed together and then added
_LANES = 8  # of a vector


class _Cells(NamedTuple):
    corner: np.ndarray
    sides: np.ndarray  # of one
    shape: np.ndarray


class _Sorted(NamedTuple):
    """By their cells. Single precision is enough for separations, once they are taken from the cells' corner."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    depth: np.ndarray  # what μ is found from: |x|² on the sky, and the height in a box
    weights: np.ndarray
    cell: np.ndarray
    is_image: np.ndarray


def on_the_sky(first: PointSet, second: PointSet | None, reach: float, group: Group = SOLO) -> np.ndarray:
    """[s, |μ|]: Σ w w' between two catalogues, or within one in both orders. The line of sight is a pair's midpoint.

    Every rank of the group holds the whole of each, and gets the whole sum.
    """
    both = [first] if second is None else [first, second]
    lowest = np.min([[axis.min() for axis in each.positions.T] for each in both], axis=0)
    highest = np.max([[axis.max() for axis in each.positions.T] for each in both], axis=0)
    cells = _cells(lowest, highest - lowest, reach, _density(both[-1].positions, reach))
    squared_distances = [np.einsum("pi,pi->p", each.positions, each.positions, dtype=float) for each in both]
    ordered = [_sorted(each, depth, cells) for each, depth in zip(both, squared_distances, strict=True)]
    return _counted(ordered, cells, reach, False, group)


def in_a_box(
    points: PointSet, box_size: float, axis: int, reach: float, group: Group = SOLO, partners: PointSet | None = None
) -> np.ndarray:
    """The same within a periodic box, about this axis, for a reach of up to half its side."""
    both = [points] if partners is None else [points, partners]
    *others, sought = (
        PointSet(np.roll(np.mod(each.positions, box_size, dtype=float), 2 - axis, axis=1), each.weights)
        for each in both
    )
    count = len(sought.weights)
    cells = _cells(np.zeros(3), np.full(3, box_size), reach, count / box_size**3, is_periodic=True)
    sought = _with_images(sought, box_size, reach, is_auto=partners is None)
    ordered = [_sorted(each, each.positions[:, 2], cells) for each in others]
    ordered.append(_sorted(sought, sought.positions[:, 2], cells, originals=count))
    return _counted(ordered, cells, reach, True, group)


def _with_images(points: PointSet, box_size: float, reach: float, is_auto: bool) -> PointSet:
    """Within one catalogue partners are sought only onwards in x, so no image is needed before the first face."""
    positions, weights = points
    for along, step in enumerate(box_size * np.eye(3)):
        is_low = positions[:, along] < reach
        is_high = (positions[:, along] > box_size - reach) & (along > 0 or not is_auto)
        positions = np.concatenate([positions, positions[is_low] + step, positions[is_high] - step])
        weights = np.concatenate([weights, weights[is_low], weights[is_high]])
    return PointSet(positions, weights)


def _density(positions: np.ndarray, reach: float) -> float:
    """Roughly, where there are any points."""
    sample = positions[:: len(positions) // 20_000 + 1]
    side = max(reach, 100.0)
    filled = np.unique((sample // side) @ [1.0, 1e5, 1e10])
    return len(positions) / (len(filled) * side**3)


def _cells(corner: np.ndarray, extent: np.ndarray, reach: float, density: float, is_periodic: bool = False) -> _Cells:
    width = max(np.sqrt(_RUN / (density * reach)), reach / _MOST_ACROSS)
    sides = np.array([width, width, reach / _LAYERS])
    sides[2] = max(sides[2], np.prod(extent + sides) / width**2 / _MOST_CELLS)
    if is_periodic:  # an image must lie in its cell as its original does, or a pair could be counted from both ends
        sides = extent / np.ceil(extent / sides)
        margin = sides * np.ceil(reach / sides)
        corner, extent = corner - margin, extent + 2 * margin
    return _Cells(corner, sides, (extent / sides).astype(int) + 2)


def _sorted(points: PointSet, depth: np.ndarray, cells: _Cells, originals: int | None = None) -> _Sorted:
    places = [axis - corner for axis, corner in zip(points.positions.T, cells.corner, strict=True)]
    x, y, z = ((along / side).astype(np.int64) for along, side in zip(places, cells.sides, strict=True))
    cell = (x * cells.shape[1] + y) * cells.shape[2] + z
    order = _order_of(cell, int(np.prod(cells.shape)))
    columns = (np.pad(each.astype(np.float32)[order], (0, _LANES)) for each in (*places, depth, points.weights))
    return _Sorted(*columns, cell[order], order >= (originals or len(order)))  # type: ignore[call-arg]


@compiled
def _order_of(cell: np.ndarray, cells: int) -> np.ndarray:
    """A counting sort."""
    place = _first_in_each(cell, cells)
    order = np.empty(len(cell), np.int64)
    for point in range(len(cell)):
        order[place[cell[point]]] = point
        place[cell[point]] += 1
    return order


@compiled
def _first_in_each(cell: np.ndarray, cells: int) -> np.ndarray:
    first = np.zeros(cells + 1, np.int32)
    for point in range(len(cell)):
        first[cell[point] + 1] += 1
    for index in range(cells):
        first[index + 1] += first[index]
    return first


def _counted(ordered: list[_Sorted], cells: _Cells, reach: float, in_box: bool, group: Group) -> np.ndarray:
    is_auto, bins = len(ordered) == 1, round(reach / S_STEP)
    across = range(-int(reach / cells.sides[0]) - 1, int(reach / cells.sides[0]) + 2)
    # Within one catalogue, each pair is found once and counts for both of its orders.
    columns = np.array([step for step in product(across, across) if not is_auto or step >= (0, 0)])
    first_in_cell = _first_in_each(ordered[-1].cell, int(np.prod(cells.shape)))
    counts = np.zeros((bins + 1, MU_BINS))  # the last row takes the pairs that are too wide
    ends = tuple(ordered[0]), tuple(ordered[-1])
    geometry = tuple(cells.sides), tuple(cells.shape), columns, float(reach), in_box
    _count(*ends, first_in_cell, *geometry, is_auto, group.rank, group.size, counts.ravel())
    return group.sum(counts[:-1]) * (2 if is_auto else 1)


@compiled(reorder=True)
def _count(
    first: tuple,
    second: tuple,
    first_in_cell: np.ndarray,
    sides: tuple,
    shape: tuple,
    columns: np.ndarray,
    reach: float,
    in_box: bool,
    is_auto: bool,
    rank: int,
    ranks: int,
    counts: np.ndarray,
) -> None:
    """Two columns at a time, so that their points and the bins that they fill stay in the nearest cache."""
    cell, (along_x, along_y, layers) = first[5], shape
    batch = np.empty(_BATCH + len(second[0]), np.uint32), np.empty(_BATCH + len(second[0]), np.float32)
    end = 0
    while (start := end) < len(cell):
        own = cell[start] // layers
        while end < len(cell) and cell[end] < (own + 1) * layers:
            end += 1
        for step in range((own + rank) % ranks, len(columns), ranks):
            at_x, at_y = own // along_y + columns[step, 0], own % along_y + columns[step, 1]
            if not (0 <= at_x < along_x and 0 <= at_y < along_y):
                continue
            other = at_x * along_y + at_y
            first_in_layer = first_in_cell[other * layers : (other + 1) * layers + 1]
            if first_in_layer[0] < first_in_layer[-1]:
                column = (at_x + 0.5) * sides[0], (at_y + 0.5) * sides[1], sides[0], sides[2], is_auto and other == own
                _with_column(first, start, end, second, first_in_layer, column, reach, in_box, batch, counts)


@compiled(reorder=True)
def _with_column(
    first: tuple,
    first_own: int,
    end_of_own: int,
    second: tuple,
    first_in_layer: np.ndarray,
    column: tuple,
    reach: float,
    in_box: bool,
    batch: tuple,
    counts: np.ndarray,
) -> None:
    """Add the pairs that these points of the first catalogue have in one column of the second."""
    x, y, z, depth, weights, _, is_image = first
    x2, y2, z2, depth2, weights2 = second[:5]
    middle_x, middle_y, width, height, is_own = column
    places, products = batch
    too_wide = np.float32(len(counts) // MU_BINS - 1)
    found = 0
    for i in range(first_own, end_of_own):
        x1, y1, z1, depth1, weight1 = x[i], y[i], z[i], depth[i], weights[i]
        gap_x = max(abs(x1 - middle_x) - width / 2, 0.0)
        gap_y = max(abs(y1 - middle_y) - width / 2, 0.0)
        squared_chord = reach * reach - gap_x * gap_x - gap_y * gap_y
        if squared_chord <= 0 or is_image[i]:
            continue
        chord = np.sqrt(squared_chord)
        start = first_in_layer[max(int((z1 - chord) / height), 0)]
        end = first_in_layer[min(int((z1 + chord) / height) + 1, len(first_in_layer) - 1)]
        if is_own:
            start = i + 1  # a point is told from itself by its place, so two that coincide are a pair

        # A run is taken in whole vectors. What lies past its end is overwritten, or left unread.
        run = max(end - start, 0)
        for along in range(np.uint64((run + _LANES - 1) // _LANES * _LANES)):
            j, pair = np.uint64(start) + along, np.uint64(found) + along
            dx, dy, dz = x2[j] - x1, y2[j] - y1, z2[j] - z1
            places[pair] = _place(dx * dx + dy * dy + dz * dz, depth1, depth2[j], in_box, too_wide)
            products[pair] = weight1 * weights2[j]
        found += run
        if found >= _BATCH:
            found = _add(places, products, found, counts)
    _add(places, products, found, counts)


@compiled(inline=True)
def _place(s_squared: float, depth1: float, depth2: float, in_box: bool, too_wide: float) -> np.int32:
    """A pair's bin. On the sky, s·(x₁ + x₂) = |x₂|² − |x₁|², and |x₁ + x₂|² = 2|x₁|² + 2|x₂|² − s²."""
    sight_squared = np.float32(1) if in_box else abs(np.float32(2) * (depth1 + depth2) - s_squared)
    mu = abs(depth2 - depth1) / np.sqrt(s_squared * sight_squared + np.float32(1e-20))
    row = np.int32(min(np.sqrt(s_squared) * np.float32(1 / S_STEP), too_wide))
    column = np.int32(min(mu * np.float32(MU_BINS), np.float32(MU_BINS - 1)))
    return row * np.int32(MU_BINS) + column


@compiled
def _add(places: np.ndarray, products: np.ndarray, pairs: int, counts: np.ndarray) -> int:
    """Returns how many are left, which is none."""
    for pair in range(pairs):
        counts[places[pair]] += products[pair]
    return 0
