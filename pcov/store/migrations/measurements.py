"""Measurements of format versions 1 to 3. What they lack of a record takes its default."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcov.config import ConfigFile
from pcov.core.origin import Input, Origin
from pcov.core.rows import UNNAMED
from pcov.errors import PcovError
from pcov.inputs.marks import Mark
from pcov.inputs.options import ReadOptions
from pcov.sources.box.as_read import record_of
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.box import Box
from pcov.sources.box.source import fields_of
from pcov.sources.box.stored import BOX, FIELDS
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.measuring.meshes import MeshPlan
from pcov.sources.survey.measuring.soft_weight import SELF_OVERLAP
from pcov.sources.survey.paths import RANDOMS_KEYS
from pcov.sources.survey.stored import SURVEY
from pcov.store.records import record_in
from pcov.store.tree import Content

_REVISION = 1  # of each source, that a sound measurement of these versions counts as
_HARMLESS = 0.02  # the share of I₂₂ that the randoms' pairs with themselves may make. It lowers the bias as much
_RADIATION = 1e-3  # what that, and rounding, may make of a shift


def measurement_and_origin(tree: Content, config: ConfigFile | None) -> tuple[Any, Origin]:
    origin = recorded_origin(tree.attributes)
    if "frame" in tree.groups:
        stored = record_in(tree, SURVEY)
        survey = with_its_doubt(stored)
        return survey, origin if survey is stored else _flawed(origin, "pcov 0.3 measured it, with too sparse randoms")

    box = record_in(tree, FIELDS if "fields" in tree.groups else BOX)
    if "fields" in tree.groups:
        box = replace(box, fields={name: replace(each, name=box.name) for name, each in box.fields.items()})
    if config is None:
        return box, origin
    inputs = {field: _with_its_reading(read, config) for field, read in origin.inputs.items()}
    for field, own in fields_of(box).items():
        if field in inputs and (flaw := _misreading(origin.inputs[field], inputs[field], own.setup, config)):
            origin = _flawed(origin, flaw)
    return box, replace(origin, inputs=inputs)


def _flawed(origin: Origin, flaw: str) -> Origin:
    return replace(origin, revision=0, flaw=flaw)


def with_its_doubt(survey: SurveyMeasurement) -> SurveyMeasurement:
    """Format version 3 took the randoms' own mesh as the soft modes' weight, which is wrong if they are sparse."""
    cell = MeshPlan(survey.frame, survey.bins).coarse_cell_volume
    if SELF_OVERLAP * survey.randoms_noise / survey.power_scale / cell <= _HARMLESS:
        return survey
    doubt = (
        f"{survey.name or 'A survey'} was measured by pcov 0.3 with randoms so sparse that the bias, the responses and "
        "the check of the soft power are wrong. Measure it again."
    )
    return replace(survey, doubts=(*survey.doubts, doubt))


def recorded_origin(attributes: Mapping[str, Any]) -> Origin:
    name, stored = json.loads(attributes["name"]), json.loads(attributes["origin"])
    if "marks" in stored:
        inputs = {UNNAMED: _input_of_survey(name, stored)}
    elif "fields" in stored:
        inputs = {field: _input_of_box(each["name"], each) for field, each in stored["fields"].items()}
        stored = next(iter(stored["fields"].values()))
    else:
        inputs = {UNNAMED: _input_of_box(name, stored)} if "files" in stored else {}  # a mock of `validate` has none
    return Origin(inputs, stored.get("configuration"), _REVISION)


def _input_of_survey(name: str, stored: dict[str, Any]) -> Input:
    marks = [Mark([file], mark) for file, mark in stored["marks"].items()]
    settings = {key: value for key, value in stored["settings"].items() if not key.startswith("bins.")}
    return Input(name, stored["files"], marks, settings, {key: stored[key] for key in ("h", *RANDOMS_KEYS)})


def _input_of_box(name: str, stored: dict[str, Any]) -> Input:
    reading = stored.get("reading", {}) | {"held": stored["found"].partition(",")[0]}
    return Input(name, stored["files"], [Mark(stored["files"], stored["fingerprint"])], stored["settings"], reading)


def _opened(read: Input, config: ConfigFile) -> Box:
    keys = {key.removeprefix("input."): value for key, value in read.settings.items() if key.startswith("input.")}
    return Box.open(config.located(read.name), ReadOptions(**keys), config.theory.cosmology)


def _with_its_reading(read: Input, config: ConfigFile) -> Input:
    """Format version 1 did not always record how a box was read. Once that is deleted, only its setup is known."""
    if "used" in read.reading:
        return read
    try:
        reading = record_of(_opened(read, config))
    except PcovError:
        reading = {"used": {}, "implied": {}}
    return replace(read, reading=read.reading | reading | {"points": {}})


def _misreading(stored: Input, completed: Input, setup: Setup, config: ConfigFile) -> str | None:
    is_bigfile = config.located(stored.name).is_dir()
    has_no_window = completed.reading["used"].get("assignment") == "none"
    if "used" not in stored.reading and is_bigfile and has_no_window and setup.assignment != "none":
        return "pcov 0.1.0 removed a window that the file says is not there"

    # Up to 0.3.0, a snapshot's own expansion rate was passed over, and so was h in a binary header's `Hubble`.
    points = stored.reading.get("points")
    if setup.tracers or not points:
        return None
    with contextlib.suppress(PcovError):
        box = _opened(stored, config)
        now = box.required_lengths().box_size, box.shifts.factor or 0
        if np.allclose(now, (setup.box_size, points["factor"] or 0), rtol=_RADIATION, atol=0):
            return None
    return "an earlier release passed over the expansion rate or the h in its header"
