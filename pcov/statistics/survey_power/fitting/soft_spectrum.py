"""A survey's soft power against linear theory: its bias, and the bins that hold more or less than they should."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, eval_legendre

from pcov.core.jackknife import FALSE_ALARM, WithError
from pcov.sources.box.measurement import DENSITY, TIDE, WAYS
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.box_power.fitting.tracer_responses import TO_BIAS_AND_GROWTH
from pcov.statistics.survey_power.fitting.sky_power import SkyPower, on_grid
from pcov.statistics.survey_power.fitting.sky_samples import LONGEST
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import KEPT, MONOPOLE, K, under_window
from pcov.window.window import POWER

_MU = (np.arange(200) + 0.5) / 200
_LEGENDRE = eval_legendre(2 * np.arange(KEPT)[:, None], _MU)  # [multipole, direction]
PATTERNS = _LEGENDRE[:WAYS]  # [way, direction]
_ANISOTROPIES = np.linspace(-1, 2, 601)  # the range of z₂/z₀ in which Z has one sign in every direction
# As multiples of d₀ and d₂: the modes weighted by 1, by 1 − μ² and by μ².
DIRECTIONS = {"in all directions": (1, 0), "across the line of sight": (1, -1), "along the line of sight": (1, 2)}
# What linear theory may be off by: non-linear terms, wide angles, and radial modes lost to shuffling.
SLACK = 0.15
_FEWEST_TO_TEST = 5


class SoftTest(NamedTuple):
    """One soft bin, in the direction in which it is least likely."""

    chance: float
    soft_bin: int
    ratio: float  # of its power to that expected
    error: float
    direction: str

    @property
    def fails(self) -> bool:
        return self.chance < FALSE_ALARM


@dataclass(frozen=True, eq=False)
class SoftSpectrum:
    """Powers are in (Mpc/h)³."""

    power: np.ndarray  # [soft bin, way, way]
    freedom: np.ndarray
    # [soft bin, multipole, multipole']: what the window makes of the linear spectrum times L_ℓ'(μ)
    linear: np.ndarray
    noise: float

    @classmethod
    def of(
        cls, surveys: Sequence[SurveyMeasurement], edges: np.ndarray, sky: SkyPower, linear: Spectrum
    ) -> "SoftSpectrum":
        window, bins = sky.window, len(edges) - 1
        assert window.overlaps is not None and window.integrals is not None
        alone = np.eye(KEPT)[..., None] * on_grid(linear)
        convolved = np.stack([under_window(each, window.overlaps, window.overlaps.clustering) for each in alone], 1)
        power, freedom, of_linear = np.zeros((bins, WAYS, WAYS)), np.zeros(bins), np.zeros((bins, KEPT, KEPT))
        for survey in surveys:
            # Only the mean density is taken off. A fitted multiple of the window would take the randoms' noise too.
            shape = survey.soft.mean_shapes.power
            density = survey.soft.density.astype(complex)
            density[DENSITY] -= density[DENSITY, 0].real * shape

            # [soft bin, q]: each stands for q and −q, on a lattice that samples the survey's modes many times.
            inside = (np.digitize(survey.q, edges) - 1 == np.arange(bins)[:, None]) & (survey.q > 0)
            share = 2 * survey.window.volume / survey.frame.volume * inside
            left = share * (1 - np.abs(shape) ** 2).clip(0)
            power += window.volume * np.tensordot(share, (density[:, None] * density.conj()).real, (1, 2))
            freedom += left.sum(axis=1)
            at_q = np.array([[np.interp(survey.q, K, each) for each in seen] for seen in convolved])
            of_linear += np.tensordot(left, at_q, (1, 2))
        freedom = np.maximum(freedom, 1e-3)
        noise = window.volume * sky.count_noise[POWER, POWER]
        return cls(power / freedom[:, None, None], freedom, of_linear / freedom[:, None, None], noise)

    def _over_linear(self, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The mean over those soft bins of values[soft bin, ...], each over the linear power in its bin."""
        isotropic = self.linear[:, MONOPOLE, MONOPOLE].clip(1e-30)
        return np.tensordot(self.freedom * kept / isotropic, values, 1) / (self.freedom @ kept)

    def noise_over_linear(self, kept: np.ndarray) -> float:
        return float(self._over_linear(np.full(len(kept), self.noise), kept))

    def response(self, kept: np.ndarray) -> np.ndarray:
        """z₀ and z₂: those for which Z² P_lin, under the window, has the monopole and quadrupole of these bins."""
        clustering = self._over_linear(self.power[:, DENSITY] - self.noise * np.eye(WAYS)[DENSITY], kept)
        if clustering[DENSITY] <= 0:
            return np.zeros(WAYS)
        trials = np.column_stack([np.ones(len(_ANISOTROPIES)), _ANISOTROPIES])
        seen = _kaiser(trials) @ self._over_linear(self.linear, kept).T  # [trial, multipole], for z₀ = 1
        of_trials = seen[:, TIDE] / 5 / seen[:, MONOPOLE]  # ⟨L₂²⟩ is 1/5
        anisotropy = np.interp(clustering[TIDE] / clustering[DENSITY], np.maximum.accumulate(of_trials), _ANISOTROPIES)
        z0 = np.sqrt(clustering[DENSITY] / np.interp(anisotropy, _ANISOTROPIES, seen[:, MONOPOLE]))
        return np.array([z0, z0 * anisotropy])

    def response_error(self, kept: np.ndarray) -> np.ndarray:
        in_all = self._over_linear(self.power[:, DENSITY, DENSITY], kept)
        of_squared = in_all * np.sqrt(2 / (self.freedom @ kept) / np.mean(PATTERNS**2, axis=1))
        # A narrow window blurs the modes' directions, and so keeps only part of their quadrupole.
        of_squared /= np.diag(self._over_linear(self.linear, kept))[:WAYS]
        return of_squared / (2 * max(self.response(kept)[DENSITY], np.sqrt(of_squared[DENSITY])))

    def bias_and_growth(self, kept: np.ndarray) -> tuple[WithError, WithError]:
        values, variances = (
            TO_BIAS_AND_GROWTH @ self.response(kept),
            TO_BIAS_AND_GROWTH**2 @ self.response_error(kept) ** 2,
        )
        bias, growth_rate = map(WithError, values.tolist(), np.sqrt(variances).tolist())
        return bias, growth_rate

    def expected(self, kept: np.ndarray) -> np.ndarray:
        """[soft bin, direction]."""
        return (self.linear @ _kaiser(self.response(kept)) @ _LEGENDRE).clip(0) + self.noise

    def test(self, index: int, others: np.ndarray) -> SoftTest:
        """Against the bias that the `others` give, whose noise counts too."""
        found = []
        for direction, mixture in DIRECTIONS.items():
            shares = (np.array(mixture) @ PATTERNS) ** 2 * self.expected(others)[index]
            ratio = np.array(mixture) @ self.power[index] @ mixture / shares.mean()
            freedom = shares.mean() ** 2 / np.mean(shares**2) / (1 / self.freedom[index] + 1 / (self.freedom @ others))
            too_high, too_low = (
                chdtrc(freedom, freedom * ratio / (1 + SLACK)),
                chdtr(freedom, freedom * ratio * (1 + SLACK)),
            )
            # The survey's own mean, and any shuffling of redshifts, take power from the longest modes.
            chance = too_high if index == LONGEST else min(too_high, too_low)
            found.append(SoftTest(float(chance), index, float(ratio), float(np.sqrt(2 / freedom)), direction))
        return min(found)

    def tests(self, wanted: np.ndarray) -> list[SoftTest]:
        """Each of the `wanted` bins against the rest, and then the longest modes.

        Any that fails is left out of the others' tests. An excess goes first, since it makes every other bin look low.
        """
        kept, failed, bins = wanted.copy(), list[SoftTest](), np.arange(len(wanted))

        def tested(chosen: np.ndarray) -> list[SoftTest]:
            enough = np.flatnonzero(chosen & (self.freedom > _FEWEST_TO_TEST)).tolist()
            return [self.test(index, others) for index in enough if (others := kept & (bins != index)).any()]

        while failing := [each for each in tested(kept) if each.fails]:
            failed.append(min(failing, key=lambda each: (each.ratio < 1, each.chance, -each.ratio)))
            kept[failed[-1].soft_bin] = False
        return failed + tested(kept | (bins == LONGEST))


def _kaiser(z: np.ndarray) -> np.ndarray:
    """From [..., way] to [..., multipole]: the Legendre coefficients of Z² = (z₀ + z₂ L₂)²."""
    z0, z2 = z[..., DENSITY], z[..., TIDE]
    return np.stack([z0**2 + z2**2 / 5, 2 * z0 * z2 + 2 / 7 * z2**2, 18 / 35 * z2**2], axis=-1)
