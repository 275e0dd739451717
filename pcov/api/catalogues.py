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
from pcov.inputs.tally import Tally, unreal_shifts
from pcov.parallel.group import SOLO
from pcov.spectra.estimators import measure_mesh
from pcov.spectra.measurement import Measurement, Setup

_NAME = "the catalogue"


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

    canvas, axis = Canvas(box_size, nmesh, setup.assignment, SOLO), setup.axis if line_of_sight else None

    def chunks() -> Iterator[tracers.Objects]:
        for rows in (slice(start, start + CHUNK) for start in range(0, count, CHUNK)):
            yield tracers.Objects(
                positions[rows], *(None if each is None else each[rows] for each in (weights, shifts))
            )

    for doubt in _judged(chunks(), Tally(_NAME, count, box_size), axis):
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    unit = tracers.weight_unit(chunk.weights for chunk in chunks() if chunk.weights is not None)
    painter = tracers.TracerPainter(_NAME, chunks, canvas, axis, bins.soft_reach, unit)
    return measure_mesh(painter.stream(setup.interlaced), setup)


def _judged(chunks: Iterator[tracers.Objects], tally: Tally, axis: int | None) -> list[str]:
    moving = False
    for index, chunk in enumerate(chunks):
        others, moving = (chunk.weights, chunk.shifts), chunk.shifts is not None
        tally.add_rows(chunk.positions, index * CHUNK, (each for each in others if each is not None))
        tally.add_kept(len(chunk.positions), chunk.shifts, chunk.weights)
    doubts = tally.require_one_box(axis)
    if moving and (fault := unreal_shifts(tally.rms_velocity)):
        doubts.append(f"{_NAME} has {fault}: give v/(aH), in Mpc/h")
    return doubts


def _numbers(name: str, values: np.ndarray, shape: tuple[int | None, ...]) -> np.ndarray:
    # numpy's and astropy's masked arrays alike. A data frame's `mask` is a method.
    if isinstance(mask := getattr(values, "mask", None), np.ndarray) and mask.any():
        raise SettingsError(f"{name} has masked values, which would be read as what lies under them: remove those rows")
    array = np.asarray(values)
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in "fiub":
        wanted = str(shape).replace("None", "N")
        raise SettingsError(
            f"{name} has the shape {array.shape} and type {array.dtype}: give numbers of shape {wanted}"
        )
    return array
