"""Sums over the closed triangles of the lattice: their number, their mean sides, and the product of three spectra.

Σ f(p₁) g(p₂) h(p₃) over p₁ + p₂ + p₃ = q is the wave q of the product of the three transforms. These are even along
each axis and alike in x and y, so cosines give them on a sixteenth of a mesh.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pcov.errors import SettingsError
from pcov.spectra.triangles import KEY
from pcov.statistics.bispectrum.cells import ModeCells, bin_of, images_along


class OverTriangles(NamedTuple):
    """Each is [triangle], and takes the three legs in their order."""

    closed: np.ndarray  # over p₁ + p₂ + p₃ = 0
    at_soft_q: np.ndarray  # over p₁ + p₂ + p₃ = q, as a mean over the soft modes


class TriangleCounts(NamedTuple):
    closed: np.ndarray  # N_t
    at_soft_q: np.ndarray
    sides: np.ndarray  # [triangle, leg]: the mean |n| of the closed ones


@lru_cache(maxsize=4)
def counts_of(cells: ModeCells) -> TriangleCounts:
    """Equation (B2). Refuses bins in which the lattice has no triangle."""
    triangles = cells.triangles
    sums = _sums(cells, np.ones(cells.shells.shape), np.sqrt(cells.shells))
    closed = np.rint(sums[0][tuple(triangles.bins.T)])
    for bins in triangles.bins[closed == 0][:1]:
        ranges = ", ".join(f"{cells.edges[each]:g} to {cells.edges[each + 1]:g}" for each in bins)
        raise SettingsError(
            f"{KEY}: the bins {ranges} k_f hold no closed triangle of this box's wavevectors: widen them (edges are in "
            "units of k_f = 2 pi / L, not h/Mpc)"
        )
    i, j, l = triangles.bins.T  # noqa: E741
    sides = np.column_stack([sums[2][j, l, i], sums[2][i, l, j], sums[2][i, j, l]]) / closed[:, None]
    return TriangleCounts(closed, sums[1][i, j, l], sides)


def product_of_spectra(cells: ModeCells, power: np.ndarray) -> OverTriangles:
    """Σ P(p₁) P(p₂) P(p₃), for the power in each cell."""
    sums = _sums(cells, power[cells.on_octant])
    return OverTriangles(*(each[tuple(cells.triangles.bins.T)] for each in sums))


def _sums(cells: ModeCells, values: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """[kind, i, j, l] for i ≤ j, from functions on the octant.

    The kinds are `values` on all three legs, at q = 0 and at soft q; and then each of the `others` on the third leg.
    """
    triangles = cells.triangles
    bins = triangles.leg_bins
    soft_reach = int(np.abs(cells.soft_vectors).max())
    side = 2 * ((3 * triangles.reaches[-1] + soft_reach) // 2 + 1)  # even, and no three legs add up to its period
    x, y = np.tril_indices(side // 2 + 1)
    images = images_along(side // 2 + 1)
    images[-1] = 1  # the middle of the mesh is its own mirror image too
    share = images[x] * images[y] * np.where(x == y, 1, 2) / side**3

    leg = bin_of(cells.shells, cells.edges)
    soft = (bin_of(cells.shells, (cells.soft[0], cells.soft[-1])) == 0) / (2 * len(cells.soft_vectors))
    planes = [
        _planes(each * (leg == own), last, side)
        for each in (values, *others)
        for own, last in enumerate(triangles.reaches)
    ]
    sums = np.zeros((bins, bins, 2 + len(others), bins))
    for of_z, of_soft, *of_fields in zip(images, _planes(soft, soft_reach, side), *planes, strict=True):
        fields = np.array([plane[x, y] for plane in of_fields])  # [(function, bin), point]
        third = np.vstack([fields[:bins], fields[:bins] * of_soft[x, y], fields[bins:]]) * (of_z * share)
        first_two = np.vstack([fields[i] * fields[i:bins] for i in range(bins)])  # [rest, point]
        sums[tuple(triangles.rests.T)] += (first_two @ third.T).reshape(len(first_two), -1, bins)
    return np.moveaxis(sums, 2, 0)


def _planes(on_octant: np.ndarray, last: int, side: int) -> Iterator[np.ndarray]:
    """Σ_n f(n) exp(2πi n·x/side) as [x, y] for each z, all up to side/2. f is zero past the component `last`."""
    values = on_octant[: last + 1, : last + 1, : last + 1].copy()
    cosines = images_along(last + 1) * np.cos(
        2 * np.pi / side * np.outer(np.arange(side // 2 + 1), np.arange(last + 1))
    )
    return (cosines @ (values @ along_z) @ cosines.T for along_z in cosines)
