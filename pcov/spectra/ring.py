"""A field's planes of constant n_z in real space in x and y, a few at a time."""

from collections.abc import Callable

import numpy as np
from ducc0 import fft

from pcov.jit import compiled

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


def to_real_space(grids: np.ndarray, filled: slice) -> None:
    """In place, over the last two axes. Only the rows `filled` are not zero."""
    rows = grids[..., filled, :]
    fft.c2c(rows, axes=(grids.ndim - 1,), out=rows)
    fft.c2c(grids, axes=(grids.ndim - 2,), out=grids)


@compiled
def cut_annulus(plane: np.ndarray, first: int, end: int, centre: int, out: np.ndarray) -> None:
    """Copy the entries with first ≤ n_x² + n_y² < end to `out`, about (centre, centre), and zero the rest."""
    reach = plane.shape[0] // 2
    out.reshape(-1)[:] = 0
    for nx in range(-reach, reach + 1):
        if nx * nx < end:
            outer = min(int(np.sqrt(end - 1 - nx * nx)), reach)
            inner = int(np.sqrt(first - 1 - nx * nx)) + 1 if first > nx * nx else 0
            for start in (-outer, inner):
                source, target = plane[reach + nx, reach + start :], out[centre + nx, centre + start :]
                for j in range(outer - inner + 1):
                    target[j] = source[j]
