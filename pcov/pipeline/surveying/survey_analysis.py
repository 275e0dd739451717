"""From measurements of surveys and the settings to a covariance, for the command and for Python alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pcov.analysis import analyse_surveys
from pcov.config import Analysis
from pcov.core.covariance import Covariance
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.power.own_spectrum.beside import fitted_to
from pcov.statistics.power.own_spectrum.wanted import for_surveys, in_its_normalisation
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.theory.spectrum import Spectrum
from pcov.window.target import Target


def survey_target(settings: Analysis, root: Path, bins: SurveyBins) -> Target:
    target, spectrum = settings.covariance.of_own_galaxies(), settings.covariance.own_spectrum(root)
    return for_surveys(spectrum, target, bins) if spectrum else target


def covariance_of_surveys(
    caps: Mapping[str, Sequence[SurveyMeasurement]], settings: Analysis, root: Path, linear: Spectrum | None
) -> Covariance:
    bins = next(iter(caps.values()))[0].bins
    plan = SurveyPlan.checked(bins, settings.fit, survey_target(settings, root, bins), linear)
    if (spectrum := settings.covariance.own_spectrum(root)) is None:
        return analyse_surveys(caps.values(), plan)
    surveys, noise_scale = in_its_normalisation(spectrum, caps)
    return fitted_to(spectrum, analyse_surveys(surveys, replace(plan, noise_scale=noise_scale)))
