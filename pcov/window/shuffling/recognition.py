"""Whether the randoms' redshifts are drawn from the galaxies' own. The formulas are in docs/method-surveys.md.

Equal values would prove nothing, since rounding makes any two catalogues share them, and would be missed in single
precision. So this tests what shuffling does: in thin shells, the randoms follow the galaxies' shot noise.
"""

from dataclasses import dataclass

import numpy as np

from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import Redshifts

_STEP, _SINGLE_PRECISION = 1e-5, 1.2e-7  # in ln r
_NEAREST = 1.0  # Mpc/h
_MOST_SHELLS, _FEWEST_IN_A_SHELL = 4000, 20
_HALF, _BEYOND_CHANCE = 0.5, 4.0  # of the shot noise; and in errors
_FEWEST_COPIES = 0.1  # of each random's distance among the others


@dataclass(frozen=True, eq=False)
class RandomsDistances:
    """The randoms in thin shells, against which each survey that shares them is set."""

    edges: np.ndarray  # between the shells
    shares: np.ndarray  # [shell]: of their weight
    variances: np.ndarray  # [shell]: of those
    alone: Redshifts  # what they show without the galaxies

    @classmethod
    def of(cls, randoms: WeightedPoints) -> "RandomsDistances":
        distance = np.sort(randoms.distance)
        # Each edge lies midway between two distances that differ, so rounding moves few points across it.
        differ = (np.diff(_steps(distance)) > 0) & (np.diff(distance) > _SINGLE_PRECISION * distance[1:])
        before_gap = np.flatnonzero(differ)
        shells = min(_MOST_SHELLS, len(distance) // _FEWEST_IN_A_SHELL + 1)
        before_edge = before_gap[:: len(before_gap) // shells + 1]
        edges = (distance[before_edge] + distance[before_edge + 1]) / 2
        return cls(edges, *_in_shells(randoms, edges), shown_by_randoms(distance))

    def redshifts(self, galaxies: WeightedPoints | None = None) -> Redshifts:
        """What the files show. Galaxies that reconstruction has moved show nothing, so leave those out."""
        if galaxies is not None:
            left, error = self._noise_left(galaxies)
            if left < min(_HALF, 1 - _BEYOND_CHANCE * error):
                return "own"
            if left > max(_HALF, _BEYOND_CHANCE * error):
                return "other"
        return self.alone

    def _noise_left(self, galaxies: WeightedPoints) -> tuple[float, float]:
        """Equation (G22), and its error. It is 0 for the galaxies' own redshifts, and at least 1 for any others."""
        shares, variances = _in_shells(galaxies, self.edges)
        left = np.sum((shares - self.shares) ** 2 - self.variances) / variances.sum()
        error = np.sqrt(2 * np.sum((variances + self.variances) ** 2)) / variances.sum()
        return float(left), float(error)


def _in_shells(points: WeightedPoints, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's share of the weight, and the variance that shot noise gives to that."""
    shell = np.searchsorted(edges, points.distance)
    weights = points.whole_weights / points.whole_weights.sum()
    return np.bincount(shell, weights, len(edges) + 1), np.bincount(shell, weights**2, len(edges) + 1)


def shown_by_randoms(distance: np.ndarray) -> Redshifts:
    """Distances that are drawn from any catalogue, or rounded, make neighbouring counts differ beyond shot noise."""
    counts = np.bincount(_steps(distance)).astype(float)
    one, other = counts[:-1:2], counts[1::2]
    both = one + other
    excess = np.sum((one - other) ** 2 - both)
    chance = np.sqrt(2 * np.sum(both * (both - 1)))
    return "repeated" if excess > max(_FEWEST_COPIES * both.sum(), _BEYOND_CHANCE * chance) else "smooth"


def _steps(distance: np.ndarray) -> np.ndarray:
    held = np.maximum(distance, _NEAREST)
    return (np.log(held / held.min()) / _STEP).astype(int)
