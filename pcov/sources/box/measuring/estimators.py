"""Everything that is measured on one box. The formulas are in docs/method-boxes.md."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ducc0 import fft

from pcov.binning import Bins, reach, shell_counts, sum_in_bins
from pcov.core.parts import PartMaker, no_parts
from pcov.errors import SettingsError
from pcov.painting.assignment import ORDER
from pcov.painting.coarse import COARSE_ASSIGNMENT, CoarseMeshes
from pcov.painting.mesh_stream import MeshStream
from pcov.parallel.group import SOLO, Group
from pcov.parallel.machine import memory_at_hand
from pcov.sources.box.joint_shells import layer_of
from pcov.sources.box.measurement import LocalPower, Measurement, Setup, SoftModes, Tracers
from pcov.sources.box.measuring.disconnected import disconnected_sums
from pcov.sources.box.measuring.shells import FOURTH_MOMENTS, shells_by_direction, shells_with_response
from pcov.sources.box.measuring.two_leg import pair_counts, two_leg_modes
from pcov.spectra.band import Band, at_vectors, plane_shares
from pcov.spectra.field_pairs import FieldPairs
from pcov.spectra.local import Legs, local_sums
from pcov.spectra.ring import PLANES_PER_PASS
from pcov.spectra.transform import PLANES_PER_ROUND, MeshSource, band_limited

_COPIES = 3


def band_reach(bins: Bins, nmesh: int) -> int:
    """The largest component that any estimator needs. Modes on or past a Nyquist plane count as zero."""
    return min(reach(bins.end_shell) + bins.soft_reach, (nmesh - 1) // 2)


def working_bytes(setup: Setup, ranks: int = 1, fields: int = 1) -> float:
    """Roughly the memory that each of `ranks` ranks needs for a box, apart from its input."""
    cut, halo, nmesh = band_reach(setup.bins, setup.nmesh), setup.bins.soft_reach, setup.nmesh
    width, own = 2 * cut + 1, max(map(len, plane_shares(cut + 1, ranks)))
    band = (own + 2 * halo) * width**2
    transforming = (own * nmesh + 2 * PLANES_PER_ROUND * (cut + 1)) * width + 3 * nmesh**2
    planes = PLANES_PER_PASS + 2 * halo
    summing = band / 2 + max(2 * planes + 2 * halo, (1 + len(setup.ells)) * planes) * (1.1 * width) ** 2
    of_modes = np.dtype(np.complex64).itemsize * (fields * band + max(transforming, fields * summing))
    return of_modes + _bytes_of_moments(setup, fields)


def _bytes_of_moments(setup: Setup, fields: int) -> float:
    """Every rank holds them whole, for each pair of pairs of fields. Summing and storing them takes copies."""
    fourths = FOURTH_MOMENTS * (layer_of(np.array(setup.bins.end_shell)) + 1)
    disconnected = (len(setup.bins.soft) - 1) * len(setup.rows) ** 2
    return float(_COPIES * np.dtype(float).itemsize * len(FieldPairs(fields)) ** 2 * (fourths + disconnected))


def measure_along(
    axes: Sequence[str | None],
    source: Callable[[Setup], MeshStream],
    setup: Setup,
    fiducial: Callable[[np.ndarray], np.ndarray] | None = None,
    group: Group = SOLO,
    parts: PartMaker = no_parts,
) -> Measurement:
    """Measure one box along each of these lines of sight. `source` gives its mesh for one of them."""

    def measured(view: Setup) -> Measurement:
        stream = source(view)
        found = measure_mesh(stream, view, fiducial, group, parts)
        return replace(found, pair_counts=stream.pairs.counted() if stream.pairs else None)

    first, *others = (measured(replace(setup, line_of_sight=axis)) for axis in axes)
    return replace(first, other_axes=tuple(others))


def measure_mesh(
    source: MeshSource,
    setup: Setup,
    fiducial: Callable[[np.ndarray], np.ndarray] | None = None,
    group: Group = SOLO,
    parts: PartMaker = no_parts,
) -> Measurement:
    """Measure one box. Every rank of the group calls this, and every rank gets the result."""
    transformed = measure_meshes([source], [setup], fiducial, group)
    return replace(transformed.fields[0], parts=tuple(parts(transformed)))


class OfMeshes(NamedTuple):
    """A box in Fourier space, with what is always measured on it."""

    fields: list[Measurement]
    local: LocalPower  # of every pair
    bands: list[Band]
    axes: tuple[int, ...]  # the bands' index of each of the box's axes, and of the line of sight last
    group: Group


def measure_meshes(
    sources: Sequence[MeshSource],
    setups: Sequence[Setup],
    fiducial: Callable[[np.ndarray], np.ndarray] | None,
    group: Group,
) -> OfMeshes:
    """The fields of one box. Their setups may differ only in how each is painted."""
    if group.size == 1:
        _require_memory(max(setups, key=lambda each: each.nmesh), len(setups))
    bins, transposed = setups[0].bins, all(source.transposed for source in sources)
    if any(setup.is_plain_matter for setup in setups):
        pair_counts(bins, group)  # it may refuse the bins, which is best known before the mesh is read

    bands, cut = [], min(band_reach(bins, setup.nmesh) for setup in setups)
    for source, setup in zip(sources, setups, strict=True):
        band = band_limited(source, setup.assignment, cut, bins.soft_reach, group)
        bands.append(band if source.transposed == transposed else band.transposed(group))
    stored = (2, 1, 0) if transposed else (0, 1, 2)
    axes = tuple(stored[(setups[0].axis + step) % 3] for step in (1, 2, 3))
    vectors = bins.soft_vectors[:, stored]
    local, pair_sums = _local_power(bands, setups, vectors, axes, group)

    def alone(index: int) -> Measurement:
        source, setup, band = sources[index], setups[index], bands[index]
        soft_field = _soft_field(band, bins, group)
        delta = at_vectors(soft_field[bins.soft_reach :], vectors)
        if setup.is_plain_matter:
            shells = shells_with_response(band, soft_field, bins.end_shell, group)
            modes = two_leg_modes(band, setup, vectors, delta, pair_sums[index], shells.squares, fiducial, group)
        else:
            shells = shells_by_direction(band, bins.end_shell, axes[-1] if setup.line_of_sight else None, group)
            modes = SoftModes(delta)
        first_row = FieldPairs(len(bands)).autos[index] * len(setup.rows)
        own = local.of_rows(slice(first_row, first_row + len(setup.rows)))
        tracers = None if (coarse := source.tracers()) is None else tracer_modes(coarse, setup, delta)
        return Measurement(setup, modes, shells, source.shot_noise(), local=own, tracers=tracers)

    return OfMeshes([alone(index) for index in range(len(bands))], local, bands, axes, group)


def described(setup: Setup, fields: int) -> str:
    return f"a {setup.nmesh}^3 mesh" + f" for each of {fields} fields" * (fields > 1)


def _require_memory(setup: Setup, fields: int) -> None:
    if (need := working_bytes(setup, fields=fields)) > (memory := memory_at_hand()):
        raise SettingsError(
            f"{described(setup, fields)} with bins.hard to {setup.bins.hard[-1]:g} k_f is past the memory: it "
            f"needs about {need / 1e9:.3g} GB, with {memory / 1e9:.3g} GB at hand. Lower that edge or nmesh"
            + (", or take fewer fields" if fields > 1 else ", or use `pcov run`, which can share a mesh between nodes")
        )


def _local_power(
    bands: Sequence[Band], setups: Sequence[Setup], vectors: np.ndarray, axes: tuple[int, ...], group: Group
) -> tuple[LocalPower, dict[int, np.ndarray]]:
    """Equations (E2) and (E3), or for several fields (M2) and (M3).

    For each field that is matter in real space, also D[q, hard bin], the paper's sum with two legs.
    """
    setup, pairs = setups[0], FieldPairs(len(bands))
    weights = setup.rows.weights(max(setup.ells) // 2 + 1)  # [multipole, n]
    in_bins = sum_in_bins(shell_counts(setup.bins.end_shell), setup.bins.hard)
    modes = np.tile(in_bins, len(pairs) * len(weights)).astype(float)  # n_a of each row

    of_matter = [field for field, each in enumerate(setups) if each.is_plain_matter]
    legs = Legs(held=bands, free=bands, weights=weights, axis=axes[-1])
    by_bin = [local_sums(legs, shells.start, shells.stop, of_matter) for shells in setup.bins.hard_shells]

    def over_ranks(of_bins: list[Any]) -> np.ndarray:
        """[q, row]."""
        return at_vectors(group.sum(np.stack(of_bins, axis=-1)), vectors).reshape(len(vectors), -1)

    one_leg = over_ranks([pairs.symmetric_part(each.one_leg).swapaxes(-1, -2) for each in by_bin])
    two_legs = {field: over_ranks([each.two_legs[field] for each in by_bin]) for field in of_matter}
    disconnected = disconnected_sums(bands, setup.bins, weights, axes, group).reshape(-1, len(modes), len(modes))
    local = LocalPower(
        modes=setup.volume**1.5 * one_leg / modes,
        disconnected=setup.volume**3 * disconnected / np.outer(modes, modes),
    )
    return local, two_legs


def _soft_field(band: Band, bins: Bins, group: Group) -> np.ndarray:
    """δ̃ at the soft modes and zero elsewhere, as [q_z + reach, q_x + reach, q_y + reach]."""
    cut = bins.soft_reach
    field = np.zeros((2 * cut + 1,) * 3, complex)
    for x, y, z in bins.soft_vectors.tolist():
        if z in band.own:
            value = band.plane(z, cut)[cut + x, cut + y]
            field[cut + z, cut + x, cut + y] = value
            field[cut - z, cut - x, cut - y] = value.conjugate()
    return group.sum(field)


def tracer_modes(coarse: CoarseMeshes, setup: Setup, delta: np.ndarray) -> Tracers:
    """The soft modes of a catalogue's squared weights, and equation (E9), of its momentum."""
    vectors = setup.bins.soft_vectors

    def at_soft_vectors(mesh: np.ndarray) -> np.ndarray:
        window = np.sinc(vectors / len(mesh)).prod(axis=1) ** ORDER[COARSE_ASSIGNMENT]
        return fft.r2c(mesh.astype(float))[tuple(vectors.T)] / window

    # Only the difference from δ̃ comes from the coarse mesh, so its images hardly matter.
    squared = delta if coarse.squared_weights is None else delta + at_soft_vectors(coarse.squared_weights)
    if coarse.shifts is None:
        return Tracers(coarse.count, squared)
    flow = np.array([at_soft_vectors(mesh) for mesh in coarse.shifts])
    along_q = np.einsum("qi,iq->q", setup.fundamental * vectors, flow)
    return Tracers(coarse.count, squared, momentum=-1j * along_q)
