"""What shuffled redshifts take from a spectrum: the mean of the field over each thin shell of distance."""

import numpy as np

from pcov.window.seeing.cone import Cone
from pcov.window.seeing.shells import (
    BetweenShells,
    as_products,
    even_legendre,
    held_distance,
    in_fourier_space,
    separations,
    summed_products,
)
from pcov.window.seeing.transforms import Grids

_GROUPS = 8  # of pairs of shells that are equally far apart, by their distance


def removed_clustering(cone: Cone, grids: Grids, orders: range) -> np.ndarray:
    """Equation (W17) over I₁₁²/A, as [L, k, ℓ', node]."""
    s = separations(grids)
    r1, r2, share = _pairs_of_shells(cone, s)
    between = BetweenShells.of(r1, r2, s, orders)
    # Each dχ² is 2s ds / r₁r₂.
    products = sum(
        summed_products(between.weighted(cone, pattern), strength * share / (r1 * r2) ** 2)
        for strength, pattern in as_products(2 * cone.triples - np.outer(cone.pairs, cone.pairs))
    )
    return in_fourier_space(np.asarray(products), s, grids)


def removed_noise(cone: Cone, grids: Grids, orders: range) -> np.ndarray:
    """Equation (W19) over S, as [L, k]. Noise joins only points of one shell, where s = rχ and μ = χ/2."""
    distance = held_distance(cone, cone.distance)[:, None]
    chord = grids.s / distance  # [shell, s]
    shares = cone.radial / cone.radial.sum()
    pairs = shares[:, None] * cone.at(chord, cone.pairs) * 2 * grids.s * grids.s_step / distance**2
    in_directions = np.einsum("rs,lrs->ls", pairs, even_legendre(chord / 2, orders))
    return np.array([grids.to_multipole(order) @ each for order, each in zip(orders, in_directions, strict=True)])


def _pairs_of_shells(cone: Cone, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """r₁ < r₂, and each pair's share of all the pairs of points, in both orders.

    They are apart by the middle of each step of s, so that each s has just those that are less far apart.
    """
    width = cone.distance[1] - cone.distance[0]
    found = []
    for apart, step in zip((s[1:] + s[:-1]) / 2, np.diff(s), strict=True):
        farther = np.interp(cone.distance + apart, cone.distance, cone.radial, right=0)
        share = 2 * cone.radial * farther * width * step
        if not share.any():
            continue
        product = held_distance(cone, cone.distance) * held_distance(cone, cone.distance + apart)
        group = (_GROUPS * (np.cumsum(share) - share / 2) / share.sum()).astype(int)
        in_group = np.bincount(group, share)
        # The mean of 1/(r₁r₂)² is the one that counts at small angles.
        weighted = np.bincount(group, share / product**2)
        found += [(apart, np.sqrt(a / b), a) for a, b in zip(in_group, weighted, strict=True) if a > 0]
    apart, product, share = np.array(found).T
    r1 = np.sqrt(product + apart**2 / 4) - apart / 2
    return r1, r1 + apart, share
