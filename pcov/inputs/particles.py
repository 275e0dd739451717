"""Streaming a snapshot's particles onto a mesh, whole or in slabs."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

import numpy as np

from pcov.assignment import ORDER
from pcov.errors import InputError
from pcov.inputs.base import Particles, Snapshot
from pcov.inputs.painting import first_planes, paint
from pcov.parallel.group import Group

CHUNK = 1 << 19  # particles
_SAMPLE = 4096

Piece = tuple[Particles, int, int]


def typical_mass(snapshot: Snapshot, kind: int) -> float | None:
    run = next(run for run in snapshot.particles if run.type == kind)
    with np.errstate(all="ignore"):
        return None if run.masses is None else float(_masses(run, 0, min(run.count, _SAMPLE)).mean(dtype=float))


def select(snapshot: Snapshot, types: Sequence[int] | None) -> Snapshot:
    """The wanted types alone, checked for what painting needs."""
    if types is not None and (not types or set(types) - set(snapshot.types)):
        raise InputError(
            f"{snapshot.path} has the particle types {snapshot.types}, not {list(types)}: correct input.particle_types"
        )
    chosen = [run for run in snapshot.particles if types is None or run.type in types]
    # Particles that are all alike need no masses.
    alike = len({run.type for run in chosen}) == 1 and all(run.masses is None for run in chosen)
    for run in chosen:
        if run.positions is None or (run.masses is None and not alike):
            raise InputError(
                f"{run.path} has no {'positions' if run.positions is None else 'masses'} for its particles of type "
                f"{run.type}: choose the types to use with input.particle_types"
            )
    return dataclasses.replace(snapshot, particles=chosen)


def _pieces(snapshot: Snapshot, wanted: range) -> Iterator[Piece]:
    first = 0
    for run in snapshot.particles:
        stop = min(wanted.stop - first, run.count)
        for start in range(max(wanted.start - first, 0), stop, CHUNK):
            yield run, start, min(start + CHUNK, stop)
        first += run.count


def _positions(run: Particles, start: int, stop: int) -> np.ndarray:
    assert run.positions is not None
    positions = run.positions.read(start, stop)
    return positions.astype(np.float64 if positions.itemsize > 4 else np.float32, copy=False)


def _masses(run: Particles, start: int, stop: int) -> np.ndarray:
    if run.masses is None or isinstance(run.masses, int | float):
        return np.array([run.masses or 1.0])
    return run.masses.read(start, stop)


def extent(snapshot: Snapshot) -> np.ndarray:
    """How far the particles reach along each axis. It reads them all."""
    chunks = (_positions(*piece) for piece in _pieces(snapshot, range(sum(run.count for run in snapshot.particles))))
    with np.errstate(all="ignore"):
        return np.ptp([end for chunk in chunks for end in (chunk.min(axis=0), chunk.max(axis=0))], axis=0)


class Painter:
    """Each rank reads a share of the particles, and sends each to the ranks whose planes it touches."""

    def __init__(self, snapshot: Snapshot, box_size: float, nmesh: int, assignment: str, group: Group) -> None:
        """`box_size` is in the file's unit."""
        self._snapshot, self._box_size, self._nmesh = snapshot, box_size, nmesh
        self._assignment, self._group = assignment, group
        # Masses are taken relative to a typical one, which keeps any unit within single precision.
        self._mass_unit = max(typical_mass(snapshot, kind) or 0 for kind in snapshot.types) or 1.0
        self._mass_sums = np.zeros(2)

    @property
    def noise_per_volume(self) -> float:
        """Σm² / (Σm)², once the particles have been painted."""
        return float(self._mass_sums[1] / self._mass_sums[0] ** 2)

    def slab(self, wanted: range, shift: float) -> np.ndarray:
        group, total = self._group, sum(run.count for run in self._snapshot.particles)
        slab = np.zeros((len(wanted), self._nmesh, self._nmesh), np.float32)
        pieces = list(_pieces(self._snapshot, group.share(total)))
        self._mass_sums = np.zeros(2)
        # A rank that runs out of particles goes on receiving until every rank has.
        for piece in islice(chain(pieces, repeat(None)), max(group.gather(len(pieces)))):
            try:
                chunk = self._read(*piece) if piece else (np.empty((0, 3), np.float32), np.empty(0, np.float32))
                for positions, masses in self._delivered(shift, *chunk):
                    paint(slab, positions, self._box_size, self._assignment, masses, wanted.start, shift)
            except FloatingPointError:
                path = piece[0].path if piece else self._snapshot.path
                raise InputError(f"{path} holds positions that are NaN or far out of range: copy it again") from None
        self._mass_sums = group.sum(self._mass_sums)
        return slab

    def _read(self, run: Particles, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and a mass for each or one for all."""
        stored = _masses(run, start, stop)
        with np.errstate(all="ignore"):
            masses = np.divide(stored, self._mass_unit, dtype=float)
            sums = np.array([masses.sum(), masses @ masses]) * ((stop - start) // len(masses))
        if not (math.isfinite(sums[1]) and masses.min() >= 0 and self._mass_unit > 0):
            raise InputError(f"{run.path} holds masses that are negative or not finite: copy or write it again")
        self._mass_sums += sums
        return _positions(run, start, stop), masses.astype(np.float32)

    def _delivered(
        self, shift: float, positions: np.ndarray, masses: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        group, nmesh = self._group, self._nmesh
        if group.size == 1:
            return [(positions, masses)]
        owner = np.repeat(np.arange(group.size), [len(group.share(nmesh, rank)) for rank in range(group.size)])
        # reaches[rank, plane]: whether a stencil that starts on that plane touches the rank's slab
        reaches = np.zeros((group.size, nmesh), bool)
        for step in range(ORDER[self._assignment]):
            reaches[np.roll(owner, -step), np.arange(nmesh)] = True
        first = first_planes(positions, self._box_size, nmesh, self._assignment, shift)
        chosen = (np.flatnonzero(touched.take(first)) for touched in reaches)
        parcels = [(positions.take(each, axis=0), masses if len(masses) == 1 else masses[each]) for each in chosen]
        return group.deliver(parcels)
