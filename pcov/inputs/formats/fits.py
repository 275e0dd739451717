"""FITS tables. astropy reads the headers; the rows are read here, since its memory map would keep their pages."""

import dataclasses
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.inputs.base import Catalogue, Table, TableColumn
from pcov.inputs.formats.plain import plain_header
from pcov.inputs.header import VelocityUnit, positive
from pcov.inputs.part_names import parts_beside
from pcov.inputs.stored import FieldColumn, RawColumn

SIGNATURE = b"SIMPLE  "
_BYTES_PER_READ = 1 << 19  # the rows stay in the cache while each column is taken from them


@dataclass(frozen=True, eq=False)
class _Rows(FieldColumn):
    stored: RawColumn
    scalings: dict[str, tuple[float, float]]  # TSCAL and TZERO
    logical: frozenset[str]

    def __call__(self) -> tuple["_Rows", list[Path]]:
        self.stored.checked()
        return self, []

    def fields(self, start: int, stop: int, keys: Collection[str]) -> dict[str, np.ndarray]:
        dtype, step = self.stored.dtype, max(1, _BYTES_PER_READ // self.stored.dtype.itemsize)
        # An ASCII table holds its numbers as text.
        types = {key: float if dtype[key].kind == "S" else dtype[key].base.newbyteorder("=") for key in keys}
        values = {key: np.empty((stop - start, *dtype[key].shape), types[key]) for key in keys}
        for first in range(start, stop, step):
            rows = self.stored.read(first, min(first + step, stop))
            for key, target in values.items():
                try:
                    column = np.char.replace(rows[key], b"D", b"E") if dtype[key].kind == "S" else rows[key]
                    target[first - start : first - start + step] = column
                except ValueError:
                    path = self.stored.pieces[0][0]
                    raise InputError(f"{path} has a cell of {key} that is no number: remove or mend that row") from None
        for key in self.scalings.keys() & values:
            values[key] = values[key] * self.scalings[key][0] + self.scalings[key][1]
        return {key: each.view("u1") == ord("T") if key in self.logical else each for key, each in values.items()}


def open_fits(path: Path, wanted: str | None) -> Catalogue:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as file:
            tables = {i: each for i, each in enumerate(file) if isinstance(each, fits.BinTableHDU | fits.TableHDU)}
            hdu = tables[index := _chosen(path, tables, wanted)]
            keywords = dict(file[0].header) | dict(hdu.header)
            table, name = _table(path, hdu, isinstance(hdu, fits.TableHDU)), hdu.name or str(index)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy or write it again") from None
    header = plain_header(path, keywords)
    if per_shift := positive(keywords.get("VELZ2KMS")):  # DESI's boxes
        velocity = VelocityUnit.of(1e5, shift=1 / per_shift)
        header = dataclasses.replace(header, unit=1.0, unit_source="DESI's convention", velocity=velocity)
    # EZmock counts its parts, and DESI's older boxes only number them.
    parts = int(keywords.get("NCHUNK", parts_beside(path) if re.search(r"\.sub[0-9]+\.fits$", path.name) else 1))
    return Catalogue(path, [path], header, [table], parts, numbered=True, dataset=name, total=keywords.get("NUM_TOT"))


def _chosen(path: Path, tables: dict[int, Any], wanted: str | None) -> int:
    if not tables:
        raise InputError(f"{path} holds no FITS table, so it is an image or is cut short: check the path")
    chosen = [i for i, each in tables.items() if wanted is None or wanted.upper() in (str(i), each.name.upper())]
    if len(chosen) != 1:
        names = [each.name or str(index) for index, each in tables.items()]
        raise InputError(f"{path} holds the tables {names}: choose one with input.dataset")
    return chosen[0]


def _table(path: Path, hdu: Any, is_ascii: bool) -> Table:
    count, dtype = hdu.header["NAXIS2"], hdu.columns.dtype.newbyteorder(">")
    layout: Any = {
        "names": dtype.names,
        "formats": [dtype[name] for name in dtype.names],
        "itemsize": hdu.header["NAXIS1"],
    }
    layout["offsets"] = [each.start - 1 if is_ascii else dtype.fields[each.name][1] for each in hdu.columns]
    if is_ascii:
        layout["formats"] = [f"S{each.format.width}" for each in hdu.columns]
    letters = {each.name: str(each.format).lstrip("0123456789")[:1] for each in hdu.columns}
    scalings = {each.name: (float(each.bscale or 1), float(each.bzero or 0)) for each in hdu.columns}
    rows = _Rows(
        RawColumn([(path, hdu.fileinfo()["datLoc"], count)], np.dtype(layout)),
        {name: scaling for name, scaling in scalings.items() if scaling != (1, 0)},
        frozenset(name for name in letters if letters[name] == "L"),
    )
    columns = {}
    for each in hdu.columns:
        shape = () if is_ascii else dtype[each.name].shape
        width = int(np.prod(shape)) if letters[each.name] in "LBIJKEDF" and len(shape) < 2 else 0
        columns[each.name] = TableColumn(rows, count, width, each.name, each.unit or None)
    return Table(path, columns)
