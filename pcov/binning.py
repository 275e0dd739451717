"""Bins on the Fourier lattice.

Edges are in units of k_f = 2π/L. A *shell* is the set of lattice vectors with one integer |n|², so a bin
lo ≤ |n| < hi is a range of shells and no mode's bin depends on rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from pcov.errors import SettingsError

EDGE_TOLERANCE = 1e-9
PAPER_Q_MAX = 0.031  # h/Mpc
# More soft modes help until a suite has this many, or up to this q. From there their drift with q is the larger error.
ENOUGH_SOFT_MODES, LAST_SOFT_Q = 10_000, 0.06
USUAL_BOXES = 25
ONE_LEG_FROM = 0.5  # k / q_max; further down, the covariance with high k comes out low
FIVE_DIGITS = 5e-5  # the relative error of a number typed to five digits

# Far above real use. Past them a run would end, much later, in a time-out or for lack of memory.
LAST_SOFT_EDGE = 40
LAST_HARD_EDGE = 8192
MOST_CELLS = 65_536  # a side
SMALLEST_BOX, LARGEST_BOX = 1e-3, 1e8  # Mpc/h
LARGEST_NUMBER = 1e15  # for an edge in any unit; near the end of floating point, even comparing would overflow
MOST_SOFT_BINS = 100
MOST_HARD_BINS = 500
MOST_SUMS = 10_000_000  # of a box: soft modes times hard bins

Edges = Sequence[float] | np.ndarray


def fundamental(box_size: float) -> float:
    return 2 * math.pi / box_size


def mean_radius(inner: Any, outer: Any) -> Any:
    """Over the volume between two spheres."""
    return 3 / 4 * (outer**4 - inner**4) / (outer**3 - inner**3)


def check_box_size(box_size: float) -> None:
    if not SMALLEST_BOX <= box_size <= LARGEST_BOX:
        raise SettingsError(f"box_size must be a positive length in Mpc/h, such as 1000, not {box_size}")


def first_shells(edges: Edges) -> np.ndarray:
    """The first shell at or beyond each edge. The zero mode belongs to no bin."""
    radii = np.clip(np.asarray(edges, dtype=float) - EDGE_TOLERANCE, 0, 1e9)  # so that the square fits an integer
    return np.maximum(np.ceil(radii**2), 1).astype(np.int64)


def snapped(edges: Edges, slack: float = 0.0) -> np.ndarray:
    """The edges, with each that rounding has moved past a shell put back on its whole or half multiple of k_f.

    `slack` is an absolute error to allow as well, in k_f.
    """
    edges = np.asarray(edges, dtype=float)
    meant = np.round(2 * edges) / 2
    near = np.abs(edges - meant) <= np.maximum(FIVE_DIGITS * edges, slack)
    return np.where(near & (first_shells(edges) != first_shells(meant)), meant, edges)


def snapping_note(name: str, given: Edges, used: Edges) -> str | None:
    """Both sets of edges are in k_f."""
    moved = [(old, new) for old, new in zip(given, used, strict=True) if abs(old - new) > EDGE_TOLERANCE]
    if not moved:
        return None
    return (
        f"{name}: {len(moved)} edges are within rounding of a multiple of k_f, and were put on it, such as "
        f"{moved[0][0]:.9g} k_f on {moved[0][1]:g}. As given they would move modes to the next bin: bin your own "
        "P(k) on the exact multiples too."
    )


def reach(end_shell: int) -> int:
    """The largest component of any vector with |n|² < end_shell."""
    return math.isqrt(end_shell - 1)


@lru_cache(maxsize=8)
def shell_counts(end_shell: int) -> np.ndarray:
    """The number of lattice vectors in each shell below end_shell, the zero mode left out."""
    counts = np.rint(shell_moments(end_shell, 1)[0]).astype(np.int64)
    counts.flags.writeable = False
    return counts


@lru_cache(maxsize=8)
def shell_moments(end_shell: int, terms: int) -> np.ndarray:
    """[n, shell]: Σ μ^2n over the lattice vectors of each shell, for μ about any axis."""
    squares = np.arange(-reach(end_shell), reach(end_shell) + 1) ** 2
    in_plane = np.bincount(np.add.outer(squares, squares).ravel(), minlength=end_shell)
    sums, powers = np.zeros((terms, end_shell)), np.arange(terms)[:, None]
    for height in squares:
        sums[:, height:] += float(height) ** powers * in_plane[: end_shell - height]
    sums[:, 0] = 0
    sums /= np.maximum(np.arange(end_shell, dtype=float), 1) ** powers
    sums.flags.writeable = False
    return sums


def sum_in_bins(per_shell: np.ndarray, edges: Edges) -> np.ndarray:
    """Add up the last axis, indexed by shell, over each bin."""
    return np.stack([per_shell[..., lo:hi].sum(axis=-1) for lo, hi in pairwise(first_shells(edges))], axis=-1)


def bin_centres(edges: Edges) -> np.ndarray:
    """The mean |n| of each bin's modes."""
    counts = shell_counts(int(first_shells(edges)[-1]))
    return sum_in_bins(counts * np.sqrt(np.arange(len(counts))), edges) / sum_in_bins(counts, edges)


