"""Arrays that stay on disk until some of their rows are asked for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from pcov.errors import InputError
from pcov.formats.file_access import broken_link

Part = TypeVar("Part")


class _OnDisk:
    def opened(self) -> tuple[Self, list[Path]]:
        """Serves as the `Opener` of what needs no check."""
        return self, []


class DiskArray(_OnDisk, ABC):
    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Some rows, in the file's own type."""


class DiskRecords(_OnDisk, ABC):
    """Columns that are stored together, where each that is read adds to the cost."""

    @abstractmethod
    def fields(self, start: int, stop: int, keys: Collection[str]) -> dict[str, np.ndarray]:
        """Some rows of some of them."""


# Checks an array, and gives it with any other files that it draws on. A fault in one that is not used does no harm.
Opener = Callable[[], tuple[DiskArray, list[Path]]]
ColumnOpener = Callable[[], tuple[DiskArray | DiskRecords, list[Path]]]


@dataclass(frozen=True)
class RawArray(DiskArray):
    """Rows that lie end to end in one or more files. Unlike a memory map, it keeps no pages in the process."""

    pieces: Sequence[tuple[Path, int, int]]  # file, offset in bytes, rows
    dtype: np.dtype
    row_shape: tuple[int, ...] = ()

    @property
    def rows(self) -> int:
        return sum(rows for _, _, rows in self.pieces)

    @property
    def _row_bytes(self) -> int:
        return math.prod(self.row_shape) * self.dtype.itemsize

    def opened(self) -> tuple[Self, list[Path]]:
        return self.checked(), []

    def checked(self) -> Self:
        for path, offset, rows in self.pieces:
            if rows and not path.is_file():
                raise InputError(broken_link(path) or f"{path} is missing: copy it again")
            if rows and (size := path.stat().st_size) < (needed := offset + rows * self._row_bytes):
                raise InputError(
                    f"{path} is cut short: its header calls for {needed:,} bytes, but it has {size:,}. "
                    "Copy or write it again"
                )
        return self

    def read(self, start: int, stop: int) -> np.ndarray:
        out, first = np.empty((stop - start, *self.row_shape), self.dtype), 0
        for path, offset, rows in self.pieces:
            lo, hi = max(start, first), min(stop, first + rows)
            if lo < hi:
                target = out[lo - start : hi - start].reshape(-1).view(np.uint8)
                with path.open("rb") as file:
                    file.seek(offset + (lo - first) * self._row_bytes)
                    if file.readinto(target.data) != len(target):
                        raise InputError(f"{path} is cut short: it shrank while it was being read. Copy it again")
            first += rows
        return out


@dataclass(frozen=True)
class ScaledArray(DiskArray):
    stored: DiskArray
    factor: float

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.multiply(self.stored.read(start, stop), self.factor, dtype=float)


def blank_cell(path: Path, name: str, start: int, blank: np.ndarray) -> InputError:
    """`blank` marks the cells of the rows from `start` on."""
    return InputError(
        f"{path} has a blank (null or masked) cell in column {name}, first in row {start + blank.nonzero()[0][0]:,}, "
        "counting from 0: fill in or remove such rows"
    )


def subsample_masses(path: Path, masses: DiskArray | float | None, fraction: float) -> DiskArray | float | None:
    """Each particle of a random subsample also stands for those that were left out."""
    if not 0 < fraction <= 1:
        raise InputError(f"{path} has a damaged header, with a subsample fraction of {fraction:g}: write it again")
    if masses is None or fraction == 1:
        return masses
    return masses / fraction if isinstance(masses, int | float) else ScaledArray(masses, 1 / fraction)


def integer_positions(path: Path, stored: DiskArray, dtype: np.dtype, side: float | None) -> DiskArray:
    """Gadget-4's, whose whole range spans the box."""
    if side is None:
        raise InputError(f"{path} has integer coordinates, but no BoxSize to scale them by: write it again")
    return ScaledArray(stored, side / 2 ** (8 * dtype.itemsize))


def stretches(parts: Iterable[tuple[Part, int]], wanted: range, size: int) -> Iterator[tuple[Part, int, int]]:
    """A part, and a start and a stop in it. Each part comes with its length, and `wanted` counts through them all."""
    first = 0
    for part, count in parts:
        stop = min(wanted.stop - first, count)
        for start in range(max(wanted.start - first, 0), stop, size):
            yield part, start, min(start + size, stop)
        first += count
