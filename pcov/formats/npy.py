"""Meshes and catalogues saved by numpy.save."""

import math
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from pcov.errors import InputError
from pcov.formats import arrays
from pcov.formats.contents import StoredCatalogue, StoredMesh, StoredTable, TableColumn
from pcov.formats.disk_columns import RawColumn, RawOpener
from pcov.formats.header import PLAIN_MASS_UNIT, Header, require_real_cube

SIGNATURE = b"\x93NUMPY"


def read_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        first_version = npy_format.read_magic(file) == (1, 0)
        return (npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError(f"{path} has a .npy header that is damaged or cut short: write it again") from None


def open_npy(path: Path) -> StoredMesh | StoredCatalogue:
    with path.open("rb") as file:
        shape, fortran_order, dtype = read_header(path, file)
        offset = file.tell()
    if not (is_table := arrays.is_table(shape, dtype)):
        require_real_cube(str(path), shape, dtype)
    elif dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which pcov does not load: save its numbers alone")
    values = RawColumn([(path, offset, shape[0])], dtype, shape[1:]).checked()
    if path.stat().st_size > offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is longer than its header says, so the header may be damaged: write it again")
    if not is_table:
        return StoredMesh(path, [path], shape[0], values, transposed=fortran_order)
    by_column = fortran_order and len(shape) == 2
    columns = (
        _end_to_end(path, offset, shape, dtype) if by_column else arrays.columns_of(shape, dtype, RawOpener(values))
    )
    return StoredCatalogue(path, [path], Header(mass_unit=PLAIN_MASS_UNIT), [StoredTable(path, columns)], numbered=True)


def _end_to_end(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> dict[str, TableColumn]:
    rows, count = shape
    stored = (RawColumn([(path, offset + index * rows * dtype.itemsize, rows)], dtype) for index in range(count))
    return {str(index): TableColumn(RawOpener(column), rows) for index, column in enumerate(stored)}
