"""What shuffled redshifts take from a spectrum: the mean of the field over each thin shell of distance."""

import numpy as np

from pcov.window.seeing.cone import Cone
from pcov.window.seeing.shells import (
    BetweenShells,
    as_products,
    held_distance,
    in_fourier_space,
    pairs_of_shells,
    separations,
    summed_products,
)
from pcov.window.seeing.transforms import Grids
from pcov.window.separations import even_legendre


def removed_clustering(cone: Cone, grids: Grids, orders: range) -> np.ndarray:
    """Equation (W17) over I₁₁²/A, as [L, k, ℓ', node]."""
    s = separations(grids)
    r1, r2, share = pairs_of_shells(cone, s)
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
    pairs = shares[:, None] * cone.of_noise_at(chord) * 2 * grids.s * grids.s_step / distance**2
    in_directions = np.einsum("rs,lrs->ls", pairs, even_legendre(np.minimum(chord / 2, 1), len(orders)))
    return np.array([grids.to_multipole(order) @ each for order, each in zip(orders, in_directions, strict=True)])
