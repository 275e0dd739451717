"""Any catalogue as plain named columns, in chunks, with no box and no roles."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredTable
from pcov.formats.hdf5.dataset import DatasetArray
from pcov.formats.on_disk import ColumnOpener, DiskArray, DiskRecords, blank_cell, stretches
from pcov.inputs.columns import ColumnNames, stated_unit
from pcov.inputs.discover import find_one
from pcov.inputs.parts import open_source
from pcov.painting.canvas import CHUNK


@dataclass(frozen=True, eq=False)
class ChunkedColumns:
    """Some columns of a catalogue, open and checked."""

    catalogue: StoredCatalogue  # with every file that they draw on
    stored: Mapping[ColumnOpener, DiskArray | DiskRecords]
    counts: list[int]  # of each part's rows

    @classmethod
    def of(cls, catalogue: StoredCatalogue, names: Sequence[str]) -> "ChunkedColumns":
        counts = [_count(table, names) for table in catalogue.tables]
        if catalogue.total not in (None, sum(counts)):
            raise InputError(
                f"{catalogue.path}: the header claims {catalogue.total:,} objects, but its {len(counts)} file(s) hold "
                f"{sum(counts):,}. A part is missing or damaged: copy the catalogue again"
            )
        filled = (table for table, count in zip(catalogue.tables, counts, strict=True) if count)
        used = (table.columns[name] for table in filled for name in [*names, *_masks(table, names)])
        opened = {each: each() for each in dict.fromkeys(column.open for column in used)}
        files: list[Path] = [*catalogue.files, *(file for _, others in opened.values() for file in others)]
        catalogue = dataclasses.replace(catalogue, files=list(dict.fromkeys(files)))
        return cls(catalogue, {each: column for each, (column, _) in opened.items()}, counts)

    @property
    def reads_only_what_is_asked(self) -> bool:
        """Whether a chunk takes no more memory than the arrays that it gives."""
        alone = (column.key is None for table in self.catalogue.tables for column in table.columns.values())
        return all(alone) and all(isinstance(each, DatasetArray) for each in self.stored.values())

    def chunks(self, rows: range, groups: Mapping[str, Sequence[str]], size: int) -> Iterator[dict[str, np.ndarray]]:
        """An array for each group of columns. `rows` count through all the parts."""
        for table, start, stop in stretches(zip(self.catalogue.tables, self.counts, strict=True), rows, size):
            yield self._chunk(table, start, stop, groups)

    def _chunk(
        self, table: StoredTable, start: int, stop: int, groups: Mapping[str, Sequence[str]]
    ) -> dict[str, np.ndarray]:
        chunk = {}
        for key, names in groups.items():
            # Datasets go straight to their places side by side, as a copy would cost as much as the reading.
            columns = (table.columns[name] for name in names)
            alone = (self.stored[each.open] for each in columns if each.key is None and not each.convert)
            if len(datasets := [each for each in alone if isinstance(each, DatasetArray)]) == len(names) > 1:
                block = np.empty((len(names), stop - start), np.result_type(*(each.dtype for each in datasets)))
                for dataset, target in zip(datasets, block, strict=True):
                    dataset.read_into(start, target)
                chunk[key] = block.T
        rest = {key: names for key, names in groups.items() if key not in chunk}
        masks = _masks(table, [name for names in groups.values() for name in names])
        values = self._values(table, start, stop, [*(name for names in rest.values() for name in names), *masks])
        for mask in masks:
            if values[mask].any():
                raise blank_cell(table.path, mask.removesuffix(".mask"), start, values[mask])
        for key, names in rest.items():
            chunk[key] = values[names[0]] if len(names) == 1 else np.vstack([values[name].T for name in names]).T
        return chunk

    def _values(self, table: StoredTable, start: int, stop: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        wanted = {name: table.columns[name] for name in names}
        blocks: dict[ColumnOpener, Any] = {}
        # Columns that are stored together are read once.
        for opener in dict.fromkeys(column.open for column in wanted.values()):
            if isinstance(stored := self.stored[opener], DiskRecords):
                keys = dict.fromkeys(str(column.key) for column in wanted.values() if column.open == opener)
                blocks[opener] = stored.fields(start, stop, keys)
            else:
                blocks[opener] = stored.read(start, stop)
        return {name: column.within(blocks[column.open]) for name, column in wanted.items()}


def _masks(table: StoredTable, names: Sequence[str]) -> list[str]:
    """astropy marks a column's blank cells in another beside it, in any format."""
    return [mask for name in names if (mask := f"{name}.mask") in table.columns]


def _count(table: StoredTable, names: Sequence[str]) -> int:
    if not table.columns:
        return 0
    if lacking := [name for name in names if name not in table.columns]:
        absence = f"{table.path} lacks the column {lacking[0]}, which the other parts have: write it again"
        raise InputError(table.broken.get(lacking[0], absence))
    rows = {name: table.columns[name].rows for name in names}
    if len(set(rows.values())) > 1:
        raise InputError(f"{table.path} has columns of different lengths, {rows}: choose others")
    return rows[names[0]]


@dataclass(frozen=True, eq=False)
class PlainTable:
    catalogue: StoredCatalogue

    @cached_property
    def columns(self) -> ColumnNames:
        return ColumnNames.of(self.catalogue)

    @property
    def names(self) -> list[str]:
        """In the file's order. Columns without names go by their numbers, as text."""
        return list(self.columns.widths)

    @property
    def files(self) -> Sequence[Path]:
        return self.catalogue.files

    def find(self, *candidates: str) -> str | None:
        """The first of these that is a column of numbers, whatever its case and underscores."""
        for each in candidates:
            if (name := self.columns.like(each)) and self.columns.widths[name]:
                return name
            self.columns.require_unbroken([each])
        return None

    def unit(self, name: str | int, key: str = "the columns") -> str | None:
        """As the file spells it. None if it states none."""
        return stated_unit(self.catalogue, self.columns.name(name, key))

    def chunks(
        self, names: Sequence[str | int], key: str = "the columns", share: Callable[[int], range] = range
    ) -> Iterator[list[np.ndarray]]:
        """An array for each of `names`, with the values as stored. `key` is the setting to blame for a wrong name.

        `share` gives the rows to read, from their number.
        """
        return (arrays for _, arrays in self.numbered_chunks(names, key, share))

    def numbered_chunks(
        self, names: Sequence[str | int], key: str, share: Callable[[int], range]
    ) -> Iterator[tuple[range, list[np.ndarray]]]:
        """The same, each with its rows."""
        own = [self.columns.name(each, key) for each in names]
        chunked = ChunkedColumns.of(self.catalogue, own)
        start = (rows := share(sum(chunked.counts))).start
        for chunk in chunked.chunks(rows, {name: [name] for name in own}, CHUNK):
            arrays = [chunk[name].astype(chunk[name].dtype.newbyteorder("="), copy=False) for name in own]
            yield range(start, start := start + len(arrays[0])), arrays


def open_table(path: str | os.PathLike, dataset: str | None = None) -> PlainTable:
    """Only the headers are read. `dataset` chooses among a file's tables."""
    source = open_source(find_one(path), dataset)
    if not isinstance(source, StoredCatalogue):
        raise InputError(f"{source.path} is a {source.noun}, where a table is needed: check the path")
    return PlainTable(source)
