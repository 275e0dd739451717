"""From measurements to a covariance, from Python."""

import dataclasses
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pcov import config
from pcov.analysis import analyse
from pcov.config.checking import known_keys, validated
from pcov.covariance.covariance_plan import CovariancePlan
from pcov.covariance.result import Covariance
from pcov.errors import PcovWarning
from pcov.inference.common_setup import common_setup, two_leg_only
from pcov.inference.fit import FitOptions
from pcov.inference.fit_plan import FitPlan
from pcov.inputs import power_spectra
from pcov.inputs.power_spectra import SpectrumLike
from pcov.pipeline.survey_files import SurveyFiles
from pcov.spectra.measurement import Measurement
from pcov.survey.randoms import Randoms
from pcov.theory.spectrum import Spectrum


def estimate(
    measurements: Iterable[Measurement],
    linear_power: SpectrumLike | None = None,
    cosmology: str | dict[str, float] | None = None,
    **keys: Any,
) -> Covariance:
    """Fit the measurements and assemble the covariance. `keys` are those of [fit] and [covariance].

    `randoms` may be a `Randoms`. Each diagnostic that fails is also raised as a PcovWarning.
    """
    measurements = list(measurements)
    keys = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in keys.items()}
    randoms = keys.pop("randoms") if isinstance(keys.get("randoms"), Randoms) else None
    fit = {key: keys.pop(key) for key in known_keys(FitOptions) if key in keys}
    settings = validated(config.Analysis, {"theory": {"cosmology": cosmology}, "fit": fit, "covariance": keys})
    setup = common_setup(measurements)
    linear = power_spectra.linear_power(linear_power, settings.theory.cosmology, setup.redshift, setup.tracers)
    fit_plan = FitPlan.checked(setup, len(measurements), settings.fit, linear, two_leg_only(measurements))
    survey = settings.covariance.survey(Path(), randoms is not None)
    if randoms or settings.covariance.randoms:
        window = randoms.window if randoms else SurveyFiles.of(settings, Path()).window()
        survey = dataclasses.replace(survey, geometry=window)
    covariance = analyse(measurements, CovariancePlan.checked(fit_plan, survey))
    for verdict in covariance.warnings:
        warnings.warn(verdict, PcovWarning, stacklevel=2)
    return dataclasses.replace(covariance, settings=settings.recorded())


def linear_power(cosmology: str | dict[str, float], redshift: float, tracers: bool = False) -> Spectrum:
    """The linear spectrum that a fit would take, as a function of k in h/Mpc. Its `growth_rate` is f.

    For `tracers`, it leaves out massive neutrinos.
    """
    checked = validated(config.TheorySection, {"cosmology": cosmology}).cosmology
    spectrum = power_spectra.linear_power(None, checked, redshift, tracers)
    assert spectrum is not None
    return spectrum
