"""Which boxes a configuration is about. Every command takes its set from here."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.errors import InputError
from pcov.formats.file_access import broken_link
from pcov.formats.recognition import has_box_format
from pcov.inputs.discover import Finder
from pcov.progress import listing, log
from pcov.store.ledger import Ledger, Manifest, box_id
from pcov.store.measurement_file import read_name_and_origin


def ledger_of(config: ConfigFile) -> Ledger:
    return Ledger(config.located(config.output))


def name_in(config: ConfigFile, box: str, file: Path) -> str:
    """One of a box's files, spelt as the box is: from the configuration's folder, or in full."""
    relative = file.is_relative_to(config.root) and not os.path.isabs(box)
    return str(file.relative_to(config.root) if relative else file)


def box_set(config: ConfigFile) -> list[str]:
    """What matches input.paths, on disk or measured and since deleted, less what matches input.exclude."""
    ledger = ledger_of(config)
    manifest = ledger.read_manifest()
    ours, taken = {}, set()
    for name, origin in _measured(ledger, manifest):
        if _is_anothers(config, name, origin):
            taken.add(name)
        else:
            ours[name] = origin.get("files", [])
    finder = Finder(config.root, {name: ours[name] for name in ours if not has_box_format(config.located(name))})
    home = _home_when_measured(finder, manifest, config.input.paths)
    found = finder.boxes(*(_from(home, each) for each in (config.input.paths, config.input.exclude, manifest.exclude)))
    for link in sorted(finder.tree.dead_ends):
        log.warning("%s", broken_link(config.root / link))

    place = finder.tree.place
    measured_as = {place(name): name for name in ours}

    def stored_name(name: str) -> str:
        """A box keeps the name under which it was measured, however input.paths spells it now."""
        unmeasured = str(place(name)) if name in taken else name
        return name if name in ours else measured_as.get(place(name), unmeasured)

    names = list(dict.fromkeys(map(stored_name, found)))
    if manifest.paths == config.input.paths:
        _warn_of_lost(config, sorted(set(manifest.boxes) - {*names, *ours, *taken}))
    return names


def _measured(ledger: Ledger, manifest: Manifest) -> Iterator[tuple[str, dict[str, Any]]]:
    """From the files themselves: the manifest is only the last run's, and shards finish in any order."""
    listed = {box_id(name): name for name in manifest.boxes}
    for path in sorted(ledger.measurements.glob("*.h5")):
        try:
            name, origin = read_name_and_origin(path)
        except InputError as error:
            if path.stem in listed:
                yield listed[path.stem], {}
            else:
                log.warning("%s", error)
            continue
        if path.stem == box_id(name):
            yield name, origin


def _is_anothers(config: ConfigFile, name: str, origin: dict[str, Any]) -> bool:
    """Whether a configuration in another folder measured it, so that the same name means another file."""
    if "configuration" not in origin or os.path.isabs(name):
        return False
    other = ledger_of(config).resolved(origin["configuration"])
    return os.path.isfile(other) and os.path.realpath(other.parent / name) != os.path.realpath(config.located(name))


def _home_when_measured(finder: Finder, manifest: Manifest, patterns: list[str]) -> Path | None:
    """What ~ stood for, if the output folder has since been copied to a machine where it stands for something else."""
    at_home = [pattern for pattern in patterns if pattern.startswith("~/") and pattern in manifest.paths]
    names = [name for name in manifest.boxes if os.path.isabs(name)]
    if not at_home or not names or finder.matches(at_home[0]):
        return None
    common = Path(os.path.commonpath(names))
    gone = (folder for folder in (common, *common.parents) if not os.path.exists(folder))
    return next((folder for folder in gone if finder.matches(_from(folder, at_home)[0])), None)


def _from(home: Path | None, patterns: list[str]) -> list[str]:
    return [glob.escape(str(home)) + each[1:] if home and each.startswith("~/") else each for each in patterns]


def _warn_of_lost(config: ConfigFile, names: list[str]) -> None:
    if lost := [name for name in names if not os.path.lexists(config.located(name))]:
        log.warning("%d boxes were deleted before they were measured, and leave the set: %s", len(lost), listing(lost))
