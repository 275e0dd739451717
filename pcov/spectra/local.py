"""Σ_p u(p) δ̃(p) δ̃(q−p) at soft q: the local power with one leg in a bin, for any weight u that is even in μ.

The free leg is transformed once for all the weights. Only p_z ≥ 0 is summed: the rest is its mirror image.
"""

from typing import NamedTuple

import numpy as np

from pcov.binning import reach
from pcov.jit import compiled
from pcov.spectra.band import Band
from pcov.spectra.lags import LaggedSums
from pcov.spectra.pairs import TwoLegSums, first_plane
from pcov.spectra.ring import Ring, cut_annulus, free_leg, grid_for, passes, to_real_space


class LocalSums(NamedTuple):
    """A rank's part, as [q_z ≥ 0, q_x + reach, q_y + reach]."""

    one_leg: np.ndarray  # with a last axis for the weights
    two_legs: np.ndarray | None


def local_sums(band: Band, shells: range, weights: np.ndarray, axis: int, two_legs: bool) -> LocalSums:
    """`weights` holds the coefficients of μ^2n, the monopole's first, and μ is the cosine with the band's axis `axis`.

    The paper's sum, with both legs in the bin, needs no transform beyond the monopole's.
    """
    hard_reach, soft_reach = reach(shells.stop), band.halo
    centre, side = grid_for(band, shells.stop)
    shape = side, side

    def load_held(nz: int, grids: np.ndarray) -> None:
        radius = reach(shells.stop - nz**2)
        cut_annulus(band.plane(nz), shells.start - nz**2, shells.stop - nz**2, centre, grids[0])
        if len(grids) > 1:
            grids[1:] = 0
            _weigh(grids, centre, nz, shells.start, shells.stop, weights, axis)
        to_real_space(grids, slice(centre - radius, centre + radius + 1))

    behind = soft_reach if two_legs else 0
    free = free_leg(band, shells.stop)
    held = Ring(load_held, first_plane(band.own, hard_reach, behind), behind, (len(weights), *shape), np.complex64)
    sums = LaggedSums(len(weights), range(-soft_reach, soft_reach + 1), shape, np.float32)
    pairs = TwoLegSums(soft_reach, shape, np.float32) if two_legs else None
    for batch in passes(band.own, hard_reach):
        planes = held.up_to(batch.stop)
        if pairs:
            pairs.add(planes, batch)
        sums.add(planes, free.up_to(batch.stop + soft_reach), batch, np.where(batch, 1, 0.5))
    half = sums.at_soft_modes(soft_reach)
    return LocalSums((half + half[::-1, ::-1, ::-1].conj())[soft_reach:], pairs.at_soft_modes() if pairs else None)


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
