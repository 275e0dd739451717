"""Haloes and galaxies, from Python."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from pcov.binning import Bins, Edges
from pcov.config.edges import expand_edges
from pcov.direction import canonical_line_of_sight, checked_multipoles
from pcov.errors import PcovWarning, SettingsError
from pcov.inputs import tracers
from pcov.inputs.canvas import CHUNK, Canvas
from pcov.inputs.options import ReadOptions
from pcov.inputs.tally import unreal_shifts
from pcov.parallel.group import SOLO
from pcov.spectra.estimators import measure_mesh
from pcov.spectra.measurement import Measurement, Setup


def measure_catalogue(
    positions: np.ndarray,
    box_size: float,
    weights: np.ndarray | None = None,
    shifts: np.ndarray | None = None,
    line_of_sight: str | None = None,
    ells: Sequence[int] | None = None,
    nmesh: int | None = None,
    assignment: str = tracers.ASSIGNMENT,
    interlace: bool = False,
    soft: Edges | None = None,
    hard: Edges | None = None,
    redshift: float | None = None,
) -> Measurement:
    """Measure one periodic box of haloes or galaxies. Lengths are in Mpc/h, and the edges in units of k_f.

    `shifts` is v/(aH), as (N, 3). Its component along `line_of_sight` is applied; without it, the positions are taken
    as they are.
    """
    given = ReadOptions(box_size=box_size, assignment=assignment, redshift=redshift, nmesh=nmesh)
    if given.box_size is None or given.assignment in (None, "none"):
        raise SettingsError("measure_catalogue needs box_size, in Mpc/h, and an assignment: NGP, CIC, TSC or PCS")
    soft, hard, box_size = expand_edges(soft), expand_edges(hard), float(box_size)
    nmesh, line_of_sight = nmesh or tracers.default_nmesh(box_size, hard), canonical_line_of_sight(line_of_sight)
    bins, ells = Bins.for_mesh(box_size, nmesh, soft, hard), checked_multipoles(ells, line_of_sight)
    setup = Setup(box_size, nmesh, str(given.assignment), bins, redshift, bool(interlace), ells, line_of_sight, True)
    for note in bins.snapping_notes(soft, hard):
        warnings.warn(note, PcovWarning, stacklevel=2)

    count = len(positions := _numbers("positions", positions, (None, 3)))
    weights = None if weights is None else _numbers("weights", weights, (count,))
    shifts = None if shifts is None else _numbers("shifts", shifts, (count, 3))

    if shifts is not None and count and (fault := unreal_shifts(float(np.linalg.norm(shifts)) / (3 * count) ** 0.5)):
        warnings.warn(f"the catalogue has {fault}: give v/(aH), in Mpc/h", PcovWarning, stacklevel=2)

    def chunks() -> Iterator[tracers.Objects]:
        for rows in (slice(start, start + CHUNK) for start in range(0, count, CHUNK)):
            yield tracers.Objects(
                positions[rows], *(None if each is None else each[rows] for each in (weights, shifts))
            )

    canvas, axis = Canvas(box_size, nmesh, setup.assignment, SOLO), setup.axis if line_of_sight else None
    painter = tracers.TracerPainter("the catalogue", chunks, canvas, axis, bins.soft_reach)
    return measure_mesh(painter.stream(setup.interlaced), setup)


def _numbers(name: str, values: np.ndarray, shape: tuple[int | None, ...]) -> np.ndarray:
    array = np.asarray(values)
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in "fiub":
        wanted = str(shape).replace("None", "N")
        raise SettingsError(
            f"{name} has the shape {array.shape} and type {array.dtype}: give numbers of shape {wanted}"
        )
    return array
