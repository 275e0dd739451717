"""What a survey's own galaxies say that its randoms cannot: how many there are, and how their weights scatter."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from pcov.errors import SettingsError

_NEIGHBOURS = 8  # on the sky. Completeness follows the tiling, which these resolve
_SEED = list(b"sample of points")


def distances(positions: np.ndarray) -> np.ndarray:
    """From the observer. numpy's norm takes several times as long."""
    return np.sqrt(np.einsum("pi,pi->p", positions, positions))


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    name: str
    positions: np.ndarray  # Mpc/h from the observer
    weights: np.ndarray  # the estimator's, w
    systematic: np.ndarray  # c
    part: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the number of each one's file
    row: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # its row there, if not its place here

    def sampled(self, most: int) -> "WeightedPoints":
        """At most so many of those with any weight."""
        count = len(self.positions)
        sample = self._rows(np.random.default_rng(_SEED).choice(count, most, replace=False)) if count > most else self
        return sample.with_any_weight()

    def with_any_weight(self) -> "WeightedPoints":
        weighted = self.weights * self.systematic > 0
        if not weighted.any():
            raise SettingsError(f"{self.name}: each has a weight of zero: check those columns")
        return self if weighted.all() else self._rows(np.flatnonzero(weighted))

    def _rows(self, rows: np.ndarray) -> "WeightedPoints":
        part = self.part[rows] if len(self.part) else self.part
        row = self.row[rows] if len(self.row) else rows
        positions = self.positions.take(rows, 0)
        return WeightedPoints(self.name, positions, self.weights[rows], self.systematic[rows], part, row)

    def row_name(self, index: int) -> str:
        """Rows count from 0, and files from 1."""
        of_file = f" of file {self.part[index] + 1}" if self.part.any() else ""
        return f"row {self.row[index] if len(self.row) else index:,}{of_file}"

    @property
    def whole_weights(self) -> np.ndarray:
        return self.weights * self.systematic

    @cached_property
    def distance(self) -> np.ndarray:
        return distances(self.positions)

    @cached_property
    def spherical(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distance, and RA and Dec in radians."""
        x, y, z = self.positions.T
        return self.distance, np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))

    @property
    def directions(self) -> np.ndarray:
        return self.positions / np.maximum(self.distance, np.finfo(float).tiny)[:, None]


def shared_out(systematic: np.ndarray, cap: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The galaxies that each random stands for. Each cap has its own α, as when the caps are measured apart."""
    return systematic * counts[cap] / np.bincount(cap, systematic)[cap]


def matched_to_randoms(galaxies: WeightedPoints, randoms: WeightedPoints) -> tuple[np.ndarray, np.ndarray]:
    """For each random, the weighted galaxies that it stands for, and Σc²/Σc of the galaxies around it.

    Each of the galaxies' files is a cap, and a random belongs to that of its nearest galaxy. The second array is scaled
    so that I₁₂ is the galaxies' own Σ(cw)².
    """
    tree = scipy.spatial.KDTree(galaxies.directions, balanced_tree=False)
    c, nearest = galaxies.systematic, tree.query(randoms.directions)[1]
    around = c[tree.query(tree.data, _NEIGHBOURS)[1]]
    stands_for = shared_out(randoms.systematic, galaxies.part[nearest], np.bincount(galaxies.part, c))
    typical = ((around**2).sum(axis=1) / around.sum(axis=1))[nearest]
    return stands_for, typical * np.sum((c * galaxies.weights) ** 2) / (stands_for @ (typical * randoms.weights**2))
