"""ECSV, in which AbacusHOD writes its galaxies.

astropy reads the header. The rows are read as any text is, since astropy holds them all and is 20 times slower.
"""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats import abacus
from pcov.formats.contents import StoredCatalogue, StoredColumn, StoredTable
from pcov.formats.header import VelocityUnit, astropy_description, plain_header
from pcov.formats.on_disk import DiskArray
from pcov.formats.text import cells
from pcov.formats.text.text_table import TextTable

_SIGNATURE = re.compile(r'\s*"?#\s*%ECSV')


def recognises(table: TextTable) -> bool:
    return any(map(_SIGNATURE.match, table.preamble))


def _description(table: TextTable) -> tuple[dict[str, str | None], dict[str, Any]]:
    """Each column's unit, and the metadata."""
    start = next(index for index, line in enumerate(table.preamble) if _SIGNATURE.match(line))
    # A spreadsheet quotes these lines, and pads them with empty cells.
    lines = (line.strip(" ").rstrip("\t;|") for line in table.preamble[start + 1 :])
    lines = (re.sub(r'^"(.*)",*$|,,+$', lambda match: (match[1] or "").replace('""', '"'), line) for line in lines)
    try:
        return astropy_description(table.file.path, [line[1:] for line in lines if re.match("#(?!#)", line)])
    except InputError:
        raise InputError(
            f"{table.file.path} has a damaged ECSV header, as a spreadsheet or an editor may leave it: write it again, "
            "or remove the lines that start with # and give their facts as keys"
        ) from None


def open_ecsv(table: TextTable) -> StoredCatalogue:
    path, (units, meta) = table.file.path, _description(table)
    heading = [line for line in table.preamble if cells.content(line)]
    names = dataclasses.replace(table, preamble=heading).labels()[0] if table.sample else list(units)
    # The header's units go by name, so names that were edited must not shed them.
    by_name = {name.lower(): unit for name, unit in units.items()}
    if lost := [name for name in units if name.lower() not in map(str.lower, names)]:
        raise InputError(
            f"{path}: its ECSV header lists the column {lost[0]}, but its rows, or the line of names above them, "
            "have other columns. Make the two agree"
        )
    stored, header = table.stored(names, [by_name.get(name.lower()) for name in names]), plain_header(path, meta)
    if not isinstance(centrals := meta.get("Ncent"), int) or not stored.columns:
        return StoredCatalogue(path, [path], header, [stored], numbered=True)
    if centrals > (rows := stored.columns[names[0]].rows):
        raise InputError(f"{path} is cut short: it has {rows:,} rows, but {centrals:,} centrals. Copy it again")
    header = dataclasses.replace(
        header,
        unit=1.0,
        unit_source="AbacusHOD's convention",
        velocity=VelocityUnit.of(1e5),
        shifted=abacus.shifted_along(path),
    )
    stored = StoredTable(path, {**stored.columns, "is_central": StoredColumn(_FirstRows(centrals).opened, rows)})
    return StoredCatalogue(
        path, [path], header, [stored], numbered=True, kind=f"AbacusHOD {meta.get('Gal_type', 'galaxies')}"
    )


@dataclass(frozen=True)
class _FirstRows(DiskArray):
    count: int

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) < self.count
