"""How a box was read, to tell a key of [input] that changes a measurement from one that restates it."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from pcov.config import Config
from pcov.errors import PcovError
from pcov.formats.contents import StoredCatalogue, StoredSnapshot
from pcov.formats.header import Header, VelocityUnit
from pcov.inputs.columns import ColumnNames
from pcov.inputs.options import BOX_UNIT, ReadOptions
from pcov.painting.tracer_painter import default_nmesh
from pcov.pipeline.box_set import ledger_of
from pcov.redshift import same_redshift
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.lengths import unit_sizes
from pcov.sources.box.reading.particles import COLD_TYPES
from pcov.sources.box.reading.shifts import Motion
from pcov.store.measurement_file import read_origin

_RADIATION = 1e-3  # what that, and rounding, may make of a shift


def record_of(box: Box) -> dict[str, dict[str, Any]]:
    """The value that each key had in effect; and the value that it takes from the files alone, if they can be read
    without any."""
    record = {"used": _values(box), "implied": {}, "points": _points(box)}
    bare = ReadOptions(dataset=box.options.dataset, columns=box.options.columns)
    with contextlib.suppress(PcovError):
        record["implied"] = _values(Box.open(box.source.path, bare))
    return record


def _points(box: Box) -> dict[str, Any]:
    """The columns and the shifts, with enough of the file to settle them anew once it is deleted."""
    if (motion := box.motion) is None:
        return {}
    points: dict[str, Any] = {"motion": _without_path(motion), "factor": box.shifts.factor, "axis": box.shifts.axis}
    if box.reader is not None:
        # Stored measurements keep the columns' names under "layout".
        points |= {"layout": _without_path(ColumnNames.of(box.reader.catalogue)), "roles": box.reader.roles}
    return points


def _without_path(facts: Motion | ColumnNames) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(facts).items() if key != "path"}


def points_change(config: Config, name: str, setup: Setup, origin: dict[str, Any], on_disk: bool) -> str | None:
    """How the configuration would now take other columns, shifts or cells for a catalogue or a snapshot."""
    if not (points := origin.get("reading", {}).get("points")):
        return None
    path, options, stored = config.located(name), config.input, points["motion"]["header"]
    if setup.tracers and setup.nmesh != (options.nmesh or default_nmesh(setup.box_size, config.bins.hard)):
        return f"the default mesh changed: set input.nmesh = {setup.nmesh} to keep the measurement"
    header = Header(**stored | {"velocity": stored["velocity"] and VelocityUnit(**stored["velocity"])})
    try:
        if "layout" in points:
            roles = ColumnNames(path, **points["layout"]).roles(options)
            used = ["position", "velocity", "weight"] + ["mass"] * (options.min_mass is not None)
            used += ["parent", "host"] * bool(options.hosts_only)
            if any(roles.get(role) != points["roles"].get(role) for role in used):
                return "input.columns changed"
        shifts = Motion(path, **points["motion"] | {"header": header}).shifts(options, config.theory.cosmology)
    except PcovError as error:
        return str(error)
    if shifts.axis != points["axis"]:
        return "input.shifted changed"
    before, now = points["factor"], shifts.factor
    if before is None or now is None:
        # Only the momentum is at stake, and a measurement is sound with or without it.
        return "its velocities can now be used" if now and on_disk else None
    if not math.isclose(before, now, rel_tol=1e-5):
        return "the shifts changed, with input.velocity_unit, input.redshift or theory.cosmology"
    return None


def _values(box: Box) -> dict[str, Any]:
    source, lengths, h = box.source, box.lengths, box.options.h or box.source.header.h
    values: dict[str, Any] = {"assignment": box.assignment, "nmesh": box.nmesh, "redshift": box.redshift, "h": h}
    if isinstance(source, StoredSnapshot):
        values["particle_types"] = source.types
    if isinstance(source, StoredCatalogue):
        values["dataset"] = source.dataset
        values["all_hosts"] = source.subhaloes is False
        values["cut_by_h"] = box.options.min_mass is not None and source.header.h is None and h is not None
    if lengths:
        sizes, unit = unit_sizes(h) | {BOX_UNIT: lengths.box_size}, lengths.box_size / lengths.file_box_size
        values["length_unit"] = next((name for name in sizes if math.isclose(sizes[name], unit, rel_tol=1e-3)), None)
        values["box_size"] = lengths.box_size
    return values


@dataclasses.dataclass(frozen=True)
class KeysAsRead:
    used: dict[str, Any]
    implied: dict[str, Any]
    needs_unit: bool  # a mesh does not, once it is given its size
    is_catalogue: bool

    @classmethod
    def of(cls, config: Config, name: str, setup: Setup, origin: dict[str, Any]) -> "KeysAsRead":
        record = origin.get("reading") or _recovered(config, name, origin["settings"])
        used = record["used"] | {key: getattr(setup, key) for key in ("box_size", "assignment", "nmesh", "redshift")}
        held = origin["found"].partition(",")[0]
        used["quantity"] = {"a density contrast": "contrast", "particles": "particles"}.get(held, "density")
        return cls(used, record["implied"], held == "particles" or config.input.box_size is None, setup.tracers)

    def stands_with(self, key: str, before: Any, now: Any) -> bool:
        """Whether the measurement is the same with the key's new value. None is a key that is not set."""
        if key == "shifted" or (self.is_catalogue and key in ("columns", "velocity_unit", "nmesh")):
            return True  # `points_change` judges these by their effect
        if key == "keep_fraction":
            return bool((before or 1) == (now or 1))
        if key == "hosts_only":
            return bool(self.used.get("all_hosts"))
        if key == "h" and self.used.get("cut_by_h"):
            return bool(now == self.used["h"])
        if key == "dataset" and self.is_catalogue:
            return now is not None and self.used[key] in (None, now.strip("/"))
        if key == "dataset":
            # Without this key, a mesh is read only if it is its file's only one.
            return before is None and self.used["quantity"] != "particles"
        if key == "quantity":
            return now in (None, self.used[key]) or self.used[key] == "particles"
        if key in ("length_unit", "h") and not self.needs_unit:
            return True
        if key == "length_unit" and self.is_catalogue and now is None and self.implied.get("box_size") is None:
            return bool(self.used[key] == "Mpc/h")  # as a table without a header is taken to be
        if key not in self.used or (now is None and key not in self.implied):
            return False
        used, now = self.used[key], self.implied[key] if now is None else now
        if key == "redshift":
            # Shifts apart, it only labels the measurement, so it is free unless the files state it.
            return same_redshift(self.implied.get(key, used), now)
        if key == "h" and None in (used, now):
            return True  # where h matters, box_size or length_unit is lacking too
        if isinstance(now, float):
            return math.isclose(used, now, rel_tol=1e-6)
        return bool(used == (sorted(set(now)) if isinstance(now, list) else now))


