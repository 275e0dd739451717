"""Which jobs a configuration is about, and whether each one's stored measurement can still be used."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pcov.config import ConfigFile
from pcov.core.origin import Input, Origin
from pcov.core.source import Shelf, StaleError
from pcov.errors import InputError
from pcov.progress import listing, log
from pcov.sources.registry import source_of
from pcov.statistics.registry import statistic_for
from pcov.store.ledger import box_id, ledger_of
from pcov.store.measurements import read_measurement, read_name_and_origin


@dataclass(frozen=True)
class Status:
    name: str
    state: Literal["done", "missing", "stale", "failed"]
    reason: str = ""
    is_gone: bool = False  # its files were deleted
    # Of one that is done:
    could_gain: str | None = None  # what it keeps, unless it is measured again
    origin: Origin = field(default_factory=Origin)
    measurement: Any = None  # as today's settings want it


class JobSet:
    """Every command takes its set from here: what matches the paths, on disk or measured and since deleted."""

    def __init__(self, config: ConfigFile) -> None:
        self.config, self.ledger = config, ledger_of(config)
        self.manifest = self.ledger.read_manifest()
        self._shelf = self._read_shelf()
        self.source = source_of(config, self._shelf)
        self.statistic = statistic_for(config.covariance.wanted_statistic, self.source.makes)
        self.measured_for = [statistic_for(name, self.source.makes) for name in config.measured_statistics]

    @cached_property
    def names(self) -> list[str]:
        names = self.source.names
        unmeasured = set(self.manifest.boxes) - {*names, *self._shelf.own, *self._shelf.taken}
        lost = sorted(name for name in unmeasured if not os.path.lexists(self.config.located(name)))
        if lost and self.manifest.paths == self.config.patterns:
            said = f"{len(lost)} {self.source.noun} were deleted before they were measured, and leave the set"
            log.warning("%s: %s", said, listing(lost))
        return names

    @cached_property
    def parts(self) -> dict[str, Any]:
        """What the statistics' own parts of a measurement depend on, as a file gives that back."""
        settings = {each.label: each.measuring_settings(self.config) for each in self.measured_for}
        return {label: json.loads(json.dumps(own)) for label, own in settings.items() if own is not None}

    def deleted_files(self, name: str) -> list[Path]:
        paths = map(self.config.located, self.source.files_of(name).values())
        return [path for path in paths if not os.path.exists(path)]

    def statuses(self, names: Iterable[str] | None = None) -> Iterator[Status]:
        """Each is read only when it is asked for, as a large suite's measurements need not fit in memory."""
        for name in self.names if names is None else names:
            status = self._stored(name) if self.ledger.measurement(name).exists() else Status(name, "missing")
            failure = None if status.state == "done" else self.ledger.failure(name)
            yield Status(name, "failed", failure) if failure else status

    def _stored(self, name: str) -> Status:
        is_gone = bool(self.deleted_files(name))
        try:
            stored, origin = read_measurement(self.ledger.measurement(name), self.config)
        except InputError as error:
            return Status(name, "stale", str(error), is_gone)
        try:
            measurement = self._as_wanted(name, stored, origin, is_gone)
        except StaleError as error:
            return Status(name, "stale", str(error), is_gone)
        return Status(name, "done", "", is_gone, self.source.could_gain(stored), origin, measurement)

    def _as_wanted(self, name: str, stored: Any, origin: Origin, is_gone: bool) -> Any:
        if type(stored) is not self.source.makes or not origin.inputs:
            raise StaleError("it was measured as another kind of input")
        measurement = self.source.as_wanted(name, stored, origin)
        if change := changed_file(self.config, origin.inputs):
            raise StaleError(change)
        for each in (each for each in self.measured_for if each.label in self.parts):
            if origin.parts.get(each.label) != self.parts[each.label]:
                raise StaleError(f"it lacks what the {each.name} needs, with these settings")
        # One that cannot be made again still serves as it did.
        if origin.revision != self.source.revision and not is_gone:
            raise StaleError(origin.flaw or "pcov's estimator changed")
        if (shortfall := self.source.shortfall(measurement)) and not is_gone and self._all_remain(origin):
            raise StaleError(shortfall)
        return measurement

    def _all_remain(self, origin: Origin) -> bool:
        """With the files that were read beside its own, such as a survey's randoms."""
        return all(mark.any_is_left(self.config.located) for each in origin.inputs.values() for mark in each.marks)

    def _read_shelf(self) -> Shelf:
        """From the files themselves: the manifest is only the last run's, and shards finish in any order."""
        listed = {box_id(name): name for name in self.manifest.boxes}
        shelf = Shelf(patterns=self.manifest.paths, names=self.manifest.boxes, excluded=self.manifest.exclude)
        for path in sorted(self.ledger.measurements.glob("*.h5")):
            try:
                name, origin = read_name_and_origin(path)
            except InputError as error:
                if path.stem in listed:
                    shelf.own[listed[path.stem]] = Origin()
                else:
                    log.warning("%s", error)
                continue
            if path.stem != box_id(name):
                continue
            if self._is_anothers(origin):
                shelf.taken.add(name)
            else:
                shelf.own[name] = origin
        return shelf

    def _is_anothers(self, origin: Origin) -> bool:
        """Whether a configuration in another folder measured it, so that the same names mean other files."""
        if origin.configuration is None or not os.path.isfile(other := self.ledger.resolved(origin.configuration)):
            return False
        names = (each.name for each in origin.inputs.values())
        return any(
            os.path.realpath(other.parent / name) != os.path.realpath(self.config.located(name)) for name in names
        )


def changed_file(config: ConfigFile, inputs: Mapping[str, Input]) -> str | None:
    changes = (mark.change(config.located) for each in inputs.values() for mark in each.marks)
    return next(filter(None, changes), None)


def log_what_is_gone(statuses: Iterable[Status], noun: str) -> None:
    if gone := [each.name for each in statuses if each.state == "done" and each.is_gone]:
        log.info(
            "%d %s are kept, though their files are gone: %s. To drop any, use input.exclude",
            len(gone),
            noun,
            listing(gone),
        )
