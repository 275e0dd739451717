"""A measurement of any source on disk, with what it was made from."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.core.origin import Origin
from pcov.sources.registry import MEASUREMENTS
from pcov.store import files
from pcov.store.migrations import is_old
from pcov.store.migrations.measurements import measurement_and_origin, recorded_origin
from pcov.store.records import record_in, tree_of


def save_measurement(path: Path, measurement: Any, origin: Origin | None = None) -> None:
    record = next(name for name, layout in MEASUREMENTS.items() if type(measurement) is layout.record)
    tree = tree_of(measurement, MEASUREMENTS[record])
    tree.attributes |= {"record": record, "origin": json.dumps(asdict(origin or Origin()))}
    files.write(path, "measurement", tree)


def read_measurement(path: Path, config: ConfigFile | None = None) -> tuple[Any, Origin]:
    """With its `config`, what an old file does not record is made good from its inputs."""
    tree = files.read(path, "measurement")
    with files.decoding(path):
        if is_old(tree.attributes):
            return measurement_and_origin(tree, config)
        return record_in(tree, MEASUREMENTS[tree.attributes["record"]]), _origin(tree.attributes)


def read_name_and_origin(path: Path) -> tuple[str, Origin]:
    attributes = files.read_attributes(path, "measurement")
    with files.decoding(path):
        return json.loads(attributes["name"]), (recorded_origin if is_old(attributes) else _origin)(attributes)


def _origin(attributes: dict[str, Any]) -> Origin:
    return Origin.from_json(json.loads(attributes["origin"]))
