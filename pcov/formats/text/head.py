"""What the start of a text table shows: its preamble, its columns, and how its numbers are written."""

import csv
import re
from dataclasses import dataclass
from itertools import islice

from pcov.errors import InputError
from pcov.formats.text import cells
from pcov.formats.text.lines import TextFile

_SAMPLE = 100  # lines
_LONGEST_HEAD = 8  # blocks
_TRUTH = {"true": 1.0, "false": 0.0}
_VECTOR = re.compile(r"\[[^\[\]]*[0-9][^\[\]]*,[^\[\]]*[0-9]\]")  # as ECSV keeps several numbers in one cell
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")
_UNIT = re.compile(r"[mk]pc|m\s*/\s*s|km\s*s|msun|solmass", re.IGNORECASE)


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or bool(_VECTOR.fullmatch(cell))


def values_in(cell: str, mark: str) -> list[float | None]:
    if _VECTOR.fullmatch(cell):
        return [cells.number(each.strip(), ".") for each in cell[1:-1].split(",")]
    return [_TRUTH.get(cell.lower()) if (value := cells.number(cell, mark)) is None else value]


@dataclass(frozen=True)
class Head:
    file: TextFile
    preamble: list[str]  # the lines above the rows
    sample: list[list[str]]  # the first rows. A file may have none
    offset: int = 0  # of the first
    separator: str = " "
    mark: str = "."

    @classmethod
    def of(cls, file: TextFile) -> "Head":
        lines = _first_lines(file)
        filled = {offset: text for offset, line in lines.items() if (text := cells.content(line))}
        try:
            separator = cells.separator_of(list(filled.values()), _is_value)
            rows = {offset: cells.split(text, separator) for offset, text in filled.items()}
        except csv.Error:
            separator, rows = " ", {}
        if (first := _first_row(rows)) is None:
            return cls(file, list(lines.values()), [])
        sample = [row for offset, row in rows.items() if offset >= first]
        if (mark := cells.decimal_mark([cell for row in sample for cell in row if cells.is_number(cell)])) is None:
            raise InputError(f"{file.path}: {cells.UNCLEAR_MARK}")
        return cls(file, [line for offset, line in lines.items() if offset < first], sample, first, separator, mark)

    @property
    def comments(self) -> str:
        return "\n".join(self.preamble)

    @property
    def widths(self) -> list[int]:
        """The numbers in a cell of each column: 0 for labels."""
        lengths = [len(row) for row in self.sample]
        # With spaces no cell can be empty, so only a bad row has another length.
        count = max(lengths, key=lengths.count, default=0)
        if self.separator != " ":
            count = max([count, *(len(row) for row in self.sample if not any(map(_is_value, row[count:])))])
        columns = ([values_in(row[i], self.mark) for row in self.sample if i < len(row)] for i in range(count))
        return [max((len(each) for each in column if None not in each), default=0) for column in columns]

    def labels(self) -> tuple[list[str], list[str | None]]:
        """The columns' names and units. One without a name goes by its number."""
        count = len(self.widths)
        lines = (line.strip(" ").rstrip(cells.FILLERS[:-1]) for line in reversed(self.preamble))
        lines = (re.sub(r'^"#\s*', '"', line) for line in lines)
        rows = [row for line in lines if (row := cells.names_in(line, self.separator, count))]
        of_units = [
            row for row in rows if sum(bool(_UNIT.search(cell)) for cell in row) > len(set(row)) / 2 < len(row) / 2
        ]
        headings = [[_name_and_unit(cell) for cell in row] for row in rows if row not in of_units]
        # A remark may happen to have as many words as there are columns.
        heading = max(headings, key=lambda row: any(name.lower() in ("x", "ra") for name, _ in row), default=[])
        heading += [("", None)] * (count - len(heading))
        names = [name or str(index) for index, (name, _) in enumerate(heading)]
        names = [f"{name} ({index})" if names.count(name) > 1 else name for index, name in enumerate(names)]
        below = dict(enumerate(of_units[0] if of_units else []))
        return names, [unit or below.get(index, "").strip("[]()-") or None for index, (_, unit) in enumerate(heading)]


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    """From "x [Mpc/h]", or from "x(1)", which is numbered."""
    match = _WITH_UNIT.fullmatch(cell)
    if match and _UNIT.search(match[2]):
        return match[1], match[2]
    return (match[1] if match and match[2].isdigit() and cell.endswith(")") else cell), None


def _first_lines(file: TextFile) -> dict[int, str]:
    lines, filled = {}, 0
    for block in islice(file.blocks(), _LONGEST_HEAD):
        for line in range(len(block.starts)):
            if text := block.text(line):
                lines[block.offset_of(line)] = text
                if (filled := filled + bool(cells.content(text))) == _SAMPLE:
                    return lines
    return lines


def _first_row(rows: dict[int, list[str]]) -> int | None:
    """A bad first row must not pass for a title."""
    counts = {offset: sum(map(_is_value, row)) for offset, row in rows.items()}
    last = list(counts.values())[-20:]
    if (typical := max(sorted(last, reverse=True), key=lambda count: (count > 1) * last.count(count), default=0)) < 2:
        return None
    width = next(len(rows[offset]) for offset in reversed(rows) if counts[offset] == typical)
    for offset, row in rows.items():
        if [cell for cell in row if cell] == list(map(str, range(len(row) - row.count("")))):
            continue  # pandas' names for columns that have none
        fractions = any(cells.is_number(cell) and not cell.isdigit() for cell in row)
        failed = any(map(cells.FAILED_CELL.match, row))
        if failed or counts[offset] >= max(typical / 2 + 0.5, 2) or (fractions and len(row) == width):
            return offset
    return None
