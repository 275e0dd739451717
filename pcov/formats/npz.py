"""Catalogues saved by numpy.savez, compressed or not."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from pcov.errors import InputError
from pcov.formats import arrays
from pcov.formats.contents import StoredCatalogue, StoredTable, TableColumn
from pcov.formats.disk_columns import Column
from pcov.formats.npy import read_header
from pcov.formats.plain import plain_header

SIGNATURE = b"PK\x03\x04"
_MOST_IN_A_PARAMETER = 3  # as in a box's three sides


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy or write it again") from None


@dataclass(frozen=True, eq=False)
class _Member:
    path: Path
    name: str
    offset: int
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype
    # A compressed stream can be read only from its start, so each is kept until its last row.
    _streams: dict[int, IO[bytes]] = field(default_factory=dict)

    def __call__(self) -> tuple[Column, list[Path]]:
        return self, []

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.by_column and len(self.shape) == 2:
            return np.array([self._lane(index, start, stop, 1) for index in range(self.shape[1])]).T
        return self._lane(0, start, stop, math.prod(self.shape[1:])).reshape(stop - start, *self.shape[1:])

    def _lane(self, index: int, start: int, stop: int, width: int) -> np.ndarray:
        rows, size = (self.shape or (1,))[0], width * self.dtype.itemsize
        with _reading(self.path):
            if index not in self._streams:
                with zipfile.ZipFile(self.path) as archive:
                    self._streams[index] = archive.open(self.name)
            self._streams[index].seek(self.offset + (index * rows + start) * size)
            if len(raw := self._streams[index].read((stop - start) * size)) < (stop - start) * size:
                raise EOFError(f"{self.name} ends early")
        if stop == rows:
            self._streams.pop(index).close()
        return np.frombuffer(raw, self.dtype)


def open_npz(path: Path, wanted: str | None) -> StoredCatalogue:
    members = {}
    with _reading(path), zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as stream:
                shape, by_column, dtype = read_header(path, stream)
                if not dtype.hasobject:
                    members[name[:-4]] = _Member(path, name, stream.tell(), shape, by_column, dtype)
    small = {
        name: each
        for name, each in members.items()
        if len(each.shape) < 2 and 0 < math.prod(each.shape) <= _MOST_IN_A_PARAMETER
    }
    header = plain_header(path, {name: each.read(0, math.prod(each.shape)) for name, each in small.items()})
    stored = {name: (each.shape, each.dtype) for name, each in members.items() if each.shape}
    if (whole := wanted or arrays.sole_table(path, stored)) is not None:
        if whole not in stored or not arrays.is_table(*stored[whole]):
            raise InputError(f"{path} has no table {whole!r}, but the arrays {list(stored)}: correct input.dataset")
        table = StoredTable(path, arrays.columns_of(*stored[whole], members[whole]))
        return StoredCatalogue(path, [path], header, [table], numbered=True, dataset=whole)
    columns = {
        name: TableColumn(members[name], shape[0], math.prod(shape[1:]))
        for name, (shape, dtype) in stored.items()
        if len(shape) < 3 and dtype.kind in arrays.NUMBERS
    }
    if not columns:
        raise InputError(
            f"{path} is a zip archive with no columns of numbers saved by numpy: save a spreadsheet as CSV, and a "
            "mesh as .npy"
        )
    return StoredCatalogue(path, [path], header, [StoredTable(path, columns)], dataset="")
