"""Everything that is measured of one box for its triangles."""

from collections.abc import Sequence

import numpy as np

from pcov.core.parts import Part
from pcov.errors import SettingsError
from pcov.parallel.machine import memory_at_hand
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import OfMeshes
from pcov.spectra.triangles import KEY, Triangles
from pcov.statistics.bispectrum.cells import ModeCells, cells_for, soft_edges
from pcov.statistics.bispectrum.measuring.local import MOST_WAITING, LocalTriangles
from pcov.statistics.bispectrum.measuring.modes import ListedModes, listed_modes, mean_in_cells, whole_cube
from pcov.statistics.bispectrum.measuring.rests import rest_meshes, transformed_rests
from pcov.statistics.bispectrum.measuring.spectra import SAMPLE_BYTES, residual_spectrum, sample_size, take_off_slopes
from pcov.statistics.bispectrum.sums import TriangleSums

_BYTES_A_MODE = 40  # of the whole cube, with the lists of its modes


def cells_of(triangles: Triangles, setup: Setup) -> ModeCells:
    return cells_for(triangles.edges, soft_edges(setup.bins), setup.line_of_sight is not None)


def require_memory(triangles: Triangles, setup: Setup) -> None:
    """Of each process. Ranks that share a box share its work, but each holds all its fields."""
    reach = (cells := cells_of(triangles, setup)).reach
    of_fields = max(mesh.memory for mesh in rest_meshes(cells))
    of_modes = _BYTES_A_MODE * (2 * reach + 1) ** 3
    of_rests = min(MOST_WAITING + SAMPLE_BYTES, len(triangles.rests) * 8 * (2 * reach + 1) ** 3)
    if (need := of_fields + of_modes + of_rests) > (memory := memory_at_hand()):
        raise SettingsError(
            f"{KEY} to {triangles.edges[-1]:g} k_f is past the memory: measuring a box needs about {need / 1e9:.3g} "
            f"GB, with {memory / 1e9:.3g} GB at hand. Lower the last edge, or widen the bins"
        )


def measure_triangles(triangles: Triangles, box: OfMeshes) -> Sequence[Part]:
    """Every rank of the box's group calls this, and every rank gets the result."""
    (field,), (band,), group = box.fields, box.bands, box.group
    _require_equal_weights(field)
    cells = cells_of(triangles, field.setup)
    modes = listed_modes(cells)

    # From here on the line of sight is along x.
    cube = np.ascontiguousarray(whole_cube(band, modes.reach, group).transpose(np.roll(box.axes, 1)))
    soft = np.roll(cells.soft_vectors, -field.setup.axis, axis=1)
    delta, soft_delta = (cube.ravel()[modes.in_cube(each)] for each in (modes.vectors, soft.T))
    power = mean_in_cells(np.abs(delta).astype(float) ** 2, modes.starts)
    # In units of its rms, the field's sixth power stays within single precision.
    unit = np.sqrt(cells.modes @ power) or 1.0
    cube /= np.float32(unit)

    sample = modes.sample(sample_size(triangles, cells))
    local = LocalTriangles(cube, modes, cells, soft)
    rests = np.zeros((len(triangles.rests), len(sample.places)), np.complex64)
    root_weights = np.sqrt(sample.weights).astype(np.float32)
    for mesh in rest_meshes(cells):
        end = max(local.wanted[rest].stop for rest in mesh.balls)
        for_local, for_sample = mesh.places(modes.vectors[:, :end]), mesh.places(modes.vectors[:, sample.places])
        for rest, transform in transformed_rests(mesh, triangles, cube, modes.legs, group):
            local.add(rest, transform.take(for_local[local.wanted[rest]]))
            np.multiply(transform.take(for_sample), root_weights, out=rests[rest])
    sums, rests = unit**3 * group.sum(local.sums()), group.sum(rests)

    starts = sample.starts
    slopes = unit * take_off_slopes(rests, delta[sample.places] * (root_weights / np.float32(unit)), starts)
    # [q = 0 or soft, bin, cell']: the power of the leg's modes p, summed over those with q − p in each cell
    weights = np.array([cells.in_legs(power[:, None] * cells.overlaps(at_soft_q)) for at_soft_q in (False, True)])
    residuals = [
        [residual_spectrum(rests, leg.rests, starts, of_leg) for leg, of_leg in zip(triangles.legs, each, strict=True)]
        for each in weights
    ]
    at_soft_q = sums[1:] - _of_legs_that_cancel(triangles, cells, modes, power, soft, soft_delta)
    found = TriangleSums.of(cells, sums[0].real, at_soft_q, power, slopes, residuals, unit**4 * weights.sum(axis=2))
    return found.as_parts()


def _of_legs_that_cancel(
    triangles: Triangles, cells: ModeCells, modes: ListedModes, power: np.ndarray, soft: np.ndarray, delta: np.ndarray
) -> np.ndarray:
    """[q, triangle]: the terms in which the shortest leg is −p to another's p, so that the third is the soft mode.

    They have no counterpart at q = 0. Where the shortest leg itself is the soft mode, R̃(0) was never summed.
    """
    variance = cells.in_legs(cells.modes * power)  # of each bin's field
    soft_leg = modes.legs.ravel()[modes.in_cube(soft.T)][:, None]
    i, j, l = triangles.bins.T  # noqa: E741
    times = ((i == j) & (soft_leg == l)).astype(int) + ((i == l) & (soft_leg == j))
    # The three orders of (q, q, −q) would each go twice.
    twice = 3 * ((i == l) & (soft_leg == i)) * np.abs(delta[:, None]) ** 2
    return (times * variance[i] - twice) * delta[:, None]


def _require_equal_weights(field: Measurement) -> None:
    """The shot noise of B would need the fields of w² and w³."""
    if field.tracers and abs(field.subtracted_noise * field.tracers.count / field.setup.volume - 1) > 1e-5:
        raise SettingsError(
            f"{KEY} takes catalogues without weights, as the bispectrum's shot noise is subtracted as for equal ones. "
            "Leave the weights out, or paint the catalogue and give its mesh, whose bispectrum keeps its shot noise"
        )
