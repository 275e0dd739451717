"""Which file of each field makes a box."""

import os
from collections.abc import Callable
from pathlib import Path

from pcov.config import ConfigFile
from pcov.core.source import Shelf
from pcov.errors import InputError, SettingsError
from pcov.progress import listing, log
from pcov.sources.finding import FieldFinder

Files = dict[str, str]  # by field


def paired(config: ConfigFile, shelf: Shelf) -> list[Files]:
    """A box of which any file is excluded is left out whole."""
    if len(config.inputs) == 1:
        ((field, keys),) = config.inputs.items()
        return [{field: name} for name in FieldFinder(config, shelf, field).names(keys.exclude, shelf.excluded)]

    found, excluded = {}, dict[str, set[str]]()
    for field, keys in config.inputs.items():
        finder = FieldFinder(config, shelf, field)
        try:
            found[field] = finder.names()
            for pattern in keys.exclude:
                hit = set(found[field]) - set(finder.names([pattern], may_miss=[pattern]))
                excluded.setdefault(pattern, set()).update(hit)
        except SettingsError as error:
            raise SettingsError(f"the field {field}: {error}") from None
    for pattern in (each for each in excluded if not excluded[each] and each not in shelf.excluded):
        raise SettingsError(f"input.exclude has {pattern!r}, which matches no field of any box: correct or remove it")

    left_out = set().union(*excluded.values())
    boxes, how = _by_folder(found, left_out) or _in_order(found, left_out)
    if not (kept := [box for box in boxes if left_out.isdisjoint(box.values())]):
        raise SettingsError("input.exclude leaves none of the boxes: narrow it")
    log.info("the fields' files are paired %s, as in %s", how, listed(kept[0]))
    return kept


def listed(files: Files) -> str:
    return ", ".join(f"{field} = {path}" for field, path in files.items())


def _own_folders(names: list[str]) -> list[str]:
    return [os.path.normpath(Path(name).parent) for name in names]


def _changing_folders(names: list[str]) -> list[str]:
    """What differs from box to box, as the 12 in Halos/fiducial/12/groups_004."""
    steps = list(zip(*(Path(name).parent.parts for name in names), strict=False))
    return ["/".join(step[index] for step in steps if len(set(step)) > 1) for index in range(len(names))]


def _by_folder(found: dict[str, list[str]], left_out: set[str]) -> tuple[list[Files], str] | None:
    ways: list[Callable[[list[str]], list[str]]] = [_own_folders, _changing_folders]
    for folders_of in ways:
        keyed = {field: dict(zip(folders_of(names), names, strict=True)) for field, names in found.items()}
        one_in_each = all(len(keyed[field]) == len(names) for field, names in found.items())
        if not (one_in_each and set.intersection(*map(set, keyed.values()))):
            continue
        folders = dict.fromkeys(folder for each in keyed.values() for folder in each)
        boxes = [{field: each[folder] for field, each in keyed.items() if folder in each} for folder in folders]
        for box in (box for box in boxes if len(box) < len(found) and left_out.isdisjoint(box.values())):
            lacking, present = [field for field in found if field not in box], next(iter(box.values()))
            raise InputError(
                f"the box of {present} lacks the field {listing(lacking)}, which has no file in such a folder: add "
                "that file, or add this one to input.exclude"
            )
        return boxes, "by their folders"
    return None


def _in_order(found: dict[str, list[str]], left_out: set[str]) -> tuple[list[Files], str]:
    if len(set(map(len, found.values()))) > 1:
        found = {field: [name for name in names if name not in left_out] for field, names in found.items()}
    if len(set(map(len, found.values()))) > 1:
        counts = ", ".join(f"{len(names)} of {field}" for field, names in found.items())
        raise InputError(
            f"some box lacks a field, as there are {counts}, and no folders by which to pair them: add the missing "
            "files, or add those that have no partner to input.exclude"
        )
    return [dict(zip(found, names, strict=True)) for names in zip(*found.values(), strict=True)], "in order"
