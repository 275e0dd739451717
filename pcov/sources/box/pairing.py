"""Which file of each field makes a box, and whether its stored measurement can still be used."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pcov.config import FieldsConfig
from pcov.errors import InputError, SettingsError
from pcov.formats.recognition import has_box_format
from pcov.inputs.discover import Finder
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.status import Status, judged, measuring_settings, with_failures
from pcov.progress import listing
from pcov.sources.box.joint_measurement import joint_setup
from pcov.store.joint_file import read_origins

Files = dict[str, str]  # by field


class Paired(NamedTuple):
    boxes: dict[str, Files]  # each goes by its first field's file
    how: str


def paired(config: FieldsConfig) -> Paired:
    """What matches, on disk or measured and since deleted. A box of which any file is excluded is left out whole."""
    stored, found, excluded = list(_stored_origins(config)), {}, dict[str, set[str]]()
    for field, own in config.fields.items():
        gone = {each[field]["name"]: each[field]["files"] for each in stored if field in each}
        finder = Finder(config.root, {name: gone[name] for name in gone if not has_box_format(config.located(name))})
        try:
            found[field] = finder.boxes(own.input.paths)
            for pattern in own.input.exclude:
                kept = finder.boxes(own.input.paths, [pattern], may_miss=[pattern])
                excluded.setdefault(pattern, set()).update(set(found[field]) - set(kept))
        except SettingsError as error:
            raise SettingsError(f"the field {field}: {error}") from None
    for pattern in (
        each for each in excluded if not excluded[each] and each not in ledger_of(config).read_manifest().exclude
    ):
        raise SettingsError(f"input.exclude has {pattern!r}, which matches no field of any box: correct or remove it")
    left_out = set().union(*excluded.values())
    boxes, how = _by_folder(found, left_out) or _in_order(found, left_out)
    if not (kept_boxes := {next(iter(box.values())): box for box in boxes if left_out.isdisjoint(box.values())}):
        raise SettingsError("input.exclude leaves none of the boxes: narrow it")
    return Paired(kept_boxes, how)


def _stored_origins(config: FieldsConfig) -> Iterator[dict[str, Any]]:
    for path in sorted(ledger_of(config).measurements.glob("*.h5")):
        try:
            yield {field: origin for field, (_, origin) in read_origins(path).items()}
        except InputError:
            continue  # its status will say so, if it is of the set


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


def field_statuses(config: FieldsConfig, boxes: dict[str, Files]) -> list[Status]:
    return with_failures(ledger_of(config), (_status(config, name, files) for name, files in boxes.items()))


def _status(config: FieldsConfig, name: str, files: Files) -> Status:
    if not (path := ledger_of(config).measurement(name)).exists():
        return Status(name, "missing")
    try:
        stored = read_origins(path)
    except InputError as error:
        return Status(name, "stale", str(error))
    if [(field, origin["name"]) for field, (_, origin) in stored.items()] != list(files.items()):
        return Status(name, "stale", "its fields, or their files, are others")
    coarsest, setups = min(setup.nmesh for setup, _ in stored.values()), []
    for field, own in config.fields.items():
        status = judged(own, measuring_settings(own), files[field], *stored[field], coarsest)
        if status.setup is None:
            return Status(name, "stale", f"{field}: {status.reason}")
        setups.append(status.setup)
    return Status(name, "done", setup=joint_setup(setups))
