"""The two halves of a survey's sky against each other, and a map of its local power.

The formula is in docs/method-surveys.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ducc0 import fft

from pcov.core.fitting.jackknife import WithError
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.spectra.long_modes import DENSITY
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
    """Equation (F26). `amplitude` is a combination of rows, whose variance in one survey is `amplitude_variance`."""
    maps = SkyMaps(surveys[0])
    contrast = _contrast(maps)  # [cell]

    of_density = []
    of_power = []
    for survey in surveys:
        own = SkyMaps(survey)
        # The frames may differ, but each survey must be cut where the first is.
        same_frame = np.array_equal(survey.frame.axes, surveys[0].frame.axes)
        side = contrast if same_frame else maps.at(contrast, own.positions)
        own_contrast = _balanced(side, own.weight)
        # What a half's own density does to its power is taken out.
        residual = (survey.soft.local - survey.soft.density.T @ slopes) @ amplitude  # [q]
        of_density.append(own_contrast @ own.of(survey.soft.density[DENSITY]))
        of_power.append(own_contrast @ own.of(residual))

    # In one survey. The density has the soft power, and the residual is white.
    window = fft.c2c((contrast * maps.weight).reshape(maps.wavenumbers.shape).astype(complex))
    power_of_modes = soft_power(maps.wavenumbers.clip(1e-4))
    density_variance = np.sum(np.abs(window) ** 2 * power_of_modes) / surveys[0].frame.volume
    power_variance = amplitude_variance * (contrast**2 @ maps.weight)

    def mean(values: list[float], variance: float) -> WithError:
        return WithError(float(np.mean(values)), float(np.sqrt(variance / len(surveys))))

    return HalvesApart(density=mean(of_density, density_variance), power=mean(of_power, power_variance))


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
    left, right, bottom, top = survey.window.footprint.extent
    maps = SkyMaps(survey, fineness=2)
    whole_survey = survey.soft.local[0].real  # [row]: X at q = 0
    if_uniform = np.outer(survey.soft.mean_shapes.power, whole_survey)  # [q, row]: that, spread as W₂₂ is
    excess = maps.of((survey.soft.local - if_uniform) @ amplitude)[maps.inside]
    places = maps.positions[maps.inside]
    weight = maps.weight[maps.inside]

    mean_distance = np.average(np.linalg.norm(places, axis=1), weights=weight)
    pixel = np.degrees(_PIXEL / mean_distance)
    pixels = np.clip(np.rint([(right - left) / pixel, (top - bottom) / pixel]), 2, 120).astype(int)
    ra, dec = sky_angles(places, left)

    def in_pixels(values: np.ndarray) -> np.ndarray:
        return np.histogram2d(ra, dec, pixels, [(left, right), (bottom, top)], weights=values)[0]

    total_weight = in_pixels(weight)
    shown = total_weight > _SHOWN * np.median(total_weight[total_weight > 0])
    return np.divide(in_pixels(excess), total_weight, out=np.full(pixels, np.nan), where=shown)
