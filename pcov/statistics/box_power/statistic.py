"""The power spectrum's covariance from boxes of one field."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.statistic import covariance_of
from pcov.errors import SettingsError
from pcov.parallel.pool import Mapper
from pcov.progress import log
from pcov.sources.box.common_setup import common_setup, two_leg_only
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.box_power.checks.bin_checks import aliasing, reliable_ahead
from pcov.statistics.box_power.fit_plan import FitPlan, as_fitted, require_directions
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.terms import BoxInference
from pcov.statistics.power.own_spectrum.wanted import for_boxes
from pcov.statistics.power.statistic import PowerStatistic


class BoxPower(PowerStatistic):
    label = "power of boxes"
    takes = Measurement

    def check_ahead(self, setup: Setup, count: int | None, request: Request) -> list[str]:
        if count is not None:
            checked_plan(setup, count, request)
        warnings, checks = [], [aliasing(setup)]
        try:
            require_directions(setup, len(setup.bins.soft) - 1)
        except SettingsError as error:
            warnings.append(f"these measurements cannot be fitted. {error}")
        # Keys that only the fit uses may be mended later, and must not stop the measuring.
        with contextlib.suppress(SettingsError):
            options, k_edges = request.settings.fit, request.settings.covariance.k_edges
            legs = options.legs_for(())
            checks += reliable_ahead(as_fitted(setup, count or 1, options, legs), options.q_max, k_edges or None, legs)
        return warnings + [check.verdict for check in checks if not check.passed]

    def infer(self, measurements: Sequence[Measurement], request: Request) -> BoxInference:
        plan = checked_plan(common_setup(measurements), len(measurements), request, two_leg_only(measurements))
        log.debug("fitting %d boxes by %s, with legs = %d", len(measurements), plan.fit.method, plan.fit.estimator.legs)
        return replace(BoxInference.of(measurements, plan, request.mapper, request.keep), spectrum=request.own_spectrum)


def checked_plan(setup: Setup, boxes: int, request: Request, with_two_legs_only: Sequence[str] = ()) -> CovariancePlan:
    linear = request.linear_power(setup.redshift, setup.tracers)
    fit = FitPlan.checked(setup, boxes, request.settings.fit, linear, with_two_legs_only)
    target = for_boxes(request.own_spectrum, request.target_of_boxes(setup.axis), request.settings.covariance, setup)
    return CovariancePlan.checked(fit, target)


def analyse(boxes: Sequence[Measurement], plan: CovariancePlan, mapper: Mapper = map) -> Covariance:
    """For a plan that was made without any settings."""
    return covariance_of(BoxPower(), boxes, BoxInference.of(boxes, plan, mapper))
