"""Rockstar's lists, and the hlists of Consistent Trees."""

import math
import re

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT, Header, VelocityUnit, positive, redshift_of
from pcov.formats.part_names import parts_beside
from pcov.formats.text import cells
from pcov.formats.text.text_table import TextTable

_NUMBER = r"[-+]?[0-9]+(?:\.[0-9]*)?(?:e[-+]?[0-9]+)?"
_NAMES = re.compile(r"#\s*(id\s+(descid|num_p)|scale\(0\))\s", re.IGNORECASE)


def recognises(table: TextTable) -> bool:
    return any(map(_NAMES.match, table.preamble)) and _stated(table, "Box size:|Full box size =") is not None


def _stated(table: TextTable, label: str) -> float | None:
    match = re.search(rf"(?:^#|; )\s*(?:{label})\s*({_NUMBER})", table.comments, re.MULTILINE)
    return float(match[1]) if match else None


def open_rockstar(table: TextTable) -> StoredCatalogue:
    path, names = table.file.path, _names(table)
    is_hlist = names[:1] == ["scale"]
    header = Header(
        box_size=positive(_stated(table, "Box size:|Full box size =")),
        unit=1.0,
        redshift=redshift_of(path, None, _scale_factor(table) if is_hlist else _stated(table, "a =")),
        omega_m=positive(_stated(table, "Om =|Omega_M =")),
        h=positive(_stated(table, "h0? =")),
        mass_unit=PLAIN_MASS_UNIT,
        omega_lambda=positive(_stated(table, "Ol =|Omega_L =")),
        velocity=VelocityUnit.of(1e5),
    )
    # The mass is named after the run's definition. The other columns have their usual names.
    roles = {"mass": names[10:11] if is_hlist else names[2:3]}
    share = _share(table, header.box_size)
    return StoredCatalogue(
        path,
        [path],
        header,
        [table.stored(names)],
        parts=parts_beside(path) if share is not None and share < 0.999 else 1,
        numbered=True,
        roles=roles,
        kind="Consistent Trees haloes" if is_hlist else "Rockstar haloes",
        subhaloes=True,
        share=share,
    )


def _names(table: TextTable) -> list[str]:
    line = next(filter(_NAMES.match, table.preamble))
    names, count = [re.sub(r"\([0-9]+\)$", "", name) for name in line.lstrip("#").split()], len(table.widths)
    if not count:
        return names
    # find_parents may write fewer values than names, but the parent always comes last.
    last = [names.pop()] if names[-1].upper() == "PID" else []
    names = [name if names.index(name) == index else str(index) for index, name in enumerate(names)]
    return [*names, *map(str, range(len(names), count))][: count - len(last)] + last


def _scale_factor(table: TextTable) -> float | None:
    scales = {cells.number(row[0], table.mark) for row in table.sample}
    if len(scales) > 1 or re.search(r"^#tree [0-9]+$", table.comments, re.MULTILINE):
        raise InputError(f"{table.file.path} holds merger trees, with haloes of many epochs: give one epoch's hlist")
    return next(iter(scales), None)


def _share(table: TextTable, side: float | None) -> float | None:
    """Each writer takes a region of the box. Nothing records how many there were."""
    line = re.search(r"^#Bounds:(.*)", table.comments, re.MULTILINE)
    bounds = [float(each) for each in re.findall(_NUMBER, line[1])] if line else []
    if len(bounds) != 6 or side is None:
        return None
    return math.prod((high - low) / side for low, high in zip(bounds[:3], bounds[3:], strict=True))
