"""Meshes and catalogues saved by numpy.save and numpy.savez.

numpy reads the headers. The rows are read here, since `numpy.load` holds a member of an .npz whole.
"""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from pcov.errors import InputError
from pcov.formats.contents import (
    NUMBERS,
    StoredCatalogue,
    StoredColumn,
    StoredMesh,
    StoredTable,
    columns_of,
    is_table,
    sole_table,
)
from pcov.formats.file_access import damaged
from pcov.formats.header import PLAIN_MASS_UNIT, Header, plain_header, require_real_cube
from pcov.formats.on_disk import DiskArray, RawArray

NPY_SIGNATURE = b"\x93NUMPY"
NPZ_SIGNATURE = b"PK\x03\x04"
_MOST_IN_A_PARAMETER = 3  # as in a box's three sides


def _npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        first_version = npy_format.read_magic(file) == (1, 0)
        return (npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError(f"{path} has a .npy header that is damaged or cut short: write it again") from None


def open_npy(path: Path) -> StoredMesh | StoredCatalogue:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _npy_header(path, file)
        offset = file.tell()
    if is_mesh := not is_table(shape, dtype):
        require_real_cube(str(path), shape, dtype)
    elif dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which pcov does not load: save its numbers alone")
    values = RawArray([(path, offset, shape[0])], dtype, shape[1:]).checked()
    if path.stat().st_size > offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is longer than its header says, so the header may be damaged: write it again")
    if is_mesh:
        return StoredMesh(path, [path], shape[0], values, transposed=fortran_order)
    by_column = fortran_order and len(shape) == 2
    columns = _end_to_end(path, offset, shape, dtype) if by_column else columns_of(shape, dtype, values.opened)
    return StoredCatalogue(path, [path], Header(mass_unit=PLAIN_MASS_UNIT), [StoredTable(path, columns)], numbered=True)


def _end_to_end(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> dict[str, StoredColumn]:
    rows, count = shape
    stored = (RawArray([(path, offset + index * rows * dtype.itemsize, rows)], dtype) for index in range(count))
    return {str(index): StoredColumn(column.opened, rows) for index, column in enumerate(stored)}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError) as error:
        raise damaged(path, error) from None


@dataclass(frozen=True, eq=False)
class _NpzMember(DiskArray):
    path: Path
    name: str
    offset: int
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype
    # A compressed stream can be read only from its start, so each is kept until its last row.
    _streams: dict[int, IO[bytes]] = field(default_factory=dict)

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
                shape, by_column, dtype = _npy_header(path, stream)
                if not dtype.hasobject:
                    members[name[:-4]] = _NpzMember(path, name, stream.tell(), shape, by_column, dtype)
    small = {
        name: each
        for name, each in members.items()
        if len(each.shape) < 2 and 0 < math.prod(each.shape) <= _MOST_IN_A_PARAMETER
    }
    header = plain_header(path, {name: each.read(0, math.prod(each.shape)) for name, each in small.items()})
    stored = {name: (each.shape, each.dtype) for name, each in members.items() if each.shape}
    if (whole := wanted or sole_table(path, stored)) is not None:
        if whole not in stored or not is_table(*stored[whole]):
            raise InputError(f"{path} has no table {whole!r}, but the arrays {list(stored)}: correct input.dataset")
        table = StoredTable(path, columns_of(*stored[whole], members[whole].opened))
        return StoredCatalogue(path, [path], header, [table], numbered=True, dataset=whole)
    columns = {
        name: StoredColumn(members[name].opened, shape[0], math.prod(shape[1:]))
        for name, (shape, dtype) in stored.items()
        if len(shape) < 3 and dtype.kind in NUMBERS
    }
    if not columns:
        raise InputError(
            f"{path} is a zip archive with no columns of numbers saved by numpy: save a spreadsheet as CSV, and a "
            "mesh as .npy"
        )
    return StoredCatalogue(path, [path], header, [StoredTable(path, columns)], dataset="")
