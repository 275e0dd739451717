"""All that is inferred from the surveys of one cap, with the soft modes that pass their tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.binning import FIVE_DIGITS, mean_radius
from pcov.core.jackknife import SIGNIFICANT, WithError
from pcov.core.shrinkage import smoothest_first
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.statistics.power.fit import FitOptions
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
    kept: np.ndarray
    fit: SkyFit
    connected: SkyConnected
    slopes: SkySlopes
    hard_gaussian: np.ndarray  # in the hard bins, with γ
    amplitude: np.ndarray  # the combination of hard rows that best gives the spectrum with its shot noise, over itself
    halves: HalvesApart

    @classmethod
    def of(cls, surveys: Sequence[SurveyMeasurement], linear: Spectrum, options: FitOptions) -> "CapFindings":
        first, bins = surveys[0], surveys[0].bins
        edges, kept = soft_edges(bins.q_max), wanted_soft_bins(bins, options)
        sky = SkyPower.of(surveys, linear)
        soft = SoftSpectrum.of(surveys, edges, sky, linear)
        _require_modes(surveys, soft, kept)
        tests = soft.tests(kept)
        kept[[each.soft_bin for each in tests if each.fails]] = False
        _require_modes(surveys, soft, kept, " that pass the test against linear theory")

        k, disconnected = (
            mean_radius(bins.hard_edges[:-1], bins.hard_edges[1:]),
            sky.disconnected(bins.hard_edges, first.frame.volume, edges),
        )
        gaussian, monopole = sky.gaussian(bins.hard_edges, first.frame.volume), sky.whole(k)
        shape = monopole[bins.rows.bin] * (bins.rows.ell == 0)
        amplitude = np.linalg.solve(gaussian, shape)
        amplitude /= amplitude @ shape
        drifts = list[Drift]()
        while np.count_nonzero(kept) > 1:
            to_directions = np.linalg.inv(smoothest_first(bins.rows, k, monopole, gaussian))
            drifts.append(_drift(surveys, edges, kept, disconnected, to_directions))
            last = np.flatnonzero(kept)[-1]
            if not drifts[-1].fails or soft.freedom[:last] @ kept[:last] < FEWEST_SOFT_MODES:
                break
            kept[last] = False

        fit = SkyFit.of(surveys, edges, kept, disconnected)
        connected = SkyConnected.of(fit, k, monopole, options.shrink)
        gaussian *= connected.level.value
        residual = connected.level.value * fit.disconnected + connected.used.value
        slopes = SkySlopes.of(fit, residual, sky, soft, kept, linear, options.shrink)
        clustering = np.mean((soft.response(kept) @ PATTERNS) ** 2)
        soft_power = Spectrum(lambda q: clustering * linear(q) + soft.noise, "the soft power")
        variance = max(amplitude @ (gaussian + connected.used.value) @ amplitude, amplitude @ gaussian @ amplitude)
        halves = halves_apart(surveys, fit.slopes, amplitude, variance, soft_power)
        return cls(surveys, sky, edges, soft, tests, drifts, kept, fit, connected, slopes, gaussian, amplitude, halves)

    @property
    def q_max(self) -> float:
        return float(self.soft_edges[1:][self.kept][-1])


def _require_modes(surveys: Sequence[SurveyMeasurement], soft: SoftSpectrum, kept: np.ndarray, which: str = "") -> None:
    first = surveys[0]
    modes = soft.freedom @ kept / concentration(first.window, soft_edges(first.bins.q_max), kept) if kept.any() else 0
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
    """The first of the directions is the amplitude, and has a Gaussian variance of 1."""
    bins, amplitude = np.flatnonzero(kept), to_directions[0]
    upper = np.arange(len(kept)) >= bins[min((len(bins) + 1) // 2, len(bins) - 1)]
    fits = [SkyFit.of(surveys, edges, kept & half, disconnected) for half in (~upper, upper)]
    if min(fit.freedom for fit in fits) < FEWEST_SOFT_MODES / 4:
        return Drift(WithError(0.0, np.inf), float(edges[bins[-1] + 1]))
    low, high = (amplitude @ (fit.residual - fit.disconnected) @ amplitude for fit in fits)
    # Both errors are for the same level. From its own, a half that fell low by chance would seem precise.
    level = np.average([amplitude @ fit.residual @ amplitude for fit in fits], weights=[fit.freedom for fit in fits])
    relative = [fit.variances(to_directions)[0, 0] / (amplitude @ fit.residual @ amplitude) ** 2 for fit in fits]
    whole = 1 + max((low + high) / 2, 0)
    return Drift(WithError((high - low) / whole, level * np.sqrt(sum(relative)) / whole), float(edges[bins[-1] + 1]))
