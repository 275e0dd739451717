"""A box that is turned to fit a survey, and padded so that few of its pairs meet across the faces."""

from dataclasses import dataclass

import numpy as np
from ducc0 import fft

# In Mpc/h. Bins 0.005 h/Mpc wide feel pairs about this far apart. A small survey's box is twice its size.
_PADDING, _LEAST_PADDING = 600.0, 200.0
ROUNDING = 10.0  # Mpc/h: each side is a multiple of this
_MARGIN = 3  # cells, within which a cloud would cross a face
MOST_STRAYS = 2e-3  # of a catalogue's points. They may lie anywhere, as stars with a redshift near 0 do
_STRAY_GAP = 100.0  # Mpc/h of empty space between them and the rest


def padded(extent: np.ndarray) -> np.ndarray:
    """The sides of the box on which a survey of this extent along each axis is transformed."""
    return ROUNDING * np.ceil((extent + np.clip(extent, _LEAST_PADDING, _PADDING)) / ROUNDING)


@dataclass(frozen=True, eq=False)
class Frame:
    """Its x is its longest side, and its z the shortest. Lengths are in Mpc/h."""

    axes: np.ndarray  # [axis, component]: its directions, in the survey's own coordinates
    corner: np.ndarray  # from the observer, along those
    sides: np.ndarray
    distance: float  # of a typical point, with the nearer ones counting for more

    @classmethod
    def around(cls, positions: np.ndarray) -> "Frame":
        """Strays do not count, for its size or for its `distance`."""
        positions = positions[_in_bulk(_principal_axes(positions) @ positions.T)]
        axes = _principal_axes(positions)
        turned = axes @ positions.T
        lowest, highest = turned.min(axis=1), turned.max(axis=1)
        extent, order = highest - lowest, np.argsort(lowest - highest)
        sides = padded(extent)
        squares = np.sum(turned**2, axis=0)
        distance = float(np.mean(1 / np.maximum(squares, np.quantile(squares, MOST_STRAYS))) ** -0.5)
        return cls(axes[order], ((lowest + highest - sides) / 2)[order], sides[order], distance)

    @property
    def volume(self) -> float:
        return float(self.sides.prod())

    @property
    def steps(self) -> tuple[float, float, float]:
        """Between its wavevectors, in h/Mpc."""
        x, y, z = (2 * np.pi / self.sides).tolist()
        return x, y, z

    def cells(self, widest: float) -> tuple[int, int, int]:
        """The smallest mesh that is quick to transform, and has no wider cells."""
        x, y, z = (fft.good_size(int(np.ceil(side / widest)), True) for side in self.sides)
        return x, y, z

    def coordinates(self, cells: tuple[int, ...]) -> list[np.ndarray]:
        """Of a mesh's points along each axis, from the observer."""
        return [start + side / n * np.arange(n) for start, side, n in zip(self.corner, self.sides, cells, strict=True)]

    def fractions(self, positions: np.ndarray) -> np.ndarray:
        """Each point's place within the box, from 0 to 1 along each axis."""
        return (positions @ (self.axes.T / self.sides) - self.corner / self.sides).astype(np.float32)


def _principal_axes(positions: np.ndarray) -> np.ndarray:
    axes = np.linalg.eigh(np.cov(positions.T))[1].T
    return axes * np.sign(axes @ [1.0, 1e-3, 1e-6])[:, None]  # LAPACK's choice of sign is not the same everywhere


def _in_bulk(coordinates: np.ndarray) -> np.ndarray:
    """Of [axis, point]: all but the few that a gap parts from the rest."""
    inside = np.ones(coordinates.shape[1], bool)
    few = int(MOST_STRAYS * len(inside))
    for along in (*coordinates, *-coordinates):
        outermost = np.sort(np.partition(along, few)[: few + 1])
        for gap in np.flatnonzero(np.diff(outermost) > _STRAY_GAP)[-1:]:
            inside &= along > outermost[gap]
    return inside


def brought_inside(fractions: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Move any point whose cloud would cross a face, on a mesh of so many `cells`, to where it does not.

    It then still counts, and is still far from the rest. Returns the rows that were moved.
    """
    margin = (_MARGIN / cells).astype(np.float32)
    if not len(fractions) or min(fractions.min(), 1 - fractions.max()) > margin.max():
        return np.zeros(0, int)
    moved = np.flatnonzero(~(np.abs(fractions - 0.5) < 0.5 - margin).all(axis=1))
    fractions[moved] = np.nan_to_num(fractions[moved]).clip(margin, 1 - margin)
    return moved


def in_cells(fractions: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    return (fractions.reshape(-1) * np.tile(np.array(cells, np.float32), len(fractions))).reshape(-1, 3)
