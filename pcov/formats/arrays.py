"""The columns of one stored array, be it plain or of records."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import TableColumn
from pcov.formats.disk_columns import Opener

NUMBERS = "fiub"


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


def columns_of(shape: tuple[int, ...], dtype: np.dtype, opener: Opener) -> dict[str, TableColumn]:
    """Fields that are not numbers keep their place in the count, with a width of 0."""
    if dtype.names is None:
        return {str(index): TableColumn(opener, shape[0], 1, index) for index in range(shape[1])}
    return {name: TableColumn(opener, shape[0], _width(dtype[name]), name) for name in dtype.names}


def _width(field: np.dtype) -> int:
    return math.prod(field.shape) if field.base.kind in NUMBERS and field.ndim < 2 else 0
