"""Which of a catalogue's objects are kept, and reading those in chunks."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT
from pcov.inputs.columns import ColumnNames, require_upright, with_stated_units
from pcov.inputs.options import ReadOptions
from pcov.inputs.plain_table import ChunkedColumns
from pcov.painting.canvas import CHUNK
from pcov.sources.box.reading.catalogue_checks import HOSTS_NEED, CatalogueChecks, unreal_shifts
from pcov.sources.box.reading.shifts import Shifts

_SEEDING_ROWS = 256
_LARGEST_FLAG = 255  # a byte's

Chunk = dict[str, np.ndarray]  # by role. What the file lacks, or was not asked for, is left out


@dataclass(frozen=True)
class Selection:
    least_mass: float | None = None  # in the file's unit
    hosts_by: str | None = None  # the role that tells hosts apart
    fraction: float = 1.0
    hosts_are_named: bool = False  # by input.columns

    @classmethod
    def of(cls, catalogue: StoredCatalogue, roles: Mapping[str, list[str]], options: ReadOptions) -> "Selection":
        least, hosts_by = None, None
        if options.min_mass is not None:
            if "mass" not in roles:
                raise InputError(
                    f"{catalogue.path} has no known column of masses, which min_mass needs: set input.columns.mass"
                )
            if catalogue.header.mass_unit is None:
                raise InputError(
                    f"{catalogue.path} has masses that cannot be put in Msun/h, which min_mass needs: set input.h if "
                    "they are in Msun, or else convert them"
                )
            least = options.min_mass * (PLAIN_MASS_UNIT / catalogue.header.mass_unit)
        if options.hosts_only and catalogue.subhaloes is not False:
            # A column that was named goes before one that was found.
            choices = [*(role for role in options.columns or () if role in ("host", "parent")), "host", "parent"]
            hosts_by = next((role for role in choices if role in roles), None)
            if hosts_by is None:
                remedy = {"Rockstar haloes": "run Rockstar's find_parents on it", "subhaloes": "read its groups"}.get(
                    catalogue.kind, "name that column as input.columns.parent or input.columns.host"
                )
                raise InputError(
                    f"{catalogue.path} does not mark its subhaloes, which hosts_only needs: {remedy}, or set "
                    "input.hosts_only = false to keep them"
                )
        return cls(least, hosts_by, options.keep_fraction or 1.0, hosts_by in (options.columns or ()))

    @property
    def roles(self) -> list[str]:
        return ["mass"] * (self.least_mass is not None) + ([self.hosts_by] if self.hosts_by else [])

    def hosts(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return values["host"] != 0 if self.hosts_by == "host" else values["parent"] < 0

    def kept(self, values: Mapping[str, np.ndarray], start: int, seed: int) -> np.ndarray | None:
        """A mask for the rows from `start` on, or None for all."""
        masks = [values["members"] > 0] if "members" in values else []
        if self.least_mass is not None:
            # Single precision must not drop an object that lies on the threshold.
            masks.append(values["mass"] >= np.float64(self.least_mass * (1 - 1e-7)))
        if self.hosts_by:
            masks.append(self.hosts(values))
        if self.fraction < 1:
            # Row n takes the nth number of the box's stream, whichever rank or chunk reads it.
            stream = np.random.PCG64(seed)
            stream.advance(start)
            masks.append(np.random.Generator(stream).random(len(values["position"])) < self.fraction)
        return np.logical_and.reduce(masks) if masks else None


def _seed_of(first_positions: np.ndarray, count: int) -> int:
    """From the content, so that boxes are thinned independently, and alike under any name."""
    digest = hashlib.sha256(np.ascontiguousarray(first_positions, "<f4").tobytes() + str(count).encode())
    return int.from_bytes(digest.digest()[:16])


def unasked_subhaloes(catalogue: StoredCatalogue, roles: Mapping[str, list[str]], options: ReadOptions) -> str | None:
    if options.hosts_only is not None or not (catalogue.subhaloes or "parent" in roles):
        return None
    choice = "true to leave them out" if "parent" in roles else "true once find_parents has marked them"
    return f"{catalogue.path} includes subhaloes: set input.hosts_only to false to keep them, or to {choice}"


@dataclass(frozen=True, eq=False)
class ObjectReader:
    """A catalogue whose chosen columns are open and checked."""

    columns: ChunkedColumns
    roles: Mapping[str, list[str]]
    selection: Selection

    @classmethod
    def of(cls, catalogue: StoredCatalogue, options: ReadOptions) -> "ObjectReader":
        empty = InputError(f"{catalogue.path} has no objects: check the catalogue")
        if not any(table.columns for table in catalogue.tables):
            raise empty
        require_upright(catalogue)
        roles = ColumnNames.of(catalogue).roles(options)
        catalogue = with_stated_units(catalogue, roles, options)
        columns = ChunkedColumns.of(catalogue, [name for each in roles.values() for name in each])
        if not sum(columns.counts):
            raise empty
        return cls(columns, roles, Selection.of(catalogue, roles, options))

    @property
    def catalogue(self) -> StoredCatalogue:
        return self.columns.catalogue

    @property
    def count(self) -> int:
        return sum(self.columns.counts)

    @property
    def mass_unit(self) -> float | None:
        """In Msun/h."""
        unit = self.catalogue.header.mass_unit
        return unit and unit / PLAIN_MASS_UNIT

    def chunks(self, rows: range, roles: Collection[str], size: int | None = None) -> Iterator[Chunk]:
        """In the file's units and precision. `rows` count through all the parts."""
        wanted = {role: self.roles[role] for role in roles if role in self.roles}
        for chunk in self.columns.chunks(rows, wanted, size or CHUNK):
            yield {role: each.astype(np.result_type(np.float32, each), copy=False) for role, each in chunk.items()}

    def selected(
        self, rows: range, roles: Collection[str], unit: float, checks: CatalogueChecks, size: int | None = None
    ) -> Iterator[Chunk]:
        """The one way from a file to its objects. `unit` takes the positions to Mpc/h."""
        start, seed, selection = rows.start, 0, self.selection
        if selection.fraction < 1:
            first = self.chunks(range(min(_SEEDING_ROWS, self.count)), ["position"])
            seed = _seed_of(np.concatenate([chunk["position"] for chunk in first]), self.count)
        for chunk in self.chunks(rows, ["position", "members", *roles, *selection.roles], size):
            if unit != 1:
                chunk["position"] = np.multiply(chunk["position"], unit, dtype=float)
            kept, count = selection.kept(chunk, start, seed), len(chunk["position"])
            self._check_rows(checks, chunk, start, kept)
            chunk = {
                role: each if kept is None else each[kept]
                for role, each in chunk.items()
                if role in ("position", *roles)
            }
            checks.add_kept(len(chunk["position"]), chunk.get("velocity"), chunk.get("weight"), start, kept)
            start += count
            yield chunk

    def _check_rows(self, checks: CatalogueChecks, chunk: Chunk, start: int, kept: np.ndarray | None) -> None:
        selection = self.selection
        real: np.ndarray | slice = chunk["members"] > 0 if "members" in chunk else slice(None)
        if role := selection.hosts_by:
            marks = chunk[role][real]
            checks.add_marks(marks, selection.hosts(chunk)[real], start)
            if role == "host" and (largest := marks.max(initial=0)) > _LARGEST_FLAG:
                raise InputError(
                    f"{checks.path}: column {self.roles[role][0]} holds IDs, such as {largest:.0f}, and no flags. "
                    f"input.hosts_only {HOSTS_NEED}"
                )
        if selection.least_mass is not None:
            checks.add_masses(chunk["mass"][real], self.mass_unit or 0, start)
        if kept is not None and not np.isfinite(chunk["position"]).all():
            # A row that is not kept need have no place.
            real = (kept | np.isfinite(chunk["position"]).all(axis=1)) & (chunk.get("members", 1) > 0)
        others = (each[real] for role, each in chunk.items() if role != "position")
        counted = kept if "weight" not in chunk else (chunk["weight"] > 0) & (True if kept is None else kept)
        checks.add_rows(chunk["position"][real], start, others, None if counted is None else counted[real])

    def judged(self, checks: CatalogueChecks, shifts: Shifts, shifted_along: int | None) -> list[str]:
        """Refuse what cannot be a box of tracers, and return any doubts."""
        checks.require_some()
        if (role := self.selection.hosts_by) and self.selection.hosts_are_named and not checks.marked[1]:
            raise InputError(
                f"{checks.path}: column {self.roles[role][0]} marks every row as a host. input.hosts_only "
                f"{HOSTS_NEED}. If there are no subhaloes, set it to false"
            )
        doubts = checks.require_one_box(shifted_along)
        if not (fault := shifts.factor and unreal_shifts(checks.rms_velocity * shifts.factor)):
            return doubts
        message = f"{checks.path} has {fault}, with its {shifts.account}: correct input.velocity_unit or input.columns"
        if shifts.axis is not None:
            raise InputError(message)
        return [*doubts, message]
