"""From an opened box to the planes of its mesh, as a stream or whole in memory."""

from dataclasses import replace

import numpy as np
from ducc0 import fft

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredMesh, StoredSnapshot
from pcov.inputs import particles
from pcov.inputs.box import Box, Field
from pcov.inputs.objects import CataloguePainter
from pcov.inputs.snapshot_checks import SnapshotChecks
from pcov.inputs.units import Lengths
from pcov.painting.canvas import INTERLACING_SHIFT, Canvas
from pcov.painting.mesh_stream import MeshStream, working_unit
from pcov.parallel.group import SOLO, Group
from pcov.parallel.machine import memory_at_hand

_EXACT_MASS = 0.005  # a snapshot that is this near to its header's mass needs no census


def stream_of(box: Box, group: Group = SOLO, soft_reach: int = 1) -> MeshStream:
    """A catalogue's momentum and weights are kept for the modes out to `soft_reach`."""
    source, name = box.source, str(box.source.path)
    if isinstance(source, StoredMesh):
        return MeshStream(
            name,
            box.nmesh,
            lambda wanted, shift: source.planes(wanted),
            quantity=box.options.quantity,
            unit=working_unit(source.planes(range(box.nmesh))),
            transposed=source.transposed,
            group=group,
        )
    lengths = box.required_lengths()
    canvas = Canvas(lengths.box_size, box.nmesh, box.assignment or "CIC", group)
    if isinstance(source, StoredCatalogue):
        assert box.reader is not None
        box.require_answers()
        objects = CataloguePainter(box.reader, box.length_unit or 1.0, box.shifts, canvas)
        return objects.stream(soft_reach, box.interlaced, box.shifted_along)
    axis, factor = box.shifts.axis, (box.shifts.factor or 0) * lengths.file_box_size / lengths.box_size
    painter = particles.Painter(
        source,
        replace(canvas, box_size=lengths.file_box_size),
        _census(box, source, lengths),
        None if axis is None else (axis, factor),
    )
    return MeshStream(
        name,
        box.nmesh,
        painter.slab,
        quantity="particles",
        shifts=(0.0, INTERLACING_SHIFT) if box.options.interlace else (0.0,),
        shot_noise=lambda: lengths.box_size**3 * painter.noise_per_volume,
        group=group,
    )


def _census(box: Box, snapshot: StoredSnapshot, lengths: Lengths) -> SnapshotChecks | None:
    weighed_whole = box.mass_share is not None and abs(box.mass_share - 1) < _EXACT_MASS
    # Stars, say, need not fill the box.
    if weighed_whole or particles.DARK_MATTER in box.left_out:
        return None
    return SnapshotChecks(
        snapshot.path, sum(map(snapshot.count, snapshot.types)), lengths.file_box_size, box.mass_share
    )


def field_of(box: Box) -> Field:
    need, memory = 4.0 * box.nmesh**3 * (4 if box.options.interlace else 1), memory_at_hand()
    if need > memory:
        raise InputError(
            f"{box.source.path}: a {box.nmesh}^3 mesh is past the memory at hand ({need / 1e9:.3g} GB of "
            f"{memory / 1e9:.3g}). Use a smaller nmesh, or `pcov run`, which can share a mesh between nodes"
        )
    stream = stream_of(box)
    delta = stream.contrast(0.0)
    if box.options.interlace:
        delta = _interlaced(delta, stream.contrast(INTERLACING_SHIFT))
    box_size = box.lengths.box_size if box.lengths else None
    return Field(delta, box_size, box.assignment, box.redshift, stream.shot_noise(), box.options.line_of_sight)


def _interlaced(delta: np.ndarray, shifted: np.ndarray) -> np.ndarray:
    """The mean of two paintings, once the second is moved back: their odd aliases cancel."""
    nmesh, modes = len(delta), fft.r2c(shifted)
    phase = np.exp(2j * np.pi * INTERLACING_SHIFT * np.fft.fftfreq(nmesh))
    for factor in (phase[:, None, None], phase[:, None], phase[: nmesh // 2 + 1]):
        modes *= factor.astype(np.complex64)
    delta += fft.c2r(modes, lastsize=nmesh, forward=False, inorm=2, out=shifted, allow_overwriting_input=True)
    delta /= 2
    return delta
