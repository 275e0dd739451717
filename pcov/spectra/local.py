"""Σ_p u(p) F(p) G(q−p) at soft q: the local power, with the leg F held to a bin and the leg G free.

In a box each leg is any of its fields, and the weight u is even in μ. In a survey the held legs are Yamamoto's fields,
with no weight. Each leg is transformed once for all the others. Only p_z ≥ 0 is summed: the rest is its mirror image.
"""

from collections.abc import Sequence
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

    The paper's sum, with both legs in the bin, needs no further transform. It is made for the held legs in `two_legs`.
    """
    lattice, own, weights = legs.free[0].lattice, legs.free[0].own, legs.weights
    hard, soft, (centre, shape) = lattice.within(end), lattice.soft, PlaneGrid.of(lattice, end)
    fields = len(legs.held) * len(weights)

    def load_held(nz: int, grids: np.ndarray) -> None:
        inner, outer = (float(each - lattice.height_squared(nz)) for each in (first, end))
        for band, of_band in zip(legs.held, np.split(grids, len(legs.held)), strict=True):
            cut_annulus(band.plane(nz), inner, outer, lattice.steps, centre, of_band[0])
            if len(weights) > 1:
                of_band[1:] = 0
                _weigh(of_band, centre[0], nz, int(first), int(end), weights, legs.axis)
        to_real_space(grids, about(centre[0], lattice.within(outer).x))

    behind = soft.z if two_legs else 0
    free = [free_leg(band, end) for band in legs.free]
    held = Ring(load_held, first_plane(own, hard.z, behind), behind, (fields, *shape), np.complex64)
    sums = [LaggedSums(fields, range(-soft.z, soft.z + 1), shape, np.float32) for _ in free]
    pairs = {leg: TwoLegSums(soft.z, shape, np.float32) for leg in two_legs}
    for batch in passes(own, hard.z):
        planes = held.up_to(batch.stop)
        for leg, each in pairs.items():
            each.add(np.ascontiguousarray(planes[:, leg * len(weights), None]), batch)
        for ring, of_ring in zip(free, sums, strict=True):
            of_ring.add(planes, ring.up_to(batch.stop + soft.z), batch, np.where(batch, 1, 0.5))
    one_leg = np.stack([each.at_soft_modes(soft.x, soft.y) for each in sums], axis=-1)
    one_leg[0] += one_leg[0, ::-1, ::-1].conj()  # the other lags hold their mirror images already
    one_leg = one_leg.reshape(*one_leg.shape[:3], len(legs.held), len(weights), len(free)).swapaxes(3, 4)
    return LocalSums(one_leg, {leg: each.at_soft_modes() for leg, each in pairs.items()})


@compiled(inline=True)
def _weight_at(weights: np.ndarray, which: int, mu_squared: float) -> float:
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
