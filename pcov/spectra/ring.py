"""A field's planes of constant n_z in real space in x and y, a few at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from ducc0 import fft

from pcov.jit import compiled
from pcov.spectra.band import Band, Lattice, about

PLANES_PER_PASS = 12


class Ring:
    """Plane n_z is in the slot n_z % slots, for a pass and `margin` planes more. `load` fills a plane's slot."""

    def __init__(
        self, load: Callable[[int, np.ndarray], None], first: int, margin: int, shape: tuple[int, ...], dtype: type
    ) -> None:
        self._load, self._next = load, first
        self._slots: np.ndarray = np.zeros((PLANES_PER_PASS + margin, *shape), dtype)

    def up_to(self, end: int) -> np.ndarray:
        """[slot, field, cell], with the latest planes below `end`."""
        slots = self._slots
        for nz in range(self._next, end):
            self._load(nz, slots[nz % len(slots)])
        self._next = end
        return slots.reshape(len(slots), -1, slots.shape[-2] * slots.shape[-1])


def passes(own: range, hard_reach: int) -> list[range]:
    """The planes of `own` that cut through a bin."""
    wanted = range(own.start, min(own.stop, hard_reach + 1))
    return [wanted[start : start + PLANES_PER_PASS] for start in range(0, len(wanted), PLANES_PER_PASS)]


class PlaneGrid(NamedTuple):
    """One on which no pair with a leg below some |k|² aliases to a soft q."""

    centre: tuple[int, int]  # the index of n = 0
    shape: tuple[int, int]

    @classmethod
    def of(cls, lattice: Lattice, end: float) -> "PlaneGrid":
        hard, soft = np.array(lattice.within(end)), np.array(lattice.soft)
        centre = np.minimum(lattice.reach, hard + soft)
        rows, columns, _ = map(fft.good_size, (hard + centre + soft + 1).tolist())
        return cls((int(centre[0]), int(centre[1])), (rows, columns))


def free_leg(band: Band, end: float) -> Ring:
    """The modes that are within a soft step of those with |k|² < `end`."""
    lattice = band.lattice
    (centre_x, centre_y), shape = PlaneGrid.of(lattice, end)

    def load(nz: int, grid: np.ndarray) -> None:
        hard = lattice.within(max(end - lattice.height_squared(max(abs(nz) - band.halo, 0)), 1e-12))
        x, y = min(centre_x, hard.x + lattice.soft.x), min(centre_y, hard.y + lattice.soft.y)
        grid[:] = 0
        grid[about(centre_x, x), about(centre_y, y)] = band.plane(nz, x, y)
        to_real_space(grid, about(centre_x, x))

    return Ring(load, band.own.start - band.halo, 2 * band.halo, shape, np.complex64)


def to_real_space(grids: np.ndarray, filled: slice) -> None:
    """In place, over the last two axes. Only the rows `filled` are not zero."""
    rows = grids[..., filled, :]
    fft.c2c(rows, axes=(grids.ndim - 1,), out=rows)
    fft.c2c(grids, axes=(grids.ndim - 2,), out=grids)


@compiled
def cut_annulus(
    plane: np.ndarray, first: float, end: float, steps: tuple[float, ...], centre: tuple[int, int], out: np.ndarray
) -> None:
    """Copy the entries with first ≤ k_x² + k_y² < end to `out`, about its `centre`, and zero the rest."""
    reach_x, reach_y = plane.shape[0] // 2, plane.shape[1] // 2
    out.reshape(-1)[:] = 0
    for nx in range(-min(reach_x, centre[0]), min(reach_x, centre[0]) + 1):
        row = (nx * steps[0]) ** 2
        if row < end:
            outer = min(int(np.ceil(np.sqrt(end - row) / steps[1])) - 1, reach_y)
            inner = int(np.ceil(np.sqrt(first - row) / steps[1])) if first > row else 0
            for start in (-outer, inner):
                source, target = plane[reach_x + nx, reach_y + start :], out[centre[0] + nx, centre[1] + start :]
                for j in range(outer - inner + 1):
                    target[j] = source[j]
