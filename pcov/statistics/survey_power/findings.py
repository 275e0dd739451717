"""All that is inferred from the surveys of one cap, with the soft modes that pass their tests.

The steps are those of docs/method-surveys.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.binning import FIVE_DIGITS, mean_radius
from pcov.config.fit_keys import FitOptions
from pcov.core.fitting.jackknife import SIGNIFICANT, WithError
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.power.directions import smoothest_first
from pcov.statistics.survey_power.fitting.halves import HalvesApart, halves_apart
from pcov.statistics.survey_power.fitting.sky_fit import SkyConnected, SkyFit
from pcov.statistics.survey_power.fitting.sky_power import SkyPower
from pcov.statistics.survey_power.fitting.sky_samples import FIRST_SOFT_EDGE, concentration, soft_edges
from pcov.statistics.survey_power.fitting.sky_slopes import SkySlopes
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS, SoftSpectrum, SoftTest
from pcov.theory.spectrum import Spectrum

FEWEST_SOFT_MODES = 40  # q and −q both. They give the variance of an amplitude to a quarter
DRIFT_THAT_MATTERS = 0.1  # of that variance


class Drift(NamedTuple):
    """Of the connected variance of the spectrum's amplitude, as a fraction of its whole variance."""

    from_lower_to_upper: WithError
    q_max: float

    @property
    def fails(self) -> bool:
        value, error = self.from_lower_to_upper
        return abs(value) > max(SIGNIFICANT * error, DRIFT_THAT_MATTERS)


def wanted_soft_bins(bins: SurveyBins, options: FitOptions) -> np.ndarray:
    upper = soft_edges(bins.q_max)[1:]
    if options.q_max is not None and not upper[1] / (1 + FIVE_DIGITS) <= options.q_max <= upper[-1] * (1 + FIVE_DIGITS):
        raise SettingsError(
            f"fit.q_max = {options.q_max:g} is outside the soft bins: choose a value from {upper[1]:g} to "
            f"{upper[-1]:g} (for a survey it is in h/Mpc), or change bins.q_max"
        )
    return (upper > FIRST_SOFT_EDGE) & (upper <= (options.q_max or np.inf) * (1 + FIVE_DIGITS))


@dataclass(frozen=True, eq=False)
class CapFindings:
    surveys: Sequence[SurveyMeasurement]
    sky: SkyPower
    soft_edges: np.ndarray
    soft: SoftSpectrum
    soft_tests: list[SoftTest]
    drifts: list[Drift]  # any that failed, and then that of the bins that are kept
    kept: np.ndarray  # [soft bin]
    fit: SkyFit
    connected: SkyConnected
    slopes: SkySlopes
    hard_gaussian: np.ndarray  # in the hard bins, with γ
    amplitude: np.ndarray  # the combination of hard rows that best gives the spectrum with its shot noise, over itself
    halves: HalvesApart

    @classmethod
    def of(cls, surveys: Sequence[SurveyMeasurement], linear: Spectrum, options: FitOptions) -> "CapFindings":
        bins = surveys[0].bins
        box_volume = surveys[0].frame.volume
        edges = soft_edges(bins.q_max)
        kept = wanted_soft_bins(bins, options)

        sky = SkyPower.of(surveys, linear)  # (G18)

        # The soft bins that agree with linear theory.
        soft = SoftSpectrum.of(surveys, edges, sky, linear)  # (R10)
        _require_modes(surveys, soft, kept)
        soft_tests = soft.tests(kept)  # (F24)
        kept[[each.soft_bin for each in soft_tests if each.fails]] = False
        _require_modes(surveys, soft, kept, " that pass the test against linear theory")

        # What a Gaussian field would give in the hard bins.
        k = mean_radius(bins.hard_edges[:-1], bins.hard_edges[1:])
        monopole = sky.whole(k)
        gaussian = sky.gaussian(bins.hard_edges, box_volume)  # (G2)
        disconnected = sky.disconnected(bins.hard_edges, box_volume, edges)  # (G5)

        # The last soft bin is left out while the connected term drifts.
        drifts: list[Drift] = []
        while np.count_nonzero(kept) > 1:
            to_directions = np.linalg.inv(smoothest_first(bins.rows, k, monopole, gaussian))
            drifts.append(_drift(surveys, edges, kept, disconnected, to_directions))  # (F25)
            last = np.flatnonzero(kept)[-1]
            modes_without_last = soft.freedom[:last] @ kept[:last]
            if not drifts[-1].fails or modes_without_last < FEWEST_SOFT_MODES:
                break
            kept[last] = False

        # The regression, on the soft bins that are left.
        fit = SkyFit.of(surveys, edges, kept, disconnected)  # (F7)
        connected = SkyConnected.of(fit, k, monopole, options.shrink)  # (F21)
        level = connected.level.value
        shrunk_residual = level * fit.disconnected + connected.used.value
        slopes = SkySlopes.of(fit, shrunk_residual, sky, soft, kept, linear, options.shrink)  # (F8)

        # The two halves of the sky.
        amplitude = _amplitude(gaussian, monopole[bins.rows.bin] * (bins.rows.ell == 0))
        gaussian_variance = level * amplitude @ gaussian @ amplitude
        connected_variance = max(amplitude @ connected.used.value @ amplitude, 0)
        mean_z_squared = np.mean((soft.response(kept) @ PATTERNS) ** 2)
        soft_power = Spectrum(lambda q: mean_z_squared * linear(q) + soft.noise, "the soft power")
        halves = halves_apart(surveys, fit.slopes, amplitude, gaussian_variance + connected_variance, soft_power)
        return cls(
            surveys=surveys,
            sky=sky,
            soft_edges=edges,
            soft=soft,
            soft_tests=soft_tests,
            drifts=drifts,
            kept=kept,
            fit=fit,
            connected=connected,
            slopes=slopes,
            hard_gaussian=level * gaussian,
            amplitude=amplitude,
            halves=halves,
        )

    @property
    def q_max(self) -> float:
        return float(self.soft_edges[1:][self.kept][-1])


