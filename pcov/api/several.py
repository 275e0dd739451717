"""Several fields of one box, from Python."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.api.catalogues import Points, checked_painting
from pcov.api.fields import prepared
from pcov.binning import Bins, Edges
from pcov.config.edges import expand_edges
from pcov.direction import canonical_line_of_sight, checked_multipoles, require_one_axis
from pcov.errors import PcovError, PcovWarning, SettingsError
from pcov.painting import tracer_painter
from pcov.painting.mesh_stream import MeshStream
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.joint_estimator import checked_name, in_common, measure_together
from pcov.statistics.box_power.fields.plan import own_windows
from pcov.window.randoms import Randoms


@dataclass(frozen=True, eq=False)
class Mesh:
    """A density contrast whose first value lies at the origin. `assignment` names the window to remove."""

    delta: np.ndarray
    assignment: str


def measure_fields(
    fields: Mapping[str, Points | Mesh],
    box_size: float,
    line_of_sight: str | None = None,
    ells: Sequence[int] | None = None,
    nmesh: int | None = None,
    assignment: str = tracer_painter.ASSIGNMENT,
    soft: Edges | None = None,
    hard: Edges | None = None,
    redshift: float | None = None,
    interlace: bool = False,
) -> JointMeasurement:
    """Measure the auto and cross spectra of one periodic box. Lengths are in Mpc/h, and the edges in units of k_f.

    `nmesh`, `assignment` and `interlace` are for `Points`, which by default get as many cells as the coarsest `Mesh`.
    With a `line_of_sight`, a `Mesh` is taken to be in redshift space already.
    """
    _require_fields(fields)
    soft, hard, line_of_sight = expand_edges(soft), expand_edges(hard), canonical_line_of_sight(line_of_sight)
    require_one_axis(line_of_sight, "several fields are measured along one")
    sides = [len(each.delta) for each in fields.values() if isinstance(each, Mesh) and np.ndim(each.delta)]
    box_size, assignment = checked_painting(box_size, assignment, redshift, nmesh)
    nmesh = nmesh or min(sides, default=tracer_painter.default_nmesh(box_size, hard))
    bins = Bins.for_mesh(box_size, min(sides + [nmesh] * (len(sides) < len(fields))), soft, hard)
    ells = checked_multipoles(ells, line_of_sight)
    for note in bins.snapping_notes(soft, hard):
        warnings.warn(note, PcovWarning, stacklevel=2)

    streams: dict[str, MeshStream] = {}
    setups = {}
    for name, field in fields.items():
        try:
            if isinstance(field, Mesh):
                streams[name], setup = prepared(field.delta, box_size, field.assignment, lambda _: bins, redshift)
                streams[name].name, setups[name] = name, replace(setup, line_of_sight=line_of_sight, ells=ells)
            else:
                setups[name] = Setup(box_size, nmesh, assignment, bins, redshift, interlace, ells, line_of_sight, True)
                streams[name] = field.painter(name, setups[name])(setups[name])
        except PcovError as error:
            raise error if str(error).startswith(name) else type(error)(f"{name}: {error}") from None
    measurement = measure_together(streams, in_common(setups))
    for doubt in (doubt for stream in streams.values() for doubt in stream.doubts):
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    return measurement


def _require_fields(fields: Mapping[str, Points | Mesh]) -> None:
    wanted = 'as in {"red": pcov.Points(positions), "matter": pcov.Mesh(delta, "CIC")}'
    if not (isinstance(fields, Mapping) and fields):
        raise SettingsError(f"measure_fields needs each field under its name, {wanted}")
    for name, field in fields.items():
        if isinstance(field, Randoms):
            raise own_windows(f"the randoms {name!r}")
        if not isinstance(field, Points | Mesh):
            raise SettingsError(f"the field {name!r} is a {type(field).__name__}: say what it is, {wanted}")
        checked_name(name)
