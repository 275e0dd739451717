"""What a pass through a catalogue shows: whether it fills its box, and how many objects move how far."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.guards import filling, tiling
from pcov.guards.copies import copied, digests_of, heap_in
from pcov.guards.holes import hole_in
from pcov.parallel.group import Group
from pcov.sources.box.reading import evenness

_SLACK = 0.1  # of the box, by which the positions' span may miss it
_LONGEST_SHIFT = 50.0  # Mpc/h, by which positions that were shifted and not wrapped may overhang a face
_SAMPLE = 1 << 16  # rows that are looked at closely
_BLOCK = 1 << 16  # values
HOSTS_NEED = "needs input.columns.parent to be -1 for a host, as upid is, or input.columns.host to be 0 for the rest"
_SAME_PLACE = 1e-6  # of a typical coordinate
# In −ln(chance). Suites have thousands of boxes, so a refusal must stand even if the clustering is twice as strong.
_DOUBTFUL = filling.DOUBTFUL + np.log(25)  # a suite has that many boxes, and each has its chance of a deep void
_BEYOND_CHANCE = 32.0
_BEYOND_PHYSICS = 1.6  # a block's density over the mean. Non-Gaussianity or reionisation might give less
_COARSE_CELLS = 20  # a side of the grid on which the counts are judged
_SAMPLED = np.dtype([("row", "i8"), ("place", "u8"), ("whole", "u8"), ("position", "f8", 3)])  # two are digests
# Real tracers move by 1 to 10 Mpc/h along an axis. A mistaken unit is off by a factor of 100 or more.
_REAL_SHIFTS = (0.2, 30.0)


def unreal_shifts(rms: float) -> str | None:
    if _REAL_SHIFTS[0] <= rms <= _REAL_SHIFTS[1]:
        return None
    size = "small" if rms < _REAL_SHIFTS[0] else "large"
    return f"shifts of {rms:.3g} Mpc/h rms, which is too {size} to be real (1 to 10 is usual)"


def _blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    """Small enough to stay in the cache, and to be summed in single precision."""
    return (values[start : start + _BLOCK] for start in range(0, len(values), _BLOCK))


def _in_rows(faulty: np.ndarray, start: int, kept: np.ndarray | None) -> str:
    rows = start + (np.flatnonzero(faulty) if kept is None else np.flatnonzero(kept)[faulty])
    return f"in row {rows[0]:,}, counting from 0" + f", and in {len(rows) - 1:,} more up to row {rows[-1]:,}" * (
        len(rows) > 1
    )


def _cells_of(places: np.ndarray, cells: int) -> np.ndarray:
    """Their flat indices on a grid. `places` are (3, N), from 0 to 1."""
    x, y, z = (places * np.float32(cells * (1 - 1e-6))).astype(np.int32)
    return ((x * cells + y) * cells + z).astype(np.intp)


@dataclass(eq=False)
class CatalogueChecks:
    """Files, arrays and snapshots without a box size all pass through this."""

    path: Path | str
    rows: int
    box_size: float | None
    sums: np.ndarray = field(default_factory=lambda: np.zeros(2))  # the objects kept, and their squared velocities
    marked: np.ndarray = field(default_factory=lambda: np.zeros(2))  # as hosts, and as subhaloes
    heaviest: float = 0.0  # in Msun/h, kept or not
    ends: np.ndarray = field(default_factory=lambda: np.array([[np.inf] * 3, [-np.inf] * 3]))
    sample: list[np.ndarray] = field(default_factory=list)  # by place, for copies
    spaced: list[np.ndarray] = field(default_factory=list)  # evenly in the file, for heaps: the row, then x, y and z

    def __post_init__(self) -> None:
        self._occupied = np.zeros((evenness.cells_for(self.rows, self.box_size or 0),) * 3, bool)
        self._counts = np.zeros((tiling.CELLS,) * 3, np.int64)  # of the objects that are kept
        # A heap of √N/10 rows adds 1% to the shot noise, and this spacing leaves it ten.
        self._spacing = max(min(self.rows // _SAMPLE, math.isqrt(self.rows) // 100), 1)

    def add_rows(
        self, positions: np.ndarray, start: int, others: Iterable[np.ndarray] = (), kept: np.ndarray | None = None
    ) -> None:
        """In Mpc/h, before any selection.

        `others` are the rest of the rows' columns, and `kept` marks those that are selected and have any weight.
        """
        if not len(positions):
            return
        blocks = zip(_blocks(positions), repeat(None) if kept is None else _blocks(kept), strict=False)
        with np.errstate(all="ignore"):
            rows = np.flatnonzero(np.concatenate([self._add_block(*block) for block in blocks]))
        if not np.isfinite(self.ends).all():
            raise self._not_finite("positions", positions, start)
        spaced = np.arange(-start % self._spacing, len(positions), self._spacing)
        self.spaced.append(np.vstack([start + spaced, positions[spaced].T], dtype=float))
        sample = np.zeros(len(rows), _SAMPLED)
        sample["row"], sample["position"] = start + rows, positions[rows]
        sample["whole"] = sample["place"] = digests_of(sample["position"].T, sample["place"])
        for values in others:
            sample["whole"] = digests_of(np.atleast_2d(values[rows].astype(float).T), sample["whole"])
        self.sample.append(sample)

    def _add_block(self, block: np.ndarray, kept: np.ndarray | None) -> np.ndarray:
        """Which rows to sample. That goes by their places, so that a copy is taken with its original on any rank."""
        columns = np.array(block.T, np.float32, order="C")  # numpy is slow along an axis as short as 3
        ends = np.array([columns.min(axis=1), columns.max(axis=1)])
        self.ends = np.array([np.minimum(self.ends[0], ends[0]), np.maximum(self.ends[1], ends[1])])
        sampled = digests_of(columns, np.zeros(len(block), np.uint32)) <= (_SAMPLE << 32) // self.rows
        if self.box_size and np.isfinite(ends).all():
            columns *= np.float32(1 / self.box_size)
            columns -= np.floor(columns)
            self._occupied.reshape(-1)[_cells_of(columns, len(self._occupied))] = True
            cells = _cells_of(columns, tiling.CELLS)
            np.add.at(self._counts.reshape(-1), cells if kept is None else cells[kept], 1)
        return sampled

    def _not_finite(self, what: str, values: np.ndarray, start: int, kept: np.ndarray | None = None) -> InputError:
        """`values` are of the rows from `start` on, or of those among them that are `kept`."""
        sizes = np.abs(values.reshape(len(values), -1)).max(axis=1)
        # If all are finite, the largest has overflowed single precision.
        faulty = sizes == sizes.max() if np.isfinite(sizes).all() else ~np.isfinite(sizes)
        where = _in_rows(faulty, start, kept)
        return InputError(f"{self.path} has {what} that are NaN or infinite, {where}: remove or mend those rows")

    def add_masses(self, masses: np.ndarray, unit: float, start: int) -> None:
        if not np.isfinite(heaviest := masses.max(initial=0)):
            raise self._not_finite("masses", masses, start)
        self.heaviest = max(self.heaviest, float(heaviest) * unit)

    def add_marks(self, marks: np.ndarray, hosts: np.ndarray, start: int) -> None:
        """Of hosts, or of parents. `hosts` are the rows that those make hosts."""
        if not np.isfinite(marks).all():
            raise self._not_finite("marks of hosts or parents", marks, start)
        self.marked += np.count_nonzero(hosts), np.count_nonzero(~hosts)

    def add_kept(
        self,
        count: int,
        velocities: np.ndarray | None,
        weights: np.ndarray | None,
        start: int,
        kept: np.ndarray | None = None,
    ) -> None:
        """Those that are `kept` of the rows from `start` on."""
        if weights is not None and count:
            if not np.isfinite([least := weights.min(), weights.max()]).all():
                raise self._not_finite("weights", weights, start, kept)
            if least < 0:
                raise InputError(
                    f"{self.path} has negative weights, such as {least:g}, {_in_rows(weights < 0, start, kept)}, so it "
                    "is no density: check those weights"
                )
        flat = np.zeros(0) if velocities is None else velocities.ravel("K")
        flat = flat.astype(np.result_type("f4", flat), copy=False)
        with np.errstate(all="ignore"):
            self.sums += count, sum(float(block @ block) for block in _blocks(flat))
        if velocities is not None and not np.isfinite(self.sums).all():
            raise self._not_finite("velocities or shifts", velocities, start, kept)

    def merge(self, group: Group) -> None:
        if group.size == 1:
            return
        shares = group.gather((self.ends, self.heaviest, self.sums, self.sample, np.packbits(self._occupied)))
        ends, heaviest, sums, samples, occupied = zip(*shares, strict=True)
        self.ends = np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])
        self.heaviest, self.sums = max(heaviest), np.sum(sums, axis=0)
        self.sample = [part for sample in samples for part in sample]
        self.spaced = [part for spaced in group.gather(self.spaced) for part in spaced]
        self._counts, self.marked = group.sum(self._counts), group.sum(self.marked)
        cells = np.unpackbits(np.bitwise_or.reduce(occupied), count=self._occupied.size)
        self._occupied = cells.view(bool).reshape(self._occupied.shape)

    @property
    def rms_velocity(self) -> float:
        """Of one component, as stored."""
        return math.sqrt(self.sums[1] / self.sums[0] / 3)

    def require_some(self) -> None:
        if self.marked[1] and not self.marked[0]:
            raise InputError(
                f"{self.path} has no objects left of its {self.rows:,}, as none is marked as a host: "
                f"input.hosts_only {HOSTS_NEED}"
            )
        if not self.sums[0]:
            heaviest = f" (the heaviest has {self.heaviest:.3g} Msun/h)" if self.heaviest else ""
            raise InputError(
                f"{self.path} has no objects left of its {self.rows:,}{heaviest}: check input.min_mass, "
                "input.hosts_only and input.keep_fraction"
            )

    def require_one_box(self, shifted_along: int | None = None) -> list[str]:
        """Refuse what cannot be a whole periodic box with each object once, and return any doubts."""
        if not self.sample:
            return []
        self._require_no_heap()
        sample = np.concatenate(self.sample)
        _, first = np.unique(sample["place"], return_index=True)
        places, doubts = sample["position"].take(first, axis=0).T.copy(), []
        if len(first) < len(sample) and (copies := copied(sample["row"], sample["whole"])):
            finding, certain = copies
            doubts = [f"{self.path} {finding}. Copies pass for clustering: join each part once, or remove them"]
            if certain:
                raise InputError(doubts[0])
        if self.box_size is not None:
            self._require_span(self.box_size, places / self.box_size, shifted_along)
            self._require_no_hole(self.box_size, places / self.box_size)
            if repeated := tiling.repeat_in(self._counts):
                raise InputError(f"{self.path} {repeated.described(self.box_size, 'Mpc/h')}")
            doubts += (seam := self._seam(self.box_size, places / self.box_size))
            # A seam is uneven too, but has its own remedy.
            if not (seam or evenness.on_lattice(places / self.box_size, self.rows, _COARSE_CELLS)):
                doubts += self._require_even(self.box_size)
        return doubts

    def _require_no_heap(self) -> None:
        spaced = np.hstack(self.spaced)
        rows, places = spaced[0], spaced[1:]
        if not (heap := heap_in(places, _SAME_PLACE * (np.median(np.abs(places)) or 1))):
            return
        place = places[:, heap.members[0]]
        shared = " and ".join(f"{'xyz'[axis]} = {place[axis]:g}" for axis in heap.axes)
        where = f"({', '.join(f'{x:g}' for x in place)})" if len(heap.axes) == 3 else shared
        raise InputError(
            f"{self.path} has {'about ' * (self._spacing > 1)}{self._spacing * len(heap.members):,} rows at exactly "
            f"{where}, such as row {rows[heap.members[0]]:,.0f}. That is how a placeholder reads, or space that was "
            "never filled, or positions that were clipped: remove those rows, or write it again"
        )

    @property
    def _remedy(self) -> str:
        if isinstance(self.path, str):
            return "correct box_size, or put the positions in Mpc/h"
        return "correct input.box_size or input.length_unit"

    def _require_span(self, side: float, places: np.ndarray, shifted_along: int | None) -> None:
        """Positions wrap, so a wrong unit or box would otherwise pass unseen."""
        spans = self.ends[1] - self.ends[0]
        least = side * (1 - _SLACK - 20 / self.rows)  # a few objects leave gaps by chance
        overhang = np.where(np.arange(3) == shifted_along, _LONGEST_SHIFT, min(_LONGEST_SHIFT, side / 4))
        found = f"{self.path}: its objects span {' by '.join(f'{span:.4g}' for span in spans)} Mpc/h"
        if (spans < least).any() and (abs(spans - 1) < 2 * _SLACK).all():
            remedy = "multiply them by box_size" if isinstance(self.path, str) else 'set input.length_unit = "box"'
            raise InputError(f"{found}, so the positions seem to be in units of the box, of {side:g}: {remedy}")
        if (spans < least).any() or (spans > side * (1 + _SLACK) + 2 * overhang).any():
            raise InputError(
                f"{found}, which is not a periodic box of {side:g}. If they do not fill it, a part may be missing, "
                f"or the wrong columns taken. Or else {self._remedy}"
            )
        ends = self.ends / side
        if long := [name for i, name in enumerate("xyz") if evenness.overhangs_in_full(places, i, *ends[:, i])]:
            raise InputError(
                f"{found}, which is not a periodic box of {side:g}. Along {', '.join(long)} they would wrap onto "
                f"each other, at twice the density: {self._remedy}"
            )

    def _require_no_hole(self, side: float, places: np.ndarray) -> None:
        gaps = (evenness.empty_slab(along, self.rows, side) for along in places)
        holes = [f"a slab of {gap * side:.3g} Mpc/h along {name}" for name, gap in zip("xyz", gaps, strict=True) if gap]
        # A hole that is off the grid covers one cell fewer.
        if not holes and (hole := hole_in(self._occupied, evenness.CELLS_A_HOLE - 1)):
            holes = [hole.described(side, "Mpc/h", self.ends[0] + (hole.centre * side - self.ends[0]) % side)]
        if holes:
            raise InputError(
                f"{self.path}: no object lies in {holes[0]}, so they do not fill a periodic box of {side:g}. "
                f"Add any part that is missing, or {self._remedy}"
            )

    def _require_even(self, side: float) -> list[str]:
        block = filling.strangest_in_box(self._counts, side, _COARSE_CELLS)
        if not block or block.surprise < _DOUBTFUL:
            return []
        bounds = (
            f"{name} from {cells.start * side / _COARSE_CELLS:.4g} to {cells.stop * side / _COARSE_CELLS:.4g}"
            for name, cells in zip("xyz", block.cells, strict=True)
            if len(cells) < _COARSE_CELLS
        )
        message = (
            f"{self.path}: at {' and '.join(bounds)} Mpc/h, its objects have {block.ratio:.2f} times their mean "
            "density, which their clustering does not explain. Join each part of the box once, all selected and "
            "weighted alike"
        )
        if block.is_certain(_BEYOND_CHANCE, _BEYOND_PHYSICS):
            raise InputError(message)
        return [message]

    def _seam(self, side: float, places: np.ndarray) -> list[str]:
        if not (seam := evenness.dense_seam(places, self.ends / side)):
            return []
        return [
            f"{self.path} has a sheet of {seam[1]:.2g} times the mean density where its faces meet along "
            f"{'xyz'[seam[0]]}, as when a box that is longer than {side:g} Mpc/h wraps onto itself: {self._remedy}"
        ]

    def account(self, shift_factor: float | None) -> str:
        facts = [f"kept {self.sums[0]:,.0f} of {self.rows:,} objects"]
        if self.box_size:
            facts.append(f"a density of {self.sums[0] / self.box_size**3:.4g} (h/Mpc)^3")
        if shift_factor:
            facts.append(f"an rms shift of {self.rms_velocity * shift_factor:.3g} Mpc/h along an axis")
        return ", ".join(facts)
