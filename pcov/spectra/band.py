"""The few Fourier modes of a mesh that the estimators use."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcov.parallel.group import Group

_SKEW = 0.33  # the first rank has this much less than an even share, and the last this much more


def plane_shares(planes: int, ranks: int) -> list[range]:
    """Each rank's planes of n_z ≥ 0. Low planes cut through every bin and cost more, so the first ranks take fewer."""
    weights = np.cumsum(np.linspace(1 - _SKEW, 1 + _SKEW, ranks))
    ends = np.rint(weights / weights[-1] * max(planes - ranks, 0)).astype(int) + np.arange(1, ranks + 1)
    return [range(start, stop) for start, stop in pairwise([0, *ends.tolist()])]


class PerAxis(NamedTuple):
    x: int
    y: int
    z: int


def last_within(squared: float, step: float) -> int:
    """The largest n with (n step)² < `squared`."""
    return math.ceil(math.sqrt(squared) / step) - 1


class Lattice(NamedTuple):
    """The wavevectors of a mesh. A cube counts them in k_f, so that every |k|² is a whole number."""

    reach: PerAxis  # the largest |n| that is kept
    soft: PerAxis  # that of the soft modes
    steps: tuple[float, float, float] = (1.0, 1.0, 1.0)

    @classmethod
    def cubic(cls, reach: int, soft: int) -> "Lattice":
        return cls(PerAxis(reach, reach, reach), PerAxis(soft, soft, soft))

    def within(self, squared: float) -> PerAxis:
        """The largest |n| of any wavevector with |k|² < `squared`."""
        return PerAxis(*(last_within(squared, step) for step in self.steps))

    def height_squared(self, nz: int) -> float:
        return (nz * self.steps[2]) ** 2


@dataclass(frozen=True)
class Band:
    """δ̃(n) within the lattice's reach, held as planes of constant n_z with the origin in the middle.

    A rank sums over the planes `own`, all at n_z ≥ 0, and also holds `halo` planes on either side of them.
    """

    modes: np.ndarray  # [n_z - own.start + halo, n_x + reach, n_y + reach]
    own: range
    lattice: Lattice

    @classmethod
    def empty(cls, lattice: Lattice, group: Group) -> "Band":
        (x, y, z), halo = lattice.reach, lattice.soft.z
        own = plane_shares(z + 1, group.size)[group.rank]
        return cls(np.zeros((len(own) + 2 * halo, 2 * x + 1, 2 * y + 1), np.complex64), own, lattice)

    @property
    def halo(self) -> int:
        return self.lattice.soft.z

    @property
    def held(self) -> range:
        return range(self.own.start - self.halo, self.own.stop + self.halo)

    def plane(self, nz: int, reach: int | None = None, reach_y: int | None = None) -> np.ndarray:
        """A view of one plane, cut down to |n_x|, |n_y| ≤ reach, unless y has its own."""
        plane, (x, y, _) = self.modes[self.held.index(nz)], self.lattice.reach
        return plane if reach is None else plane[about(x, reach), about(y, reach if reach_y is None else reach_y)]

    def squared(self) -> "Band":
        """|δ̃|² in the same layout."""
        squares = np.empty(self.modes.shape, np.float32)
        for plane, out in zip(self.modes, squares, strict=True):
            np.add(plane.real**2, plane.imag**2, out=out)
        return Band(squares, self.own, self.lattice)

    def transposed(self, group: Group) -> "Band":
        """Of a cube, with its first and last axes swapped."""
        turned, reach = Band.empty(self.lattice, group), self.lattice.reach.z
        own, planes = np.array(self.own), self.modes[self.halo : self.halo + len(self.own)]
        for nx in range(reach + 1):
            plane = np.zeros(self.modes.shape[1:], self.modes.dtype)
            plane[reach - own] = planes[:, reach - nx, ::-1].conj()
            plane[reach + own] = planes[:, reach + nx]
            plane = group.sum(plane)
            if nx in self.own:
                turned.plane(nx)[:] = plane
        turned.fill_halo(group)
        return turned

    def fill_halo(self, group: Group) -> None:
        """From the ranks that own those planes, and below n_z = 0 from δ̃(−n) = δ̃*(n). Past `reach` it stays zero."""
        sends: dict[int, np.ndarray] = {}
        receives: dict[int, np.ndarray] = {}
        for rank, theirs in enumerate(plane_shares(self.lattice.reach.z + 1, group.size)):
            for table, first, end in (
                (sends, max(self.own.start, theirs.start - self.halo), min(self.own.stop, theirs.stop + self.halo)),
                (receives, max(theirs.start, self.held.start), min(theirs.stop, self.held.stop)),
            ):
                if first < end and rank != group.rank:
                    table[rank] = self.modes[first - self.held.start : end - self.held.start]
        group.exchange(sends, receives)
        for nz in range(self.held.start, 0):
            np.conj(self.plane(-nz)[::-1, ::-1], out=self.plane(nz))


def about(centre: int, radius: int) -> slice:
    return slice(centre - radius, centre + radius + 1)


def at_vectors(half_cube: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Look up a real field's transform, given as [n_z ≥ 0, n_x + reach, n_y + reach, ...], at any vectors."""
    flipped = vectors[:, 2] < 0
    x, y, z = np.where(flipped[:, None], -vectors, vectors).T
    values = half_cube[z, x + half_cube.shape[1] // 2, y + half_cube.shape[2] // 2]
    values[flipped] = values[flipped].conj()
    return values
