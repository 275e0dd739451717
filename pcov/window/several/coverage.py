"""Where a sample lies, and what its window is at any point, from its randoms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from pcov.window.weighted_points import distances

# A point is inside if its nearest random is nearer than that random's own nth neighbour. That fails 1 in 2ⁿ.
_ON_THE_SKY, _IN_SPACE = 8, 14
_SHELLS, _IN_A_SHELL = 60, 400  # of distance, at most; and the randoms in each, at least


@dataclass(frozen=True, eq=False)
class Coverage:
    positions: np.ndarray  # of an even sample of the randoms
    weights: np.ndarray

    def covers(self, positions: np.ndarray) -> np.ndarray:
        """Randoms lie much closer on the sky and in distance than in space, so those two tests give the sharp edges."""
        distance = distances(positions)
        is_inside = (self._distance.min() <= distance) & (distance <= self._distance.max())
        is_inside[is_inside] = self.covers_directions(positions[is_inside])
        is_inside[is_inside] = _is_among(self._in_space, positions[is_inside], _IN_SPACE)
        return is_inside

    def covers_directions(self, positions: np.ndarray) -> np.ndarray:
        return _is_among(self._on_the_sky, _directions(positions), _ON_THE_SKY)

    def at(self, positions: np.ndarray, *quantities: np.ndarray) -> list[np.ndarray]:
        """Quantities that are known at each random, as a function of distance times one of direction."""
        distance = distances(positions)
        _, nearest = self._on_the_sky.query(_directions(positions), _ON_THE_SKY)
        found = []
        for values in quantities:
            profile = self._profile(values)
            around = (self.weights * values)[nearest].sum(axis=1)
            expected = (self.weights * profile(self._distance))[nearest].sum(axis=1)
            found.append(profile(distance) * around / expected)
        return found

    def _profile(self, values: np.ndarray) -> Any:
        """Their weighted mean, as a function of distance."""
        shells = int(np.clip(len(values) // _IN_A_SHELL, 1, _SHELLS))
        weight, weighted_distance, weighted_values = (
            np.histogram(self._distance, shells, weights=self.weights * each)[0] for each in (1, self._distance, values)
        )
        filled = weight > 0
        return lambda at: np.interp(
            at, weighted_distance[filled] / weight[filled], weighted_values[filled] / weight[filled]
        )

    @cached_property
    def _distance(self) -> np.ndarray:
        return distances(self.positions)

    @cached_property
    def _on_the_sky(self) -> Any:
        return scipy.spatial.KDTree(_directions(self.positions), balanced_tree=False)

    @cached_property
    def _in_space(self) -> Any:
        return scipy.spatial.KDTree(self.positions, balanced_tree=False)


def _directions(positions: np.ndarray) -> np.ndarray:
    return positions / np.linalg.norm(positions, axis=1, keepdims=True).clip(np.finfo(float).tiny)


def _is_among(tree: Any, points: np.ndarray, neighbour: int) -> np.ndarray:
    def reach(randoms: np.ndarray) -> np.ndarray:
        return tree.query(tree.data[randoms], [neighbour + 1])[0][:, 0]

    apart, nearest = tree.query(points)
    # Most points are nearer than nearly any random's reach, and need no second search.
    is_among = apart < np.quantile(reach(np.arange(0, tree.n, tree.n // 500 + 1)), 0.02)
    doubtful, place = np.unique(nearest[~is_among], return_inverse=True)
    is_among[~is_among] = apart[~is_among] < reach(doubtful)[place]
    return is_among
