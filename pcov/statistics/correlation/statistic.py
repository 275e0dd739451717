"""The correlation function's covariance, from surveys and from boxes. Both start from the fit of their spectrum."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcov.config.request import Request
from pcov.core.assemble import Weighting
from pcov.core.covariance import Covariance
from pcov.core.statistic import Description, Drawing, Labels, Statistic, covariance_of
from pcov.core.terms import Terms
from pcov.sources.box.common_setup import common_setup
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.box_power.statistic import BoxPower
from pcov.statistics.correlation import sources
from pcov.statistics.correlation.checks import beside_own, diagnose_correlation
from pcov.statistics.correlation.details import DETAILS, CorrelationDetails
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.mean import mean_correlation
from pcov.statistics.correlation.past_the_mesh import CloseExcess
from pcov.statistics.correlation.piece import Piece
from pcov.statistics.correlation.plan import CorrelationPlan, require_pairs
from pcov.statistics.correlation.showing.describing import description
from pcov.statistics.correlation.showing.labels import labels
from pcov.statistics.correlation.terms import PieceTerms
from pcov.statistics.correlation.transforms import K_NODES
from pcov.statistics.power.errors import of_super_sample
from pcov.statistics.survey_power.fitting.sky_power import galaxies_share
from pcov.statistics.survey_power.statistic import SurveyPower


@dataclass(frozen=True, eq=False)
class CorrelationInference:
    plan: CorrelationPlan
    pieces: Sequence[Piece]
    terms: Sequence[PieceTerms]
    details: CorrelationDetails

    @classmethod
    def of(
        cls, plan: CorrelationPlan, pieces: Sequence[Piece], power: Covariance, **details: Any
    ) -> "CorrelationInference":
        kernel = Kernel.of(plan.bins, pieces)  # (X7)
        closes = [CloseExcess.of(each.measured) for each in pieces]  # (X4)
        mean = mean_correlation(pieces, closes, plan.bins)  # (X1)
        terms = [PieceTerms.of(piece, close, kernel, mean.xi) for piece, close in zip(pieces, closes, strict=True)]
        estimator = "natural" if pieces[0].is_periodic else "landy-szalay"
        mean_from = "pairs" if mean.is_counted else "mesh"
        return cls(
            plan, pieces, terms, CorrelationDetails(power, estimator, mean_from, pieces[0].local_mean, **details)
        )

    def finished(self, covariance: Covariance) -> Covariance:
        plan, power = self.plan, self.details.power
        c = replace(covariance, details=self.details, conventions=self.details.conventions)
        c = self._with_errors(replace(c, boxes=power.boxes, made_from=power.made_from))
        count = min(len(set(each.measured.names)) for each in self.pieces)
        c = c.with_checks(*diagnose_correlation(c, count, plan.randoms_per_galaxy is not None))
        return c.with_checks(beside_own(plan.own, c, bool(power.caps) and count == 1)) if plan.own else c

    def _with_errors(self, c: Covariance) -> Covariance:
        """Equation (X15): each row has the errors of the hard bins from which its Gaussian variance comes."""
        power = self.details.power.cut(ells=[0])
        shares = Weighting([each.weight for each in self.pieces]).mean([each.shares for each in self.terms])
        nearest = np.searchsorted(power.rows.upper[:-1], K_NODES)
        by_bin = shares @ (nearest[:, None] == np.arange(len(power.rows)))  # [row, hard bin]
        noise = replace(
            c.noise,
            of_modes=by_bin @ power.noise.of_modes,  # the spectrum is smoothed, so its bins share their errors
            of_level=by_bin @ power.noise.of_level,
            of_super_sample=of_super_sample(c),
            drift=power.noise.drift,
            volumes=power.noise.volumes,
        )
        return replace(c, noise=noise)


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
        return [each.terms for each in findings.terms]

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
        pieces = [sources.of_cap(each, found.plan, plan.randoms_per_galaxy) for each in found.caps]
        power = self.power_from(measurements, found, plan)
        # Shuffling leaves the randoms' own noise in the radial modes.
        views = (
            replace(view, shot_noise=view.shot_noise * galaxies_share(cap.findings.surveys))
            for view, cap in zip(power.views, found.caps, strict=True)
        )
        return CorrelationInference.of(
            plan,
            pieces,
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
        plan.require_within(setup.box_size, "the boxes")
        keys = plan.of_power.settings.covariance
        if keys.window.lower() == "periodic" and keys.volume:
            plan.require_within(np.cbrt(keys.volume), "a box of covariance.volume")
        if not setup.tracers:
            plan.require_resolved(k_max)
        return plan

    def infer(self, measurements: Sequence[Measurement], request: Request) -> CorrelationInference:
        setup = common_setup(measurements)
        plan = self._plan(setup, request)
        if setup.tracers:
            names = [each.name or f"box {index}" for index, each in enumerate(measurements)]
            require_pairs(names, [each.pair_counts for each in measurements], "measure_catalogue")

        found = self.of_power.infer(measurements, plan.of_power)
        randoms_per_galaxy = sources.randoms_with_boxes(found.plan.window, plan.randoms_per_galaxy)
        pieces = [sources.of_boxes(found, randoms_per_galaxy)]
        power = self.power_from(measurements, found, plan)
        return CorrelationInference.of(plan, pieces, power, views=power.views, randoms_per_galaxy=randoms_per_galaxy)
