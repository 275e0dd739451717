"""What a pass through a catalogue shows: whether it fills its box, and how many objects move how far."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.inputs.soundness import evenness
from pcov.parallel.group import Group

_SLACK = 0.1  # of the box, by which the positions' span may miss it
_LONGEST_SHIFT = 50.0  # Mpc/h, by which positions that were shifted and not wrapped may overhang a face
_SAMPLE = 1 << 16  # rows that are looked at closely
_BLOCK = 1 << 16  # values
_MIXER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, whose multiples spread evenly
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


def _digests(columns: Iterable[np.ndarray], digests: np.ndarray) -> np.ndarray:
    """Each row's, with these floats mixed in. They are as wide as the digests."""
    for column in columns:
        digests = (digests ^ column.view(digests.dtype)) * (_MIXER >> 64 - 8 * digests.itemsize)
        digests ^= digests >> 4 * digests.itemsize
    return digests


@dataclass(eq=False)
class CatalogueChecks:
    """Files, arrays and snapshots without a box size all pass through this."""

    path: Path | str
    rows: int
    box_size: float | None
    sums: np.ndarray = field(default_factory=lambda: np.zeros(2))  # the objects kept, and their squared velocities
    heaviest: float = 0.0  # in Msun/h, kept or not
    ends: np.ndarray = field(default_factory=lambda: np.array([[np.inf] * 3, [-np.inf] * 3]))
    sample: list[np.ndarray] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._occupied = np.zeros((evenness.cells_for(self.rows, self.box_size or 0),) * 3, bool)

    def _require_finite(self, what: str, values: np.ndarray) -> None:
        if not np.isfinite(values).all():
            raise InputError(f"{self.path} has {what} that are NaN or infinite: remove or mend those rows")

    def add_rows(self, positions: np.ndarray, start: int, others: Iterable[np.ndarray] = ()) -> None:
        """In Mpc/h, before any selection. `others` are the rest of the rows' columns."""
        if not len(positions):
            return
        with np.errstate(all="ignore"):
            rows = np.flatnonzero(np.concatenate([self._add_block(block) for block in _blocks(positions)]))
        sample = np.zeros(len(rows), _SAMPLED)
        sample["row"], sample["position"] = start + rows, positions[rows]
        sample["whole"] = sample["place"] = _digests(sample["position"].T, sample["place"])
        for values in others:
            sample["whole"] = _digests(np.atleast_2d(values[rows].astype(float).T), sample["whole"])
        self.sample.append(sample)

    def _add_block(self, block: np.ndarray) -> np.ndarray:
        """Which rows to sample. That goes by their places, so that a copy is taken with its original on any rank."""
        columns = np.array(block.T, np.float32, order="C")  # numpy is slow along an axis as short as 3
        self._require_finite("positions", ends := np.array([columns.min(axis=1), columns.max(axis=1)]))
        self.ends = np.array([np.minimum(self.ends[0], ends[0]), np.maximum(self.ends[1], ends[1])])
        sampled = _digests(columns, np.zeros(len(block), np.uint32)) <= (_SAMPLE << 32) // self.rows
        if self.box_size:
            cells = len(self._occupied)
            columns *= np.float32(1 / self.box_size)
            columns -= np.floor(columns)
            x, y, z = (columns * np.float32(cells * (1 - 1e-6))).astype(np.int32)
            self._occupied.reshape(-1)[((x * cells + y) * cells + z).astype(np.intp)] = True
        return sampled

    def add_masses(self, masses: np.ndarray, unit: float) -> None:
        self._require_finite("masses", heaviest := masses.max(initial=0))
        self.heaviest = max(self.heaviest, float(heaviest) * unit)

    def add_flags(self, flags: np.ndarray) -> None:
        self._require_finite("marks of hosts or parents", flags)

    def add_kept(self, count: int, velocities: np.ndarray | None, weights: np.ndarray | None) -> None:
        if weights is not None and count:
            self._require_finite("weights", np.array([least := weights.min(), weights.max()]))
            if least < 0:
                raise InputError(
                    f"{self.path} has negative weights, such as {least:g}, so it is no density: check those weights"
                )
        flat = np.zeros(0) if velocities is None else velocities.ravel("K")
        flat = flat.astype(np.result_type("f4", flat), copy=False)
        with np.errstate(all="ignore"):
            self.sums += count, sum(float(block @ block) for block in _blocks(flat))
        self._require_finite("velocities or shifts", self.sums)

    def merge(self, group: Group) -> None:
        if group.size == 1:
            return
        shares = group.gather((self.ends, self.heaviest, self.sums, self.sample, np.packbits(self._occupied)))
        ends, heaviest, sums, samples, occupied = zip(*shares, strict=True)
        self.ends = np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])
        self.heaviest, self.sums = max(heaviest), np.sum(sums, axis=0)
        self.sample = [part for sample in samples for part in sample]
        cells = np.unpackbits(np.bitwise_or.reduce(occupied), count=self._occupied.size)
        self._occupied = cells.view(bool).reshape(self._occupied.shape)

    @property
    def rms_velocity(self) -> float:
        """Of one component, as stored."""
        return math.sqrt(self.sums[1] / self.sums[0] / 3)

    def require_some(self) -> None:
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
        sample = np.concatenate(self.sample)
        _, first, times = np.unique(sample["place"], return_index=True, return_counts=True)
        places, doubts = sample["position"].take(first, axis=0).T.copy(), []
        at_origin = ~places.any(axis=0)
        if (zeros := times[at_origin].sum()) > 10 * times[~at_origin].max(initial=1):
            raise InputError(
                f"{self.path} has {zeros:,} rows at exactly (0, 0, 0), as space that was never filled reads: remove "
                "those rows, or write it again"
            )
        if len(first) < len(sample) and (copies := evenness.copied(sample["row"], sample["whole"])):
            finding, certain = copies
            doubts = [f"{self.path} {finding}. Copies pass for clustering: join each part once, or remove them"]
            if certain:
                raise InputError(doubts[0])
        if self.box_size is not None:
            self._require_span(self.box_size, places / self.box_size, shifted_along)
            doubts += self._require_even(self.box_size, places / self.box_size)
        return doubts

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

    def _require_even(self, side: float, places: np.ndarray) -> list[str]:
        gaps = (evenness.empty_slab(along, self.rows, side) for along in places)
        holes = [f"a slab of {gap * side:.3g} Mpc/h along {name}" for name, gap in zip("xyz", gaps, strict=True) if gap]
        if not holes and (cube := evenness.empty_cube(self._occupied)):
            centre = self.ends[0] + (cube[1] * side - self.ends[0]) % side
            holes = [f"a cube of {cube[0] * side:.3g} Mpc/h around ({', '.join(f'{x:.0f}' for x in centre)})"]
        if holes:
            raise InputError(
                f"{self.path}: its objects leave {holes[0]} empty, so they do not fill a periodic box of {side:g}. "
                f"Add any part that is missing, or {self._remedy}"
            )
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
