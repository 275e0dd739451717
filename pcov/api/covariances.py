"""From measurements to a covariance, from Python."""

import dataclasses
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pcov import config
from pcov.analysis import analyse
from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance
from pcov.errors import PcovWarning
from pcov.inference.fit import FitOptions
from pcov.inference.plan import FitPlan
from pcov.inference.suite import common_setup, two_leg_only
from pcov.keys import known_keys, validated
from pcov.pipeline.survey_files import SurveyFiles
from pcov.spectra.measurement import Measurement
from pcov.survey.randoms import Randoms
from pcov.theory import sources
from pcov.theory.sources import SpectrumLike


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
    linear = sources.linear_power(linear_power, settings.theory.cosmology, setup.redshift, setup.tracers)
    fit_plan = FitPlan.checked(setup, len(measurements), settings.fit, linear, two_leg_only(measurements))
    survey = settings.covariance.survey(Path(), randoms is not None)
    if randoms or settings.covariance.randoms:
        window = randoms.window if randoms else SurveyFiles.of(settings, Path()).window()
        survey = dataclasses.replace(survey, geometry=window)
    covariance = analyse(measurements, Plan.checked(fit_plan, survey))
    for verdict in covariance.warnings:
        warnings.warn(verdict, PcovWarning, stacklevel=2)
    return dataclasses.replace(covariance, settings=settings.recorded())
