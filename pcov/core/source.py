"""Where the data come from: boxes, or surveys."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

from pcov.config import Analysis, ConfigFile
from pcov.core.origin import Input, Origin
from pcov.core.parts import PartMaker
from pcov.parallel.group import Group


class StaleError(Exception):
    """Why a stored measurement is not the one that is wanted now."""


@dataclass(frozen=True)
class Shelf:
    """What the output folder holds already. Jobs go by their names."""

    own: dict[str, Origin] = field(default_factory=dict)  # a damaged one's has no inputs
    taken: set[str] = field(default_factory=set)  # by a configuration in another folder, for which they are other files
    # What the last `pcov measure` set out to do:
    patterns: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    excluded: list[str] = field(default_factory=list)  # each pattern that has ever matched, and so is not mistyped


class Needs(NamedTuple):
    """Of a job's mesh."""

    described: str
    cells: int
    planes: int  # of modes, which the ranks share out
    bytes_on: Callable[[int], float]  # each of so many ranks
    remedy: str  # if that is too much


class Note(NamedTuple):
    """For the log. Mocks are alike, so only the first note on each topic has its level, and the rest are for `-v`."""

    topic: str
    text: str
    level: int = logging.INFO

    @classmethod
    def doubt(cls, text: str) -> "Note":
        return cls(text, text, logging.WARNING)


class Measured(NamedTuple):
    measurement: Any
    inputs: dict[str, Input]  # the job's, with what was learnt as they were read
    notes: Sequence[Note]


class Job(Protocol):
    """One box or survey, with its headers read. It is sent to a worker."""

    @property
    def name(self) -> str: ...

    @property
    def inputs(self) -> dict[str, Input]:
        """By field. Their files were marked as the headers were read."""

    @property
    def setup(self) -> Any:
        """How it will be measured, for `Statistic.check_ahead`."""

    def measure(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        """Read, transform and measure it. Every rank of the group calls this.

        What it leaves in `kept` is there for this process's next job. An InputError costs only this job, and a
        SettingsError ends the run.
        """


class Source(Protocol):
    """It is made from a configuration and a `Shelf`."""

    noun: ClassVar[str]  # in the plural
    revision: ClassVar[int]  # raise it when stored measurements must be made again
    config: ConfigFile

    @property
    def makes(self) -> type:
        """The class of its measurements."""

    @property
    def names(self) -> list[str]:
        """Of its jobs: on disk, or measured and since deleted."""

    def files_of(self, name: str) -> dict[str, str]:
        """By field."""

    def jobs(self, names: Sequence[str], like: Any | None) -> tuple[list[Job], dict[str, Exception]]:
        """Those that can be measured, and why each other cannot. `like` is a measurement that they will join."""

    def needs(self, jobs: Sequence[Any], is_alone: bool) -> Needs | None:
        """Of the largest. If one process `is_alone` on its node, a job may check its own instead."""

    def as_wanted(self, name: str, measurement: Any, origin: Origin) -> Any:
        """A stored one, narrowed to today's settings. Raises StaleError if they ask for something else."""

    def shortfall(self, measurement: Any) -> str | None:
        """Why it is to be made again if its inputs remain, though it can serve without that."""

    def could_gain(self, measurement: Any) -> str | None:
        """What a usable measurement keeps, unless `--upgrade` makes it again."""

    def in_effect(self, measurement: Any) -> dict[str, Any]:
        """The keys that `as_wanted` obeys, with their values in this measurement."""

    def analysis(self, measurements: Sequence[Any], origins: Sequence[Origin]) -> Analysis:
        """The settings for a fit, with what only the files can say. Before any is measured, both are empty."""
