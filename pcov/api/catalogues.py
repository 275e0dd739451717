"""Haloes and galaxies, from Python."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcov.api.fields import checked_keys, read_options
from pcov.api.given import a_side, public, warn_of
from pcov.api.triangles import given_triangles, parts_for
from pcov.arguments import a_flag, a_path, numbers
from pcov.binning import Bins, Edges
from pcov.briefly import briefly
from pcov.direction import canonical_line_of_sight, checked_multipoles, lines_of_sight, require_one_axis
from pcov.edges import given_edges
from pcov.errors import PcovWarning, SettingsError
from pcov.inputs.plain_table import open_table
from pcov.painting import tracer_painter
from pcov.painting.canvas import CHUNK, Canvas
from pcov.painting.mesh_stream import MeshStream
from pcov.pairs.gathering import PairsOfBox
from pcov.pairs.reach import Reach
from pcov.parallel.group import SOLO
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import measure_along
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.catalogue_checks import CatalogueChecks, unreal_shifts
from pcov.sources.box.reading.objects import ObjectReader, Selection
from pcov.theory.cosmology import Cosmology

_NAME = "the catalogue"


@public
def measure_catalogue(
    positions: np.ndarray,
    box_size: float,
    weights: np.ndarray | None = None,
    shifts: np.ndarray | None = None,
    line_of_sight: str | None = None,
    ells: Sequence[int] | None = None,
    nmesh: int | None = None,
    assignment: str = tracer_painter.ASSIGNMENT,
    interlace: bool = False,
    soft: Edges | None = None,
    hard: Edges | None = None,
    redshift: float | None = None,
    *,
    s_max: float | None = None,
    triangles: Edges | None = None,
) -> Measurement:
    """Measure one periodic box of haloes or galaxies.

    Args:
        positions: (N, 3), in Mpc/h.
        box_size: in Mpc/h.
        weights: one for each object.
        shifts: v/(aH) in Mpc/h, as (N, 3). Without them, the positions are taken as they are.
        line_of_sight: the axis along which the shifts are applied; with "xyz", each in turn.
        ells: the multipoles; by default 0, 2 and 4 in redshift space.
        nmesh, assignment, interlace: how the objects are painted. By default the mesh suits the last hard edge.
        soft, hard: the bins' edges, in units of k_f = 2π/L.
        redshift: of the box, which a fit with a cosmology needs.
        s_max: in Mpc/h, from 32 to 200 and at most half the side: how far pairs are counted, for the correlation
            function. 32 is enough for its covariance. By default, pairs are counted as far as is cheap.
        triangles: the edges of the legs' bins, in k_f, to measure the bispectrum too. They are the default of `hard`.

    Returns:
        A `Measurement`, for `estimate` or `save`.

    Example:
        >>> positions = 400 * np.random.default_rng(0).random((5000, 3))
        >>> pcov.measure_catalogue(positions, 400.0, line_of_sight="z", hard=[3, 7, 11]).power.shape
        (6,)
    """
    box_size, assignment, redshift, nmesh, interlace = checked_painting(
        box_size, assignment, redshift, nmesh, interlace
    )
    (wanted := Reach.checked(s_max)).require_within(box_size)
    soft, hard = given_edges("soft", soft), given_edges("hard", hard)
    of_bispectrum, hard = given_triangles(triangles, hard)
    nmesh, line_of_sight = nmesh or tracer_painter.default_nmesh(box_size, hard), canonical_line_of_sight(line_of_sight)
    if of_bispectrum:
        of_bispectrum.require_on(nmesh)
    bins, ells = Bins.for_mesh(box_size, nmesh, soft, hard), checked_multipoles(ells, line_of_sight)
    axes = lines_of_sight(line_of_sight)
    setup = Setup(box_size, nmesh, assignment, bins, redshift, interlace, ells, axes[0], True)
    if shifts is None:
        require_one_axis(line_of_sight, "no shifts were given")
    warn_of(bins.snapping_notes(soft, hard))
    parts = parts_for(of_bispectrum, setup)
    return measure_along(axes, Points(positions, weights, shifts).painter(_NAME, setup, wanted), setup, parts=parts)


def checked_painting(
    box_size: Any, assignment: Any, redshift: Any, nmesh: Any, interlace: Any
) -> tuple[float, str, float | None, int | None, bool]:
    """The same, as the estimators take them."""
    side = a_side(box_size)
    given = read_options(box_size=side, assignment=assignment, redshift=redshift, nmesh=nmesh)
    if given.assignment is None or given.assignment == "none":
        raise SettingsError("a catalogue needs an assignment: NGP, CIC, TSC or PCS")
    return side, given.assignment, given.redshift, given.nmesh, a_flag("interlace", interlace)


@dataclass(frozen=True, eq=False)
class Points:
    """Haloes or galaxies, for `measure_fields`: (N, 3) in Mpc/h, any weights, and v/(aH) as (N, 3).

    Example:
        >>> pcov.Points(np.zeros((10, 3)))
        Points(positions=array[10x3])
    """

    positions: np.ndarray
    weights: np.ndarray | None = None
    shifts: np.ndarray | None = None

    __repr__ = briefly

    def painter(self, name: str, setup: Setup, wanted: Reach | None = None) -> Callable[[Setup], MeshStream]:
        """Checks them, and gives their mesh for any line of sight, with any pairs that are `wanted`."""
        count = len(positions := _numbers("positions", self.positions, (None, 3)))
        weights = None if self.weights is None else _numbers("weights", self.weights, (count,))
        shifts = None if self.shifts is None else _numbers("shifts", self.shifts, (count, 3))
        canvas = Canvas(setup.box_size, setup.nmesh, setup.assignment, SOLO)

        def chunks() -> Iterator[tracer_painter.Objects]:
            for rows in (slice(start, start + CHUNK) for start in range(0, count, CHUNK)):
                yield tracer_painter.Objects(
                    positions[rows], *(None if each is None else each[rows] for each in (weights, shifts))
                )

        checks = CatalogueChecks(name, count, setup.box_size)
        for doubt in _judged(name, chunks(), checks, setup.axis if setup.line_of_sight else None):
            warnings.warn(doubt, PcovWarning, stacklevel=3)
        unit = tracer_painter.weight_unit(chunk.weights for chunk in chunks() if chunk.weights is not None)

        def stream(view: Setup) -> MeshStream:
            axis, reach = view.axis if view.line_of_sight else None, view.bins.soft_reach
            pairs = PairsOfBox(wanted, view.box_size, view.axis, at_least=count) if wanted else None
            painter = tracer_painter.TracerPainter(name, chunks, canvas, axis, reach, unit, pairs=pairs)
            return painter.stream(view.interlaced)

        return stream


def _judged(
    name: str, chunks: Iterator[tracer_painter.Objects], checks: CatalogueChecks, axis: int | None
) -> list[str]:
    moving = False
    for index, chunk in enumerate(chunks):
        others, moving = (chunk.weights, chunk.shifts), chunk.shifts is not None
        weighted = None if chunk.weights is None else chunk.weights > 0
        checks.add_rows(chunk.positions, index * CHUNK, (each for each in others if each is not None), weighted)
        checks.add_kept(len(chunk.positions), chunk.shifts, chunk.weights, index * CHUNK)
    doubts = checks.require_one_box(axis)
    if moving and (fault := unreal_shifts(checks.rms_velocity)):
        doubts.append(f"{name} has {fault}: give v/(aH), in Mpc/h")
    return doubts


def _numbers(name: str, values: np.ndarray, shape: tuple[int | None, ...]) -> np.ndarray:
    array = numbers(name, values)
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits:
        wanted = str(shape).replace("None", "N")
        raise SettingsError(
            f"{name} has the shape {array.shape} and type {array.dtype}: give numbers of shape {wanted}"
        )
    return array


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The selected objects of one box. What neither the file nor the caller gave is None."""

    positions: np.ndarray  # Mpc/h, as in the file: neither shifted nor wrapped
    velocities: np.ndarray | None  # peculiar km/s
    masses: np.ndarray | None  # Msun/h
    weights: np.ndarray | None
    box_size: float | None
    redshift: float | None
    shifted: bool  # the positions are known to be in redshift space already
    _motion: tuple[np.ndarray, float] | None = field(default=None, repr=False)

    __repr__ = briefly

    @property
    def shifts(self) -> np.ndarray | None:
        """v/(aH) in Mpc/h, for `measure_catalogue`. Positions that are shifted already have none left to apply."""
        return None if self.shifted or self._motion is None else self._motion[0] * self._motion[1]


