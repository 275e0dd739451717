"""The estimates, references and repeated fits that the paper's comparisons draw on, each computed once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pcov.config.fit_keys import FEWEST_BOXES_FOR_LIKELIHOOD
from pcov.core.covariance import Covariance
from pcov.parallel.pool import Mapper
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.likelihood import PairJob, PairResult, fit_pair, soft_linear_power
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.statistic import analyse
from pcov.statistics.power.fit import Fit
from pcov.validation.references import SampleCovariance, SeparateUniverseResponse
from pcov.window.target import Target

FEW, MANY = 25, 200  # boxes in the paper's estimate, and in its checks of the likelihood
_MOST_GROUPS = 128


def in_the_box(boxes: Sequence[Measurement], plan: FitPlan, mapper: Mapper = map) -> Covariance:
    return analyse(boxes, CovariancePlan.checked(plan, Target("periodic")), mapper)


@dataclass(eq=False)
class Study:
    """Estimates are for a periodic box in the hard bins. A comparison whose reference is None is left out."""

    boxes: Sequence[Measurement]
    plan: FitPlan
    mapper: Mapper = map
    sample: SampleCovariance | None = None
    separate_universe: SeparateUniverseResponse | None = None
    power_shift: np.ndarray | None = None  # of each hard bin, when the force resolution is doubled
    gaussian_fields: Sequence[Measurement] = ()
    paper_sized: Sequence[Measurement] = ()  # a few boxes of the paper's volume, where `boxes` are smaller
    _variants: dict[tuple, list[PairResult]] = field(default_factory=dict)

    @property
    def group_size(self) -> int:
        return min(FEW, len(self.boxes))

    @cached_property
    def estimate(self) -> Covariance:
        """From the first 25 boxes, as in the paper."""
        return in_the_box(self.boxes[:FEW], self.plan, self.mapper)

    @cached_property
    def pooled(self) -> Covariance:
        """From all the boxes, to show the bias with little noise."""
        return in_the_box(self.boxes, replace(self.plan, method="regression"))

    @cached_property
    def collapsed(self) -> np.ndarray:
        return self.pooled.k >= min(self.plan.collapsed_from, self.pooled.k[-1])

    @cached_property
    def shown_bin(self) -> int:
        return self.pooled.observed.shown_bin

    @cached_property
    def statistics(self) -> BinnedStatistics:
        return BinnedStatistics.of(self.boxes, self.plan.estimator)

    @cached_property
    def true_connected(self) -> np.ndarray | None:
        return None if self.sample is None else self.sample.covariance - self.pooled.gaussian

    def groups(self, size: int) -> list[slice]:
        return [slice(start, start + size) for start in range(0, len(self.boxes) - size + 1, size)][:_MOST_GROUPS]

    @cached_property
    def repeated_regressions(self) -> list[Fit]:
        """Of separate groups of 25 boxes; or, where those are too few, of resamples."""
        sets = [self.boxes[group] for group in self.groups(self.group_size)]
        if len(sets) < 10:
            draws = np.random.default_rng(0).integers(len(self.boxes), size=(100, self.group_size))
            sets = [[self.boxes[index] for index in draw] for draw in draws]
        return [fit_regression(each, slice(self.plan.soft_bins), self.plan.estimator) for each in sets]

    def variant(self, size: int, **options: str | bool) -> list[PairResult]:
        """The shown bin's diagonal fit, on each separate group of `size` boxes. Empty if there is no such group."""
        key, plan = (size, *options.items()), self.plan
        if plan.linear is None or size < FEWEST_BOXES_FOR_LIKELIHOOD:
            return []
        if key not in self._variants:
            data = self.statistics.data_vectors(self.shown_bin, self.shown_bin)[:, : plan.soft_bins]
            linear = soft_linear_power(plan.linear, plan.setup)[: plan.soft_bins]
            chosen = replace(plan.options, **options)  # type: ignore[arg-type]
            pair = self.shown_bin, self.shown_bin
            jobs = [PairJob(pair, data[group], linear, plan.setup.volume, chosen) for group in self.groups(size)]
            self._variants[key] = list(self.mapper(fit_pair, jobs)) if jobs else []
        return self._variants[key]


def sample_variance_scatter(power: np.ndarray, size: int) -> np.ndarray:
    """The scatter of each bin's sample variance between random sets of `size` runs."""
    draws = np.random.default_rng(0).integers(len(power), size=(4000, size))
    return power[draws].var(axis=1, ddof=1).std(axis=0)
