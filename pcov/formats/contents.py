"""What every format is read into: a mesh, a snapshot, or a catalogue and its columns."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pcov.errors import InputError
from pcov.formats.header import Header, StatedPainting
from pcov.formats.on_disk import ColumnOpener, DiskArray, Opener

NUMBERS = "fiub"


@dataclass(frozen=True, eq=False)
class StoredMesh:
    noun: ClassVar = "mesh"
    path: Path
    files: Sequence[Path]
    nmesh: int
    values: DiskArray
    rows_per_plane: int = 1
    planes_per_read: int = 1
    transposed: bool = False  # Fortran order: the planes are those of the transpose
    header: Header = field(default_factory=Header)
    painting: StatedPainting = field(default_factory=StatedPainting)

    def planes(self, wanted: range) -> Iterator[np.ndarray]:
        start = wanted.start
        while start < wanted.stop:
            stop = min(start - start % self.planes_per_read + self.planes_per_read, wanted.stop)
            rows = self.values.read(start * self.rows_per_plane, stop * self.rows_per_plane)
            yield from rows.reshape(-1, self.nmesh, self.nmesh)
            start = stop


@dataclass(frozen=True, eq=False)
class Particles:
    """The particles of one type in one part of a snapshot."""

    path: Path
    type: int
    count: int
    positions: DiskArray | None
    masses: DiskArray | float | None
    open_velocities: Opener | None = None
    velocities: DiskArray | None = None  # once they are opened


@dataclass(frozen=True, eq=False)
class StoredSnapshot:
    """A whole snapshot, or one file of it."""

    noun: ClassVar = "snapshot"
    path: Path
    files: Sequence[Path]
    header: Header
    particles: Sequence[Particles]
    parts: int = 1
    totals: Sequence[int] = ()  # by type, over all the parts, as the header claims

    def count(self, kind: int | None = None) -> int:
        return sum(run.count for run in self.particles if kind in (None, run.type))

    @property
    def types(self) -> list[int]:
        return sorted({run.type for run in self.particles})


@dataclass(frozen=True, eq=False)
class StoredColumn:
    open: ColumnOpener  # columns that are stored together share it
    rows: int
    width: int = 1  # numbers a row
    key: str | int | None = None  # its field or its place, among those that are stored together
    unit: str | None = None  # as the file spells it
    convert: Callable[[np.ndarray], np.ndarray] | None = None

    def within(self, block: Any) -> np.ndarray:
        values = block if self.key is None else block[self.key] if isinstance(self.key, str) else block[:, self.key]
        values = values.reshape(-1) if values.shape[1:] == (1,) else values
        return self.convert(values) if self.convert else values

    def derived(self, convert: Callable[[np.ndarray], np.ndarray]) -> "StoredColumn":
        return replace(self, convert=convert, unit=None)


@dataclass(frozen=True, eq=False)
class StoredTable:
    """One part of a catalogue. An empty part may have no columns."""

    path: Path
    columns: Mapping[str, StoredColumn]
    broken: Mapping[str, str] = field(default_factory=dict)  # links that lead nowhere, each with its message


@dataclass(frozen=True, eq=False)
class StoredCatalogue:
    """A whole catalogue of haloes or galaxies, or one file of it."""

    noun: ClassVar = "catalogue"
    path: Path
    files: Sequence[Path]
    header: Header
    tables: Sequence[StoredTable]
    parts: int = 1
    numbered: bool = False  # its columns have an order
    roles: Mapping[str, list[str]] = field(default_factory=dict)  # the columns that the format fixes, as of "position"
    dataset: str | None = None  # where in the file it was found
    kind: str = "objects"
    subhaloes: bool | None = None  # whether the finder lists them among its haloes
    total: int | None = None  # rows in all the parts, as the header claims
    share: float | None = None  # of the box's volume, as the header claims


StoredSource = StoredMesh | StoredSnapshot | StoredCatalogue


def is_table(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return len(shape) == 1 if dtype.names else len(shape) == 2 and dtype.kind in NUMBERS


def sole_table(path: Path, stored: Mapping[str, tuple[tuple[int, ...], np.dtype]]) -> str | None:
    """Which of a file's arrays, given by shape and type, holds all the columns. None if each is a column."""
    # Short lists of parameters often lie beside the table.
    longest = max((shape[0] for shape, _ in stored.values()), default=0)
    main = [name for name, (shape, _) in stored.items() if shape[0] == longest]
    records = [name for name, (shape, dtype) in stored.items() if dtype.names and is_table(shape, dtype)]
    if len(records) > 1 and set(records) & set(main):
        raise InputError(f"{path} holds several tables, {records}: choose one with input.dataset")
    if len(main) == 1 and is_table(*stored[main[0]]) and (main[0] in records or stored[main[0]][0][1] > 3):
        return main[0]
    return None


def columns_of(shape: tuple[int, ...], dtype: np.dtype, opener: Opener) -> dict[str, StoredColumn]:
    """Those of one array, plain or of records. Fields that are not numbers keep their place, with a width of 0."""
    if dtype.names is None:
        return {str(index): StoredColumn(opener, shape[0], 1, index) for index in range(shape[1])}
    return {name: StoredColumn(opener, shape[0], _width(dtype[name]), name) for name in dtype.names}


def _width(field: np.dtype) -> int:
    return math.prod(field.shape) if field.base.kind in NUMBERS and field.ndim < 2 else 0
