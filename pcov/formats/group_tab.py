"""The friends-of-friends tables of Gadget-3, which Quijote publishes."""

import re
import struct
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredColumn, StoredTable
from pcov.formats.header import Header, VelocityUnit
from pcov.formats.on_disk import RawArray

NAME = re.compile(r"group_tab_([0-9]+)(\.[0-9]+)?")
_HEADER, _HEADER_BYTES = "iiiQI", 24  # groups here and in all, IDs here and in all, files
_COLUMNS = {
    "GroupLen": ("i4", 1),
    "GroupOffset": ("i4", 1),
    "GroupMass": ("f4", 1),
    "GroupPos": ("f4", 3),
    "GroupVel": ("f4", 3),
}
_ROW_BYTES = (84, 88, 92)  # lengths and masses by type follow, and up to two more columns
_ROLES = {"position": ["GroupPos"], "velocity": ["GroupVel"], "mass": ["GroupMass"]}


def _counts(path: Path) -> tuple[str, int, int, int] | None:
    """The byte order, the groups here and in all, and the files, if they account for the file's size."""
    with path.open("rb") as file:
        raw, size = file.read(_HEADER_BYTES), path.stat().st_size
    for order in "<>" if len(raw) == _HEADER_BYTES else "":
        here, total, _, _, files = struct.unpack(order + _HEADER, raw)
        if 0 <= here <= total and 0 < files < 1 << 16 and size - _HEADER_BYTES in (here * row for row in _ROW_BYTES):
            return order, here, total, files
    return None


def recognises(path: Path) -> bool:
    """It has no signature. By its name too, so that a damaged one is reported as that."""
    return path.is_file() and (_counts(path) is not None or bool(NAME.fullmatch(path.name)))


def open_group_tab(path: Path) -> StoredCatalogue:
    if (counts := _counts(path)) is None:
        raise InputError(f"{path} is cut short or damaged: its size does not fit its count of groups. Copy it again")
    (order, here, total, files), columns, offset = counts, {}, _HEADER_BYTES
    for name, (code, width) in _COLUMNS.items():
        stored = RawArray([(path, offset, here)], np.dtype(order + code), (width,) * (width > 1))
        columns[name], offset = StoredColumn(stored.opened, here, width), offset + 4 * width * here
    header = Header(unit=1e-3, unit_source="Quijote's convention", velocity=VelocityUnit.of(1e5, -1))
    return StoredCatalogue(
        path,
        [path],
        header,
        [StoredTable(path, columns)],
        files,
        roles=_ROLES,
        kind="FoF groups",
        subhaloes=False,
        total=total,
    )
