"""One box's measurement on disk."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcov.errors import InputError
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.stored import read_setup, read_view, write_view
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.stored import holds_a_survey, read_survey
from pcov.store.joint_file import holds_fields, read_joint
from pcov.store.versioned import creating, opening


def save_measurement(path: Path, measurement: Measurement, origin: dict[str, Any]) -> None:
    """`origin` records the input and the settings, to tell later whether the file is still current."""
    with creating(path, "measurement") as file:
        file.attrs.update(name=json.dumps(measurement.name), origin=json.dumps(origin))
        write_view(file, measurement)
        for view in measurement.other_axes:
            write_view(file.create_group(f"other_axes/{view.setup.line_of_sight}"), view)


def load_measurement(path: str | os.PathLike) -> Measurement | JointMeasurement | SurveyMeasurement:
    """Open a file of `output/measurements`."""
    with opening(Path(path), "measurement") as file:
        if holds_a_survey(file):
            return read_survey(file)
        if holds_fields(file):
            return read_joint(file)
        other_axes = tuple(map(read_view, file.get("other_axes", {}).values()))
        return replace(read_view(file), name=json.loads(file.attrs["name"]), other_axes=other_axes)


def load_box(path: str | os.PathLike) -> Measurement:
    if not isinstance(found := load_measurement(path), Measurement):
        raise _not_a_box(path)
    return found


def _not_a_box(path: str | os.PathLike) -> InputError:
    return InputError(f"{path} is the measurement of a survey or of several fields, where one field of a box is needed")


def read_name_and_origin(path: Path) -> tuple[str, dict[str, Any]]:
    with opening(path, "measurement") as file:
        return json.loads(file.attrs["name"]), json.loads(file.attrs["origin"])


def read_origin(path: Path) -> tuple[Setup, dict[str, Any]]:
    with opening(path, "measurement") as file:
        if holds_a_survey(file) or holds_fields(file):
            raise _not_a_box(path)
        return read_setup(file), json.loads(file.attrs["origin"]) | {"two_leg_only": "local" not in file}
