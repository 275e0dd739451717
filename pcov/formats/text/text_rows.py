"""Any range of a text table's rows, found through an index of its blocks."""

import csv
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredTable, TableColumn
from pcov.formats.disk_columns import FieldColumn, version_of
from pcov.formats.text import cells
from pcov.formats.text.head import Head, values_in
from pcov.formats.text.lines import Block, TextFile
from pcov.formats.text.number_kernels import parse


def table_of(head: Head, names: Sequence[str], units: Sequence[str | None] = ()) -> StoredTable:
    path = head.file.path
    if not head.sample:
        return StoredTable(path, {})
    widths = head.widths
    widths += [0] * (len(names) - len(widths))
    offsets, firsts = _index(head.file, head.offset, version_of(path))
    rows = TextRows(head.file, head.separator, head.mark, dict(zip(names, widths, strict=True)), offsets, firsts)
    stated = dict(zip(names, units, strict=False))
    return StoredTable(
        path,
        {name: TableColumn(rows, firsts[-1], width, name, stated.get(name)) for name, width in rows.widths.items()},
    )


@lru_cache(maxsize=4096)
def _index(file: TextFile, offset: int, version: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """Where each block starts, and the rows before it. A run opens a file several times."""
    offsets, firsts = [], [0]
    for block in file.blocks(offset):
        offsets.append(block.offset)
        firsts.append(firsts[-1] + len(block.rows()))
    return offsets, firsts


@dataclass(frozen=True, eq=False)
class TextRows(FieldColumn):
    file: TextFile
    separator: str
    mark: str
    widths: dict[str, int]
    offsets: list[int]
    firsts: list[int]

    def __call__(self) -> tuple["TextRows", list[Path]]:
        return self, []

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

    def _parsed(self, block: Block, rows: np.ndarray, slots: dict[str, int], size: int) -> np.ndarray:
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
            found = values_in(cell := by_name.get(name, ""), self.mark)
            if None in found or len(found) != self.widths[name]:
                raise ValueError(f"has {repr(cell[:30]) if cell else 'nothing'} for a number in column {name}")
            values += found
        return values
