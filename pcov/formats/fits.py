"""FITS tables.

astropy reads the headers. The rows are read here, since it keeps every column's pages, and a gzipped table whole.
"""

import dataclasses
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredColumn, StoredTable
from pcov.formats.file_access import GZIP_DAMAGE, GZIP_SIGNATURE, damaged, first_bytes, is_gzipped, unpacked, version_of
from pcov.formats.header import VelocityUnit, astropy_description, plain_header, positive
from pcov.formats.on_disk import DiskRecords, RawArray, blank_cell
from pcov.formats.part_names import parts_beside

_SIGNATURE = b"SIMPLE  "
_DESCRIPTION = [f"--{end}-ASTROPY-SERIALIZED-COLUMNS--" for end in ("BEGIN", "END")]
_BEYOND_THE_END = 1 << 62
_BYTES_PER_READ = 1 << 19  # the rows stay in the cache while each column is taken from them


@dataclass(frozen=True, eq=False)
class _FitsRows(DiskRecords):
    path: Path
    offset: int
    count: int
    dtype: np.dtype
    scalings: dict[str, tuple[float, float]]  # TSCAL and TZERO
    blanks: dict[str, list[Any]]  # the stored values that stand for none
    logical: frozenset[str]
    gzipped: bool

    def opened(self) -> tuple["_FitsRows", list[Path]]:
        if not self.gzipped:
            self._plain.checked()
        return self, []

    @property
    def _plain(self) -> RawArray:
        return RawArray([(self.path, self.offset, self.count)], self.dtype)

    def _read(self, start: int, stop: int) -> np.ndarray:
        if not self.gzipped:
            return self._plain.read(start, stop)
        size = self.dtype.itemsize
        raw = unpacked(self.path, self.offset + start * size, (stop - start) * size)
        if len(raw) < (stop - start) * size:
            raise InputError(f"{self.path} is cut short: it lacks some of its {self.count:,} rows. Copy it again")
        if stop == self.count:
            unpacked(self.path, _BEYOND_THE_END, 1)  # which tests the checksum
        return np.frombuffer(raw, self.dtype)

    def fields(self, start: int, stop: int, keys: Collection[str]) -> dict[str, np.ndarray]:
        dtype, step = self.dtype, max(1, _BYTES_PER_READ // self.dtype.itemsize)
        # An ASCII table holds its numbers as text.
        types = {key: float if dtype[key].kind == "S" else dtype[key].base.newbyteorder("=") for key in keys}
        values = {key: np.empty((stop - start, *dtype[key].shape), types[key]) for key in keys}
        for first in range(start, stop, step):
            rows = self._read(first, min(first + step, stop))
            for key, target in values.items():
                column = np.char.strip(rows[key]) if (is_text := dtype[key].kind == "S") else rows[key]
                for blank in self.blanks[key]:
                    if (found := column == blank).any():
                        raise blank_cell(self.path, key, first, found)
                try:
                    column = np.char.replace(column, b"D", b"E") if is_text else column
                    target[first - start : first - start + step] = column
                except ValueError:
                    raise InputError(
                        f"{self.path} has a cell of {key} that is no number: remove or mend that row"
                    ) from None
        for key in self.scalings.keys() & values:
            values[key] = values[key] * self.scalings[key][0] + self.scalings[key][1]
        return {key: each.view("u1") == ord("T") if key in self.logical else each for key, each in values.items()}


def recognises(path: Path, start: bytes) -> bool:
    return (first_bytes(path, len(start)) if start.startswith(GZIP_SIGNATURE) else start) == _SIGNATURE


@lru_cache(maxsize=256)
def _described(path: Path, wanted: str | None, version: tuple[int, ...]) -> tuple[StoredTable, str, dict[str, Any]]:
    """The table, its name and the keywords. A run opens a file several times, and gzip must be unpacked to its end."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as file:
            tables = {i: each for i, each in enumerate(file) if isinstance(each, fits.BinTableHDU | fits.TableHDU)}
            hdu = tables[index := _chosen(path, tables, wanted)]
            keywords = dict(file[0].header) | dict(hdu.header)
            return _table(path, hdu, isinstance(hdu, fits.TableHDU)), hdu.name or str(index), keywords
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, fits.VerifyError, *GZIP_DAMAGE) as error:
        raise damaged(path, error) from None


def open_fits(path: Path, wanted: str | None) -> StoredCatalogue:
    table, name, keywords = _described(path, wanted, version_of(path))
    header = plain_header(path, keywords)
    if per_shift := positive(keywords.get("VELZ2KMS")):  # DESI's boxes
        velocity = VelocityUnit.of(1e5, shift=1 / per_shift)
        header = dataclasses.replace(header, unit=1.0, unit_source="DESI's convention", velocity=velocity)
    # EZmock counts its parts, and DESI's older boxes only number them.
    numbered = re.search(r"\.sub[0-9]+\.fits(\.gz)?$", path.name)
    parts = int(keywords.get("NCHUNK", parts_beside(path) if numbered else 1))
    return StoredCatalogue(
        path, [path], header, [table], parts, numbered=True, dataset=name, total=keywords.get("NUM_TOT")
    )


def _chosen(path: Path, tables: dict[int, Any], wanted: str | None) -> int:
    if not tables:
        raise InputError(f"{path} holds no FITS table, so it is an image or is cut short: check the path")
    chosen = [i for i, each in tables.items() if wanted is None or wanted.upper() in (str(i), each.name.upper())]
    if len(chosen) != 1:
        names = [each.name or str(index) for index, each in tables.items()]
        raise InputError(f"{path} holds the tables {names}: choose one with input.dataset")
    return chosen[0]


def _table(path: Path, hdu: Any, is_ascii: bool) -> StoredTable:
    count, dtype = hdu.header["NAXIS2"], hdu.columns.dtype.newbyteorder(">")
    formats = [f"S{each.format.width}" if is_ascii else dtype[each.name] for each in hdu.columns]
    offsets = [each.start - 1 if is_ascii else dtype.fields[each.name][1] for each in hdu.columns]
    letters = {each.name: str(each.format).lstrip("0123456789")[:1] for each in hdu.columns}
    scalings = {each.name: (float(each.bscale or 1), float(each.bzero or 0)) for each in hdu.columns}
    rows = _FitsRows(
        path,
        hdu.fileinfo()["datLoc"],
        count,
        np.dtype({"names": dtype.names, "formats": formats, "offsets": offsets, "itemsize": hdu.header["NAXIS1"]}),
        {name: scaling for name, scaling in scalings.items() if scaling != (1, 0)},
        {each.name: _blanks(each, letters[each.name], is_ascii) for each in hdu.columns},
        frozenset(name for name in letters if letters[name] == "L"),
        is_gzipped(path),
    )
    columns, units = {}, _astropy_units(path, list(hdu.header.get("COMMENT", ())))
    for each in hdu.columns:
        shape = () if is_ascii else dtype[each.name].shape
        width = int(np.prod(shape)) if letters[each.name] in "LBIJKEDF" and len(shape) < 2 else 0
        columns[each.name] = StoredColumn(rows.opened, count, width, each.name, each.unit or units.get(each.name))
    return StoredTable(path, columns)


def _blanks(column: Any, letter: str, is_ascii: bool) -> list[Any]:
    if is_ascii:
        return [b""] + ([] if column.null is None else [str(column.null).strip().encode()])
    if letter == "L":
        return [0]
    if not isinstance(column.null, int):
        return []
    # TNULL is a stored value, but for unsigned integers astropy gives the value after TZERO.
    unsigned = column.bzero in (1 << 15, 1 << 31, 1 << 63) and column.bscale in (None, 1)
    return [column.null, column.null - int(column.bzero)] if unsigned else [column.null]


def _astropy_units(path: Path, comments: list[str]) -> dict[str, str | None]:
    """FITS has no h, so astropy keeps such a unit in comments. A line that goes on has a backslash in column 71."""
    if not set(_DESCRIPTION) <= set(comments):
        return {}
    start, stop = map(comments.index, _DESCRIPTION)
    text = "".join(card[:70] + "\n" * (len(card) < 71) for card in comments[start + 1 : stop])
    return astropy_description(path, text.splitlines())[0]
