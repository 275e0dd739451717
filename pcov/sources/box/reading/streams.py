"""From an opened box, or an array, to the planes of its mesh, as a stream or whole in memory."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from ducc0 import fft

from pcov.errors import InputError
from pcov.formats.contents import StoredMesh, StoredSnapshot
from pcov.formats.header import require_real_cube
from pcov.painting.canvas import INTERLACING_SHIFT, Canvas
from pcov.painting.mesh_stream import MeshStream, working_unit
from pcov.painting.tracer_painter import FIRST_WEIGHTS, Objects, TracerPainter, weight_unit
from pcov.pairs.gathering import PairsOfBox
from pcov.parallel.group import SOLO, Group
from pcov.parallel.machine import memory_at_hand
from pcov.sources.box.reading.box import Box, Field
from pcov.sources.box.reading.catalogue_checks import CatalogueChecks
from pcov.sources.box.reading.objects import ObjectReader
from pcov.sources.box.reading.particles import DARK_MATTER, ParticlePainter
from pcov.sources.box.reading.snapshot_checks import SnapshotChecks

_EXACT_MASS = 0.005  # a snapshot that is this near to its header's mass needs no other check


def stream_of(box: Box, group: Group = SOLO, soft_reach: int = 1, pairs: PairsOfBox | None = None) -> MeshStream:
    """A catalogue's momentum and weights are kept for the modes out to `soft_reach`, and its objects for `pairs`."""
    source = box.source
    if isinstance(source, StoredMesh):
        return MeshStream(
            str(source.path),
            box.nmesh,
            lambda wanted, shift: source.planes(wanted),
            quantity=box.options.quantity,
            unit=working_unit(source.planes(range(box.nmesh))),
            transposed=source.transposed,
            group=group,
        )
    canvas = Canvas(box.required_lengths().box_size, box.nmesh, box.assignment or "CIC", group)
    if isinstance(source, StoredSnapshot):
        return _snapshot_stream(box, source, canvas)
    assert box.reader is not None
    box.require_answers()
    return _catalogue_stream(box, box.reader, canvas, soft_reach, pairs)


def _snapshot_stream(box: Box, snapshot: StoredSnapshot, canvas: Canvas) -> MeshStream:
    side, axis, checks = box.required_lengths().file_box_size, box.shifts.axis, None
    weighed_whole = box.mass_share is not None and abs(box.mass_share - 1) < _EXACT_MASS
    if not weighed_whole and DARK_MATTER not in box.left_out:  # stars, say, need not fill the box
        checks = SnapshotChecks(snapshot.path, snapshot.count(), side, box.mass_share)
    shift = None if axis is None else (axis, (box.shifts.factor or 0) * side / canvas.box_size)
    painter = ParticlePainter(snapshot, replace(canvas, box_size=side), checks, shift)
    return MeshStream(
        str(snapshot.path),
        box.nmesh,
        painter.slab,
        quantity="particles",
        shifts=(0.0, INTERLACING_SHIFT) if box.interlaced else (0.0,),
        shot_noise=lambda: canvas.box_size**3 * painter.noise_per_volume,
        group=canvas.group,
    )


def _catalogue_stream(
    box: Box, reader: ObjectReader, canvas: Canvas, soft_reach: int, pairs: PairsOfBox | None
) -> MeshStream:
    """Each rank reads its share of the rows."""
    path, factor, group = reader.catalogue.path, box.shifts.factor, canvas.group
    checks = CatalogueChecks(path, reader.count, canvas.box_size)
    roles = ["weight"] + ["velocity"] * (factor is not None)

    def objects() -> Iterator[Objects]:
        for chunk in reader.selected(group.share(reader.count), roles, box.length_unit or 1.0, checks):
            shifts = None if factor is None else np.multiply(chunk["velocity"], factor, dtype=float)
            yield Objects(chunk["position"], chunk.get("weight"), shifts)
        if group.size == 1:
            checks.require_some()  # before the painter, which cannot say why

    def judge() -> None:
        checks.merge(group)
        stream.doubts, stream.account = reader.judged(checks, box.shifts, box.shifted_along), checks.account(factor)

    first = reader.chunks(range(reader.count * ("weight" in reader.roles)), ["weight"], FIRST_WEIGHTS)
    unit = weight_unit(chunk["weight"] for chunk in first)
    painter = TracerPainter(str(path), objects, canvas, box.shifts.axis, soft_reach, unit, judge, pairs)
    stream = painter.stream(box.interlaced)
    return stream


def array_stream(delta: np.ndarray) -> MeshStream:
    """A density contrast that is already in memory."""
    delta = np.asarray(delta)
    require_real_cube("delta", delta.shape, delta.dtype)
    transposed = delta.flags.f_contiguous
    planes = delta.T if transposed else delta
    return MeshStream(
        "delta",
        len(delta),
        lambda wanted, shift: (planes[x] for x in wanted),
        quantity="contrast",
        transposed=transposed,
    )


def field_of(box: Box) -> tuple[Field, list[str]]:
    """With any doubts that reading it raised."""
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
    field = Field(delta, box_size, box.assignment, box.redshift, stream.shot_noise(), box.options.line_of_sight)
    return field, [*box.doubts, *stream.doubts]


def _interlaced(delta: np.ndarray, shifted: np.ndarray) -> np.ndarray:
    """The mean of two paintings, once the second is moved back: their odd aliases cancel."""
    nmesh, modes = len(delta), fft.r2c(shifted)
    phase = np.exp(2j * np.pi * INTERLACING_SHIFT * np.fft.fftfreq(nmesh))
    for factor in (phase[:, None, None], phase[:, None], phase[: nmesh // 2 + 1]):
        modes *= factor.astype(np.complex64)
    delta += fft.c2r(modes, lastsize=nmesh, forward=False, inorm=2, out=shifted, allow_overwriting_input=True)
    delta /= 2
    return delta
