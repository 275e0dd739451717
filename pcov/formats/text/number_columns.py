"""The numbers in a text table, whatever its separators and its decimal mark."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from pcov.errors import SettingsError
from pcov.formats.text.cells import (
    FAILED_CELL,
    UNCLEAR_MARK,
    content,
    decimal_mark,
    is_data,
    leading_numbers,
    names_in,
    number,
    separator_of,
    split,
)
from pcov.formats.text.decoding import read_text

_HEADING = re.compile(r"\W*k\b.*\bP", re.IGNORECASE)
_PLAIN = re.compile(r"\s*[0-9][0-9eE.+\-\s]*")
_ONLY_UNITS = re.compile(r"(?:mpc|h|[\W\d_])*+", re.IGNORECASE)
_MOST_LINES, _MOST_NUMBERS = 200_000, 1_000_000


@dataclass(frozen=True, eq=False)
class NumberColumns:
    values: np.ndarray  # [row, column]
    names: list[str]  # of the columns, where the line above the numbers gives one each
    preamble: str  # all the text above the numbers


def _require_modest(path: Path, text: str) -> None:
    numbers = re.finditer(r"[0-9][0-9.eEdD+-]*|(?i:nan|inf)", text)
    if text.count("\n") > _MOST_LINES or next(islice(numbers, _MOST_NUMBERS, None), None):
        raise SettingsError(
            f"{path} is past the limit of {_MOST_LINES:,} lines and {_MOST_NUMBERS:,} numbers for a table: keep the "
            "columns of k and P alone, and a few thousand rows"
        )


def read_columns(path: Path) -> NumberColumns:
    text = read_text(path)
    if len(text) > _MOST_LINES:
        _require_modest(path, text)
    raw = text.split("\n")
    if _PLAIN.fullmatch(text):
        # Ten times quicker, which matters for a suite's 15,000 spectra.
        with suppress(ValueError):
            if (values := np.loadtxt(raw, ndmin=2)).shape[1] > 1:
                return NumberColumns(values, [], "")
    lines = {n: kept for n, line in enumerate(raw, 1) if (kept := content(line))}
    try:
        separator = separator_of(list(lines.values()))
        rows = {n: leading_numbers(line, separator) for n, line in lines.items()}
    except csv.Error as error:
        raise SettingsError(f"{path} is not a table ({error}): give columns of k and P") from None
    first = next((n for n, cells in rows.items() if is_data(cells)), None)
    if first is None:
        raise SettingsError(f"{path} has no rows of two or more numbers: give columns of k and P")
    # What lies between a header row and the first good row is a bad row, unless it has no digits (units).
    heading = next((n for n in lines if n < first and _HEADING.match(lines[n])), first)
    damaged = [n for n in lines if heading < n < first and re.search("[0-9][.,][0-9]", lines[n])]
    damaged += [n for n in lines if n < first and FAILED_CELL.search(lines[n])]
    rows = {n: cells for n, cells in rows.items() if n >= min([first, *damaged])}
    width, blank = len(rows[first]), next(index for index, cell in enumerate(rows[first]) if cell)
    for n, cells in rows.items():
        if not (is_data(cells) and len(cells) == width and all(cells[blank:]) and not any(cells[:blank])):
            raise SettingsError(
                f"{path}, line {n}: {raw[n - 1].strip()[:60]!r} is not a row of {width - blank} "
                "numbers like the others. Mend it, or start it with #"
            )
    above = [line for line in raw[: first - 1] if line.strip(" \t;,|")]
    header_row = next(filter(_may_name_columns, reversed(above)), "")
    names = names_in(header_row, separator, len(split(lines[first], separator)))
    return NumberColumns(
        _values(path, [cells[blank:] for cells in rows.values()]), names[blank:width], "\n".join(above)
    )


def _may_name_columns(line: str) -> bool:
    """Not a row of units, a rule, or a row of numbers that is commented out."""
    has_numbers = re.search("[0-9][.,][0-9]", line) and not re.search(r"\bk", line, re.IGNORECASE)
    return not (has_numbers or _ONLY_UNITS.fullmatch(line))


def _values(path: Path, rows: list[list[str]]) -> np.ndarray:
    if (mark := decimal_mark([cell for row in rows for cell in row])) is None:
        raise SettingsError(f"{path}: {UNCLEAR_MARK}")
    return np.array([[number(cell, mark) for cell in row] for row in rows], dtype=float)
