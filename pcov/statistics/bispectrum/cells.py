"""Cells of wavevectors, in each of which a spectrum is taken as level: thin layers in k, cut into wedges of |μ|.

The line of sight is along z. No cell changes when an axis is reflected, so sums over the lattice take one octant.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from pcov.binning import Bins, Edges, first_shells, reach
from pcov.jit import compiled
from pcov.spectra.triangles import Triangles

SOFT_EDGE = 3.0  # k_f. Shorter soft modes change a triangle's shape, and an amplitude's error comes out too small
_WEDGES = 6  # in redshift space
OUTSIDE = -1  # of any bin or cell


def soft_edges(bins: Bins) -> tuple[float, ...]:
    """Those of the soft bins in which the triangles' local statistic is measured. There is at least one bin."""
    return bins.soft[: max(sum(edge <= SOFT_EDGE for edge in bins.soft), 2)]


def images_along(count: int) -> np.ndarray:
    """How many places along an axis each of 0, 1, 2, ... stands for."""
    return np.where(np.arange(count), 2.0, 1.0)


def bin_of(shells: np.ndarray, edges: Edges) -> np.ndarray:
    """Of each |n|²."""
    bins = np.searchsorted(first_shells(edges), shells, side="right") - 1
    return np.where(bins < len(edges) - 1, bins, OUTSIDE)


@dataclass(frozen=True)
class ModeCells:
    """They fill the legs' bins, and all that a soft mode reaches from those."""

    edges: tuple[float, ...]  # of the legs' bins, in k_f
    soft: tuple[float, ...]  # those of the soft bins
    has_direction: bool

    @cached_property
    def triangles(self) -> Triangles:
        return Triangles(self.edges)

    @property
    def wedges(self) -> int:
        return _WEDGES if self.has_direction else 1

    @cached_property
    def layer_edges(self) -> np.ndarray:
        """About k_f apart. The legs' edges are among them."""
        margin = self.soft[-1]
        coarse = np.unique([max(self.edges[0] - margin, 0), *self.edges, self.edges[-1] + margin])
        steps = (np.linspace(lower, upper, math.ceil(upper - lower - 1e-6) + 1) for lower, upper in pairwise(coarse))
        return np.concatenate([coarse[:1], *(each[1:] for each in steps)])

    @property
    def layers(self) -> int:
        return len(self.layer_edges) - 1

    def __len__(self) -> int:
        return self.layers * self.wedges

    @property
    def reach(self) -> int:
        return reach(int(first_shells(self.layer_edges)[-1]))

    @cached_property
    def leg(self) -> np.ndarray:
        """[cell]: the bin that it lies in, or OUTSIDE."""
        middles = (self.layer_edges[:-1] + self.layer_edges[1:]) / 2
        bins = np.searchsorted(self.edges, middles) - 1
        return np.repeat(np.where(bins < len(self.edges) - 1, bins, OUTSIDE), self.wedges)

    @cached_property
    def shells(self) -> np.ndarray:
        """|n|² at each [n_x, n_y, n_z] of the octant."""
        squares = np.arange(self.reach + 1, dtype=np.int32) ** 2
        return squares[:, None, None] + squares[:, None] + squares

    @property
    def mu(self) -> np.ndarray:
        """On the octant."""
        return np.arange(self.reach + 1) / np.sqrt(self.shells.clip(1))

    @cached_property
    def on_octant(self) -> np.ndarray:
        """The cell of each wavevector, or OUTSIDE."""
        layer = bin_of(self.shells, self.layer_edges)
        wedge = np.minimum((self.wedges * self.mu).astype(int), self.wedges - 1)
        return np.where(layer == OUTSIDE, OUTSIDE, layer * self.wedges + wedge).astype(np.int32)

    @cached_property
    def soft_vectors(self) -> np.ndarray:
        """One of each pair (q, −q). Reflecting or swapping axes leaves the set of pairs as it is."""
        return Bins(self.soft, self.edges).soft_vectors

    @property
    def images(self) -> np.ndarray:
        """How many wavevectors each of the octant stands for."""
        along = images_along(self.reach + 1)
        return along[:, None, None] * along[:, None] * along

    @cached_property
    def modes(self) -> np.ndarray:
        """[cell]: how many it has, k and −k both."""
        inside = self.on_octant != OUTSIDE
        return np.bincount(self.on_octant[inside], self.images[inside], len(self))

    @cached_property
    def leg_modes(self) -> np.ndarray:
        """[bin]: the same."""
        return self.in_legs(self.modes)

    def in_legs(self, values: np.ndarray) -> np.ndarray:
        """From [cell, ...] to the sums [bin, ...]."""
        return np.tensordot(self.leg == np.arange(len(self.edges) - 1)[:, None], values, 1)

    def mean_in_legs(self, power: np.ndarray) -> np.ndarray:
        """From [cell] to the mean over each bin's modes."""
        return self.in_legs(self.modes * power) / self.leg_modes

    def overlaps(self, at_soft_q: bool) -> np.ndarray:
        """[cell, cell']: how many p lie in the one with q − p in the other, for q = 0 or the mean over the soft q."""
        return self._overlaps_at_soft_q if at_soft_q else np.diag(self.modes)

    @cached_property
    def _overlaps_at_soft_q(self) -> np.ndarray:
        ones = np.ones((*self.shells.shape, 1))
        found = self.pair_sums(self.on_octant, ones, ones)[..., 0, 0]
        return np.pad(found, (0, len(self) - len(found)))  # the last cells may be empty

    def pair_sums(self, labels: np.ndarray, of_p: np.ndarray, of_other: np.ndarray) -> np.ndarray:
        """[label, label', weight, weight']: the mean over the soft q of Σ_p of_p(p) of_other(q−p).

        The labels, and both sets of weights as [..., weight], are given on the octant.
        """
        soft = np.vstack([self.soft_vectors, -self.soft_vectors])
        sums = np.zeros((labels.max() + 1,) * 2 + (of_p.shape[-1], of_other.shape[-1]))
        _add_pairs(labels, of_p * self.images[..., None], of_other, soft, sums)
        return sums / len(soft)


@lru_cache(maxsize=4)
def cells_for(edges: tuple[float, ...], soft: tuple[float, ...], has_direction: bool) -> ModeCells:
    """Every box of a suite shares them."""
    return ModeCells(edges, soft, has_direction)


@compiled
def _add_pairs(labels: np.ndarray, of_p: np.ndarray, of_other: np.ndarray, soft: np.ndarray, sums: np.ndarray) -> None:
    side = len(labels)
    for x in range(side):
        for y in range(side):
            for z in range(side):
                label = labels[x, y, z]
                for q in range(len(soft) if label >= 0 else 0):
                    i, j, k = abs(soft[q, 0] - x), abs(soft[q, 1] - y), abs(soft[q, 2] - z)
                    if max(i, j, k) < side and labels[i, j, k] >= 0:
                        for w in range(of_p.shape[3]):
                            for v in range(of_other.shape[3]):
                                sums[label, labels[i, j, k], w, v] += of_p[x, y, z, w] * of_other[i, j, k, v]