def window_was_misread(config: Config, name: str, setup: Setup, origin: dict[str, Any]) -> bool:
    """Measurements stored without the record date from before a bigfile mesh's `compensated` was obeyed."""
    if "reading" in origin or not config.located(name).is_dir():
        return False
    return bool(_recovered(config, name, origin["settings"])["used"].get("assignment") == "none" != setup.assignment)


def header_was_misread(config: Config, name: str, setup: Setup, origin: dict[str, Any]) -> bool:
    """Up to 0.3.0, a snapshot's own expansion rate was passed over, and so was h in a binary header's `Hubble`."""
    points = origin.get("reading", {}).get("points")
    if setup.tracers or not points or "expansion_rate" in points["motion"]["header"]:
        return False
    try:
        box = Box.open(config.located(name), config.input, config.theory.cosmology)
        now = box.required_lengths().box_size, box.shifts.factor or 0
    except PcovError:
        return True
    return not np.allclose(now, (setup.box_size, points["factor"] or 0), rtol=_RADIATION, atol=0)


def with_field_of(config: Config, name: str) -> Config:
    """Where that box was painted from cold particles alone, its cosmology says so."""
    if (cosmology := config.theory.cosmology) is None or cosmology.field is not None:
        return config
    _, origin = read_origin(ledger_of(config).measurement(name))
    types = origin.get("reading", {}).get("used", {}).get("particle_types")
    if types is None:
        return config
    said = dataclasses.replace(cosmology, field="cold" if set(types) <= COLD_TYPES else "matter")
    return config.model_copy(update={"theory": config.theory.model_copy(update={"cosmology": said})})


def _recovered(config: Config, name: str, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """For a measurement stored without the record. Once the box is deleted, only its setup is known."""
    keys = {key.removeprefix("input."): value for key, value in settings.items() if key.startswith("input.")}
    try:
        return record_of(Box.open(config.located(name), ReadOptions(**keys)))
    except PcovError:
        return {"used": {}, "implied": {}}
