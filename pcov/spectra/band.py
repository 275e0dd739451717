"""The few Fourier modes of a mesh that the estimators use."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pcov.parallel.group import Group

_SKEW = 0.15


def plane_shares(planes: int, ranks: int) -> list[range]:
    """Each rank's planes of n_z ≥ 0. Low planes cut through every bin and cost more, so the first ranks take fewer."""
    weights = np.cumsum(np.linspace(1 - _SKEW, 1 + _SKEW, ranks))
    ends = np.rint(weights / weights[-1] * max(planes - ranks, 0)).astype(int) + np.arange(1, ranks + 1)
    return [range(start, stop) for start, stop in pairwise([0, *ends.tolist()])]


@dataclass(frozen=True)
class Band:
    """δ̃(n) for |n_i| ≤ reach, held as planes of constant n_z with the origin in the middle.

    A rank sums over the planes `own`, all at n_z ≥ 0, and also holds `halo` planes on either side of them.
    """

    modes: np.ndarray  # [n_z - own.start + halo, n_x + reach, n_y + reach]
    own: range
    halo: int

    @classmethod
    def empty(cls, reach: int, own: range, halo: int) -> "Band":
        side = 2 * reach + 1
        return cls(np.zeros((len(own) + 2 * halo, side, side), np.complex64), own, halo)

    @property
    def reach(self) -> int:
        return self.modes.shape[1] // 2

    @property
    def held(self) -> range:
        return range(self.own.start - self.halo, self.own.stop + self.halo)

    def plane(self, nz: int, reach: int | None = None) -> np.ndarray:
        """A view of one plane, cut down to |n_x|, |n_y| ≤ reach."""
        cut = 0 if reach is None else self.reach - reach
        inner = slice(cut, self.modes.shape[1] - cut)
        return self.modes[self.held.index(nz), inner, inner]

    def squared(self) -> "Band":
        """|δ̃|² in the same layout."""
        squares = np.empty(self.modes.shape, np.float32)
        for plane, out in zip(self.modes, squares, strict=True):
            np.add(plane.real**2, plane.imag**2, out=out)
        return Band(squares, self.own, self.halo)

    def fill_halo(self, group: Group) -> None:
        """From the ranks that own those planes, and below n_z = 0 from δ̃(−n) = δ̃*(n). Past `reach` it stays zero."""
        sends: dict[int, np.ndarray] = {}
        receives: dict[int, np.ndarray] = {}
        for rank, theirs in enumerate(plane_shares(self.reach + 1, group.size)):
            for table, first, end in (
                (sends, max(self.own.start, theirs.start - self.halo), min(self.own.stop, theirs.stop + self.halo)),
                (receives, max(theirs.start, self.held.start), min(theirs.stop, self.held.stop)),
            ):
                if first < end and rank != group.rank:
                    table[rank] = self.modes[first - self.held.start : end - self.held.start]
        group.exchange(sends, receives)
        for nz in range(self.held.start, 0):
            np.conj(self.plane(-nz)[::-1, ::-1], out=self.plane(nz))


def at_vectors(half_cube: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Look up a real field's transform, given as [n_z ≥ 0, n_x + reach, n_y + reach, ...], at any vectors."""
    reach = half_cube.shape[1] // 2
    flipped = vectors[:, 2] < 0
    x, y, z = np.where(flipped[:, None], -vectors, vectors).T
    values = half_cube[z, x + reach, y + reach]
    values[flipped] = values[flipped].conj()
    return values
