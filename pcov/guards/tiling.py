"""Whether a periodic box repeats itself, as one that was tiled from a smaller box does.

Only the signs of differences between neighbouring cells are used. Those forget the clustering within two cells, so
any likeness between distant planes is a copy.
"""

from dataclasses import dataclass

import numpy as np

CELLS = 60  # a side, which 2, 3, 4, 5 and 6 tiles all divide
_FEWEST_CELLS, _SHORTEST = 12, 3
_ALIKE, _SIGNIFICANT = 0.05, 10  # a correlation, and that over its error
_OF_LATTICE = 3  # patterns that all lines share, as where a lattice of particles beats against the grid


@dataclass(frozen=True)
class Repeat:
    axis: int
    period: float | None  # in units of the box. None for a mirror image

    def described(self, side: float, unit: str) -> str:
        along = f"along {'xyz'[self.axis]}"
        how = f"repeats itself every {self.period * side:.3g} {unit}" if self.period else "is its own mirror image"
        return (
            f"{how} {along}, as a box that was tiled from a smaller one does. Its modes are then not independent, and "
            "variances would be several times too large: give the smaller box itself, with its own box_size"
        )


def repeat_in(values: np.ndarray) -> Repeat | None:
    """`values` are counts, or a field, on a cubic grid."""
    if len(values) < _FEWEST_CELLS:
        return None
    repeats = (_repeat_along(axis, _signs(np.moveaxis(values, axis, 0))) for axis in range(3))
    return next(filter(None, repeats), None)


def _signs(values: np.ndarray) -> np.ndarray:
    """[place, line]: of the difference along all three axes. No two lines share a cell."""
    values = values[:, 1::2] - values[:, :-1:2]
    values = values[:, :, 1::2] - values[:, :, :-1:2]
    return np.sign(np.roll(values, -1, 0) - values).reshape(len(values), -1).astype(np.float32)


def _repeat_along(axis: int, signs: np.ndarray) -> Repeat | None:
    cells, planes = len(signs), (signs @ signs.T).astype(float)
    if not (used := np.trace(planes)):
        return None
    strengths, patterns = np.linalg.eigh(planes)
    unshared = (patterns * strengths)[:, :-_OF_LATTICE] @ patterns[:, :-_OF_LATTICE].T
    place, least = np.arange(cells), max(_ALIKE, _SIGNIFICANT / np.sqrt(used))

    def likeness(partners: np.ndarray, sign: int) -> np.ndarray:
        """For each row of `partners`, the correlation of every plane with its partner; 0 unless it stands out."""
        whole, rest = (sign * each[place, partners % cells].sum(axis=1) / used for each in (planes, unshared))
        return whole * ((np.minimum(whole, rest) > least) & (whole > 8 * np.quantile(np.abs(whole), 0.25)))

    by_shift = likeness(place[:, None] + place, 1)[: cells // 2 + 1]
    # A smooth field is like itself over the first few cells.
    by_shift[: max(_SHORTEST, np.argmin(by_shift > 0))] = 0
    if by_shift.any():
        return Repeat(axis, np.argmax(by_shift > 0.7 * by_shift.max()) / cells)
    return Repeat(axis, None) if likeness(place[:, None] - place, -1).any() else None
