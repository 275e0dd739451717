"""A snapshot's particles: their mass, the types that can be painted, and painting them."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import Particles, StoredSnapshot
from pcov.formats.on_disk import stretches
from pcov.painting.canvas import CHUNK, Canvas, Points
from pcov.sources.box.reading.catalogue_checks import CatalogueChecks
from pcov.sources.box.reading.shifts import without_velocities
from pcov.sources.box.reading.snapshot_checks import SnapshotChecks

DARK_MATTER = 1  # its type
COLD_TYPES = {0, DARK_MATTER, 4, 5}  # with gas, stars and black holes. Codes give their neutrinos one of the others
_SAMPLE = 4096
_STRETCHES = 8


def _typical_mass(snapshot: StoredSnapshot, kind: int) -> float | None:
    run = next(run for run in snapshot.particles if run.type == kind)
    with np.errstate(all="ignore"):
        return None if run.masses is None else float(_masses(run, 0, min(run.count, _SAMPLE)).mean(dtype=float))


def total_mass(snapshot: StoredSnapshot) -> float | None:
    """In the file's unit. Where particles have masses of their own, it is estimated from stretches of them."""
    total = 0.0
    for kind in snapshot.types:
        runs = [run for run in snapshot.particles if run.type == kind]
        if any(run.positions is None for run in runs):
            continue  # tracers have a mass in the table, but are no part of the matter
        if any(run.masses is None for run in runs):
            if kind == DARK_MATTER:
                return None
            continue
        count = snapshot.count(kind)
        starts = range(0, count, max(_SAMPLE, -(-count // _STRETCHES)))
        pieces = [piece for start in starts for piece in _pieces(runs, range(start, start + _SAMPLE))]
        with np.errstate(all="ignore"):
            means = [_masses(*piece).mean(dtype=float) for piece in pieces]
            total += count * float(np.average(means, weights=[stop - start for _, start, stop in pieces]))
    return total if 0 < total < math.inf else None


def paintable_types(snapshot: StoredSnapshot) -> list[int]:
    """The most that can be painted together. Particles that are all alike need no masses."""
    unplaced = {run.type for run in snapshot.particles if run.positions is None}
    unweighed = {run.type for run in snapshot.particles if run.masses is None}
    placed = [kind for kind in snapshot.types if kind not in unplaced]
    if DARK_MATTER in placed and DARK_MATTER in unweighed:
        return [DARK_MATTER]
    return [kind for kind in placed if kind not in unweighed] or placed[:1]


def select(snapshot: StoredSnapshot, types: Sequence[int] | None) -> StoredSnapshot:
    """The wanted types alone, checked for what painting needs."""
    if types is not None and (not types or set(types) - set(snapshot.types)):
        raise InputError(
            f"{snapshot.path} has the particle types {snapshot.types}, not {list(types)}: correct input.particle_types"
        )
    chosen = [run for run in snapshot.particles if types is None or run.type in types]
    if not (paintable := paintable_types(snapshot)):
        raise InputError(f"{snapshot.path} has no positions for any of its particles: give a snapshot that has them")
    alike = len({run.type for run in chosen}) == 1 and all(run.masses is None for run in chosen)
    for run in chosen:
        if run.positions is None or (run.masses is None and not alike):
            raise InputError(
                f"{run.path} has no {'positions' if run.positions is None else 'masses'} for its particles of type "
                f"{run.type}: choose the types to use, as with input.particle_types = {paintable}"
            )
    return dataclasses.replace(snapshot, particles=chosen)


def with_velocities(snapshot: StoredSnapshot) -> StoredSnapshot:
    runs, files = [], list(snapshot.files)
    for run in snapshot.particles:
        if run.open_velocities is None:
            raise without_velocities(run.path)
        velocities, others = run.open_velocities()
        runs.append(dataclasses.replace(run, velocities=velocities))
        files += others
    return dataclasses.replace(snapshot, particles=runs, files=list(dict.fromkeys(files)))


def _pieces(runs: Sequence[Particles], wanted: range) -> Iterator[tuple[Particles, int, int]]:
    return stretches(((run, run.count) for run in runs), wanted, CHUNK)


def _positions(run: Particles, start: int, stop: int) -> np.ndarray:
    assert run.positions is not None
    positions = run.positions.read(start, stop)
    return positions.astype(np.float64 if positions.itemsize > 4 else np.float32, copy=False)


def _masses(run: Particles, start: int, stop: int) -> np.ndarray:
    if run.masses is None or isinstance(run.masses, int | float):
        return np.array([run.masses or 1.0])
    return run.masses.read(start, stop)


def checked_as_catalogue(snapshot: StoredSnapshot, box_size: float, unit: float) -> CatalogueChecks:
    """It reads them all. `unit` takes the positions to Mpc/h."""
    checks, done = CatalogueChecks(snapshot.path, snapshot.count(), box_size), 0
    for run, start, stop in _pieces(snapshot.particles, range(checks.rows)):
        if run.positions is not None:
            positions = np.multiply(_positions(run, start, stop), unit, dtype=float)
            checks.add_rows(positions, done, [np.full(stop - start, run.type)])
        done += stop - start
    return checks


class ParticlePainter:
    def __init__(
        self,
        snapshot: StoredSnapshot,
        canvas: Canvas,
        checks: SnapshotChecks | None = None,
        shift: tuple[int, float] | None = None,
    ) -> None:
        """The canvas is in the file's unit. The checks are made during the first painting.

        `shift` is an axis, and how far a unit of stored velocity moves a particle along it.
        """
        self._shift = shift
        self._snapshot, self._canvas, self._checks, self._reading = snapshot, canvas, checks, snapshot.path
        # Masses are taken relative to a typical one, which keeps any unit within single precision.
        self._mass_unit = max(_typical_mass(snapshot, kind) or 0 for kind in snapshot.types) or 1.0
        self._mass_sums = np.zeros(2)

    @property
    def noise_per_volume(self) -> float:
        """Σm² / (Σm)², once the particles have been painted."""
        return float(self._mass_sums[1] / self._mass_sums[0] ** 2)

    def slab(self, wanted: range, shift: float) -> np.ndarray:
        group, self._mass_sums = self._canvas.group, np.zeros(2)
        try:
            slab = self._canvas.slab(self._chunks(), wanted, shift)
        except FloatingPointError:
            raise InputError(
                f"{self._reading} holds positions that are NaN or far out of range: copy it again"
            ) from None
        self._mass_sums = group.sum(self._mass_sums)
        if self._checks:
            self._checks.require_whole_box(group)
            self._checks = None
        return slab

    def _chunks(self) -> Iterator[Points]:
        for run, start, stop in _pieces(self._snapshot.particles, self._canvas.group.share(self._snapshot.count())):
            self._reading, chunk = run.path, self._read(run, start, stop)
            if self._checks:
                self._checks.add(chunk[0])
            yield (self._shifted(chunk[0], run, start, *self._shift), chunk[1]) if self._shift else chunk

    @staticmethod
    def _shifted(positions: np.ndarray, run: Particles, start: int, axis: int, factor: float) -> np.ndarray:
        assert run.velocities is not None
        along = run.velocities.read(start, start + len(positions))[:, axis]
        if not np.isfinite(along).all():
            raise InputError(f"{run.path} holds velocities that are NaN or infinite: copy or write it again")
        positions[:, axis] += np.multiply(along, factor, dtype=positions.dtype)
        return positions

    def _read(self, run: Particles, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and a mass for each or one for all."""
        stored = _masses(run, start, stop)
        with np.errstate(all="ignore"):
            masses = np.divide(stored, self._mass_unit, dtype=float)
            sums = np.array([masses.sum(), masses @ masses]) * ((stop - start) // len(masses))
        if not (math.isfinite(sums[1]) and masses.min() >= 0 and self._mass_unit > 0):
            raise InputError(f"{run.path} holds masses that are negative or not finite: copy or write it again")
        self._mass_sums += sums
        positions = _positions(run, start, stop)
        # Space that was set aside and never filled reads as zeros. One particle of a lattice may lie there.
        if np.count_nonzero(~positions[::64].any(axis=1)) > 1:
            raise InputError(
                f"{run.path} has a run of particles at exactly (0, 0, 0), so part of it was never written: copy or "
                "write it again"
            )
        return positions, masses.astype(np.float32)
