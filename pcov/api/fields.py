"""Reading and measuring one box, from Python."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcov.api.given import a_side, public, warn_of
from pcov.api.triangles import given_triangles, parts_for
from pcov.arguments import a_path, numbers
from pcov.binning import Bins, Edges
from pcov.config.theory_keys import TheorySection
from pcov.direction import canonical_line_of_sight, checked_multipoles, require_one_axis
from pcov.edges import given_edges
from pcov.errors import SettingsError
from pcov.inputs.discover import find_one
from pcov.inputs.options import ReadOptions
from pcov.inputs.power_spectra import SpectrumLike
from pcov.painting.mesh_stream import MeshStream
from pcov.sections import Section, validated
from pcov.sources.box.fiducial import fiducial_for
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import measure_mesh
from pcov.sources.box.reading.box import Box, Field
from pcov.sources.box.reading.streams import array_stream, field_of
from pcov.theory.cosmology import Cosmology


@public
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

    Args:
        path: the file, or a glob that matches only it.
        nmesh, assignment, box_size: as in [input], where the file does not say. The size is in Mpc/h.
        cosmology: with `line_of_sight`, it takes the place of the file's Omega_m.
        keys: the other keys of [input], such as line_of_sight, quantity, dataset and redshift.

    Returns:
        A `Field`, with `delta`, `box_size`, `assignment`, `redshift` and `shot_noise`. What is not known is None.

    Example:
        >>> pcov.read_field("delta.npy", box_size=400.0, assignment="none").delta.shape
        (24, 24, 24)
    """
    given = keys | {"nmesh": nmesh, "assignment": assignment, "box_size": box_size}
    options, chosen = checked_keys(given, cosmology)
    require_one_axis(options.line_of_sight, "read_field gives one field")
    field, doubts = field_of(Box.open(find_one(a_path("path", path)), options, chosen))
    warn_of(doubts)
    return field


def checked_keys(keys: dict[str, Any], cosmology: Any) -> tuple[ReadOptions, Cosmology | None]:
    return read_options(**keys), validated(TheorySection, {"cosmology": cosmology}).cosmology


class _Input(Section):
    input: ReadOptions


def read_options(**keys: Any) -> ReadOptions:
    """Checked as those of a configuration are."""
    plain = {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value for key, value in keys.items()
    }
    try:
        return validated(_Input, {"input": plain}).input
    except SettingsError as error:
        raise SettingsError(re.sub(r"\binput(\.|: )", "", str(error))) from None


@public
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
    *,
    triangles: Edges | None = None,
) -> Measurement:
    """Measure one periodic box from its density contrast.

    Args:
        delta: a cubic array, whose mean is 0.
        box_size: in Mpc/h.
        assignment: the window to remove: "NGP", "CIC", "TSC", "PCS" or "none".
        soft, hard: the bins' edges, in units of k_f = 2π/L.
        fiducial_power: for the paper's optimal estimator: a table's path, a pair (k, P), or a function of k.
        redshift: of the box, which a fit with a cosmology needs.
        line_of_sight: "x", "y" or "z", if the field is in redshift space.
        ells: the multipoles; by default 0, 2 and 4 in redshift space.
        triangles: the edges of the legs' bins, in k_f, to measure the bispectrum too. They are the default of `hard`.

    Returns:
        A `Measurement`, for `estimate` or `save`.

    Example:
        >>> pcov.measure(np.load("delta.npy"), 400.0, "none", hard=[4, 7, 10]).power.shape
        (2,)
    """
    soft, hard, box_size = given_edges("soft", soft), given_edges("hard", hard), a_side(box_size)
    wanted, hard = given_triangles(triangles, hard)

    def bins_on(nmesh: int) -> Bins:
        if wanted:
            wanted.require_on(nmesh)
        return Bins.for_mesh(box_size, nmesh, soft, hard)

    stream, setup = prepared(delta, box_size, assignment, bins_on, redshift)
    line_of_sight = canonical_line_of_sight(line_of_sight)
    require_one_axis(line_of_sight, "a field has no velocities")
    setup = replace(setup, line_of_sight=line_of_sight, ells=checked_multipoles(ells, line_of_sight))
    warn_of(setup.bins.snapping_notes(soft, hard))
    measurement = measure_mesh(stream, setup, fiducial_for(fiducial_power, setup), parts=parts_for(wanted, setup))
    warn_of(stream.doubts)
    return measurement


def prepared(
    delta: np.ndarray, box_size: float, assignment: str, bins: Callable[[int], Bins], redshift: float | None = None
) -> tuple[MeshStream, Setup]:
    """A caller's arguments, checked and in the form that the estimators take. `bins` is given the mesh's size."""
    given = read_options(box_size=a_side(box_size), assignment=assignment, redshift=redshift)
    if given.box_size is None or given.assignment is None:
        raise SettingsError('measure needs box_size, in Mpc/h, and assignment ("none" if no window is to be removed)')
    stream = array_stream(numbers("delta", delta))
    return stream, Setup(given.box_size, stream.nmesh, given.assignment, bins(stream.nmesh), given.redshift)
