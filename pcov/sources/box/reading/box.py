"""One simulation box: its files, with all that must be known about it settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pcov.binning import Edges
from pcov.briefly import briefly
from pcov.direction import AXES, require_one_axis
from pcov.errors import InputError, SettingsError
from pcov.formats import quijote
from pcov.formats.contents import StoredCatalogue, StoredMesh, StoredSnapshot, StoredSource
from pcov.inputs.columns import ColumnNames
from pcov.inputs.options import CATALOGUE_KEYS, ReadOptions
from pcov.inputs.parts import open_source
from pcov.painting import tracer_painter
from pcov.redshift import redshift_in, same_redshift
from pcov.sources.box.reading import particles
from pcov.sources.box.reading.lengths import (
    Lengths,
    is_all_the_mass,
    mass_share,
    settle_lengths,
    unit_without_box,
    what_settles,
)
from pcov.sources.box.reading.objects import ObjectReader, unasked_subhaloes
from pcov.sources.box.reading.shifts import UNSHIFTED, Motion, Shifts, shifted_along, unsettled_shift
from pcov.theory.cosmology import Cosmology


@dataclass(frozen=True, eq=False)
class Field:
    """A density contrast in memory. What neither the file nor the caller gave is None."""

    delta: np.ndarray
    box_size: float | None
    assignment: str | None
    redshift: float | None
    shot_noise: float | None = None
    line_of_sight: str | None = None

    __repr__ = briefly


@dataclass(frozen=True, eq=False)
class Box:
    source: StoredSource
    options: ReadOptions
    nmesh: int
    lengths: Lengths | None
    assignment: str | None
    redshift: float | None
    doubts: tuple[str, ...] = ()  # to be given as warnings
    mass_share: float | None = None  # of what a snapshot's header implies, in all its types
    left_out: tuple[int, ...] = ()  # types of particle
    reader: ObjectReader | None = None  # a catalogue's
    shifts: Shifts = UNSHIFTED

    @classmethod
    def open(cls, path: Path, options: ReadOptions, cosmology: Cosmology | None = None) -> "Box":
        """Read the headers and check them against the options. The data stay on disk."""
        return cls.of(open_source(path, options.dataset), options, cosmology)

    @classmethod
    def of(
        cls, source: StoredSource, options: ReadOptions, cosmology: Cosmology | None = None, hard: Edges | None = None
    ) -> "Box":
        """`hard` is the hard edges, which size a catalogue's mesh."""
        path, recorded = source.path, source.header.redshift
        if not same_redshift(recorded, options.redshift):
            raise InputError(
                f"{path} is at redshift {recorded:g}, which contradicts redshift = {options.redshift:g}: correct the "
                "key, or the path"
            )
        redshift = recorded if options.redshift is None else options.redshift
        if cosmology and (difference := source.header.contradicts(cosmology)):
            raise SettingsError(f"{path} contradicts theory.cosmology: it has {difference}. Correct that key")
        kind, keys = source.noun, " and ".join(key for key in CATALOGUE_KEYS if getattr(options, key))
        if keys and not isinstance(source, StoredCatalogue):
            raise InputError(f"{path} is a {kind}, and {keys} can be set only for catalogues: remove that")
        if isinstance(source, StoredMesh):
            require_one_axis(options.line_of_sight, f"{path} is a mesh, which has no velocities")
            return cls._of_mesh(source, options, redshift)
        if options.assignment == "none":
            raise InputError(f'{path} is a {kind}, which cannot be painted with assignment = "none": choose a scheme')
        if isinstance(source, StoredCatalogue):
            box = cls._of_catalogue(source, options, redshift, hard)
        else:
            box = cls._of_snapshot(source, options, redshift)
        if (motion := box.motion) is not None:
            box = replace(box, shifts=motion.shifts(options, cosmology))
        if isinstance(box.source, StoredSnapshot) and box.shifts.axis is not None:
            box = replace(box, source=particles.with_velocities(box.source))
        return box

    @classmethod
    def _of_catalogue(
        cls, source: StoredCatalogue, options: ReadOptions, redshift: float | None, hard: Edges | None
    ) -> "Box":
        if options.particle_types is not None:
            raise InputError(f"{source.path} is a catalogue, and particle_types is for snapshots: remove it")
        lengths = settle_lengths((reader := ObjectReader.of(source, options)).catalogue, options)
        doubt = f"shifted = true is used, but a halo finder wrote {source.path}, and those work in real space"
        doubts: tuple[str, ...] = (doubt,) if options.shifted and source.subhaloes is not None else ()
        doubts += tuple(f"{fault}, if it holds a column that is needed" for fault in source.tables[0].broken.values())
        doubts += tuple(ColumnNames.of(source).passed_over(reader.roles, options))
        nmesh = options.nmesh or tracer_painter.default_nmesh(lengths.box_size if lengths else 0.0, hard)
        assignment = options.assignment or tracer_painter.ASSIGNMENT
        return cls(reader.catalogue, options, nmesh, lengths, assignment, redshift, doubts, reader=reader)

    @classmethod
    def _of_snapshot(cls, source: StoredSnapshot, options: ReadOptions, redshift: float | None) -> "Box":
        chosen = particles.select(source, options.particle_types)
        nmesh = options.nmesh or max(4, round(max(map(chosen.count, chosen.types)) ** (1 / 3)))
        lengths = settle_lengths(source, options)
        share = mass_share(source, lengths.box_size) if lengths else None
        doubts = [lengths.doubt] if lengths and lengths.doubt else []
        if share is not None and not is_all_the_mass(share):
            reading = "a random subsample" if share < 1 else "having another unit of mass"
            doubts.append(
                f"{source.path} holds {share:.3g} times the mass that Omega_m and the box call for, and is read as "
                f"{reading}. If its particles were chosen by place or by halo, or its box has another size, the result "
                "is wrong"
            )
        left_out = tuple(kind for kind in source.types if kind not in chosen.types)
        return cls(
            chosen, options, nmesh, lengths, options.assignment or "CIC", redshift, tuple(doubts), share, left_out
        )

    @classmethod
    def _of_mesh(cls, mesh: StoredMesh, options: ReadOptions, redshift: float | None) -> "Box":
        if options.nmesh not in (None, mesh.nmesh):
            raise InputError(f"{mesh.path} is a {mesh.nmesh}^3 mesh, but nmesh = {options.nmesh}: remove that key")
        if options.interlace or options.particle_types is not None:
            raise InputError(f"{mesh.path} is a mesh, and interlace and particle_types are for snapshots: remove them")
        (assignment, doubts), named_redshift = _window_of(mesh, options.assignment), redshift_in(mesh.path.name)
        if not same_redshift(named_redshift, redshift):
            doubts.append(f"redshift {redshift:g} is used, but the name {mesh.path.name} says {named_redshift:g}")
        redshift = named_redshift if redshift is None else redshift
        return cls(mesh, options, mesh.nmesh, settle_lengths(mesh, options), assignment, redshift, tuple(doubts))

    def required_lengths(self) -> Lengths:
        if self.lengths is None:
            raise InputError(f"{self.source.path} {what_settles(self.source)}")
        return self.lengths

    @property
    def questions(self) -> dict[str, str]:
        """The keys that must be set before the box is measured, each with why."""
        if self.reader is None:
            return {}
        asked = {
            "hosts_only": unasked_subhaloes(self.reader.catalogue, self.reader.roles, self.options),
            "shifted": unsettled_shift(self.source.path, self.source.header, self.options),
        }
        return {key: why for key, why in asked.items() if why}

    def require_answers(self) -> None:
        for why in self.questions.values():
            raise SettingsError(why)

    @property
    def shifted_along(self) -> int | None:
        return shifted_along(self.source.path, self.source.header, self.options)

    @property
    def length_unit(self) -> float | None:
        """The file's, in Mpc/h."""
        if self.lengths is not None:
            return self.lengths.box_size / self.lengths.file_box_size
        return unit_without_box(self.source, self.options) if isinstance(self.source, StoredCatalogue) else None

    @property
    def motion(self) -> Motion | None:
        source = self.source
        if isinstance(source, StoredMesh) or (unit := self.length_unit) is None:
            return None
        if isinstance(source, StoredSnapshot):
            moving = all(run.open_velocities for run in source.particles)
        else:
            moving = self.reader is not None and "velocity" in self.reader.roles
        return Motion(source.path, source.header, unit, moving, isinstance(source, StoredCatalogue))

    @property
    def interlaced(self) -> bool:
        return self.source.painting.interlaced if isinstance(self.source, StoredMesh) else self.options.interlace

    @property
    def input_bytes(self) -> float:
        """What reading holds in memory, over all ranks: a painted mesh, but next to nothing of one on disk."""
        return 0.0 if isinstance(self.source, StoredMesh) else 4.0 * self.nmesh**3

    def along(self, line_of_sight: str | None) -> "Box":
        """For a box that is measured along every axis, one of them."""
        if line_of_sight is None or self.shifts.axis is None:
            return self
        return replace(self, shifts=replace(self.shifts, axis=AXES.index(line_of_sight)))

    def describe(self) -> str:
        source = self.source
        facts = [f"a {self.nmesh}^3 mesh with assignment {self.assignment or 'unknown'}"]
        if isinstance(source, StoredMesh):
            facts[0] += ", as it is compensated" * source.painting.compensated + ", interlaced" * self.interlaced
        else:
            facts = [f"{self.contents()}, painted with {self.assignment} on a {self.nmesh}^3 mesh"]
            facts[0] += ", interlaced" * self.interlaced
        if self.lengths:
            facts.append(f"{self.lengths.box_size:g} Mpc/h, by {self.lengths.source}")
        facts.append("redshift unknown" if self.redshift is None else f"z = {self.redshift:g}")
        if axis := self.options.line_of_sight:
            facts.append(f"shifted along {axis}" if self.shifts.axis is not None else f"already shifted along {axis}")
        return "; ".join(filter(None, [*facts, self.shifts.account]))

    def contents(self) -> str:
        if self.reader is not None:
            roles = "; ".join(f"{role}: {', '.join(names)}" for role, names in self.reader.roles.items())
            return f"{self.reader.count:,} {self.reader.catalogue.kind} ({roles})"
        source = self.source
        assert isinstance(source, StoredSnapshot)
        counts = " and ".join(f"{source.count(kind):,} particles of type {kind}" for kind in source.types)
        return counts + ", of equal mass" * (source.particles[0].masses is None)


def require_like_weights(boxes: Sequence[Box]) -> None:
    """Of one field's catalogues, all have a column of weights or none."""
    weighted = {"weight" in box.reader.roles: box.source.path for box in reversed(boxes) if box.reader}
    if len(weighted) > 1:
        raise SettingsError(
            f"{weighted[True]} has weights, but {weighted[False]} has none. Write that again with its weights, leave "
            "it out with input.exclude, or set input.columns.weight = [] to go without any"
        )


def _window_of(mesh: StoredMesh, key: str | None) -> tuple[str | None, list[str]]:
    """The window that is still to be removed, and a warning if the key and the file disagree."""
    if mesh.painting.compensated:
        doubt = f'{mesh.path} is marked compensated, so its window is not removed again: assignment = "none" is used'
        return "none", [] if key in (None, "none") else [f"{doubt} in place of {key}"]
    stated = mesh.painting.scheme or quijote.assignment_in(mesh.path.name)
    if key is None or stated in (None, key):
        return key or stated, []
    witness = f"the resampler of {mesh.path}" if mesh.painting.scheme else f"the name {mesh.path.name}"
    return key, [f"assignment = {key} is used, but {witness} says {stated}"]
