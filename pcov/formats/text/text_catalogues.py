"""Catalogues in text and CSV, and telling apart the codes that write them."""

import re
from pathlib import Path

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.file_access import first_bytes
from pcov.formats.header import PLAIN_MASS_UNIT, Header
from pcov.formats.text import ecsv, rockstar
from pcov.formats.text.lines import TextFile
from pcov.formats.text.text_table import TextTable

_POSITIONS = re.compile(rb"(?<![a-z])(x(?![a-z])|pos|xyz|xpos|halox|coordinates)", re.IGNORECASE)
_EZMOCK = re.compile(r"BOX_SIZE=([0-9]+(?:\.[0-9]*)?(?:e\+?[0-9]+)?) , NUM_GRID=")
_PINOCCHIO = re.compile(r"Group catalog for redshift ([0-9]+\.[0-9]+)")
_PINOCCHIO_ROLES = {"mass": "group mass", "position": "final position", "velocity": "velocity"}


def may_name_positions(path: Path) -> bool:
    """A quick look, for a suite's folders hold thousands of other tables."""
    return bool(_POSITIONS.search(first_bytes(path, 1 << 14).replace(b"\0", b"")))


def open_text(path: Path) -> StoredCatalogue | None:
    """None if it is not text."""
    if (file := TextFile.of(path)) is None:
        return None
    table = TextTable.of(file)
    if rockstar.recognises(table):
        return rockstar.open_rockstar(table)
    if ecsv.recognises(table):
        return ecsv.open_ecsv(table)
    if not table.sample:
        raise InputError(
            f"{path} is text with no rows of numbers, so it is empty, damaged, or in a format that pcov does not "
            "read: give a row for each object"
        )
    if epoch := _PINOCCHIO.search(table.comments):
        return _pinocchio(table, float(epoch[1]))
    box = _EZMOCK.search(table.comments)
    header = Header(float(box[1]) if box else None, 1.0 if box else None, mass_unit=PLAIN_MASS_UNIT)
    return StoredCatalogue(path, [path], header, [table.stored(*table.labels())], numbered=True)


def _pinocchio(table: TextTable, redshift: float) -> StoredCatalogue:
    """Its comments are a legend, with lines such as "6- 8) final position (Mpc/h)"."""
    names = [str(index) for index in range(len(table.widths))]
    units: list[str | None] = [None] * len(names)
    roles = {}
    for role, title in _PINOCCHIO_ROLES.items():
        if entry := re.search(rf"(?:([0-9]+)- *)?([0-9]+)\) {title} \((.*?)\)", table.comments):
            places = slice(int(entry[1] or entry[2]) - 1, int(entry[2]))
            roles[role] = names[places]
            units[places] = [entry[3]] * len(roles[role])
    path, header = table.file.path, Header(redshift=redshift, mass_unit=PLAIN_MASS_UNIT)
    tables = [table.stored(names, units)]
    return StoredCatalogue(
        path, [path], header, tables, numbered=True, roles=roles, kind="Pinocchio haloes", subhaloes=False
    )
