"""Reading a catalogue's selected objects in chunks, and handing them to the painter."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT
from pcov.inputs.catalogue_checks import CatalogueChecks, unreal_shifts
from pcov.inputs.column_units import with_stated_units
from pcov.inputs.columns import ColumnNames
from pcov.inputs.options import ReadOptions
from pcov.inputs.plain_table import ChunkedColumns
from pcov.inputs.selection import Selection, seed_of
from pcov.inputs.shifts import Shifts
from pcov.painting.canvas import CHUNK, Canvas
from pcov.painting.mesh_stream import MeshStream
from pcov.painting.tracer_painter import FIRST_WEIGHTS, Objects, TracerPainter, weight_unit

_SEEDING_ROWS = 256

Chunk = dict[str, np.ndarray]  # by role. What the file lacks, or was not asked for, is left out


@dataclass(frozen=True, eq=False)
class Reader:
    """A catalogue whose chosen columns are open and checked."""

    columns: ChunkedColumns
    roles: Mapping[str, list[str]]
    selection: Selection

    @classmethod
    def of(cls, catalogue: StoredCatalogue, options: ReadOptions) -> "Reader":
        empty = InputError(f"{catalogue.path} has no objects: check the catalogue")
        if not any(table.columns for table in catalogue.tables):
            raise empty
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
        self, rows: range, roles: Collection[str], unit: float, tally: CatalogueChecks, size: int | None = None
    ) -> Iterator[Chunk]:
        """The one way from a file to its objects. `unit` takes the positions to Mpc/h."""
        start, seed, selection = rows.start, 0, self.selection
        if selection.fraction < 1:
            first = self.chunks(range(min(_SEEDING_ROWS, self.count)), ["position"])
            seed = seed_of(np.concatenate([chunk["position"] for chunk in first]), self.count)
        for chunk in self.chunks(rows, ["position", "members", *roles, *selection.roles], size):
            if unit != 1:
                chunk["position"] = np.multiply(chunk["position"], unit, dtype=float)
            positions, kept = chunk["position"], selection.kept(chunk, start, seed)
            real = chunk["members"] > 0 if "members" in chunk else slice(None)
            tally.add_rows(positions[real], start, (each[real] for role, each in chunk.items() if role != "position"))
            if selection.hosts_by:
                tally.add_flags(chunk[selection.hosts_by][real])
            if selection.least_mass is not None:
                tally.add_masses(chunk["mass"][real], self.mass_unit or 0)
            start += len(positions)
            chunk = {
                role: each if kept is None else each[kept]
                for role, each in chunk.items()
                if role in ("position", *roles)
            }
            tally.add_kept(len(chunk["position"]), chunk.get("velocity"), chunk.get("weight"))
            yield chunk


def judged(tally: CatalogueChecks, shifts: Shifts, shifted_along: int | None) -> list[str]:
    """Refuse what cannot be a box of tracers, and return any doubts."""
    tally.require_some()
    doubts = tally.require_one_box(shifted_along)
    if not (fault := shifts.factor and unreal_shifts(tally.rms_velocity * shifts.factor)):
        return doubts
    message = f"{tally.path} has {fault}, with its {shifts.account}: correct input.velocity_unit or input.columns"
    if shifts.axis is not None:
        raise InputError(message)
    return [*doubts, message]


class CataloguePainter:
    """Each rank reads its share of the rows. The canvas is in Mpc/h, and `unit` takes the positions there."""

    def __init__(self, reader: Reader, unit: float, shifts: Shifts, canvas: Canvas) -> None:
        self._reader, self._unit, self._shifts, self._canvas = reader, unit, shifts, canvas

    def stream(self, soft_reach: int, interlace: bool, shifted_along: int | None) -> MeshStream:
        def check() -> None:
            self._tally.merge(self._canvas.group)
            stream.doubts = judged(self._tally, self._shifts, shifted_along)
            stream.account = self._tally.account(self._shifts.factor)

        reader, axis = self._reader, self._shifts.axis
        first = reader.chunks(range(reader.count * ("weight" in reader.roles)), ["weight"], FIRST_WEIGHTS)
        unit = weight_unit(chunk["weight"] for chunk in first)
        painter = TracerPainter(str(reader.catalogue.path), self._objects, self._canvas, axis, soft_reach, unit, check)
        stream = painter.stream(interlace)
        return stream

    def _objects(self) -> Iterator[Objects]:
        reader, factor, group = self._reader, self._shifts.factor, self._canvas.group
        self._tally = CatalogueChecks(reader.catalogue.path, reader.count, self._canvas.box_size)
        roles = ["weight"] + ["velocity"] * (factor is not None)
        for chunk in reader.selected(group.share(reader.count), roles, self._unit, self._tally):
            shifts = None if factor is None else np.multiply(chunk["velocity"], factor, dtype=float)
            yield Objects(chunk["position"], chunk.get("weight"), shifts)
        if group.size == 1:
            self._tally.require_some()  # before the painter, which cannot say why
