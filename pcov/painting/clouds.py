"""Mass assignment. Mesh points lie at i L/N, and positions wrap around the box.

Particles go in blocks: first every coordinate's cell and offset, in a loop that vectorises, then the
scattered additions, with each cell requested from memory some particles ahead of its use.
"""

import numpy as np

from pcov.jit import compiled
from pcov.painting.assignment import ORDER
from pcov.vectors import add_to, pack, prefetch

BLOCK = 1024  # particles
_AHEAD = 12
_FARTHEST = 1e9  # cells; beyond this, or NaN, a coordinate is damaged rather than unwrapped


@compiled
def locate(
    coordinates: np.ndarray, scale: float, origin: float, nmesh: int, cells: np.ndarray, offsets: np.ndarray
) -> bool:
    """Split coordinates × scale + origin into a wrapped cell and a fraction. False if one is not finite."""
    damaged = 0
    inverse = 1 / nmesh
    for i in range(len(coordinates)):
        x = coordinates[i] * scale + origin
        damaged += not abs(x) < _FARTHEST
        floor = np.floor(x)
        offsets[i] = x - floor
        cells[i] = np.int32(floor - nmesh * np.floor((floor + 0.5) * inverse))
    return damaged == 0


@compiled(inline=True)
def stencil(cell: int, d: np.float32, order: int, nmesh: int) -> tuple:
    """The wrapped indices and the weights of the `order` cells from `cell` on, for the fraction d."""
    zero, half, one, sixth = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1 / 6)
    e = one - d
    if order == 1:
        weights = (one, zero, zero, zero)
    elif order == 2:
        weights = (e, d, zero, zero)
    elif order == 3:
        weights = (half * e * e, half + d * e, half * d * d, zero)
    else:
        centre = np.float32(2 / 3)
        near, far = centre - d * d * (one - half * d), centre - e * e * (one - half * e)
        weights = (sixth * e * e * e, near, far, sixth * d * d * d)
    first = np.int64(cell)
    second = first + 1 if first + 1 < nmesh else 0
    third = second + 1 if second + 1 < nmesh else 0
    return (first, second, third, third + 1 if third + 1 < nmesh else 0), weights


@compiled(inline=True)
def _deposit(
    slab: np.ndarray, first: int, nmesh: int, cells: np.ndarray, offsets: np.ndarray, masses: np.ndarray, order: int
) -> None:
    (planes, rows, columns), corners = slab.shape, np.empty(BLOCK + _AHEAD, np.int64)
    flat, run = slab.reshape(-1), 2 if order <= 2 else 4
    for p in range(len(masses)):  # beforehand, so that no addition waits for its address
        corners[p] = ((cells[p, 0] - first) * rows + cells[p, 1]) * columns + cells[p, 2]
    for p in range(len(masses)):
        corner, later = corners[p], corners[np.uint64(p + _AHEAD)]
        for a in range(order):
            for b in range(order):
                prefetch(flat, later + (a * rows + b) * columns)
        ix, wx = stencil(cells[p, 0], offsets[p, 0], order, nmesh)
        iy, wy = stencil(cells[p, 1], offsets[p, 1], order, nmesh)
        iz, wz = stencil(cells[p, 2], offsets[p, 2], order, nmesh)
        unwrapped = max(ix[0], iy[0]) + order <= nmesh and iz[0] + run <= min(columns, nmesh)
        for a in range(order):
            plane, weight = ix[a] - first, masses[p] * wx[a]
            if np.uint64(plane) >= np.uint64(planes):
                continue
            if unwrapped:  # then each row's cells are neighbours in memory, and are added at once
                for b in range(order):
                    start = corner + (a * rows + b) * columns
                    if run == 2:
                        add_to(flat, start, weight * wy[b] * pack(wz[:2]))
                    else:
                        add_to(flat, start, weight * wy[b] * pack(wz))
            else:
                for b in range(order):
                    for c in range(order):
                        flat[np.uint64((plane * rows + iy[b]) * columns + iz[c])] += weight * wy[b] * wz[c]


@compiled
def _paint(
    slab: np.ndarray,
    first: int,
    nmesh: int,
    positions: np.ndarray,
    masses: np.ndarray,
    scale: float,
    origin: float,
    order: int,
) -> bool:
    cells = np.zeros((BLOCK, 3), np.int32)
    offsets = np.zeros((BLOCK, 3), np.float32)
    equal_masses = np.full(BLOCK, masses[0], np.float32)
    for start in range(0, len(positions), BLOCK):
        block = positions[start : start + BLOCK]
        if not locate(block.reshape(-1), scale, origin, nmesh, cells.reshape(-1), offsets.reshape(-1)):
            return False
        weights = equal_masses[: len(block)] if len(masses) == 1 else masses[start : start + BLOCK]
        # A literal order in each branch lets the compiler unroll the stencil.
        if order == 1:
            _deposit(slab, first, nmesh, cells, offsets, weights, 1)
        elif order == 2:
            _deposit(slab, first, nmesh, cells, offsets, weights, 2)
        elif order == 3:
            _deposit(slab, first, nmesh, cells, offsets, weights, 3)
        else:
            _deposit(slab, first, nmesh, cells, offsets, weights, 4)
    return True


def _origin(assignment: str, shift: float) -> float:
    """What to add to a position in cells so that its floor is the first cell that the particle touches."""
    return shift - 0.5 * (ORDER[assignment] - 2)


def first_planes(positions: np.ndarray, box_size: float, nmesh: int, assignment: str, shift: float) -> np.ndarray:
    """The first plane that each particle touches, by the very arithmetic that `paint` uses."""
    planes, offsets = np.empty(len(positions), np.int32), np.empty(len(positions), np.float32)
    if not locate(positions[:, 0].copy(), nmesh / box_size, _origin(assignment, shift), nmesh, planes, offsets):
        raise FloatingPointError("a particle's position is not finite")
    return planes


@compiled
def sorted_by_plane(
    planes: np.ndarray, positions: np.ndarray, masses: np.ndarray, nmesh: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort. Also gives the row at which each plane starts, and the end."""
    starts = np.zeros(nmesh + 1, np.int64)
    for plane in planes:
        starts[plane + 1] += 1
    starts = np.cumsum(starts)
    places, moved, weights = starts.copy(), np.empty_like(positions), masses.copy()
    for row in range(len(planes)):
        place = places[planes[row]]
        places[planes[row]] += 1
        for axis in range(3):
            moved[place, axis] = positions[row, axis]
        if len(masses) > 1:
            weights[place] = masses[row]
    return moved, weights, starts


def paint(
    slab: np.ndarray,
    positions: np.ndarray,
    box_size: float,
    assignment: str,
    masses: np.ndarray | float = 1.0,
    first_plane: int = 0,
    shift: float = 0.0,
    nmesh: int | None = None,
) -> None:
    """Add particles to the planes of a mesh from `first_plane` on; what falls on other planes is dropped.

    `shift` moves every particle by that many cells along each axis. A mesh that is no cube has `nmesh` cells along
    x, its longest side, and no cloud may cross its other faces.
    """
    if len(positions) == 0:
        return
    points, weights = np.ascontiguousarray(positions), np.ascontiguousarray(masses, np.float32)
    nmesh, origin = nmesh or slab.shape[1], _origin(assignment, shift)
    if not _paint(slab, first_plane, nmesh, points, weights, nmesh / box_size, origin, ORDER[assignment]):
        raise FloatingPointError("a particle's position is not finite")
