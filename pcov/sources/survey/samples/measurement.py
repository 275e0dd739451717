"""What is kept of the named samples of one survey: of the data, or of one mock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from pcov.binning import Edges
from pcov.briefly import briefly
from pcov.core.parts import Part
from pcov.core.rows import Pair, places_among
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.window.several.crossed import Crossing
from pcov.window.several.joint import JointWindow


@dataclass(frozen=True, eq=False)
class Cross:
    """The cross spectrum of two samples. No shot noise is taken from it."""

    pair: Pair
    survey: SurveyMeasurement  # with the first sample's line of sight. Its soft density is the mean of the two samples'
    crossing: Crossing
    # With the second sample's line of sight:
    swapped_power: np.ndarray
    swapped_local: np.ndarray
    shared_noise: float  # of the galaxies and the randoms that lie at one place in both
    shared_by_randoms: float  # the randoms' part of that

    __repr__ = briefly

    def in_order(self, pair: Pair) -> SurveyMeasurement:
        survey = self.survey
        if pair == self.pair:
            return survey
        return replace(
            survey,
            window=self.crossing.swapped(survey.window),
            shells=survey.shells._replace(power=self.swapped_power),
            soft=replace(survey.soft, local=self.swapped_local),
        )

    def with_bins(self, bins: SurveyBins) -> "Cross":
        survey, swapped = (self.in_order(pair).with_bins(bins) for pair in (self.pair, self.pair[::-1]))
        return replace(self, survey=survey, swapped_power=swapped.shells.power, swapped_local=swapped.soft.local)


@dataclass(frozen=True, eq=False)
class Overlapping:
    """Two samples or more that overlap, directly or through others. They were measured on one mesh."""

    window: JointWindow
    crosses: tuple[Cross, ...]
    reference: np.ndarray  # [pair, way, q]: d₀ and d₂ of the reference field, in each pair's window

    __repr__ = briefly

    def with_bins(self, bins: SurveyBins) -> "Overlapping":
        crosses = tuple(each.with_bins(bins) for each in self.crosses)
        return Overlapping(self.window, crosses, self.reference[..., : len(crosses[0].survey.q)])


@dataclass(frozen=True, eq=False)
class SamplesMeasurement:
    """One cap. `samples` holds each sample's own `SurveyMeasurement`, under its name."""

    samples: dict[str, SurveyMeasurement]
    groups: tuple[Overlapping, ...] = ()
    cap: str = ""
    name: str = ""
    parts: tuple[Part, ...] = ()

    NOUNS: ClassVar = "survey", "surveys"

    def __repr__(self) -> str:
        counts = ", ".join(f"{each.galaxies:,} of {name}" for name, each in self.samples.items())
        return (
            f"<SamplesMeasurement{f' {self.name!r}' * bool(self.name)}: {counts}\n  {len(self.pairs)} spectra, with "
            f"ell = {self.bins.ells} to k = {self.bins.k_max:g} h/Mpc>"
        )

    @property
    def bins(self) -> SurveyBins:
        return next(iter(self.samples.values())).bins

    @property
    def pairs(self) -> tuple[Pair, ...]:
        """Each sample with itself, and with each later one that it overlaps."""
        crossed = {each.pair for group in self.groups for each in group.crosses}
        return tuple((a, b) for a, b in combinations_with_replacement(self.samples, 2) if a == b or (a, b) in crossed)

    def cross(self, pair: Pair) -> Cross:
        """In either order."""
        for each in (each for group in self.groups for each in group.crosses if set(each.pair) == set(pair)):
            return each
        raise SettingsError(
            f"the samples {pair[0]} and {pair[1]} do not overlap{f' in the {self.cap}' * bool(self.cap)}, so they have "
            "no cross spectrum or cross-correlation: leave that pair out. The blocks between them are zero"
        )

    def of_pair(self, pair: Sequence[str]) -> SurveyMeasurement:
        """One spectrum's measurement. The first sample has the line of sight.

        Args:
            pair: two names.

        Returns:
            A `SurveyMeasurement`, for its `power_in`, `k_in` and `normalisation`.

        Example:
            >>> measured = pcov.load_measurement("samples.h5")
            >>> measured.of_pair(["near", "far"]).power_in([0.02, 0.06, 0.1]).shape
            (6,)
        """
        places_among(list(combinations_with_replacement(self.samples, 2)), [pair])
        first, second = pair
        return self.samples[first] if first == second else self.cross((first, second)).in_order((first, second))

    @property
    def power(self) -> np.ndarray:
        """In the hard bins."""
        return self.power_in(self.bins.hard_edges)

    def power_in(self, k_edges: Edges) -> np.ndarray:
        """The rows of each of the `pairs` in turn."""
        return np.concatenate([self.of_pair(pair).power_in(k_edges) for pair in self.pairs])

    def with_bins(self, bins: SurveyBins) -> "SamplesMeasurement":
        """The same with fewer multipoles, hard bins or soft modes."""
        samples = {name: each.with_bins(bins) for name, each in self.samples.items()}
        return replace(self, samples=samples, groups=tuple(each.with_bins(bins) for each in self.groups))
