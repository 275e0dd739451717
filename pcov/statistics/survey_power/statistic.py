"""The power spectrum's covariance from a survey's own galaxies, or from mocks of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.terms import Terms
from pcov.errors import SettingsError
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.progress import log
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.power.details import with_details
from pcov.statistics.power.errors import with_errors
from pcov.statistics.power.own_spectrum.beside import fitted_to
from pcov.statistics.power.own_spectrum.wanted import for_surveys, in_its_normalisation
from pcov.statistics.power.statistic import PowerStatistic
from pcov.statistics.survey_power.checks import diagnose_surveys
from pcov.statistics.survey_power.details import details_of
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.plan import SurveyPlan, checked_k_edges, require_theory
from pcov.statistics.survey_power.same_survey import by_cap, common_redshift
from pcov.statistics.survey_power.terms import CapTerms
from pcov.window.target import Target


@dataclass(frozen=True, eq=False)
class SurveyInference:
    caps: Sequence[CapTerms]
    plan: SurveyPlan
    spectrum: MeasuredSpectrum | None  # the user's own

    def terms(self) -> list[Terms]:
        return [each.terms for each in self.caps]

    def finished(self, covariance: Covariance) -> Covariance:
        findings = [each.findings for each in self.caps]
        count = min(len(each.surveys) for each in findings)
        covariance = replace(
            covariance,
            boxes=tuple(survey.name for each in findings for survey in each.surveys),
            made_from=made_from(count, len(findings)),
        )
        covariance = with_errors(with_details(covariance, details_of(self.caps, self.plan, covariance)))
        return fitted_to(
            self.spectrum, covariance.with_checks(*diagnose_surveys(covariance, findings, self.plan.linear))
        )


def made_from(surveys: int, caps: int) -> str:
    return f"{surveys} survey{'s' * (surveys > 1)}" + f" in {caps} caps" * (caps > 1)


class SurveyPower(PowerStatistic):
    label = "power of surveys"
    takes = SurveyMeasurement

    def check_ahead(self, setup: SurveyBins, count: int | None, request: Request) -> list[str]:
        if count is not None:
            checked_k_edges(setup, request.settings.fit, _target(setup, request))
            require_theory(request.has_theory)
        return []

    def infer(self, measurements: Sequence[SurveyMeasurement], request: Request) -> SurveyInference:
        caps, bins, spectrum = by_cap(measurements), measurements[0].bins, request.own_spectrum
        target = _target(bins, request)
        redshift = common_redshift(measurements, needed=request.settings.theory.cosmology is not None)
        plan = SurveyPlan.checked(bins, request.settings.fit, target, request.linear_power(redshift, tracers=True))
        described = (f"{len(each)} survey(s){f' of the {cap}' * bool(cap)}" for cap, each in caps.items())
        log.debug("fitting %s", " and ".join(described))

        of_caps = list(caps.values())
        if spectrum is not None:
            of_caps, noise_scale = in_its_normalisation(spectrum, caps)
            plan = replace(plan, noise_scale=noise_scale)
        findings = [CapFindings.of(surveys, plan.linear, plan.options) for surveys in of_caps]
        return SurveyInference([CapTerms.of(each, plan) for each in findings], plan, spectrum)


def _target(bins: SurveyBins, request: Request) -> Target:
    if request.randoms:
        raise SettingsError("`randoms` gives boxes the shape of a survey, but these surveys have their own: remove it")
    target = request.settings.covariance.of_own_galaxies()
    return for_surveys(request.own_spectrum, target, bins) if request.own_spectrum else target
