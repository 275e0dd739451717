"""The correlation function's covariance, from surveys and from boxes. Both start from the fit of their spectrum."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED
from pcov.core.statistic import Description, Drawing, Labels, Statistic, covariance_of
from pcov.core.terms import Terms
from pcov.sources.box.common_setup import common_setup
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.blocks.errors import with_errors_of
from pcov.statistics.blocks.of_boxes import of_boxes, randoms_with_boxes
from pcov.statistics.blocks.of_surveys import of_one_sample
from pcov.statistics.blocks.piece import Fields
from pcov.statistics.blocks.plan import Block
from pcov.statistics.blocks.terms import BlockTerms
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.correlation.checks import beside_own, diagnose_correlation
from pcov.statistics.correlation.details import DETAILS, CorrelationDetails
from pcov.statistics.correlation.plan import CorrelationPlan, require_pairs, require_suited_to_boxes
from pcov.statistics.correlation.showing.describing import description
from pcov.statistics.correlation.showing.labels import labels
from pcov.statistics.survey_power.fitting.sky_power import galaxies_share
from pcov.statistics.survey_power.statistic import SurveyPower


@dataclass(frozen=True, eq=False)
class CorrelationInference:
    """The correlation function is the case of one block."""

    plan: CorrelationPlan
    found: BlockTerms
    details: CorrelationDetails

    @classmethod
    def of(
        cls, plan: CorrelationPlan, caps: Sequence[Fields], power: Covariance, **details: Any
    ) -> "CorrelationInference":
        block = Block((UNNAMED, UNNAMED), plan.bins.ells, separations=plan.bins)
        found = BlockTerms.of([block], [[each] for each in caps])
        estimator = "natural" if caps[0].is_periodic else "landy-szalay"
        mean_from = "pairs" if found.is_counted[block] else "mesh"
        return cls(plan, found, CorrelationDetails(power, estimator, mean_from, caps[0].local_mean, **details))

    def finished(self, covariance: Covariance) -> Covariance:
        plan, power = self.plan, self.details.power
        c = replace(covariance, details=self.details, conventions=self.details.conventions)
        c = with_errors_of({UNNAMED: power}, self.found, replace(c, boxes=power.boxes, made_from=power.made_from))
        count = min(len(set(each.measured.names)) for each in self.found.pieces(self.found.blocks[0]))
        c = c.with_checks(*diagnose_correlation(c, count, plan.randoms_per_galaxy is not None))
        return c.with_checks(beside_own(plan.own, c, bool(power.caps) and count == 1)) if plan.own else c


class CorrelationStatistic(Statistic):
    name = "correlation"
    details = DETAILS
    of_power: Statistic

    @abstractmethod
    def _plan(self, setup: Any, request: Request) -> CorrelationPlan:
        """What is asked for, checked against what is measured."""

    def check_ahead(self, setup: Any, count: int | None, request: Request) -> Sequence[str]:
        return self.of_power.check_ahead(setup, count, self._plan(setup, request).of_power)

    def power_from(self, measurements: Sequence[Any], found: Any, plan: CorrelationPlan) -> Covariance:
        """The spectrum's own result, whose checks and figures hold for the fit that both share."""
        return replace(covariance_of(self.of_power, measurements, found), settings=plan.of_power.settings.recorded())

    def terms(self, findings: CorrelationInference) -> Sequence[Terms]:
        return findings.found.terms

    def finished(self, covariance: Covariance, findings: CorrelationInference) -> Covariance:
        return findings.finished(covariance)

    def in_effect(self, settings: dict[str, Any], covariance: Covariance) -> dict[str, Any]:
        return self.of_power.in_effect(settings, replace(covariance.details.power, settings=covariance.settings))

    def describe(self, covariance: Covariance) -> Description:
        return description(covariance)

    def labels(self, covariance: Covariance) -> Labels:
        return labels(covariance)

    def drawings(self, covariance: Covariance | None = None) -> Sequence[Drawing]:
        from pcov.statistics.correlation.showing.figures import DRAWINGS

        return DRAWINGS


class SurveyCorrelation(CorrelationStatistic):
    label = "correlation of surveys"
    takes = SurveyMeasurement
    of_power = SurveyPower()

    def _plan(self, setup: SurveyBins, request: Request) -> CorrelationPlan:
        return CorrelationPlan.checked(request, setup.ells, setup.k_max, "bins.k_max")

    def infer(self, measurements: Sequence[SurveyMeasurement], request: Request) -> CorrelationInference:
        first = measurements[0]
        plan = self._plan(first.bins, request)
        plan.require_like(on_sky=True, reconstructed=first.reconstructed)
        names = [each.name or f"survey {index}" for index, each in enumerate(measurements)]
        require_pairs(names, [each.pair_counts for each in measurements], "measure_survey")

        found = self.of_power.infer(measurements, plan.of_power)
        caps = [of_one_sample(UNNAMED, each.findings, found.plan, plan.randoms_per_galaxy) for each in found.caps]
        power = self.power_from(measurements, found, plan)
        # Shuffling leaves the randoms' own noise in the radial modes.
        views = (
            replace(view, shot_noise=view.shot_noise * galaxies_share(cap.findings.surveys))
            for view, cap in zip(power.views, found.caps, strict=True)
        )
        return CorrelationInference.of(
            plan,
            caps,
            power,
            views=tuple(views),
            reconstructed=first.reconstructed,
            randoms_per_galaxy=plan.randoms_per_galaxy or 1 / (1 / galaxies_share(measurements) - 1),
        )


class BoxCorrelation(CorrelationStatistic):
    label = "correlation of boxes"
    takes = Measurement
    of_power = BoxPower()

    def _plan(self, setup: Setup, request: Request) -> CorrelationPlan:
        k_max = float(setup.hard_edges[-1])
        plan = CorrelationPlan.checked(request, setup.ells, k_max, "bins.hard")
        plan.require_like(on_sky=request.has_randoms)
        require_suited_to_boxes(plan.bins, setup, setup.tracers, plan.of_power.settings.covariance)
        return plan

    def infer(self, measurements: Sequence[Measurement], request: Request) -> CorrelationInference:
        setup = common_setup(measurements)
        plan = self._plan(setup, request)
        if setup.tracers:
            names = [each.name or f"box {index}" for index, each in enumerate(measurements)]
            require_pairs(names, [each.pair_counts for each in measurements], "measure_catalogue")

        found = self.of_power.infer(measurements, plan.of_power)
        randoms_per_galaxy = randoms_with_boxes(found.plan.window, plan.randoms_per_galaxy)
        power = self.power_from(measurements, found, plan)
        fields = of_boxes(found, {}, randoms_per_galaxy)
        return CorrelationInference.of(plan, [fields], power, views=power.views, randoms_per_galaxy=randoms_per_galaxy)
