"""The two halves of a survey's sky against each other, and a map of its local power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ducc0 import fft

from pcov.core.jackknife import WithError
from pcov.sources.box.measurement import DENSITY
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_maps import SkyMaps
from pcov.theory.spectrum import Spectrum
from pcov.window.footprint import sky_angles

_PIXEL = 60.0  # Mpc/h, about the soft modes' resolution
_SHOWN = 0.3  # a pixel's weight over the median one, below which it is left blank


class HalvesApart(NamedTuple):
    """One half less the other, in the mean over the surveys."""

    density: WithError
    power: WithError  # in amplitude, as a fraction of the spectrum with its shot noise


def halves_apart(
    surveys: Sequence[SurveyMeasurement],
    slopes: np.ndarray,
    amplitude: np.ndarray,
    amplitude_variance: float,
    soft_power: Spectrum,
) -> HalvesApart:
    """`amplitude` is a combination of rows. What a half's own density does to its power is taken out."""
    maps = SkyMaps(surveys[0])
    contrast = _contrast(maps)
    found = []
    for survey in surveys:
        own = SkyMaps(survey)
        # The frames may differ, but each survey must be cut where the first is.
        side = (
            contrast if np.array_equal(survey.frame.axes, surveys[0].frame.axes) else maps.at(contrast, own.positions)
        )
        side = _balanced(side, own.weight)
        left = (survey.soft.local - survey.soft.density.T @ slopes) @ amplitude
        found.append([side @ own.of(survey.soft.density[DENSITY]), side @ own.of(left)])
    density, power = np.mean(found, axis=0).tolist()
    window = fft.c2c((contrast * maps.weight).reshape(maps.wavenumbers.shape).astype(complex))
    of_density = np.sum(np.abs(window) ** 2 * soft_power(maps.wavenumbers.clip(1e-4))) / surveys[0].frame.volume
    errors = np.sqrt(np.array([of_density, amplitude_variance * (contrast**2 @ maps.weight)]) / len(surveys)).tolist()
    return HalvesApart(WithError(density, errors[0]), WithError(power, errors[1]))


def _contrast(maps: SkyMaps) -> np.ndarray:
    side = np.ones(len(maps.weight))
    side[maps.regions(1)[1]] = -1
    return _balanced(side, maps.weight)


def _balanced(side: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What turns a map's sum into its mean in the positive half, less that in the other."""
    return np.where(side > 0, 1 / weight[side > 0].sum(), -1 / weight[side <= 0].sum())


def local_power_on_sky(survey: SurveyMeasurement, amplitude: np.ndarray) -> np.ndarray:
    """[RA, Dec] over the extent of the window's footprint: that combination of rows, along each line of sight, less
    its value in the whole survey. NaN where there is no survey."""
    assert survey.window.footprint is not None
    maps, (left, right, bottom, top) = SkyMaps(survey, fineness=2), survey.window.footprint.extent
    excess = maps.of(
        (survey.soft.local - np.outer(survey.soft.mean_shapes.power, survey.soft.local[0].real)) @ amplitude
    )
    places, weight = maps.positions[maps.inside], maps.weight[maps.inside]
    pixel = np.degrees(_PIXEL / np.average(np.linalg.norm(places, axis=1), weights=weight))
    pixels = np.clip(np.rint([(right - left) / pixel, (top - bottom) / pixel]), 2, 120).astype(int)
    total, summed = (
        np.histogram2d(*sky_angles(places, left), pixels, [(left, right), (bottom, top)], weights=each)[0]
        for each in (weight, excess[maps.inside])
    )
    return np.divide(summed, total, out=np.full(pixels, np.nan), where=total > _SHOWN * np.median(total[total > 0]))
