"""Joining the parts of a snapshot or a catalogue."""

import dataclasses
import os
from pathlib import Path
from typing import TypeVar

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredMesh, StoredSnapshot, StoredSource
from pcov.formats.file_access import broken_link
from pcov.formats.part_names import part_path, siblings
from pcov.formats.recognition import open_file

Part = TypeVar("Part", StoredSnapshot, StoredCatalogue)


def open_source(path: Path, dataset: str | None = None) -> StoredSource:
    """A mesh, or the whole snapshot or catalogue that this file is a part of."""
    # A box goes by its first part's name. If that is missing, any other part can say so.
    present = path if os.path.lexists(path) else next(iter(siblings(path).values()), path)
    first = open_file(present, dataset)
    if present != path and (isinstance(first, StoredMesh) or first.parts == 1):
        first = open_file(path, dataset)
    if isinstance(first, StoredMesh):
        return first
    if isinstance(first, StoredCatalogue):
        pieces = _parts(first, dataset)
        if first.share is not None and abs((share := sum(each.share or 0 for each in pieces)) - 1) > 1e-4:
            raise InputError(
                f"{path}: its {len(pieces)} file(s) cover {share:.1%} of the box, so parts are missing. Copy them all"
            )
        files, tables = [f for each in pieces for f in each.files], [t for each in pieces for t in each.tables]
        return dataclasses.replace(first, files=files, tables=tables)
    parts = _parts(first)
    whole = dataclasses.replace(
        first,
        files=[file for part in parts for file in part.files],
        particles=[run for part in parts for run in part.particles],
    )
    # Only the totals' low words are compared: some codes leave the high ones unset, or stray.
    for kind, total in enumerate(first.totals if any(first.totals) else ()):
        # N-GenIC and 2LPTic keep the high word of type 1 where the total of type 2 belongs.
        high_word = kind == 2 and not whole.count(2) and total == whole.count(1) >> 32
        if (whole.count(kind) - total) % 2**32 and not high_word:
            raise InputError(
                f"{path}: the header claims {total:,} particles of type {kind}, but its {len(parts)} file(s) hold "
                f"{whole.count(kind):,}. A part is missing or damaged: copy the snapshot again"
            )
    if not whole.particles:
        raise InputError(f"{path} holds no particles: check the path")
    return whole


def _parts(first: Part, dataset: str | None = None) -> list[Part]:
    return [_part(first, index, dataset) for index in range(first.parts)] if first.parts > 1 else [first]


def _part(first: Part, index: int, dataset: str | None) -> Part:
    path = part_path(first.path, index)
    if not path.exists():
        raise InputError(
            broken_link(path) or f"{path} is missing: {first.path.name} is one of {first.parts} parts. Copy them all"
        )
    part = first if path == first.path else open_file(path, dataset)
    if not isinstance(part, type(first)) or _identity(part) != _identity(first):
        raise InputError(
            f"{path} has another header than {first.path.name}, so it is not of that {first.noun}: replace it"
        )
    return part


def _identity(part: StoredSnapshot | StoredCatalogue) -> tuple:
    return part.header, part.parts, part.total if isinstance(part, StoredCatalogue) else None
