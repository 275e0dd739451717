"""From measurements to a covariance, from Python."""

import dataclasses
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pcov import config
from pcov.analysis import analyse, analyse_fields
from pcov.config.covariance_keys import one_spectrum
from pcov.core.covariance import Covariance
from pcov.errors import PcovWarning, SettingsError
from pcov.inputs import power_spectra
from pcov.inputs.power_spectra import SpectrumLike
from pcov.pipeline.surveying.survey_analysis import covariance_of_surveys
from pcov.sections import known_keys, validated
from pcov.sources.box.common_setup import common_setup, common_setups, two_leg_only
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup
from pcov.sources.box.measurement import Measurement
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.box_power.fields.plan import JointPlan, own_windows
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.power.fit import FitOptions
from pcov.statistics.power.own_spectrum.beside import fitted_to
from pcov.statistics.power.own_spectrum.wanted import for_boxes
from pcov.statistics.survey_power.same_survey import by_cap, common_redshift, of_one_kind
from pcov.theory.spectrum import Spectrum
from pcov.window.randoms import Randoms
from pcov.window.reading.randoms_window import window_of_randoms
from pcov.window.target import Target


def estimate(
    measurements: Iterable[Measurement] | Iterable[JointMeasurement] | Iterable[SurveyMeasurement],
    linear_power: SpectrumLike | None = None,
    cosmology: str | dict[str, float] | None = None,
    **keys: Any,
) -> Covariance:
    """Fit the measurements and assemble the covariance. `keys` are those of [fit] and [covariance].

    The measurements are all of boxes, or all of surveys. For boxes, `randoms` may be a `Randoms`.
    Each diagnostic that fails is also raised as a PcovWarning.
    """
    boxes, surveys = of_one_kind(measurements)
    keys = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in keys.items()}
    randoms = keys.pop("randoms") if isinstance(keys.get("randoms"), Randoms) else None
    fit = {key: keys.pop(key) for key in known_keys(FitOptions) if key in keys}
    settings = validated(config.Analysis, {"theory": {"cosmology": cosmology}, "fit": fit, "covariance": keys})
    if surveys and randoms:
        raise SettingsError("`randoms` gives boxes the shape of a survey, but these surveys have their own: remove it")
    if surveys:
        caps, redshift = by_cap(surveys), common_redshift(surveys, needed=cosmology is not None)
        linear = power_spectra.linear_power(linear_power, settings.theory.cosmology, redshift, tracers=True)
        covariance = covariance_of_surveys(caps, settings, Path(), linear)
    elif any(isinstance(box, JointMeasurement) for box in boxes):
        covariance = _from_fields(boxes, linear_power, settings, randoms)
    else:
        covariance = _from_boxes(boxes, linear_power, settings, randoms)
    for verdict in covariance.warnings:
        warnings.warn(verdict, PcovWarning, stacklevel=2)
    return dataclasses.replace(covariance, settings=settings.recorded())


def _from_boxes(
    boxes: list[Measurement], table: SpectrumLike | None, settings: config.Analysis, randoms: Randoms | None
) -> Covariance:
    setup = common_setup(boxes)
    linear = power_spectra.linear_power(table, settings.theory.cosmology, setup.redshift, setup.tracers)
    fit_plan = FitPlan.checked(setup, len(boxes), settings.fit, linear, two_leg_only(boxes))
    spectrum = settings.covariance.own_spectrum(Path())
    target = for_boxes(spectrum, _target(settings, randoms), settings.covariance, setup)
    return fitted_to(spectrum, analyse(boxes, CovariancePlan.checked(fit_plan, target)))


def _from_fields(
    boxes: list[Any], table: SpectrumLike | None, settings: config.Analysis, randoms: Randoms | None
) -> Covariance:
    setup = joint_setup(list((setups := common_setups(boxes)).values()))
    if settings.covariance.spectrum:
        raise one_spectrum("`spectrum`")
    if len(setups) > 1 and (randoms or settings.covariance.randoms):
        raise own_windows("`randoms`")
    linear = power_spectra.linear_power(table, settings.theory.cosmology, setup.redshift, setup.tracers)
    return analyse_fields(
        boxes, JointPlan.checked(setups, len(boxes), settings.fit, _target(settings, randoms), linear)
    )


def _target(settings: config.Analysis, randoms: Randoms | None) -> Target:
    target = settings.covariance.survey(Path(), randoms is not None)
    if randoms or settings.covariance.randoms:
        return dataclasses.replace(target, geometry=randoms.window if randoms else window_of_randoms(settings, Path()))
    return target


def linear_power(cosmology: str | dict[str, float], redshift: float, tracers: bool = False) -> Spectrum:
    """The linear spectrum that a fit would take, as a function of k in h/Mpc. Its `growth_rate` is f.

    For `tracers`, it leaves out massive neutrinos.
    """
    checked = validated(config.TheorySection, {"cosmology": cosmology}).cosmology
    spectrum = power_spectra.linear_power(None, checked, redshift, tracers)
    assert spectrum is not None
    return spectrum