def check_rising(name: str, edges: Edges) -> None:
    out_of_range = f"{name} has an edge that is negative, vast or not finite: give edges from 0 up to the last k wanted"
    try:
        values = np.asarray(edges, dtype=float)
    except OverflowError:
        raise SettingsError(out_of_range) from None
    except (TypeError, ValueError):
        raise SettingsError(f"{name} needs a list of numbers") from None
    if values.ndim != 1 or len(values) < 2:
        raise SettingsError(f"{name} needs a list of at least two edges")
    if not ((values >= 0) & (values < LARGEST_NUMBER)).all():
        raise SettingsError(out_of_range)
    for lo, hi in pairwise(values):
        if hi <= lo:
            raise SettingsError(f"{name}: the edges must rise, but {hi:g} follows {lo:g}")


def _holds_modes(shell: int) -> bool:
    """Legendre: a number is a sum of three squares unless it is 4^a (8b + 7)."""
    while shell % 4 == 0:
        shell //= 4
    return shell % 8 != 7


def first_empty_bin(edges: Edges) -> int | None:
    bins = enumerate(pairwise(first_shells(edges).tolist()))
    return next((index for index, shells in bins if not any(map(_holds_modes, range(*shells)))), None)


def checked_edges(name: str, edges: Edges, nmesh: int) -> tuple[float, ...]:
    """Edges in k_f that this mesh can fill, snapped."""
    check_rising(name, edges)
    edges = snapped(edges)
    if edges[-1] > LAST_HARD_EDGE:
        raise SettingsError(
            f"{name} goes to {edges[-1]:g} k_f, and the limit is {LAST_HARD_EDGE:,}: lower the last edge (edges are "
            "in units of k_f = 2 pi / L)"
        )
    if 2 * float(edges[-1] - EDGE_TOLERANCE) > nmesh:
        raise SettingsError(
            f"{name}: the last edge, {edges[-1]:g} k_f, is past the Nyquist frequency of a {nmesh}^3 mesh "
            f"({nmesh / 2:g} k_f): lower it or use a finer mesh"
        )
    require_filled(name, edges)
    return tuple(edges.tolist())


def require_filled(name: str, edges: Edges) -> None:
    if (empty := first_empty_bin(edges)) is not None:
        raise SettingsError(
            f"{name}: the bin from {edges[empty]:g} to {edges[empty + 1]:g} is empty, as no lattice mode falls in it: "
            "widen it (edges are in units of k_f = 2 pi / L, not h/Mpc)"
        )


