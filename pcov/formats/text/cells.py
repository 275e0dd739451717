"""Splitting a text table's lines into cells, and reading them as numbers, however it was saved."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile

UNCLEAR_MARK = (
    "it is not clear whether the comma or the point is the decimal mark. Save it with decimal points and no "
    "thousands separators"
)
COMMENT_SIGNS = "#%!/"
FILLERS = ' \t;,|"'  # a line of these alone is empty
_PUNCTUATION = ',;|"'  # a heading may have it between its names, though the numbers have only spaces
_SEPARATORS = (";", "\t", "|", " ", ",")  # the comma is last, since it may be the decimal mark
# What spreadsheets, in several languages, put in a cell that failed or is too narrow.
FAILED_CELL = re.compile(
    r"#(?:N/[ABD]|NV|[¡¿]?(?:DIV/0|VALUE|VALEUR|VALORE?|WERT|WAARDE|REF|RIF|BEZUG|NAME|NOM(?:BRE|E)?|N[UÚ]M|ZAHL|NULL?"
    r"|SPILL|CALC|ERROR)[!?])(?=\s*(?:$|[,;|\t\"#0-9.+-]))|###+(?=\"?[,;|\t] *\"?[+-]?[0-9]+[.,][0-9])"
)
_COMMENT = re.compile(rf"(?P<failed>{FAILED_CELL.pattern})|[#%!]|//")
_ORDINARY = {mark: re.compile(rf"[+-]?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][+-]?[0-9]+)?") for mark in ".,"}


def content(line: str) -> str:
    """The line without its comment; nothing, if that leaves no cell."""
    end = next((sign.start() for sign in _COMMENT.finditer(line) if not sign["failed"]), len(line))
    return line[:end] if line[:end].strip(FILLERS + "\u00a0\u200b\ufeff\x1a") else ""


def number(cell: str, mark: str) -> float | None:
    """Read with this decimal mark. The other mark, or a space, may group thousands."""
    if _ORDINARY[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    grouping = ",' " if mark == "." else ".' "
    whole = rf"[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+|[0-9]*"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    match = re.fullmatch(rf"([+-]?)({whole})(?:[{mark}]([0-9]*))?(?:[eEdD]([+-]?[0-9]+)|([+-][0-9]{{3}}))?", cell)
    if not match or not (match[2] or match[3]) or (mark == "," and cell.endswith(",")):
        return float(cell) if cell.lower().lstrip("+-") in ("nan", "inf") else None
    return float(f"{match[1]}{re.sub('[^0-9]', '', match[2])}.{match[3] or 0}e{match[4] or match[5] or 0}")


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in ".,")


def split(line: str, separator: str) -> list[str]:
    """Empty cells at the end are dropped. Raises csv.Error for what is no table."""
    line = re.sub("[\u00a0\u2009\u202f]", " ", line).replace("\u2212", "-").replace("\u200b", "")
    if separator == " ":
        words = re.findall(r'"[^"]*"(?!\S)|\S+', line)
        return [cell.strip('"') for cell in (words if len(words) > 1 else line.split())]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def leading_numbers(line: str, separator: str, is_value: Callable[[str], bool] = is_number) -> list[str]:
    """The cells up to any column of remarks."""
    return list(takewhile(lambda cell: not cell or is_value(cell), split(line, separator)))


def is_data(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1


def separator_of(lines: Sequence[str], is_value: Callable[[str], bool] = is_number) -> str:
    """The one with which most of the last lines start with numbers; or, after a column of labels, hold most."""

    def leading(separator: str) -> int:
        return sum(is_data(leading_numbers(line, separator, is_value)) for line in lines[-20:])

    def share(separator: str) -> float:
        rows = ([is_value(cell) for cell in split(line, separator)] for line in lines[-20:])
        return sum(sum(row) / len(row) for row in rows if sum(row) > 1)

    return best if leading(best := max(_SEPARATORS, key=leading)) else max(_SEPARATORS, key=share)


def decimal_mark(cells: Sequence[str]) -> str | None:
    """None if neither reads them all, or if both do and they differ."""
    possible = [mark for mark in ".," if all(number(cell, mark) is not None for cell in cells)]
    return None if not possible or (len(possible) == 2 and any("," in cell for cell in cells)) else possible[0]


def names_in(line: str, separator: str, count: int) -> list[str]:
    """A name for each of `count` columns, if the line splits so."""
    line = line.lstrip(COMMENT_SIGNS + " ")
    with suppress(csv.Error):
        names = split(line, separator)
        if len(names) == count or (len(names) > count and separator != " "):  # the last columns may be empty
            return [name.strip(_PUNCTUATION) for name in names]
    # A header is often spaced otherwise than its rows, and a name may be followed by its unit.
    for gap in (r"[,;|\t]", r"(?<=\S)\s{2,}+(?![\[(])", r"(?<=\S)\s++(?![\[(])"):
        if len(names := [name.strip() for name in re.split(gap, line.strip(), maxsplit=count)]) == count:
            return names
    return []
