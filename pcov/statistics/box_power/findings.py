"""From measurements to all that the three terms and the diagnostics need of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pcov.config.request import Keeper, made_afresh
from pcov.core.fitting.shrinkage import UsedT0
from pcov.parallel.pool import Mapper
from pcov.sources.box.common_setup import two_leg_only
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.fit_plan import FitPlan, tells_the_tide
from pcov.statistics.box_power.fitting.amplitudes import Amplitudes
from pcov.statistics.box_power.fitting.likelihood import fit_likelihood, soft_linear_power
from pcov.statistics.box_power.fitting.regression import fit_regression
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.box_power.fitting.soft_samples import BinnedStatistics
from pcov.statistics.box_power.fitting.tracer_responses import TracerResponses, fit_responses
from pcov.statistics.box_power.shrinking import used_t0
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.stored import FIT


@dataclass(frozen=True, eq=False)
class Findings:
    """All that is inferred from the boxes. A `Fit` is one method's a₀ and T₀."""

    plan: FitPlan
    boxes: Sequence[Measurement]
    fits: dict[str, Fit]  # by method; the regression is always there
    slopes: Fit  # the regression that gives the response: with one leg, where the boxes hold it
    two_leg: Fit | None
    responses: TracerResponses | None  # for tracers or in redshift space, given a linear spectrum
    halves: tuple[Fit, ...]  # the regression on the lower and on the upper soft bins, where there are two
    shells: ShellPower
    amplitudes: Amplitudes
    t0: UsedT0

    @property
    def chosen(self) -> Fit:
        return self.fits[self.plan.method]

    @property
    def shot_noise(self) -> float | None:
        return self.shells.shot_noise


def _t0_error(chosen: Fit, regression: Fit) -> np.ndarray:
    return reported_error(chosen.t0, chosen.t0_error, regression.t0, regression.t0_error)


def reported_error(value: np.ndarray, width: np.ndarray, regression: np.ndarray, jackknife: np.ndarray) -> np.ndarray:
    """A posterior is too narrow, since the soft bins are not quite independent.

    Its weights, which come from the same few boxes, also add a scatter of their own, and its distance from the
    regression shows how much.
    """
    return np.hypot(np.maximum(width, jackknife), value - regression)


def fit_suite(
    boxes: Sequence[Measurement], plan: FitPlan, mapper: Mapper = map, keep: Keeper = made_afresh
) -> Findings:
    boxes = [box.with_bins(plan.setup.bins) for box in boxes]

    def regression(first: int = 0, end: int = plan.soft_bins, legs: int = plan.estimator.legs) -> Fit:
        """On these soft bins."""
        return fit_regression(boxes, slice(first, end), replace(plan.estimator, legs=legs))

    shells = ShellPower.of(boxes)
    is_measured = {1: not two_leg_only(boxes), 2: plan.setup.is_plain_matter}
    by_legs = {legs: regression(legs=legs) for legs in is_measured if is_measured[legs]}
    fits = {"regression": by_legs[plan.estimator.legs]}
    if plan.method == "likelihood":
        fits["likelihood"] = _sampled(boxes, plan, mapper, keep)
    chosen = fits[plan.method]

    middle = (plan.soft_bins + 1) // 2
    halves = (0, middle), (middle, plan.soft_bins)
    has_halves = plan.soft_bins > 1 and all(tells_the_tide(plan.setup, *half) for half in halves)

    responses = None
    if plan.linear and not plan.setup.is_plain_matter:
        fewer = plan.for_responses(len(boxes))
        slopes = by_legs[1] if fewer.soft_bins == plan.soft_bins else regression(end=fewer.soft_bins)
        responses = fit_responses(boxes, fewer, slopes)

    # In spare bins, gravity and shot noise blur fixed amplitudes.
    papers_bins = plan.setup.bins.first(plan.setup.bins.needed)
    return Findings(
        plan,
        boxes,
        fits,
        slopes=by_legs[min(by_legs)],
        two_leg=chosen if plan.estimator.legs == 2 else by_legs.get(2),
        responses=responses,
        halves=tuple(regression(*half) for half in halves if has_halves),
        shells=shells,
        amplitudes=Amplitudes.of([box.with_bins(papers_bins) for box in boxes]),
        t0=used_t0(boxes, plan, chosen.t0, _t0_error(chosen, fits["regression"])),
    )


def _sampled(boxes: Sequence[Measurement], plan: FitPlan, mapper: Mapper, keep: Keeper) -> Fit:
    """It is slow, and other bins or another window do not change it."""
    assert plan.linear is not None
    statistics = BinnedStatistics.of(boxes, plan.estimator)
    linear = soft_linear_power(plan.linear, plan.setup)[: plan.soft_bins]

    def origin() -> str:
        values = b"".join(each.tobytes() for each in (*vars(statistics).values(), linear))
        return hashlib.sha256(repr((plan.options, plan.setup.volume)).encode() + values).hexdigest()

    sample = partial(fit_likelihood, statistics, linear, plan.setup.volume, plan.options, mapper)
    fit: Fit = keep("sampled fit", FIT, origin, sample)
    return fit
