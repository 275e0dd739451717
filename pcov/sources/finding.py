"""The files that a field's patterns name: on disk, or measured and since deleted."""

import glob
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from pcov.config import ConfigFile
from pcov.core.origin import Input
from pcov.core.source import Shelf
from pcov.formats.file_access import broken_link
from pcov.formats.recognition import has_box_format
from pcov.inputs.discover import Finder
from pcov.progress import log


class FieldFinder:
    def __init__(self, config: ConfigFile, shelf: Shelf, field: str) -> None:
        self._config, self._shelf, self._paths = config, shelf, config.inputs[field].paths
        measured = [origin.inputs[field] for origin in shelf.own.values() if field in origin.inputs]
        if field == next(iter(config.inputs)):  # after which a job is named
            measured += [Input(name) for name, origin in shelf.own.items() if not origin.inputs]
        self._measured = {each.name: each.files for each in measured}
        gone = {name: files for name, files in self._measured.items() if not has_box_format(config.located(name))}
        self._finder = Finder(config.root, gone)
        self._measured_as = {self._finder.tree.place(name): name for name in self._measured}

    def names(self, exclude: Sequence[str] = (), may_miss: Collection[str] = ()) -> list[str]:
        """A pattern of `exclude` must match one, unless it is in `may_miss`."""
        home = self._home_when_measured()
        found = self._finder.boxes(*(_from(home, each) for each in (self._paths, exclude, list(may_miss))))
        for link in sorted(self._finder.tree.dead_ends):
            log.warning("%s", broken_link(self._config.root / link))
        return list(dict.fromkeys(map(self._stored_name, found)))

    def _stored_name(self, name: str) -> str:
        """A file keeps the name under which it was measured, however it is spelt now."""
        place = self._finder.tree.place(name)
        unmeasured = str(place) if name in self._shelf.taken else name
        return name if name in self._measured else self._measured_as.get(place, unmeasured)

    def _home_when_measured(self) -> Path | None:
        """What ~ stood for, if the output folder has been copied to a machine where it stands for something else."""
        at_home = [pattern for pattern in self._paths if pattern.startswith("~/") and pattern in self._shelf.patterns]
        names = [name for name in self._measured if os.path.isabs(name)]
        if not at_home or not names or self._finder.matches(at_home[0]):
            return None
        common = Path(os.path.commonpath(names))
        gone = (folder for folder in (common, *common.parents) if not os.path.exists(folder))
        return next((folder for folder in gone if self._finder.matches(_from(folder, at_home)[0])), None)


def _from(home: Path | None, patterns: Sequence[str]) -> list[str]:
    return [glob.escape(str(home)) + each[1:] if home and each.startswith("~/") else each for each in patterns]
