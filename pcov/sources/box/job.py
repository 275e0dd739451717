"""Reading and measuring the fields of one box."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pcov.core.origin import Input
from pcov.core.parts import PartMaker
from pcov.core.rows import UNNAMED, Pair
from pcov.core.source import Measured, Needs, Note
from pcov.direction import lines_of_sight
from pcov.painting.mesh_stream import MeshStream
from pcov.pairs.gathering import PairsOfBox, bytes_in_a_box
from pcov.pairs.reach import Reach
from pcov.parallel.group import Group
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import band_reach, described, measure_along, working_bytes
from pcov.sources.box.measuring.joint_estimator import measure_together
from pcov.sources.box.measuring.joint_pairs import with_pairs
from pcov.sources.box.reading.box import Box
from pcov.sources.box.reading.objects import Selection
from pcov.sources.box.reading.streams import stream_of
from pcov.theory.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class BoxJob:
    """Its dictionaries are by field."""

    name: str
    boxes: dict[str, Box]
    setups: dict[str, Setup]
    inputs: dict[str, Input]
    fiducial: Spectrum | None
    reaches: dict[Pair, Reach]  # for each pair of fields

    @property
    def setup(self) -> Setup | dict[str, Setup]:
        return self.setups.get(UNNAMED, self.setups)

    def _known_objects(self, field: str) -> int:
        """Of a catalogue, or 0. How many a selection leaves is known only once they are read."""
        reader = self.boxes[field].reader
        return reader.count if reader and reader.selection == Selection() else 0

    def _may_be_counted(self, field: str) -> bool:
        """Named fields have many sets of pairs, so they count none unless they are asked to."""
        wanted, box_size = self.reaches[field, field], self.setups[field].box_size
        return (field == UNNAMED or wanted.is_asked_for) and wanted.in_a_box(self._known_objects(field), box_size) > 0

    def _pairs(self, field: str, view: Setup, group: Group) -> PairsOfBox | None:
        if not self._may_be_counted(field):
            return None
        return PairsOfBox(self.reaches[field, field], view.box_size, view.axis, group, self._known_objects(field))

    def needs(self) -> Needs:
        """The fields are read one after another, and their modes are held together."""
        field = max(self.setups, key=lambda each: self.setups[each].nmesh)
        finest, count = self.setups[field], len(self.setups)
        being_read = max(box.input_bytes for box in self.boxes.values())
        counted = [self._known_objects(each) for each in self.boxes if self._may_be_counted(each)]
        for_pairs = bytes_in_a_box(counted)  # once the meshes are let go
        return Needs(
            f"{self.boxes[field].source.path}: {described(finest, count)}",
            finest.nmesh**3,
            min(band_reach(each.bins, each.nmesh) for each in self.setups.values()) + 1,
            lambda ranks: max(working_bytes(finest, ranks, count) + being_read / ranks, for_pairs),
            "use " + "fewer fields, " * (count > 1) + "a coarser mesh or a lower last edge",
        )

    def measure(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        of_fields = self._unnamed if UNNAMED in self.boxes else self._named
        measurement, streams = of_fields(parts, group)
        inputs = {
            field: replace(each, reading=each.reading | {"held": _kind_of(streams[field])})
            for field, each in self.inputs.items()
        }
        return Measured(measurement, inputs, list(self._notes(streams)))

    def _unnamed(self, parts: PartMaker, group: Group) -> tuple[Measurement, Mapping[str, MeshStream]]:
        box, setup = self.boxes[UNNAMED], self.setups[UNNAMED]
        axes = lines_of_sight(box.options.line_of_sight)

        def along(axis: str | None) -> MeshStream:
            pairs = self._pairs(UNNAMED, replace(setup, line_of_sight=axis), group)
            return stream_of(box.along(axis), group, setup.bins.soft_reach, pairs)

        streams = {axis: along(axis) for axis in axes}
        found = measure_along(axes, lambda view: streams[view.line_of_sight], setup, self.fiducial, group, parts)
        return replace(found, name=self.name), {UNNAMED: streams[setup.line_of_sight]}

    def _named(self, parts: PartMaker, group: Group) -> tuple[JointMeasurement, Mapping[str, MeshStream]]:
        streams = {
            field: stream_of(self.boxes[field], group, setup.bins.soft_reach, self._pairs(field, setup, group))
            for field, setup in self.setups.items()
        }
        found = measure_together(streams, self.setups, group, self.name, parts)
        return with_pairs(found, streams, self.reaches.__getitem__, group), streams

    def _notes(self, streams: Mapping[str, MeshStream]) -> Iterator[Note]:
        for field, stream in streams.items():
            whose = self.inputs[field].name + f", as {field}" * (field != UNNAMED)
            if stream.account:
                yield Note(f"account of {field}", f"{whose}: {stream.account}")
            yield from map(Note.doubt, stream.doubts)
            level = logging.DEBUG if self.boxes[field].reader else logging.INFO  # a mesh's is told from its values
            yield Note(f"{field} holds {_kind_of(stream)}", f"{whose} holds {stream.found}", level)


def _kind_of(stream: MeshStream) -> str:
    return stream.found.partition(",")[0]
