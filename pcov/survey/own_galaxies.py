"""What a survey's own galaxies say that its randoms cannot: how many there are, and how their weights scatter."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from pcov.errors import SettingsError

_NEIGHBOURS = 8  # on the sky. Completeness follows the tiling, which these resolve
_PROBES, _QUERIES = 30_000, 5000
_MOST_OUTSIDE = 0.02  # of either catalogue, beyond the other
_SEED = list(b"sample of points")
_LEAST_GAP = np.radians(1)
_SAME_DEPTH = 0.12  # the most by which their shares within a distance differ; clustering gives up to a third of it
_SAME_WEIGHTS = 1.15  # the two mean weights differ only by the galaxies' radial clustering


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
        return self if weighted.all() else self._rows(weighted)

    def _rows(self, rows: np.ndarray) -> "WeightedPoints":
        part = self.part[rows] if len(self.part) else self.part
        row = (self.row if len(self.row) else np.arange(len(self.positions)))[rows]
        return WeightedPoints(self.name, self.positions[rows], self.weights[rows], self.systematic[rows], part, row)

    def row_name(self, index: int) -> str:
        """Rows count from 0, and files from 1."""
        of_file = f" of file {self.part[index] + 1}" if self.part.any() else ""
        return f"row {self.row[index] if len(self.row) else index:,}{of_file}"

    @property
    def whole_weights(self) -> np.ndarray:
        return self.weights * self.systematic

    @cached_property
    def distance(self) -> np.ndarray:
        return np.sqrt(np.einsum("pi,pi->p", self.positions, self.positions))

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
    require_same_survey(galaxies, randoms, "cut both with covariance.randoms.z_range")
    tree = scipy.spatial.KDTree(galaxies.directions, balanced_tree=False)
    c, nearest = galaxies.systematic, tree.query(randoms.directions)[1]
    around = c[tree.query(tree.data, _NEIGHBOURS)[1]]
    stands_for = shared_out(randoms.systematic, galaxies.part[nearest], np.bincount(galaxies.part, c))
    if not 1 / _SAME_WEIGHTS < (ratio := c @ galaxies.weights / (stands_for @ randoms.weights)) < _SAME_WEIGHTS:
        raise SettingsError(
            f"{galaxies.name}: the galaxies' mean weight is {ratio:.3g} times that of {randoms.name}. Check that both "
            "have the same estimator's weight (covariance.randoms.galaxy_columns.weight), and the same n(z)"
        )
    typical = ((around**2).sum(axis=1) / around.sum(axis=1))[nearest]
    return stands_for, typical * np.sum((c * galaxies.weights) ** 2) / (stands_for @ (typical * randoms.weights**2))


def require_same_survey(galaxies: WeightedPoints, randoms: WeightedPoints, cut_both: str) -> None:
    """`cut_both` says how they can be given the same redshifts."""
    if len(galaxies.positions) < _NEIGHBOURS:
        raise SettingsError(f"{galaxies.name} has only {len(galaxies.positions)} galaxies: check it, and any z_range")
    galaxies, randoms = galaxies.sampled(_PROBES), randoms.sampled(_PROBES)
    of_galaxies, of_randoms = (scipy.spatial.KDTree(e.directions, balanced_tree=False) for e in (galaxies, randoms))
    # The randoms give both spacings, since clustering would shorten the galaxies' own.
    spacing = np.median(of_randoms.query(randoms.sampled(_QUERIES // 10).directions, _NEIGHBOURS)[0][:, -1])
    for one, other, tree in ((galaxies, randoms, of_randoms), (randoms, galaxies, of_galaxies)):
        widest = max(3 * spacing * np.sqrt(of_randoms.n / tree.n), _LEAST_GAP)
        gap = tree.query(one.sampled(_QUERIES).directions, distance_upper_bound=widest)[0]
        if (outside := np.mean(gap > widest)) > _MOST_OUTSIDE:
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie outside the footprint of {other.name}: give the galaxies "
                "and the randoms of the same caps"
            )
        own, (nearest, farthest) = one.distance, (other.distance.min(), other.distance.max())
        if (outside := np.mean((own < nearest) | (own > farthest))) > _MOST_OUTSIDE + 10 / len(other.positions):
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie beyond the distances of {other.name}, {nearest:.0f} to "
                f"{farthest:.0f} Mpc/h: give files of one tracer, and {cut_both}"
            )
    _require_same_depth(galaxies, randoms)


def _require_same_depth(galaxies: WeightedPoints, randoms: WeightedPoints) -> None:
    steps = np.linspace(0, randoms.distance.max(), 200)
    within = [
        np.cumsum(np.histogram(e.distance, steps, weights=e.weights * e.systematic)[0]) for e in (galaxies, randoms)
    ]
    of_galaxies, of_randoms = (each / max(each[-1], np.finfo(float).tiny) for each in within)
    worst = np.abs(of_galaxies - of_randoms).argmax()
    if abs(of_galaxies[worst] - of_randoms[worst]) > _SAME_DEPTH + 2 / np.sqrt(len(galaxies.positions)):
        raise SettingsError(
            f"{galaxies.name} and {randoms.name} differ in n(z): by weight, {of_galaxies[worst]:.0%} of the galaxies "
            f"are within {steps[worst + 1]:.0f} Mpc/h, but {of_randoms[worst]:.0%} of the randoms. Give the randoms of "
            "the same tracer, with the same estimator's weight"
        )