def _edge_holding(modes: float) -> int:
    below = np.cumsum(shell_counts(LAST_SOFT_EDGE**2))
    return next(edge for edge in range(2, LAST_SOFT_EDGE) if below[edge**2 - 1] >= modes)


def last_useful_soft_edge(box_size: float, nmesh: int, hard: Edges, boxes: int) -> int:
    """In k_f. Further ones would not help so many boxes, or would cost the first hard bin its reliability."""
    limits = round(LAST_SOFT_Q / fundamental(box_size)), int(hard[0] / ONE_LEG_FROM), nmesh // 4
    return min(_edge_holding(ENOUGH_SOFT_MODES / boxes), *limits)


@dataclass(frozen=True)
class Bins:
    """The soft (q) and hard (k) edges of a measurement."""

    soft: tuple[float, ...]
    hard: tuple[float, ...]
    spare: int = field(default=0, compare=False)  # how many of the last soft bins a fit may take or leave

    @classmethod
    def for_mesh(
        cls, box_size: float, nmesh: int, soft: Edges | None = None, hard: Edges | None = None, boxes: int = USUAL_BOXES
    ) -> "Bins":
        """Check the given edges; those not given are the paper's, fitted to this box and mesh.

        If so many `boxes` would have too few soft modes, spare bins follow the paper's.
        """
        check_box_size(box_size)
        if hard is not None:  # first, since a catalogue's mesh follows from them
            hard = checked_edges("bins.hard", hard, nmesh)
        if nmesh > MOST_CELLS:
            raise SettingsError(f"a mesh of {nmesh} cells a side is past the limit of {MOST_CELLS:,}: lower nmesh")
        step = min(max(3, round(PAPER_Q_MAX / fundamental(box_size))), LAST_SOFT_EDGE)
        if hard is None:
            hard = range(step, nmesh // 4 + 1, 2 * step)
            if len(hard) < 2:
                raise SettingsError(
                    f"a {nmesh}^3 mesh of {box_size:g} Mpc/h is too coarse for the default hard bins: "
                    "set bins.hard, or use a finer mesh"
                )
        hard, spare = checked_edges("bins.hard", hard, nmesh), 0
        if soft is None:
            spare = max(last_useful_soft_edge(box_size, nmesh, hard, boxes) - step, 0)
            soft = range(1, step + spare + 1)
        bins = cls(checked_edges("bins.soft", soft, nmesh), hard, spare)
        bins._check_size()
        return bins

    @property
    def needed(self) -> int:
        """How many soft bins are not spare."""
        return len(self.soft) - 1 - self.spare

    def first(self, soft_bins: int) -> "Bins":
        """Without the spare bins beyond these."""
        return Bins(self.soft[: soft_bins + 1], self.hard, soft_bins - self.needed)

    def enough_for(self, boxes: int, modes: int = ENOUGH_SOFT_MODES) -> "Bins":
        """Without the spare bins that so many boxes do not need to hold so many modes."""
        enough = _edge_holding(modes / boxes)  # spare bins follow edges of 1, 2, ...
        return self.first(min(max(enough - 1, self.needed), len(self.soft) - 1))

    def shared_with(self, other: "Bins") -> "Bins | None":
        """These, less the spare bins that the other lacks. None if they differ in more than spare bins."""
        edges = min(len(self.soft), len(other.soft))
        alike = self.hard == other.hard and self.soft[:edges] == other.soft[:edges]
        return self.first(edges - 1) if alike and edges > max(self.needed, other.needed) else None

    def within(self, measured: "Bins") -> "Bins | None":
        """These, less any spare bins that were not measured. None unless all the others were."""
        start = measured.hard.index(self.hard[0]) if self.hard[0] in measured.hard else 0
        edges = min(len(self.soft), len(measured.soft))
        has_hard = measured.hard[start : start + len(self.hard)] == self.hard
        has_soft = self.soft[:edges] == measured.soft[:edges] and edges > self.needed
        return self.first(edges - 1) if has_hard and has_soft else None

    def _check_size(self) -> None:
        if self.soft[-1] > LAST_SOFT_EDGE:
            raise SettingsError(
                f"bins.soft goes to {self.soft[-1]:g} k_f, and the limit is {LAST_SOFT_EDGE}: lower the last edge. "
                f"Soft modes must be linear, and the paper's end at {PAPER_Q_MAX} h/Mpc"
            )
        most_hard = min(MOST_HARD_BINS, MOST_SUMS // round(4 / 3 * math.pi * self.soft[-1] ** 3))
        for name, edges, most in (("soft", self.soft, MOST_SOFT_BINS), ("hard", self.hard, most_hard)):
            if len(edges) - 1 > most:
                raise SettingsError(
                    f"bins.{name} has {len(edges) - 1:,} bins, and with soft edges to {self.soft[-1]:g} the limit is "
                    f"{most}: widen them. The result's own bins are set by covariance.k_edges"
                )

    def snapping_notes(self, soft: Edges | None, hard: Edges | None) -> list[str]:
        """What `for_mesh` did to the edges that it was given."""
        pairs = (("bins.soft", soft, self.soft), ("bins.hard", hard, self.hard))
        return [note for name, given, used in pairs if given is not None and (note := snapping_note(name, given, used))]

    @property
    def hard_shells(self) -> list[range]:
        return [range(lo, hi) for lo, hi in pairwise(first_shells(self.hard).tolist())]

    @property
    def occupied_hard_shells(self) -> np.ndarray:
        occupied = np.flatnonzero(shell_counts(self.end_shell))
        return occupied[occupied >= first_shells(self.hard)[0]]

    @property
    def end_shell(self) -> int:
        return int(first_shells(self.hard)[-1])

    @property
    def soft_reach(self) -> int:
        return reach(int(first_shells(self.soft)[-1]))

    @property
    def soft_vectors(self) -> np.ndarray:
        """One of each pair (q, −q) of soft modes, by rising |q|, with q_z ≥ 0."""
        return _half_shell_vectors(self.soft)

    @property
    def soft_membership(self) -> np.ndarray:
        """[soft bin, soft vector]: 1 where the vector lies in the bin."""
        return _membership(self.soft)

    def soft_bins_below(self, q_max: float | None) -> int:
        """How many soft bins lie wholly below q_max."""
        if q_max is None:
            return len(self.soft) - 1
        if not self.soft[1] / (1 + FIVE_DIGITS) <= q_max <= self.soft[-1] / (1 - FIVE_DIGITS):
            raise SettingsError(
                f"fit.q_max = {q_max} is outside the soft bins: choose a value from {self.soft[1]:g} to "
                f"{self.soft[-1]:g} (it is in units of k_f), or change bins.soft"
            )
        return sum(edge <= q_max * (1 + FIVE_DIGITS) for edge in self.soft[1:])


@lru_cache(maxsize=8)
def _membership(edges: tuple[float, ...]) -> np.ndarray:
    index = np.searchsorted(first_shells(edges), (_half_shell_vectors(edges) ** 2).sum(axis=1), side="right") - 1
    membership = (index == np.arange(len(edges) - 1)[:, None]).astype(float)
    membership.flags.writeable = False
    return membership


@lru_cache(maxsize=8)
def _half_shell_vectors(edges: tuple[float, ...]) -> np.ndarray:
    first_shell, *_, end_shell = first_shells(edges).tolist()
    side = np.arange(-reach(end_shell), reach(end_shell) + 1)
    z, y, x = (axis.ravel() for axis in np.meshgrid(side, side, side, indexing="ij"))
    upper_half = np.stack([x, y, z], axis=1)[len(x) // 2 + 1 :]
    shell = (upper_half**2).sum(axis=1)
    kept = np.flatnonzero((shell >= first_shell) & (shell < end_shell))
    vectors = upper_half[kept[np.argsort(shell[kept], kind="stable")]]
    vectors.flags.writeable = False
    return vectors
