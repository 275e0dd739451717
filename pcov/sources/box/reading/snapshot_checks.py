"""Whether particles fill their box as matter does.

Too little mass does not settle it: a random subsample is a sound box, and a cut-out or the members of haloes are not.
"""

from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.painting.clouds import paint
from pcov.parallel.group import Group

_PER_CELL = 16  # particles, on average
_MOST_CELLS = 256  # a side
_MOST_EMPTY = 0.7  # of the cells. Voids keep about a tenth of the mean density, so most of their cells are occupied


class SnapshotChecks:
    """Counts of particles on a grid so coarse that matter leaves no large part of it empty."""

    def __init__(self, path: Path, count: int, box_size: float, mass_share: float | None) -> None:
        """`box_size` is in the file's unit, and `mass_share` is of what the header implies."""
        self._path, self._box_size, self._mass_share = path, box_size, mass_share
        side = max(1, min(int((count / _PER_CELL) ** (1 / 3)), _MOST_CELLS))
        self._counts = np.zeros((side,) * 3, np.float32)

    def add(self, positions: np.ndarray) -> None:
        paint(self._counts, positions, self._box_size, "NGP")

    def require_whole_box(self, group: Group) -> None:
        occupied = group.sum(self._counts) > 0
        if _has_empty_plane(occupied) or _has_empty_block(occupied):
            finding = "leave a whole region of the box empty, as those of a cut-out or of haloes alone do"
        elif len(occupied) >= 8 and 1 - occupied.mean() > _MOST_EMPTY:
            finding = f"lie in only {occupied.mean():.0%} of the box, as the members of haloes do"
        else:
            return
        if self._mass_share is not None and self._mass_share < 1:
            finding += f", and hold {self._mass_share:.3g} of the mass that Omega_m and the box call for"
        raise InputError(
            f"{self._path} is not a whole periodic box: its particles {finding}. Give the full snapshot, or a random "
            "subsample of it"
        )


def _has_empty_plane(occupied: np.ndarray) -> bool:
    return len(occupied) >= 4 and not all(occupied.any(axis=axes).all() for axes in ((0, 1), (0, 2), (1, 2)))


def _has_empty_block(occupied: np.ndarray) -> bool:
    """A block is an eighth of the box across, or wider if it would then expect under a thousand particles."""
    width = max(4, len(occupied) // 8)
    blocks = len(occupied) // width
    inner = occupied[: blocks * width, : blocks * width, : blocks * width]
    return not inner.reshape((blocks, width) * 3).any(axis=(1, 3, 5)).all()
