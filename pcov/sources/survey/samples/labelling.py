"""The keys that act only in the fit, put on a stored measurement."""

from collections.abc import Mapping
from dataclasses import replace

from pcov.sources.survey.keys import SurveyInput
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.samples.measurement import Cross, SamplesMeasurement
from pcov.window.normalisation import BY_COLUMN, UNCHOSEN


def relabelled(measurement: SamplesMeasurement, keys: Mapping[str, SurveyInput]) -> SamplesMeasurement:
    def of_cross(cross: Cross) -> Cross:
        return replace(cross, survey=_with_named_normalisation(cross.survey, keys[cross.pair[0]]))

    samples = {field: _relabelled(survey, keys[field]) for field, survey in measurement.samples.items()}
    groups = tuple(replace(group, crosses=tuple(map(of_cross, group.crosses))) for group in measurement.groups)
    return replace(measurement, samples=samples, groups=groups)


def _relabelled(survey: SurveyMeasurement, keys: SurveyInput) -> SurveyMeasurement:
    survey = _with_named_normalisation(survey, keys)
    if evidence := survey.window.evidence:
        survey = replace(survey, window=survey.window.with_shuffling(evidence.redshifts, keys.shuffled))
    return survey if keys.redshift is None else replace(survey, redshift=keys.redshift)


def _with_named_normalisation(survey: SurveyMeasurement, keys: SurveyInput) -> SurveyMeasurement:
    """Those that take A from the density column are measured alike."""
    wanted, used = keys.normalisation or UNCHOSEN, survey.window.normalisation
    if wanted not in BY_COLUMN or used is None:
        return survey
    named = replace(used, name=str(wanted), chosen=keys.normalisation is not None)
    return replace(survey, window=replace(survey.window, normalisation=named))
