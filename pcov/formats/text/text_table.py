"""A text table of any length: what its start shows, and any range of its rows, found through an index of its blocks."""

import csv
import re
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredColumn, StoredTable
from pcov.formats.file_access import version_of
from pcov.formats.on_disk import DiskRecords
from pcov.formats.text import cells
from pcov.formats.text.lines import LineBlock, TextFile
from pcov.formats.text.number_kernels import parse

_SAMPLE = 100  # lines
_MOST_BLOCKS_SAMPLED = 8  # blocks
_TRUTH = {"true": 1.0, "false": 0.0}
_VECTOR = re.compile(r"\[[^\[\]]*[0-9][^\[\]]*,[^\[\]]*[0-9]\]")  # as ECSV keeps several numbers in one cell
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")
_UNIT = re.compile(r"[mk]pc|m\s*/\s*s|km\s*s|msun|solmass", re.IGNORECASE)


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or bool(_VECTOR.fullmatch(cell))


def _values_in(cell: str, mark: str) -> list[float | None]:
    if _VECTOR.fullmatch(cell):
        return [cells.number(each.strip(), ".") for each in cell[1:-1].split(",")]
    return [_TRUTH.get(cell.lower()) if (value := cells.number(cell, mark)) is None else value]


@dataclass(frozen=True)
class TextTable:
    file: TextFile
    preamble: list[str]  # the lines above the rows
    sample: list[list[str]]  # the first rows. A file may have none
    offset: int = 0  # of the first
    separator: str = " "
    mark: str = "."

    @classmethod
    def of(cls, file: TextFile) -> "TextTable":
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
        columns = ([_values_in(row[i], self.mark) for row in self.sample if i < len(row)] for i in range(count))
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

    def stored(self, names: Sequence[str], units: Sequence[str | None] = ()) -> StoredTable:
        path = self.file.path
        if not self.sample:
            return StoredTable(path, {})
        found = self.widths
        widths = dict(zip(names, found + [0] * (len(names) - len(found)), strict=True))
        offsets, firsts = _index(self.file, self.offset, version_of(path))
        rows = _TextRows(self.file, self.separator, self.mark, widths, offsets, firsts)
        stated = dict(zip(names, units, strict=False))
        columns = {name: StoredColumn(rows.opened, firsts[-1], widths[name], name, stated.get(name)) for name in widths}
        return StoredTable(path, columns)


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    """From "x [Mpc/h]", or from "x(1)", which is numbered."""
    match = _WITH_UNIT.fullmatch(cell)
    if match and _UNIT.search(match[2]):
        return match[1], match[2]
    return (match[1] if match and match[2].isdigit() and cell.endswith(")") else cell), None


def _first_lines(file: TextFile) -> dict[int, str]:
    lines, filled = {}, 0
    for block in islice(file.blocks(), _MOST_BLOCKS_SAMPLED):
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


@lru_cache(maxsize=4096)
def _index(file: TextFile, offset: int, version: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """Where each block starts, and the rows before it. A run opens a file several times."""
    offsets, firsts = [], [0]
    for block in file.blocks(offset):
        offsets.append(block.offset)
        firsts.append(firsts[-1] + len(block.rows()))
    return offsets, firsts


@dataclass(frozen=True, eq=False)
class _TextRows(DiskRecords):
    file: TextFile
    separator: str
    mark: str
    widths: dict[str, int]
    offsets: list[int]
    firsts: list[int]

    @property
    def _least(self) -> int:
        """Only labels may be left off the end of a row."""
        return max(index + 1 for index, width in enumerate(self.widths.values()) if width)

    def fields(self, start: int, stop: int, keys: Collection[str]) -> dict[str, np.ndarray]:
        slots, size = {}, 0
        for name in keys:
            slots[name], size = size, size + self.widths[name]
        values, index, done = np.empty((size, stop - start)), bisect_right(self.firsts, start) - 1, 0
        first = self.firsts[index]
        for block in self.file.blocks(self.offsets[index]):
            every = block.rows()
            rows, first = every[max(start - first, 0) : stop - first], first + len(every)
            values[:, done : done + len(rows)] = self._parsed(block, rows, slots, size)
            if (done := done + len(rows)) == stop - start:
                return {
                    name: values[slot] if self.widths[name] == 1 else values[slot : slot + self.widths[name]].T
                    for name, slot in slots.items()
                }
        raise InputError(f"{self.file.path} is cut short: it shrank while it was being read. Copy it again")

    def _parsed(self, block: LineBlock, rows: np.ndarray, slots: dict[str, int], size: int) -> np.ndarray:
        values, doubted = np.empty((size, len(rows))), np.ones(len(rows), bool)
        if size == len(slots):
            places = np.array([slots.get(name, -1) for name in self.widths])
            marks = ord(self.separator), 0 if self.mark == self.separator else ord(self.mark)
            parse(block.codes, block.starts[rows], block.ends[rows], *marks, places, self._least, values, doubted)
        for row in np.flatnonzero(doubted):
            line = block.text(rows[row])
            try:
                values[:, row] = self._by_the_rules(line, slots)
            except (ValueError, csv.Error) as fault:
                raise InputError(
                    f"{self.file.path}, line {self.file.line_number(block.offset_of(rows[row]))}: "
                    f"{line.strip()[:60]!r} {fault}. Mend it, or remove that row"
                ) from None
        return values

    def _by_the_rules(self, line: str, names: Collection[str]) -> list[float | None]:
        text = cells.content(line)
        row = cells.split(text, self.separator)
        ends_empty = self.separator != " " and text.rstrip(' "').endswith(self.separator)
        if len(row) > len(self.widths) or (len(row) < self._least and not ends_empty):
            if line.count('"') % 2:
                raise ValueError("has an unmatched quote, as when a cell runs over several lines")
            raise ValueError(f"has {len(row)} cells, where the table has {len(self.widths)}")
        by_name, values = dict(zip(self.widths, row, strict=False)), []
        for name in names:
            found = _values_in(cell := by_name.get(name, ""), self.mark)
            if None in found or len(found) != self.widths[name]:
                raise ValueError(f"has {repr(cell[:30]) if cell else 'nothing'} for a number in column {name}")
            values += found
        return values
