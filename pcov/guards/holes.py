"""Empty regions of a periodic box, of any shape, that are no voids.

Real samples have voids, so a region is weighed against how often narrower cubes are empty in the rest of the box.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

_NARROWEST = 3  # cells
# A cube's chance of being empty is under 1e-10 if, of cubes so many times narrower, no more than this share is.
# The last number is the part of the box that must be left to show it.
_RARE_VOIDS = ((4, 0.2, 0.05), (1.75, 0.002, 0.5))
# For any other shape: the share of narrower cubes that may be empty, before voids join up into long chains, and the
# −ln(chance) that no such chain reaches.
_SEPARATE_VOIDS, _BEYOND_CHAINS = 0.03, 60.0
_FOR_CHAINS = 1.75, 0.3  # how many times narrower those are, and the part of the box that must be left
_FEW_EMPTY = 0.02  # too few cells to join up by chance


@dataclass(frozen=True)
class Hole:
    """Lengths are in units of the box."""

    volume: float
    width: float  # of the widest cube within it
    centre: np.ndarray  # of that cube

    def described(self, side: float, unit: str, centre: np.ndarray) -> str:
        cube = f"a cube of {self.width * side:.3g} {unit} around ({', '.join(f'{x:.0f}' for x in centre)})"
        return f"{100 * self.volume:.2g}% of the box, which takes in {cube}"


def _any_within(marked: np.ndarray, width: int, way: int = -1) -> np.ndarray:
    """Whether a cell is marked in the cube that starts at each cell; or, with `way` 1, that ends there."""
    for axis in range(3):
        reach = 1
        while step := min(reach, width - reach):
            marked, reach = marked | np.roll(marked, way * step, axis), reach + step
    return marked


def hole_in(occupied: np.ndarray, least: int, cloud: int = 0) -> Hole | None:
    """One of at least `least`³ cells. Each object may have been spread over `cloud` more cells than its own."""
    width = _NARROWEST
    while width < len(occupied) and (corners := ~_any_within(occupied, width)).any():
        empty = _EmptyCubes(occupied, corners, width, cloud)
        if width >= least and any(empty.narrower_ones(times, left) <= most for times, most, left in _RARE_VOIDS):
            return _measured(_largest_part(corners), width)
        if empty.narrower_ones(*_FOR_CHAINS) <= _SEPARATE_VOIDS:
            largest = replace(empty, corners=_largest_part(corners))
            if np.count_nonzero(largest.region) >= least**3 and largest.surprise > _BEYOND_CHAINS:
                return _measured(largest.corners, width)
        width += max(width // 4, 1)
    return None


def lone_hole(occupied: np.ndarray) -> Hole | None:
    """One, however thin, in a box that has next to no other empty cell."""
    if 0 < (empty := ~occupied).mean() < _FEW_EMPTY and (largest := _largest_part(empty)).sum() > 0.95 * empty.sum():
        return _measured(largest, 1)
    return None


@dataclass(frozen=True, eq=False)
class _EmptyCubes:
    occupied: np.ndarray
    corners: np.ndarray
    width: int
    cloud: int

    @cached_property
    def region(self) -> np.ndarray:
        return _any_within(self.corners, self.width, 1)

    def _narrow(self, times: float) -> int:
        return round((self.width + self.cloud) / times) - self.cloud

    def narrower_ones(self, times: float, least_left: float) -> float:
        """The share of them that are empty, among those that touch none of these. It is 1 if that cannot be told."""
        if (narrow := self._narrow(times)) < 1:
            return 1.0
        clear = ~_any_within(self.region, narrow)
        if (left := int(np.count_nonzero(clear))) <= least_left * clear.size:
            return 1.0
        empty = int(np.count_nonzero(clear & ~_any_within(self.occupied, narrow)))
        return max(empty, narrow**3) / left

    @property
    def surprise(self) -> float:
        """−ln(chance), which in a clustered sample grows about as a void's volume to the 2/3."""
        narrow_cubes = np.count_nonzero(self.region) / (self._narrow(_FOR_CHAINS[0]) + self.cloud) ** 3
        return float(-math.log(self.narrower_ones(*_FOR_CHAINS)) * narrow_cubes ** (2 / 3))


def _largest_part(marked: np.ndarray) -> np.ndarray:
    """The largest connected one. Parts join across the faces."""
    labels, count = scipy.ndimage.label(marked)
    first, last = (np.concatenate([labels.take(end, axis).ravel() for axis in range(3)]) for end in (0, -1))
    meet = (first > 0) & (last > 0)
    links = scipy.sparse.coo_array((np.ones(meet.sum()), (first[meet], last[meet])), shape=(count + 1,) * 2)
    part = scipy.sparse.csgraph.connected_components(links, directed=False)[1][labels[marked]]
    largest = np.zeros_like(marked)
    largest[marked] = part == np.bincount(part).argmax()
    return largest


def _measured(corners: np.ndarray, width: int) -> Hole:
    cells, volume = len(corners), float(_any_within(corners, width, 1).mean())
    while width < cells and (wider := ~_any_within(~corners, 2)).any():
        corners, width = wider, width + 1
    corner = np.array(np.unravel_index(corners.argmax(), corners.shape))
    return Hole(volume, width / cells, (corner + width / 2) / cells % 1)
