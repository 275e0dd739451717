"""Several fields of one box, from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.api.catalogues import Points, checked_painting
from pcov.api.fields import prepared
from pcov.api.given import public, warn_of
from pcov.arguments import numbers
from pcov.binning import Bins, Edges
from pcov.briefly import briefly
from pcov.core.rows import checked_name
from pcov.direction import canonical_line_of_sight, checked_multipoles, require_one_axis
from pcov.edges import given_edges
from pcov.errors import PcovError, SettingsError
from pcov.painting import tracer_painter
from pcov.painting.mesh_stream import MeshStream
from pcov.pairs.reach import Reach
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.keys import own_windows
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.joint_estimator import in_common, measure_together
from pcov.sources.box.measuring.joint_pairs import with_pairs
from pcov.window.randoms import Randoms


@dataclass(frozen=True, eq=False)
class Mesh:
    """A density contrast whose first value lies at the origin. `assignment` names the window to remove.

    Example:
        >>> pcov.Mesh(np.zeros((8, 8, 8)), "CIC")
        Mesh(delta=array[8x8x8], assignment='CIC')
    """

    delta: np.ndarray
    assignment: str

    __repr__ = briefly


@public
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
    *,
    s_max: float | None = None,
) -> JointMeasurement:
    """Measure the auto and cross spectra of one periodic box.

    Args:
        fields: each under its name, as `Points` or a `Mesh`. A `Mesh` is never shifted to redshift space.
        nmesh, assignment, interlace: for `Points`, which by default get as many cells as the coarsest `Mesh`.
        box_size, line_of_sight, ells, soft, hard, redshift: as for `measure_catalogue`.
        s_max: in Mpc/h, from 32 to 200 and at most half the side: how far the pairs within and between the `Points`
            are counted, for their correlation functions. 32 is enough for the covariance. By default none are counted.

    Returns:
        A `JointMeasurement`, for `estimate` or `save`.

    Example:
        >>> red, matter = pcov.Points(np.load("sims/0/points.npy")), pcov.Mesh(np.load("delta.npy"), "none")
        >>> pcov.measure_fields({"red": red, "matter": matter}, 400.0, hard=[4, 7, 10]).pairs
        (('red', 'red'), ('red', 'matter'), ('matter', 'matter'))
    """
    _require_fields(fields)
    soft, hard, line_of_sight = (
        given_edges("soft", soft),
        given_edges("hard", hard),
        canonical_line_of_sight(line_of_sight),
    )
    require_one_axis(line_of_sight, "several fields are measured along one")
    meshes = [numbers(name, each.delta) for name, each in fields.items() if isinstance(each, Mesh)]
    sides = [len(each) for each in meshes if each.ndim]
    box_size, assignment, redshift, nmesh, interlace = checked_painting(
        box_size, assignment, redshift, nmesh, interlace
    )
    (wanted := Reach.checked(s_max)).require_within(box_size)
    if wanted.is_asked_for and len(meshes) == len(fields):
        raise SettingsError("s_max is for the pairs of haloes or galaxies, but every field is a Mesh: remove it")
    nmesh = nmesh or min(sides, default=tracer_painter.default_nmesh(box_size, hard))
    bins = Bins.for_mesh(box_size, min(sides + [nmesh] * (len(sides) < len(fields))), soft, hard)
    ells = checked_multipoles(ells, line_of_sight)
    warn_of(bins.snapping_notes(soft, hard))

    streams: dict[str, MeshStream] = {}
    setups = {}
    for name, field in fields.items():
        try:
            if isinstance(field, Mesh):
                streams[name], setup = prepared(field.delta, box_size, field.assignment, lambda _: bins, redshift)
                streams[name].name, setups[name] = name, replace(setup, line_of_sight=line_of_sight, ells=ells)
            else:
                setups[name] = Setup(box_size, nmesh, assignment, bins, redshift, interlace, ells, line_of_sight, True)
                streams[name] = field.painter(name, setups[name], wanted if wanted.is_asked_for else None)(setups[name])
        except PcovError as error:
            raise error if str(error).startswith(name) else type(error)(f"{name}: {error}") from None
    measurement = with_pairs(measure_together(streams, in_common(setups)), streams, lambda _: wanted)
    warn_of(doubt for stream in streams.values() for doubt in stream.doubts)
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
