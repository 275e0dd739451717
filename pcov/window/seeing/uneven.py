"""The global constraint's finer part: a point near an edge is less correlated with the survey's mean than others."""

from typing import NamedTuple

import numpy as np

from pcov.window.seeing.cone import Cone
from pcov.window.seeing.shells import (
    BetweenShells,
    as_products,
    equal_shares,
    held_distance,
    in_fourier_space,
    separations,
    summed_products,
)
from pcov.window.seeing.transforms import Grids

_DISTANCES = 32  # of the first point


class AroundPoints(NamedTuple):
    """How the survey's share per s² around a point departs from its mean. It is weighted by 𝓛_L."""

    distances: np.ndarray  # of the point. Each stands for an equal share of the survey
    by_distance: np.ndarray  # [distance, L, s]
    over_the_sky: list[tuple[float, np.ndarray, np.ndarray]]  # each pattern's strength, itself, and [distance, L, s]

    @classmethod
    def of(cls, cone: Cone, s: np.ndarray, orders: range) -> "AroundPoints":
        strengths, patterns = zip(*as_products(cone.triples - np.outer(cone.pairs, cone.pairs)), strict=True)
        distances = held_distance(cone, equal_shares(cone.distance, cone.radial, _DISTANCES))
        around = np.array([_around(cone, r1, s, orders, [cone.pairs, *patterns]) for r1 in distances])
        on_average, *of_patterns = around.swapaxes(0, 1)
        over_the_sky = list(zip(strengths, patterns, of_patterns, strict=True))
        return cls(distances, on_average - on_average.mean(axis=0), over_the_sky)


def between_points(cone: Cone, grids: Grids, orders: range) -> np.ndarray:
    """The covariance in equation (W16), as [L, k, ℓ', node]. It is that between distances, plus that over the sky."""
    s = separations(grids)
    around = AroundPoints.of(cone, s, orders)
    shares = np.full(_DISTANCES, 1 / _DISTANCES)
    products = summed_products(around.by_distance, shares)
    for strength, _, of_pattern in around.over_the_sky:
        products += summed_products(of_pattern, strength * shares)
    return in_fourier_space(products, s, grids)


def _around(cone: Cone, r1: float, s: np.ndarray, orders: range, patterns: list[np.ndarray]) -> np.ndarray:
    """[pattern, L, s]: the survey's share per s², around a point at r₁, weighted by 𝓛_L."""
    edges = r1 + np.concatenate([-s[:0:-1], s])  # of the other point's shells, so that each s has whole ones
    step = cone.distance[1] - cone.distance[0]
    share = np.diff(np.interp(edges, cone.distance + step / 2, np.cumsum(cone.radial) * step, left=0))
    r2 = held_distance(cone, (edges[1:] + edges[:-1]) / 2)[share > 0]
    per_squared_s = (share[share > 0] / (r1 * r2)).astype(np.float32)
    between = BetweenShells.of(np.full(len(r2), r1), r2, s, orders)
    return np.array([np.tensordot(per_squared_s, between.weighted(cone, pattern), 1) for pattern in patterns])
