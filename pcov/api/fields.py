"""Reading and measuring one box, from Python."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcov import config
from pcov.binning import Bins, Edges
from pcov.config.edges import expand_edges
from pcov.config.theory_keys import fiducial_for
from pcov.direction import canonical_line_of_sight, checked_multipoles, require_one_axis
from pcov.errors import PcovWarning, SettingsError
from pcov.inputs.discover import find_one
from pcov.inputs.options import ReadOptions
from pcov.inputs.power_spectra import SpectrumLike
from pcov.painting.mesh_stream import MeshStream
from pcov.sections import known_keys, unknown_key, validated
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import measure_mesh
from pcov.sources.box.reading.box import Box, Field
from pcov.sources.box.reading.streams import array_stream, field_of
from pcov.theory.cosmology import Cosmology


def read_field(
    path: str | os.PathLike,
    nmesh: int | None = None,
    assignment: str | None = None,
    box_size: float | None = None,
    *,
    cosmology: str | dict[str, float] | Cosmology | None = None,
    **keys: Any,
) -> Field:
    """Read a mesh, or paint a snapshot or a catalogue, as a density contrast.

    `keys` are the other keys of [input]. With `line_of_sight`, `cosmology` takes the place of the file's Omega_m.
    """
    given = keys | {"nmesh": nmesh, "assignment": assignment, "box_size": box_size}
    options, chosen = checked_keys(given, cosmology)
    require_one_axis(options.line_of_sight, "read_field gives one field")
    field, doubts = field_of(Box.open(find_one(path), options, chosen))
    for doubt in doubts:
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    return field


def checked_keys(keys: dict[str, Any], cosmology: Any) -> tuple[ReadOptions, Cosmology | None]:
    known = list(known_keys(ReadOptions))
    for key in keys.keys() - known:
        raise SettingsError(unknown_key(key, known))
    return ReadOptions(**keys), validated(config.TheorySection, {"cosmology": cosmology}).cosmology


def measure(
    delta: np.ndarray,
    box_size: float,
    assignment: str,
    soft: Edges | None = None,
    hard: Edges | None = None,
    fiducial_power: SpectrumLike | None = None,
    redshift: float | None = None,
    line_of_sight: str | None = None,
    ells: Sequence[int] | None = None,
) -> Measurement:
    """Measure one box from its density contrast.

    `box_size` is in Mpc/h, `assignment` names the window to remove, and the edges are in units of k_f. With a
    `line_of_sight`, the field is taken to be in redshift space already.
    """
    soft, hard = expand_edges(soft), expand_edges(hard)
    stream, setup = prepared(
        delta, box_size, assignment, partial(Bins.for_mesh, box_size, soft=soft, hard=hard), redshift
    )
    line_of_sight = canonical_line_of_sight(line_of_sight)
    require_one_axis(line_of_sight, "a field has no velocities")
    setup = replace(setup, line_of_sight=line_of_sight, ells=checked_multipoles(ells, line_of_sight))
    for note in setup.bins.snapping_notes(soft, hard):
        warnings.warn(note, PcovWarning, stacklevel=2)
    measurement = measure_mesh(stream, setup, fiducial_for(fiducial_power, setup))
    for doubt in stream.doubts:
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    return measurement


def prepared(
    delta: np.ndarray, box_size: float, assignment: str, bins: Callable[[int], Bins], redshift: float | None = None
) -> tuple[MeshStream, Setup]:
    """A caller's arguments, checked and in the form that the estimators take. `bins` is given the mesh's size."""
    given = ReadOptions(box_size=box_size, assignment=assignment, redshift=redshift)
    if given.box_size is None or given.assignment is None:
        raise SettingsError('measure needs box_size, in Mpc/h, and assignment ("none" if no window is to be removed)')
    stream = array_stream(delta)
    return stream, Setup(float(box_size), stream.nmesh, given.assignment, bins(stream.nmesh), redshift)
