"""What is kept of several fields of one box."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.binning import Bins, Edges
from pcov.core.parts import Part
from pcov.core.rows import Pair
from pcov.edges import listed_edges
from pcov.pairs.counts import PairCounts
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import LocalPower, MeasuredBox, Measurement, Setup
from pcov.spectra.field_pairs import FieldPairs


def pairs_of(names: Iterable[str]) -> tuple[Pair, ...]:
    listed = list(names)
    return tuple((listed[first], listed[second]) for first, second in FieldPairs(len(listed)).members.T)


def joint_setup(setups: Sequence[Setup]) -> Setup:
    """The coarsest field's, as that of a catalogue if any is one."""
    redshift = next((each.redshift for each in setups if each.redshift is not None), None)
    return replace(min(setups, key=lambda each: each.nmesh), redshift=redshift, tracers=any(s.tracers for s in setups))


@dataclass(frozen=True, eq=False)
class CrossCounts:
    """The pairs between two catalogues of a box, each once. They are folded in |μ|, so the order does not matter."""

    pair: Pair
    counts: PairCounts


@dataclass(frozen=True, eq=False)
class JointMeasurement(MeasuredBox):
    """One box. Rows run through every bin of each multipole of the first pair, then those of the next pair."""

    fields: dict[str, Measurement]  # each as if it were measured alone
    local: LocalPower
    shells: JointShells
    name: str = ""
    parts: tuple[Part, ...] = ()
    cross_counts: tuple[CrossCounts, ...] = ()  # for the correlation function

    def __repr__(self) -> str:
        name = f" {self.name!r}" * bool(self.name)
        return f"<JointMeasurement{name}: {', '.join(self.fields)}\n  {self.setup.described()}>"

    @property
    def setup(self) -> Setup:  # type: ignore[override]
        return joint_setup([field.setup for field in self.fields.values()])

    @property
    def order(self) -> FieldPairs:
        return FieldPairs(len(self.fields))

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return pairs_of(self.fields)

    @property
    def subtracted_noise(self) -> np.ndarray:
        """For each pair. A cross spectrum keeps whatever noise its two fields share."""
        return self.order.symmetric_part(np.diag([field.subtracted_noise for field in self.fields.values()]))

    def counts_of(self, pair: Sequence[str]) -> PairCounts | None:
        """In either order. None if one of the two is a mesh or a snapshot, or if their pairs were not counted."""
        if pair[0] == pair[1]:
            return self.fields[pair[0]].pair_counts
        return next((each.counts for each in self.cross_counts if set(each.pair) == set(pair)), None)

    def power_in(self, edges: Edges) -> np.ndarray:
        """Equation (M1), in any bins up to the last hard edge. Edges are in k_f."""
        count = next(iter(self.fields.values())).shells.count
        squares = np.moveaxis(self.shells.squares, -1, 0)  # [pair, n, shell]
        of_pairs = zip(squares, self.subtracted_noise, strict=True)
        return np.concatenate([self.setup.power_in(listed_edges("edges", edges), count, *each) for each in of_pairs])

    def with_bins(self, bins: Bins) -> "JointMeasurement":
        """The same with fewer soft bins."""
        fields = {name: field.with_bins(bins) for name, field in self.fields.items()}
        return replace(self, fields=fields, local=self.local.with_bins(bins))
