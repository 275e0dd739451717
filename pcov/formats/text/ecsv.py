"""ECSV, in which AbacusHOD writes its galaxies. astropy reads the header, and the rows are streamed as text."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats import abacus
from pcov.formats.contents import StoredCatalogue, StoredTable, TableColumn
from pcov.formats.disk_columns import Column
from pcov.formats.header import VelocityUnit
from pcov.formats.plain import astropy_description, plain_header
from pcov.formats.text import cells
from pcov.formats.text.head import Head
from pcov.formats.text.text_rows import table_of

_SIGNATURE = re.compile(r'\s*"?#\s*%ECSV')


def recognises(head: Head) -> bool:
    return any(map(_SIGNATURE.match, head.preamble))


def _description(head: Head) -> tuple[dict[str, str | None], dict[str, Any]]:
    """Each column's unit, and the metadata."""
    start = next(index for index, line in enumerate(head.preamble) if _SIGNATURE.match(line))
    # A spreadsheet quotes these lines, and pads them with empty cells.
    lines = (line.strip(" ").rstrip("\t;|") for line in head.preamble[start + 1 :])
    lines = (re.sub(r'^"(.*)",*$|,,+$', lambda match: (match[1] or "").replace('""', '"'), line) for line in lines)
    try:
        return astropy_description(head.file.path, [line[1:] for line in lines if re.match("#(?!#)", line)])
    except InputError:
        raise InputError(
            f"{head.file.path} has a damaged ECSV header, as a spreadsheet or an editor may leave it: write it again, "
            "or remove the lines that start with # and give their facts as keys"
        ) from None


def open_ecsv(head: Head) -> StoredCatalogue:
    path, (units, meta) = head.file.path, _description(head)
    heading = [line for line in head.preamble if cells.content(line)]
    names = dataclasses.replace(head, preamble=heading).labels()[0] if head.sample else list(units)
    # The header's units go by name, so names that were edited must not shed them.
    by_name = {name.lower(): unit for name, unit in units.items()}
    if lost := [name for name in units if name.lower() not in map(str.lower, names)]:
        raise InputError(
            f"{path}: its ECSV header lists the column {lost[0]}, but its rows, or the line of names above them, "
            "have other columns. Make the two agree"
        )
    table, header = table_of(head, names, [by_name.get(name.lower()) for name in names]), plain_header(path, meta)
    if not isinstance(centrals := meta.get("Ncent"), int) or not table.columns:
        return StoredCatalogue(path, [path], header, [table], numbered=True)
    if centrals > (rows := table.columns[names[0]].rows):
        raise InputError(f"{path} is cut short: it has {rows:,} rows, but {centrals:,} centrals. Copy it again")
    header = dataclasses.replace(
        header,
        unit=1.0,
        unit_source="AbacusHOD's convention",
        velocity=VelocityUnit.of(1e5),
        shifted=abacus.shifted_along(path),
    )
    table = StoredTable(path, {**table.columns, "is_central": TableColumn(_FirstRows(centrals), rows)})
    return StoredCatalogue(
        path, [path], header, [table], numbered=True, kind=f"AbacusHOD {meta.get('Gal_type', 'galaxies')}"
    )


@dataclass(frozen=True)
class _FirstRows:
    count: int

    def __call__(self) -> tuple[Column, list[Path]]:
        return self, []

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) < self.count
