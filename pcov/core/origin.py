"""What a measurement and a result were each made from. They are outdated when any of it differs.

Their values cannot tell, since two layouts of ranks agree only to rounding.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pcov.inputs.marks import Mark


@dataclass(frozen=True)
class Input:
    """One field of a job."""

    name: str
    files: list[str] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)  # of those files, and of any others that were read with them
    settings: dict[str, Any] = field(default_factory=dict)  # the keys that were set, by their dotted names
    reading: dict[str, Any] = field(default_factory=dict)  # the source's own record of how it took them


@dataclass(frozen=True)
class Origin:
    """Of a measurement."""

    inputs: dict[str, Input] = field(default_factory=dict)  # by field
    configuration: str | None = None  # its path, from the output folder
    revision: int = 0  # of the source's estimator
    flaw: str = ""  # what was wrong with that revision, if it is not today's
    parts: dict[str, Any] = field(default_factory=dict)  # for each statistic that added any, what they depend on
    stamp: str = ""  # the same for measurements that were made alike

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Origin":
        inputs = {
            name: Input(**each | {"marks": [Mark(*mark) for mark in each["marks"]]})
            for name, each in stored["inputs"].items()
        }
        return replace(cls(**stored), inputs=inputs)

    def stamped(self, in_effect: dict[str, Any]) -> "Origin":
        made_from = [[asdict(each) for each in self.inputs.values()], self.revision, self.parts, in_effect]
        return replace(self, stamp=hashlib.sha256(json.dumps(made_from, sort_keys=True).encode()).hexdigest()[:16])


@dataclass(frozen=True)
class ResultOrigin:
    """Of a result, beside its settings. What it does not record is not called changed."""

    revision: int = 0  # of the statistic's physics
    flaws: list[str] = field(default_factory=list)  # of that revision, each to end the words "it was fitted before"
    in_effect: dict[str, Any] = field(
        default_factory=dict
    )  # of the keys that have defaults or that narrow a measurement
    digests: dict[str, str | None] = field(default_factory=dict)  # of the files that keys name
    stamps: dict[str, str] = field(default_factory=dict)  # of its measurements, by their names