@public
def read_catalogue(
    path: str | os.PathLike, *, cosmology: str | dict[str, float] | Cosmology | None = None, **keys: Any
) -> Catalogue:
    """Read haloes or galaxies in any format, and select among them.

    Args:
        path: the file, or a glob that matches only it.
        cosmology: for the shifts, it takes the place of the file's Omega_m.
        keys: those of [input], such as columns, box_size, redshift, min_mass, hosts_only and keep_fraction.

    Returns:
        A `Catalogue`, whose `positions`, `weights` and `shifts` are as `measure_catalogue` takes them.

    Example:
        >>> pcov.read_catalogue("sims/0/points.npy", box_size=400.0).positions.shape
        (5000, 3)
    """
    options, chosen = checked_keys(keys, cosmology)
    box = Box.of(open_table(a_path("path", path), options.dataset).catalogue, options, chosen)
    if box.length_unit is None:
        box.required_lengths()
    reader, motion, unit = box.reader, box.motion, box.length_unit
    assert reader is not None and motion is not None and unit is not None
    to_km_per_s = motion.km_per_s(options, chosen) if motion.has_velocities else None
    checks = CatalogueChecks(box.source.path, reader.count, box.lengths.box_size if box.lengths else None)
    arrays = _gathered(reader, unit, checks)
    doubts = [*box.doubts, *box.questions.values(), *reader.judged(checks, box.shifts, box.shifted_along)]
    if "mass" in arrays and reader.mass_unit is None:
        doubts.append(f"{box.source.path} has masses that cannot be put in Msun/h: pass h if they are in Msun")
    warn_of(doubts)
    logging.getLogger("pcov").info("%s: %s", box.source.path, checks.account(box.shifts.factor))
    return Catalogue(
        arrays["position"],
        _scaled(arrays.get("velocity"), to_km_per_s),
        _scaled(arrays.get("mass"), reader.mass_unit),
        arrays.get("weight"),
        checks.box_size,
        box.redshift,
        box.shifted_along is not None,
        (arrays["velocity"], box.shifts.factor) if box.shifts.factor else None,
    )


def _gathered(reader: ObjectReader, unit: float, checks: CatalogueChecks) -> dict[str, np.ndarray]:
    at_once = reader.selection == Selection() and reader.columns.reads_only_what_is_asked
    arrays: dict[str, np.ndarray] = {}
    count, size = 0, reader.count if at_once else None
    for chunk in reader.selected(range(reader.count), ["velocity", "mass", "weight"], unit, checks, size):
        if at_once and len(chunk["position"]) == reader.count:
            return chunk
        for role, values in chunk.items():
            if role not in arrays:
                # Pages that no selected row reaches are never touched.
                order: Any = "C" if values.flags.c_contiguous else "F"
                arrays[role] = np.empty((reader.count, *values.shape[1:]), values.dtype, order)
            elif values.itemsize > arrays[role].itemsize:
                arrays[role] = np.concatenate(
                    [arrays[role][:count], np.empty((reader.count - count, *values.shape[1:]))]
                )
            arrays[role][count : count + len(values)] = values
        count += len(chunk["position"])
    return {role: values[:count] for role, values in arrays.items()}


def _scaled(values: np.ndarray | None, factor: float | None) -> np.ndarray | None:
    return None if values is None or factor is None else values if factor == 1 else values * factor
