"""A field's planes of constant n_z in real space in x and y, a few at a time."""

from collections.abc import Callable

import numpy as np
from ducc0 import fft

from pcov.binning import reach
from pcov.jit import compiled
from pcov.spectra.band import Band

PLANES_PER_PASS = 12  # a multiple of 4, which the products take at a time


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


def grid_for(band: Band, end_shell: int) -> tuple[int, int]:
    """The index of n = 0 and the side of a grid on which no pair with one leg below `end_shell` aliases to a soft q."""
    centre = min(band.reach, reach(end_shell) + band.halo)
    return centre, fft.good_size(reach(end_shell) + centre + band.halo + 1)


def free_leg(band: Band, end_shell: int) -> Ring:
    """The modes that are within a soft step of those below `end_shell`."""
    centre, side = grid_for(band, end_shell)

    def load(nz: int, grid: np.ndarray) -> None:
        radius = min(centre, reach(end_shell - max(abs(nz) - band.halo, 0) ** 2) + band.halo)
        inner = slice(centre - radius, centre + radius + 1)
        grid[:] = 0
        grid[inner, inner] = band.plane(nz, radius)
        to_real_space(grid, inner)

    return Ring(load, band.own.start - band.halo, 2 * band.halo, (side, side), np.complex64)


def to_real_space(grids: np.ndarray, filled: slice) -> None:
    """In place, over the last two axes. Only the rows `filled` are not zero."""
    rows = grids[..., filled, :]
    fft.c2c(rows, axes=(grids.ndim - 1,), out=rows)
    fft.c2c(grids, axes=(grids.ndim - 2,), out=grids)


@compiled
def cut_annulus(plane: np.ndarray, first: int, end: int, centre: int, out: np.ndarray) -> None:
    """Copy the entries with first ≤ n_x² + n_y² < end to `out`, about (centre, centre), and zero the rest."""
    middle = plane.shape[0] // 2
    out.reshape(-1)[:] = 0
    for nx in range(-middle, middle + 1):
        if nx * nx < end:
            outer = min(int(np.sqrt(end - 1 - nx * nx)), middle)
            inner = int(np.sqrt(first - 1 - nx * nx)) + 1 if first > nx * nx else 0
            for start in (-outer, inner):
                source, target = plane[middle + nx, middle + start :], out[centre + nx, centre + start :]
                for j in range(outer - inner + 1):
                    target[j] = source[j]
