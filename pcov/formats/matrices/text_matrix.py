"""A matrix as text: in rows, as one column, or as a list of its entries. Also a table that labels its rows."""

import csv
import gzip
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcov.errors import InputError
from pcov.formats.file_access import GZIP_DAMAGE, damaged, is_gzipped
from pcov.formats.matrices.correlation_table import axis_in, correlation_rows, reconstruction_in
from pcov.formats.matrices.rascalc import as_rascalcs, is_rascalcs
from pcov.formats.matrices.row_labels import RowLabels, along_one_axis, plain_name
from pcov.formats.matrices.stored_matrix import BLOCKS, SAMPLES, StoredMatrix, square
from pcov.formats.text import cells
from pcov.formats.text.decoding import MARK_NEEDED, text_in

_SAMPLE = 2000  # cells, which show the decimal mark
_LIST_COLUMNS = range(3, 8)
_INDEX = ("i", "index", "idx", "row")
_MOCKS = re.compile(
    r"(?<![\w.,-])(\d{1,3}(?:,\d{3})+|\d+) (?:[a-z][\w-]* ){0,2}[a-z-]*(?:mocks|reali[sz]ations|simulations)\b"
    rf"|\b(?:{'|'.join(SAMPLES)})\s*[=:]\s*(\d+)\b",
    re.IGNORECASE,
)
_SHOT_NOISE = re.compile(r"\b(?:p_?shot|shot[_ ]?noise)\s*[=:]\s*(\d[\d.]*(?:e[+-]?\d+)?)", re.IGNORECASE)
_CONVENTION = re.compile(r"(\w+) = ([^,\n]+)")
_OF_BLOCKS = re.compile(rf"^# ({BLOCKS}): (.*)", re.MULTILINE)


class _NumberRows(NamedTuple):
    rows: list[list[float]]
    above: list[str]  # the lines over them
    separator: str


