"""What every format is read into: a mesh, a snapshot or a catalogue."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcov.formats.disk_columns import Column, Opener, TableOpener
from pcov.formats.header import Header, Painting


@dataclass(frozen=True, eq=False)
class StoredMesh:
    path: Path
    files: Sequence[Path]
    nmesh: int
    values: Column
    rows_per_plane: int = 1
    planes_per_read: int = 1
    transposed: bool = False  # Fortran order: the planes are those of the transpose
    header: Header = field(default_factory=Header)
    painting: Painting = field(default_factory=Painting)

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
    positions: Column | None
    masses: Column | float | None
    open_velocities: Opener | None = None
    velocities: Column | None = None  # once they are opened


@dataclass(frozen=True, eq=False)
class StoredSnapshot:
    """A whole snapshot, or one file of it."""

    path: Path
    files: Sequence[Path]
    header: Header
    particles: Sequence[Particles]
    parts: int = 1
    totals: Sequence[int] = ()  # by type, over all the parts, as the header claims

    def count(self, kind: int) -> int:
        return sum(run.count for run in self.particles if run.type == kind)

    @property
    def types(self) -> list[int]:
        return sorted({run.type for run in self.particles})


@dataclass(frozen=True, eq=False)
class TableColumn:
    open: TableOpener  # columns that are stored together share it
    rows: int
    width: int = 1  # numbers a row
    key: str | int | None = None  # its field or its place, among those that are stored together
    unit: str | None = None  # as the file spells it
    convert: Callable[[np.ndarray], np.ndarray] | None = None

    def within(self, block: Any) -> np.ndarray:
        values = block if self.key is None else block[self.key] if isinstance(self.key, str) else block[:, self.key]
        values = values.reshape(-1) if values.shape[1:] == (1,) else values
        return self.convert(values) if self.convert else values

    def derived(self, convert: Callable[[np.ndarray], np.ndarray]) -> "TableColumn":
        return replace(self, convert=convert, unit=None)


@dataclass(frozen=True, eq=False)
class StoredTable:
    """One part of a catalogue. An empty part may have no columns."""

    path: Path
    columns: Mapping[str, TableColumn]
    broken: Mapping[str, str] = field(default_factory=dict)  # links that lead nowhere, each with its message


@dataclass(frozen=True, eq=False)
class StoredCatalogue:
    """A whole catalogue of haloes or galaxies, or one file of it."""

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


Source = StoredMesh | StoredSnapshot | StoredCatalogue
