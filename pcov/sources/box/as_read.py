"""How a box was read, to tell a key that changes a measurement from one that restates or narrows it."""

import contextlib
import dataclasses
import math
from typing import Any

from pcov.binning import Bins
from pcov.core.origin import Input
from pcov.core.source import StaleError
from pcov.direction import EVERY_AXIS, lines_of_sight
from pcov.errors import PcovError, SettingsError
from pcov.formats.contents import StoredCatalogue, StoredSnapshot
from pcov.formats.header import Header, VelocityUnit
from pcov.inputs.columns import ColumnNames
from pcov.inputs.options import BOX_UNIT, ReadOptions
from pcov.painting.tracer_painter import default_nmesh
from pcov.redshift import same_redshift
from pcov.sources.box.keys import Config
from pcov.sources.box.measurement import Setup
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.lengths import unit_sizes
from pcov.sources.box.reading.shifts import Motion

_CHOICE_OF_BOXES = ("paths", "exclude", "allow_paired_fixed")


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
        points |= {"layout": _without_path(ColumnNames.of(box.reader.catalogue)), "roles": box.reader.roles}
    return points


def _without_path(facts: Motion | ColumnNames) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(facts).items() if key != "path"}


def measuring_settings(config: Config) -> dict[str, Any]:
    """What a measurement depends on, apart from its file and its bins.

    Unset keys are left out, so that a key which is added later outdates nothing.
    """
    keys = dataclasses.asdict(config.input)
    settings = {f"input.{key}": value for key, value in keys.items() if key not in _CHOICE_OF_BOXES}
    fiducial = config.fiducial_power()
    settings["theory.fiducial_power"] = fiducial and fiducial.digest()
    return {key: value for key, value in settings.items() if value is not None and value is not False}


def wanted_setup(config: Config, settings: dict[str, Any], read: Input, setup: Setup, coarsest: int) -> Setup:
    """That of a field which was `read` so, under today's `settings`. The default bins are those of the `coarsest` mesh.

    Raises StaleError unless that lies within what was measured.
    """
    before, keys = read.settings, KeysAsRead.of(config, read, setup)
    differing = sorted(key for key in settings | before if settings.get(key) != before.get(key))
    for key in differing:
        if not keys.stands_with(key.removeprefix("input."), before.get(key), settings.get(key)):
            raise StaleError(f"{key} changed")
    if "input.redshift" in differing:
        setup = dataclasses.replace(setup, redshift=settings.get("input.redshift", keys.implied.get("redshift")))

    bins = None
    with contextlib.suppress(SettingsError):
        bins = Bins.for_mesh(setup.box_size, coarsest, config.bins.soft, config.bins.hard, boxes=1).within(setup.bins)
    if bins is None:
        raise StaleError("the bins changed")
    if not set(config.ells) <= set(setup.ells):
        raise StaleError("bins.ells changed")
    if change := _points_change(config, read, setup):
        raise StaleError(change)
    line_of_sight = lines_of_sight(config.input.line_of_sight)[0]
    return dataclasses.replace(setup, bins=bins, ells=config.ells, line_of_sight=line_of_sight)


def _points_change(config: Config, read: Input, setup: Setup) -> str | None:
    """How the configuration would now take other columns, shifts or cells for a catalogue or a snapshot."""
    if not (points := read.reading.get("points")):
        return None
    path, options, stored = config.located(read.name), config.input, points["motion"]["header"]
    nmesh = options.nmesh or default_nmesh(setup.box_size, config.bins.hard)
    # Fewer hard bins have a coarser default, and the finer mesh serves them too.
    is_finer = setup.nmesh > nmesh and options.nmesh is None and "input.nmesh" not in read.settings
    if setup.tracers and setup.nmesh != nmesh and not is_finer:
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
    along_every_axis = read.settings.get("input.line_of_sight") == EVERY_AXIS and shifts.axis is not None
    if shifts.axis != points["axis"] and not along_every_axis:
        return "input.shifted changed"
    before, now = points["factor"], shifts.factor
    if before is None or now is None:
        # Only the momentum is at stake, and a measurement is sound with or without it.
        return "its velocities can now be used" if now and path.exists() else None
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
    def of(cls, config: Config, read: Input, setup: Setup) -> "KeysAsRead":
        of_setup = {key: getattr(setup, key) for key in ("box_size", "assignment", "nmesh", "redshift")}
        held = read.reading["held"]
        quantity = {"a density contrast": "contrast", "particles": "particles"}.get(held, "density")
        used = read.reading["used"] | of_setup | {"quantity": quantity}
        return cls(used, read.reading["implied"], held == "particles" or config.input.box_size is None, setup.tracers)

    def stands_with(self, key: str, before: Any, now: Any) -> bool:
        """Whether the measurement is the same with the key's new value. None is a key that is not set."""
        if key == "shifted" or (self.is_catalogue and key in ("columns", "velocity_unit", "nmesh")):
            return True  # `_points_change` judges these by their effect
        if key == "line_of_sight":
            return before == EVERY_AXIS and now is not None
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