def _amplitude(covariance: np.ndarray, template: np.ndarray) -> np.ndarray:
    """[row]: the weights that give the template's multiple with the least variance."""
    weights = np.linalg.solve(covariance, template)
    return weights / (weights @ template)


def _require_modes(surveys: Sequence[SurveyMeasurement], soft: SoftSpectrum, kept: np.ndarray, which: str = "") -> None:
    first = surveys[0]
    modes = 0.0
    if kept.any():
        modes = soft.freedom @ kept / concentration(first.window, soft_edges(first.bins.q_max), kept)  # (F9)
    if modes < FEWEST_SOFT_MODES:
        remedy = (
            "Check its mask, n(z) and weights" if which else "Raise q_max, add mocks of the same window, or use boxes"
        )
        raise SettingsError(
            f"too few soft modes to tell anything: {len(surveys)} survey(s) like {first.name}, of "
            f"{first.window.volume / 1e9:.2g} (Gpc/h)^3, give {modes:.0f}{which} from q = {FIRST_SOFT_EDGE:g} "
            f"h/Mpc up, and the fit needs {FEWEST_SOFT_MODES}. {remedy}"
        )


def _drift(
    surveys: Sequence[SurveyMeasurement],
    edges: np.ndarray,
    kept: np.ndarray,
    disconnected: np.ndarray,
    to_directions: np.ndarray,
) -> Drift:
    """Equation (F25). The first of the directions is the amplitude, and has a Gaussian variance of 1."""
    bins = np.flatnonzero(kept)
    q_max = float(edges[bins[-1] + 1])
    first_upper_bin = bins[min((len(bins) + 1) // 2, len(bins) - 1)]
    upper = np.arange(len(kept)) >= first_upper_bin
    fits = [SkyFit.of(surveys, edges, kept & half, disconnected) for half in (~upper, upper)]
    if min(fit.freedom for fit in fits) < FEWEST_SOFT_MODES / 4:
        return Drift(WithError(0.0, np.inf), q_max)

    # Each is [half].
    amplitude = to_directions[0]
    residual = np.array([amplitude @ fit.residual @ amplitude for fit in fits])
    connected = np.array([amplitude @ (fit.residual - fit.disconnected) @ amplitude for fit in fits])
    relative_variance = np.array([fit.variances(to_directions)[0, 0] for fit in fits]) / residual**2

    # Both errors are for the same level. From its own, a half that fell low by chance would seem precise.
    mean_residual = np.average(residual, weights=[fit.freedom for fit in fits])
    error = mean_residual * np.sqrt(relative_variance.sum())
    of_lower, of_upper = connected
    whole_variance = 1 + max(connected.mean(), 0)
    return Drift(WithError((of_upper - of_lower) / whole_variance, error / whole_variance), q_max)
