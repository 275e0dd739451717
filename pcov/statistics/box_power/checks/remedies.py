"""The remedies that depend on how the boxes were given, so that a verdict names only keys that its reader has."""

from collections.abc import Sequence
from dataclasses import dataclass

from pcov.sources.box.measurement import Measurement

MORE_BOXES = "Add boxes or widen the hard bins."


@dataclass(frozen=True)
class Remedies:
    from_files: bool  # through a configuration, and not as arrays from Python
    is_mesh: bool = False
    has_fields: bool = False  # named ones, each with its own keys

    @classmethod
    def for_these(cls, boxes: Sequence[Measurement], has_fields: bool = False) -> "Remedies":
        first = boxes[0]
        return cls(bool(first.name), first.shot_noise is None, has_fields)

    def _key(self, name: str) -> str:
        return f"the field's own {name}" if self.has_fields else f"input.{name}"

    def thin_to(self, share: float) -> str:
        if self.from_files:
            return f"Set {self._key('keep_fraction')} = {share:.2g} (times any that is set now), and measure again."
        return f"Measure a random {share:.2g} of each box's tracers."

    @property
    def shifted_already(self) -> str:
        """It follows the axis along which they are."""
        return "Set line_of_sight to that" + f", and {self._no_shifts}" * (not self.is_mesh) + "."

    @property
    def shifted_twice(self) -> str:
        if self.is_mesh:
            return "Paint the meshes from positions that are shifted once."
        return f"If the positions are shifted already, {self._no_shifts}."

    @property
    def _no_shifts(self) -> str:
        return f"set {self._key('shifted')} = true" if self.from_files else "give no `shifts`"

    @property
    def not_shifted(self) -> str:
        if self.is_mesh:
            return "Remove line_of_sight, or paint the meshes from shifted positions."
        if self.from_files:
            return f"Remove {self._key('shifted')} = true if that is set, give velocities, or check their unit."
        return "Give `shifts`, as v/(aH) in Mpc/h."

    @property
    def give_velocities(self) -> str:
        if self.from_files:
            return "give the velocities too, even if the positions are shifted already"
        return "give the positions in real space, with their `shifts`"

    @property
    def keep_one_of_each(self) -> str:
        return "Keep one box of each simulation" + ", as with input.exclude" * self.from_files + "."

    def soft_edges_up_to(self, last: int) -> str:
        if not self.from_files:
            return f"measure with soft=range(1, {last + 1})"
        if self.has_fields:
            return f"set bins.soft = {list(range(1, last + 1))} and run `pcov measure`"
        return "leave bins.soft unset and run `pcov measure --upgrade`"