def _numbers(path: Path) -> _NumberRows:
    """Labels, and empty cells, are left out."""
    try:
        raw = gzip.decompress(path.read_bytes()) if is_gzipped(path) else path.read_bytes()
    except GZIP_DAMAGE as error:
        raise damaged(path, error) from None
    if (text := text_in(raw)) is None:
        raise InputError(
            f"{path} is no text, .npy, .npz, SACC or lsstypes file: save the matrix as one of those. {MARK_NEEDED}"
        )
    lines = text.split("\n")
    filled = {number: own for number, line in enumerate(lines) if (own := cells.content(re.sub(r"[\[\]]", " ", line)))}
    try:
        separator = cells.separator_of([line[:_SAMPLE] for line in filled.values()][-20:])
        split = {number: cells.split(line, separator) for number, line in filled.items()}
    except csv.Error as error:
        raise InputError(f"{path} is no table of numbers ({error}): save the matrix as plain text") from None
    first = next((number for number, row in split.items() if _holds_numbers(row)), len(lines))
    split = {number: row for number, row in split.items() if number >= first}
    sample = [cell for row in list(split.values())[-50:] for cell in row[: _SAMPLE // 50] if cells.is_number(cell)]
    if (mark := cells.decimal_mark(sample)) is None:
        raise InputError(f"{path}: {cells.UNCLEAR_MARK}")
    if not split:
        raise InputError(f"{path} holds no numbers: check the path")
    return _NumberRows([_values(path, number, row, mark) for number, row in split.items()], lines[:first], separator)


def _holds_numbers(row: list[str]) -> bool:
    """After any label."""
    filled = [cell for cell in row if cell]
    return bool(filled) and all(map(cells.is_number, filled[len(filled) > 2 :]))


def _values(path: Path, line: int, row: list[str], mark: str) -> list[float]:
    values = [cells.number(cell, mark) for cell in row if cell]
    values = values[1:] if len(values) > 1 and values[0] is None else values
    if None in values:
        wrong = next(cell for cell in row[::-1] if cell and cells.number(cell, mark) is None)
        raise InputError(f"{path}, line {line + 1}: {wrong[:30]!r} is no number. Mend it, or remove that line")
    return values  # type: ignore[return-value]


def read_text_matrix(path: Path) -> StoredMatrix:
    found = _numbers(path)
    heading = "\n".join(found.above)
    matrix, rows = _matrix_in(str(path), found.rows)
    if is_rascalcs(path, heading):
        return as_rascalcs(path, heading, matrix)
    rows = replace(rows, axis=axis_in(heading))
    if heading.startswith("# pcov "):
        conventions = dict(_CONVENTION.findall(heading) + _OF_BLOCKS.findall(heading))
        return StoredMatrix(str(path), matrix, rows, conventions=conventions, is_export=True)
    samples, stated = _mocks_in(heading, len(matrix)), {"reconstructed": reconstruction_in(heading)}
    note = f"{path} is taken to be from {samples} mocks, as its heading says."
    return StoredMatrix(
        str(path), matrix, rows.with_units(heading), samples, conventions=stated, notes=(note,) * bool(samples)
    )


def _mocks_in(heading: str, rows: int) -> int | None:
    """A number that could give no matrix of so many rows counts something else."""
    counts = {int("".join(found).replace(",", "")) for found in _MOCKS.findall(heading.replace("_", ""))}
    return min(counts) if len(counts) == 1 and min(counts) > rows else None


def _matrix_in(name: str, rows: list[list[float]]) -> tuple[np.ndarray, RowLabels]:
    lengths = [len(row) for row in rows]
    if len(rows) > 2 and lengths[0] != lengths[1] and len(set(lengths[1:])) == 1 and _are_labels(np.array(rows[0])):
        rows, lengths = rows[1:], lengths[1:]  # the columns' labels, or their number
    if len(rows) > 1 and sorted(lengths) == list(range(1, len(rows) + 1)):
        return _from_triangle(rows), RowLabels()
    if len(set(lengths)) > 1:
        raise InputError(
            f"{name} has from {min(lengths)} to {max(lengths)} numbers a line: give each row one whole line"
        )
    table = np.array(rows)
    if table.shape[1] in _LIST_COLUMNS and len(table) > table.shape[1] + 1:
        return _from_list(name, table)
    matrix, labels = _without_labels(table)
    return square(name, matrix), RowLabels(k=labels if (labels % 1).any() else None)


def _from_triangle(rows: list[list[float]]) -> np.ndarray:
    matrix = np.zeros((len(rows), len(rows)))
    matrix[(np.tril_indices if len(rows[0]) == 1 else np.triu_indices)(len(rows))] = np.concatenate(rows)
    return matrix


def _are_labels(values: np.ndarray) -> bool:
    """An index, or a k that starts again with each multipole. A row that has lost a cell must not pass for those."""
    restarts = values[1:][np.diff(values) <= 0]
    return bool(values[0] >= 0 and (restarts == values[0]).all())


def _without_labels(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix, and any labels as pandas and spreadsheets write them, above the columns or before the rows."""
    height, width = table.shape
    if min(height, width) > 1 and abs(height - width) == 1 and _are_labels(table[0] if height > width else table[:, 0]):
        return (table[1:], table[0]) if height > width else (table[:, 1:], table[:, 0])
    if height == width > 2 and table[0, 0] == 0 and _are_labels(table[0, 1:]) and table[0, 1:].any():
        return table[1:, 1:], table[0, 1:]
    return table, np.empty(0)


def _from_list(name: str, table: np.ndarray) -> tuple[np.ndarray, RowLabels]:
    """The last column is the entry. Those before it label its row and its column, by number, multipole or k."""
    labels, half = table[:, :-1], (table.shape[1] - 1) // 2
    in_turn, in_halves = (labels[:, 0::2], labels[:, 1::2]), (labels[:, :half], labels[:, half:])
    for of_row, of_column in (in_turn, in_halves) if table.shape[1] % 2 else ():
        known, first, place = np.unique(np.vstack([of_row, of_column]), axis=0, return_index=True, return_inverse=True)
        if len(table) in (len(known) ** 2, len(known) * (len(known) + 1) // 2):
            order = _order_of(known, np.argsort(first))
            row, column = np.argsort(order)[place.reshape(2, -1)]
            matrix = np.full((len(known), len(known)), np.nan)
            matrix[column, row] = table[:, -1]
            matrix[row, column] = table[:, -1]
            return matrix, _labels_among(known[order])
    raise InputError(
        f"{name} has {len(table):,} lines of {table.shape[1]} numbers, and is neither a square matrix nor a whole list "
        "of its entries, such as i j k_i k_j C_ij: check that it is complete"
    )


def _order_of(labels: np.ndarray, as_listed: np.ndarray) -> np.ndarray:
    """Of the rows that have these labels, which are [row, label] and sorted: by index, or by multipole and then bin."""
    named = _labels_among(labels)
    for column in labels.T:
        if not (column % 1).any() and len(set(column)) == len(column):
            return np.argsort(column)
    if named.ell is not None:
        return np.argsort(named.ell, kind="stable")
    # With k alone, only the order of the lines tells apart multipoles whose k differ a little.
    k = labels[as_listed, 0]
    return as_listed if np.allclose(k[1:][np.diff(k) < 0], k[0], rtol=0.1) else np.arange(len(k))


def _labels_among(columns: np.ndarray) -> RowLabels:
    """Whole numbers that repeat are multipoles, even ones before any others. The rest only count the rows."""
    whole = (columns == np.round(columns)).all(axis=0)
    repeating = [each for each in columns.T[whole] if len(set(each)) < len(each) and each.max() <= 8]
    ell = min(repeating, key=lambda each: (each % 2).any(), default=None)
    of_k = columns.T[~whole]
    if len(of_k) == 2 and (of_k[0] < of_k[1]).all():
        return RowLabels(ell, None, of_k[0], of_k[1])
    return RowLabels(ell, of_k[0] if len(of_k) else None)


def read_row_labels(path: Path, axis: str = "k") -> RowLabels:
    """With any units and shot noise that its heading states. `axis` is for a table that does not name its own."""
    found = _numbers(path)
    if len({len(row) for row in found.rows}) > 1:
        raise InputError(f"{path} has lines of different lengths: give a table with a line for each row or bin")
    heading = "\n".join(found.above)
    named = _by_their_names(found)
    if ((named and named.axis) or axis_in(heading) or axis) == "s":
        return correlation_rows(np.array(found.rows), found.above, named)
    labels = named or _without_names(path, np.array(found.rows))
    labels = replace(labels, axis=labels.axis or axis_in(heading)).with_units(heading)
    return replace(labels, shot_noise=np.array([float(noise[1])])) if (noise := _SHOT_NOISE.search(heading)) else labels


def read_number_rows(path: Path) -> list[list[float]]:
    return _numbers(path).rows


def read_triangles(path: Path) -> np.ndarray:
    """[triangle, 3]: the first three columns of a table, as Quijote's bispectra have them."""
    rows = read_number_rows(path)
    if min(map(len, rows)) < 3:
        raise InputError(f"{path} has a line with fewer than three numbers: give each triangle's three sides first")
    return np.array([row[:3] for row in rows])


def read_exported_rows(path: Path, axis: str) -> tuple[RowLabels, np.ndarray | None]:
    """Of pcov's own table. If it has both P and ξ, those along that axis, with their places."""
    found = _numbers(path)
    names = found.above[-1].removeprefix("#").split() if found.above else []
    if names[:2] not in (["k", "s"], ["s", "k"]) or {len(row) for row in found.rows} != {len(names)}:
        return read_row_labels(path), None
    columns, kept = along_one_axis(dict(zip(names, np.transpose(found.rows), strict=True)), axis)
    return RowLabels.named(columns), kept


def _by_their_names(found: _NumberRows) -> RowLabels | None:
    table = np.array(found.rows)
    for line in reversed(found.above):
        columns = dict(zip(cells.names_in(line, found.separator, table.shape[1]), table.T, strict=False))
        index = next((columns.pop(name) for name in list(columns) if plain_name(name) in _INDEX), None)
        # An index that repeats counts the bins of each multipole, and not the rows.
        order = np.argsort(index) if index is not None and len(set(index)) == len(index) else slice(None)
        if (named := RowLabels.named({name: values[order] for name, values in columns.items()})).are_located:
            return named
    return None


def _without_names(path: Path, table: np.ndarray) -> RowLabels:
    """k, with any multipole before it."""
    labels = _labels_among(table[:, :3] if table.shape[1] <= 3 else table[:, :1])
    if labels.along is None:
        raise InputError(f"{path} has no column of k: name its columns, as with `# ell k` or `# ell lower upper`")
    unread = table.shape[1] - sum(each is not None for each in (labels.ell, labels.k, labels.lower, labels.upper))
    return replace(labels, unread=(f"{unread} without a name",) * bool(unread))
