"""A box's modes as the triangles take them: in a whole cube, listed cell by cell, and as a sample of each cell.

In this folder the line of sight is along x, so that planes of constant n_z hold every μ.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pcov.parallel.group import Group
from pcov.spectra.band import Band, about
from pcov.statistics.bispectrum.cells import OUTSIDE, ModeCells, bin_of

LAST_SAMPLED_PLANE = 8  # of n_z. The spectra do not change about the line of sight, so a slab can stand for a sphere


def whole_cube(band: Band, reach: int, group: Group) -> np.ndarray:
    """δ̃[n_x + reach, n_y + reach, n_z + reach] on every rank. What the band does not hold is zero."""
    held = min(reach, band.lattice.reach.z)
    cube = np.zeros((2 * reach + 1,) * 3, np.complex64)
    for nz in (nz for nz in band.own if nz <= held):
        cube[about(reach, held), about(reach, held), reach + nz] = band.plane(nz, held)
    cube = group.sum(cube)
    cube[..., :reach] = cube[::-1, ::-1, :reach:-1].conj()
    return cube


class ModeSample(NamedTuple):
    places: np.ndarray  # among the listed modes
    starts: np.ndarray  # the place of each cell's first in the sample, and then their number
    weights: np.ndarray  # one over the slab's share of each one's ring about the line of sight. A cell's mean is 1


@dataclass(frozen=True, eq=False)
class ListedModes:
    """One of each pair (p, −p) in the cells, with p_z ≥ 0, by rising cell."""

    vectors: np.ndarray  # [axis, mode]
    starts: np.ndarray  # the place of each cell's first, and then their number
    reach: int  # of a cube that also holds every q − p
    legs: np.ndarray  # on that cube: the bin of each wavevector, or OUTSIDE

    def in_cube(self, vectors: np.ndarray) -> np.ndarray:
        """The places of vectors [axis, ...] in the flattened cube."""
        x, y, z = vectors + self.reach
        return (x.astype(int) * len(self.legs) + y) * len(self.legs) + z

    def sample(self, most: int) -> ModeSample:
        """Up to so many modes of each cell, spread evenly over its part of the slab."""
        in_slab = np.flatnonzero(self.vectors[2] <= LAST_SAMPLED_PLANE)
        of_cells = np.split(in_slab, np.searchsorted(in_slab, self.starts[1:-1]))
        taken = [own[np.linspace(0, len(own), min(len(own), most), endpoint=False).astype(int)] for own in of_cells]
        places, starts = np.concatenate(taken), np.cumsum([0, *map(len, taken)])

        thickness, ring = LAST_SAMPLED_PLANE + 0.5, np.hypot(*self.vectors[1:, places])
        weights = 1 / np.arcsin(thickness / np.maximum(ring, thickness))
        return ModeSample(places, starts, weights / np.repeat(mean_in_cells(weights, starts), np.diff(starts)))


def mean_in_cells(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    counts = np.diff(starts)
    return np.bincount(np.repeat(np.arange(len(counts)), counts), values, len(counts)) / counts.clip(1)


@lru_cache(maxsize=1)
def listed_modes(cells: ModeCells) -> ListedModes:
    reach = cells.reach
    along = np.abs(np.arange(-reach, reach + 1))
    cell = cells.on_octant.astype(np.int16)[:, along][..., along]  # [n_z, n_y + reach, n_x + reach]
    cell[0, :reach] = cell[0, reach, :reach] = OUTSIDE  # the plane n_z = 0 holds its own mirror images
    places = np.flatnonzero(cell != OUTSIDE)
    places = places[np.argsort(cell.ravel()[places], kind="stable")]
    starts = np.searchsorted(cell.ravel()[places], np.arange(len(cells) + 1))
    z, y, x = np.unravel_index(places, cell.shape)

    margin = int(np.abs(cells.soft_vectors).max())
    legs = bin_of(cells.shells, cells.edges).astype(np.int16)[np.ix_(along, along, along)]
    legs = np.pad(legs, margin, constant_values=OUTSIDE)
    return ListedModes(np.array([x - reach, y - reach, z], np.int32), starts, reach + margin, legs)
