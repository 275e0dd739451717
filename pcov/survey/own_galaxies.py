"""What a survey's own galaxies say that its randoms cannot: how many there are, and how their weights scatter."""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.errors import SettingsError

_NEIGHBOURS = 8  # on the sky. Completeness follows the tiling, which these resolve
_PROBES = 100_000
_MOST_OUTSIDE = 0.02  # of either catalogue, beyond the other
_LEAST_GAP = np.radians(1)
_SAME_WEIGHTS = 1.15  # the two mean weights differ only by the galaxies' radial clustering


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    name: str
    positions: np.ndarray  # Mpc/h from the observer
    weights: np.ndarray  # the estimator's, w
    systematic: np.ndarray  # c
    part: np.ndarray  # the number of each one's file

    @property
    def distance(self) -> np.ndarray:
        return np.linalg.norm(self.positions, axis=1)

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
    if len(galaxies.positions) < _NEIGHBOURS:
        raise SettingsError(f"{galaxies.name} has only {len(galaxies.positions)} galaxies: check it, and any z_range")
    tree = scipy.spatial.KDTree(galaxies.directions, balanced_tree=False)
    _require_same_survey(galaxies, randoms, tree)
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


def _require_same_survey(galaxies: WeightedPoints, randoms: WeightedPoints, tree: "scipy.spatial.KDTree") -> None:
    of_galaxies, of_randoms = (each.directions[:: len(each.positions) // _PROBES + 1] for each in (galaxies, randoms))
    probes = scipy.spatial.KDTree(of_randoms, balanced_tree=False)
    # The randoms give both spacings, since clustering would shorten the galaxies' own.
    spacing = np.median(probes.query(of_randoms[::20], _NEIGHBOURS)[0][:, -1])
    gaps = (
        (galaxies, randoms, probes.query(of_galaxies)[0], spacing),
        (randoms, galaxies, tree.query(of_randoms)[0], spacing * np.sqrt(probes.n / tree.n)),
    )
    for one, other, gap, usual in gaps:
        if (outside := np.mean(gap > max(3 * usual, _LEAST_GAP))) > _MOST_OUTSIDE:
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie outside the footprint of {other.name}: give the galaxies "
                "and the randoms of the same caps"
            )
        own, (nearest, farthest) = one.distance, (other.distance.min(), other.distance.max())
        if (outside := np.mean((own < nearest) | (own > farthest))) > _MOST_OUTSIDE + 10 / len(other.positions):
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie beyond the distances of {other.name}, {nearest:.0f} to "
                f"{farthest:.0f} Mpc/h: give files of one tracer, and cut both with covariance.randoms.z_range"
            )
