"""Σ_p u(p) held(p) free(q−p) at soft q: the sum in the local power of equation (E2), with one leg held to a bin.

In a box each leg is any of its fields, and the weight u is even in μ. In a survey the held legs are Yamamoto's fields,
with no weight. Each leg is transformed once for all the others. Only p_z ≥ 0 is summed: the rest is its mirror image.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcov.jit import compiled
from pcov.spectra.band import Band, about
from pcov.spectra.lags import LaggedSums
from pcov.spectra.pairs import TwoLegSums, first_plane
from pcov.spectra.ring import PlaneGrid, Ring, cut_annulus, free_leg, passes, to_real_space


class Legs(NamedTuple):
    """`weights` holds the coefficients of μ^2n, the monopole's first. μ is the cosine with a cube's axis `axis`."""

    held: Sequence[Band]
    free: Sequence[Band]
    weights: np.ndarray = np.ones((1, 1))
    axis: int = 0


class LocalSums(NamedTuple):
    """A rank's part, as [q_z ≥ 0, q_x + reach, q_y + reach]."""

    one_leg: np.ndarray  # with the further axes [weight, held leg, free leg]
    two_legs: dict[int, np.ndarray]  # by held leg


def local_sums(legs: Legs, first: float, end: float, two_legs: Sequence[int] = ()) -> LocalSums:
    """For the bin with first ≤ |k|² < end.

    A plane of constant p_z goes to real space in x and y, where the convolution of the legs is a product. Along z the
    few soft lags are summed directly. The sum of equation (E5), with both legs in the bin, needs no further transform.
    It is made for the held legs in `two_legs`.
    """
    lattice = legs.free[0].lattice
    own_planes = legs.free[0].own
    hard, soft = lattice.within(end), lattice.soft  # how far p and q reach along each axis
    _, shape = PlaneGrid.of(lattice, end)
    weights = len(legs.weights)
    weighted_legs = len(legs.held) * weights

    # Each leg is a ring of planes in real space, which moves up along z.
    behind = soft.z if two_legs else 0
    start = first_plane(own_planes, hard.z, behind)
    free = [free_leg(band, end) for band in legs.free]
    held = Ring(_held_planes(legs, first, end), start, behind, (weighted_legs, *shape), np.complex64)

    lags = range(-soft.z, soft.z + 1)
    one_leg_sums = [LaggedSums(weighted_legs, lags, shape, np.float32) for _ in free]
    two_leg_sums = {leg: TwoLegSums(soft.z, shape, np.float32) for leg in two_legs}
    for batch in passes(own_planes, hard.z):
        held_planes = held.up_to(batch.stop)  # [plane, weighted leg, x, y]
        for leg, sums in two_leg_sums.items():
            unweighted = held_planes[:, leg * weights, None]
            sums.add(np.ascontiguousarray(unweighted), batch)
        shares = np.where(batch, 1, 0.5)  # the plane p_z = 0 is its own mirror image
        for ring, lagged in zip(free, one_leg_sums, strict=True):
            lagged.add(held_planes, ring.up_to(batch.stop + soft.z), batch, shares)

    one_leg = np.stack([each.at_soft_modes(soft.x, soft.y) for each in one_leg_sums], axis=-1)
    one_leg[0] += one_leg[0, ::-1, ::-1].conj()  # the other lags hold their mirror images already
    one_leg = one_leg.reshape(*one_leg.shape[:3], len(legs.held), weights, len(free))
    return LocalSums(one_leg.swapaxes(3, 4), {leg: sums.at_soft_modes() for leg, sums in two_leg_sums.items()})


def _held_planes(legs: Legs, first: float, end: float) -> Callable[[int, np.ndarray], None]:
    """What fills grids [weighted leg, x, y] with one plane of u(p) held(p), in real space."""
    lattice = legs.free[0].lattice
    centre, _ = PlaneGrid.of(lattice, end)

    def load(nz: int, grids: np.ndarray) -> None:
        # On this plane the bin is an annulus, with these squared radii.
        inner = float(first - lattice.height_squared(nz))
        outer = float(end - lattice.height_squared(nz))
        for band, of_band in zip(legs.held, np.split(grids, len(legs.held)), strict=True):
            cut_annulus(band.plane(nz), inner, outer, lattice.steps, centre, of_band[0])
            if len(legs.weights) > 1:
                of_band[1:] = 0
                _weigh(of_band, centre[0], nz, int(first), int(end), legs.weights, legs.axis)
        to_real_space(grids, about(centre[0], lattice.within(outer).x))

    return load


@compiled(inline=True)
def _weight_at(weights: np.ndarray, which: int, mu_squared: float) -> float:
    """One of the polynomials in μ², by Horner's rule."""
    value = 0.0
    for power in range(weights.shape[1] - 1, -1, -1):
        value = value * mu_squared + weights[which, power]
    return value


@compiled
def _weigh(grids: np.ndarray, centre: int, nz: int, first: int, end: int, weights: np.ndarray, axis: int) -> None:
    """grids[w] = the first grid's modes with first ≤ |n|² < end, times weight w."""
    for nx in range(-centre, centre + 1):
        row, i = nx * nx + nz * nz, centre + nx
        if row < end:
            inner = int(np.sqrt(first - 1 - row)) + 1 if first > row else 0
            for ny in range(inner, int(np.sqrt(end - 1 - row)) + 1):
                mu_squared = (nx, ny, nz)[axis] ** 2 / (row + ny * ny)
                for w in range(1, len(weights)):
                    value = np.float32(_weight_at(weights, w, mu_squared))
                    grids[w, i, centre + ny] = value * grids[0, i, centre + ny]
                    grids[w, i, centre - ny] = value * grids[0, i, centre - ny]
