"""CosmoMC's `.dataset`, as BOSS published its wedges: lines of `key = value` that name the matrix and the data."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.row_labels import RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix
from pcov.formats.matrices.text_matrix import read_row_labels, read_text_matrix
from pcov.formats.text.decoding import read_text

_KEY = re.compile(r"^\s*(\w+)[ \t]*=[ \t]*([^#\n]*?)[ \t]*(?:#.*)?$", re.MULTILINE)


def is_dataset(path: Path) -> bool:
    return path.suffix == ".dataset"


def read_dataset(path: Path) -> StoredMatrix:
    stored, mocks = read_text_matrix(_named_file(path, "cov_file")), _keys(path).get("n_mocks", "")
    if mocks.isdecimal():
        note = f"{path} is taken to be from {int(mocks)} mocks, as it says."
        stored = replace(stored, samples=int(mocks), notes=(note,))
    return replace(stored, name=str(path), rows=rows_of_dataset(path))


def rows_of_dataset(path: Path) -> RowLabels:
    keys = _keys(path)
    kind, count = keys.get("data_type", ""), keys.get("num_ell", "")
    rows = read_row_labels(_named_file(path, "measurements_file"), "s" if kind.startswith("xi") else "k")
    if kind == "xi_wed" and rows.wedges is None and count.isdecimal() and int(count):
        return rows.updated(RowLabels.of_wedges(np.linspace(0, 1, int(count) + 1)))
    return rows


def _keys(path: Path) -> dict[str, str]:
    return dict(_KEY.findall(read_text(path)))


def _named_file(path: Path, key: str) -> Path:
    """Its paths are from the program's own folder, which a copy has seldom kept."""
    if not (stated := _keys(path).get(key)):
        raise InputError(f"{path} has no {key}: give the matrix's own file, and the table of its data with --rows")
    name = PurePosixPath(stated)
    for file in (path.parent / name, path.parent / name.name, path.parent / name.stem):
        if file.is_file():
            return file
    raise InputError(f"{path} has {key} = {stated}, but there is no such file: put {name.name} beside it")
