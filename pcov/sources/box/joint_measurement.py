"""What is kept of several fields of one box."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcov.binning import Bins, Edges
from pcov.errors import SettingsError
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import LocalPower, Measurement, Setup
from pcov.spectra.field_pairs import FieldPairs

Pair = tuple[str, str]


def pairs_of(names: Iterable[str]) -> tuple[Pair, ...]:
    listed = list(names)
    return tuple((listed[first], listed[second]) for first, second in FieldPairs(len(listed)).members.T)


def places_among(pairs: Sequence[Pair], wanted: Sequence[Sequence[str]]) -> list[int]:
    """Of the `wanted` pairs, whose two names may come in either order."""
    known = [set(pair) for pair in pairs]
    listed = ", ".join(map(str, pairs)) or "none, as this is the spectrum of one field"
    if not wanted or any(isinstance(each, str) or len(each) != 2 for each in wanted):
        raise SettingsError(f"pairs = {wanted!r} is no list of pairs of names: choose among {listed}")
    for each in wanted:
        if set(each) not in known:
            raise SettingsError(f"there is no pair {tuple(each)}: choose among {listed}")
    places = [known.index(set(each)) for each in wanted]
    if len(set(places)) < len(places):
        raise SettingsError(f"pairs = {wanted!r} has one pair twice, in some order: give each once")
    return places


def joint_setup(setups: Sequence[Setup]) -> Setup:
    """The coarsest field's, as that of a catalogue if any is one."""
    redshift = next((each.redshift for each in setups if each.redshift is not None), None)
    return replace(min(setups, key=lambda each: each.nmesh), redshift=redshift, tracers=any(s.tracers for s in setups))


@dataclass(frozen=True, eq=False)
class JointMeasurement:
    """One box. Rows run through every bin of each multipole of the first pair, then those of the next pair."""

    fields: dict[str, Measurement]  # each as if it were measured alone
    local: LocalPower
    shells: JointShells
    name: str = ""

    @property
    def setup(self) -> Setup:
        return joint_setup([field.setup for field in self.fields.values()])

    @property
    def order(self) -> FieldPairs:
        return FieldPairs(len(self.fields))

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return pairs_of(self.fields)

    @property
    def box_size(self) -> float:
        return self.setup.box_size

    @property
    def redshift(self) -> float | None:
        return self.setup.redshift

    @property
    def soft(self) -> np.ndarray:
        return np.array(self.setup.bins.soft)

    @property
    def hard(self) -> np.ndarray:
        return np.array(self.setup.bins.hard)

    @property
    def subtracted_noise(self) -> np.ndarray:
        """For each pair. A cross spectrum keeps whatever noise its two fields share."""
        return self.order.symmetric_part(np.diag([field.subtracted_noise for field in self.fields.values()]))

    @property
    def power(self) -> np.ndarray:
        return self._in_hard_bins.copy()

    @cached_property
    def _in_hard_bins(self) -> np.ndarray:
        return self.power_in(self.hard)

    def power_in(self, edges: Edges) -> np.ndarray:
        """Equation (M1), in any bins up to the last hard edge. Edges are in k_f."""
        count, by_pair = next(iter(self.fields.values())).shells.count, np.moveaxis(self.shells.squares, -1, 0)
        each = zip(by_pair, self.subtracted_noise, strict=True)
        return np.concatenate([self.setup.power_in(edges, count, squares, noise) for squares, noise in each])

    def with_bins(self, bins: Bins) -> "JointMeasurement":
        """The same with fewer soft bins."""
        fields = {name: field.with_bins(bins) for name, field in self.fields.items()}
        return replace(self, fields=fields, local=self.local.with_bins(bins))
