"""A survey's soft power against linear theory: its bias, and the bins that hold more or less than they should.

The formulas are in docs/method-surveys.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, eval_legendre

from pcov.core.fitting.jackknife import FALSE_ALARM, WithError
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.spectra.long_modes import DENSITY, TIDE, WAYS
from pcov.statistics.power.responses import TO_BIAS_AND_GROWTH
from pcov.statistics.survey_power.fitting.sky_power import SkyPower, galaxies_share, on_grid
from pcov.statistics.survey_power.fitting.sky_samples import LONGEST
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import KEPT, MONOPOLE, K, under_window
from pcov.window.shuffling.lost_power import LostPower
from pcov.window.window import POWER

_MU = (np.arange(200) + 0.5) / 200
_LEGENDRE = eval_legendre(2 * np.arange(KEPT)[:, None], _MU)  # [multipole, direction]
PATTERNS = _LEGENDRE[:WAYS]  # [way, direction]
_ANISOTROPIES = np.linspace(-1, 2, 601)  # the range of z₂/z₀ in which Z has one sign in every direction
# As multiples of d₀ and d₂: the modes weighted by 1, by 1 − μ² and by μ².
DIRECTIONS = {"in all directions": (1, 0), "across the line of sight": (1, -1), "along the line of sight": (1, 2)}
# What linear theory may be off by: non-linear terms, wide angles, and any shuffling that the files do not show.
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

    power: np.ndarray  # [soft bin, way, way]: V_eff ⟨Re d d'*⟩
    freedom: np.ndarray  # [soft bin]: its independent modes, q and −q both
    # [soft bin, multipole, multipole']: what the window makes of the linear spectrum times L_ℓ'(μ)
    linear: np.ndarray
    noise: float  # S_soft
    lost_noise: np.ndarray  # [soft bin, multipole]: what shuffled redshifts take from that

    @classmethod
    def of(
        cls, surveys: Sequence[SurveyMeasurement], edges: np.ndarray, sky: SkyPower, linear: Spectrum
    ) -> "SoftSpectrum":
        """The two sides of equation (R10), in each soft bin."""
        window = sky.window
        overlaps = window.overlaps
        assert overlaps is not None
        one_multipole = np.eye(KEPT)[..., None] * on_grid(linear)  # [ℓ', ℓ, k]: P_lin L_ℓ'
        convolved = np.stack([under_window(each, overlaps, overlaps.clustering) for each in one_multipole], axis=1)
        noise = window.volume * sky.count_noise[POWER, POWER]

        # Equation (R14).
        from_noise = np.zeros((KEPT, len(K)))
        if window.shuffled:
            lost = LostPower.of_soft_modes(window, edges[-1])
            convolved -= np.stack([lost(each) for each in one_multipole], axis=1)
            from_noise = lost(np.zeros((KEPT, len(K))), galaxies_share(surveys) * noise)

        bins = len(edges) - 1
        lost_noise = np.zeros((bins, KEPT))
        power = np.zeros((bins, WAYS, WAYS))
        of_linear = np.zeros((bins, KEPT, KEPT))
        freedom = np.zeros(bins)
        for survey in surveys:
            # Only the mean density is taken off. A fitted multiple of the window would take the randoms' noise too.
            w22 = survey.soft.mean_shapes.power  # [q], over I₂₂
            density = survey.soft.density.astype(complex)  # [way, q]
            mean_density = density[DENSITY, 0].real
            density[DENSITY] -= mean_density * w22
            products = (density[:, None] * density.conj()).real  # [way, way, q]

            # Each is [soft bin, q]. The modes are counted as in Σ_soft of (F20).
            soft_bin = np.digitize(survey.q, edges) - 1
            in_bin = (soft_bin == np.arange(bins)[:, None]) & (survey.q > 0)
            modes = 2 * survey.window.volume / survey.frame.volume * in_bin
            # The mean is one of the radial modes, so (R14) has taken it already.
            left_by_the_mean = modes if window.shuffled else modes * (1 - np.abs(w22) ** 2).clip(0)

            linear_at_q = np.array(
                [[np.interp(survey.q, K, each) for each in seen] for seen in convolved]
            )  # [ℓ, ℓ', q]
            power += window.volume * np.tensordot(modes, products, (1, 2))
            of_linear += np.tensordot(left_by_the_mean, linear_at_q, (1, 2))
            lost_noise += modes @ np.transpose([np.interp(survey.q, K, each) for each in from_noise])
            freedom += left_by_the_mean.sum(axis=1)

        freedom = np.maximum(freedom, 1e-3)  # a bin may be empty
        per_mode = freedom[:, None, None]
        return cls(power / per_mode, freedom, of_linear / per_mode, noise, lost_noise / freedom[:, None])

    def _over_linear(self, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The mean over those soft bins of values[soft bin, ...], each over the linear power in its bin."""
        isotropic = self.linear[:, MONOPOLE, MONOPOLE].clip(1e-30)
        return np.tensordot(self.freedom * kept / isotropic, values, 1) / (self.freedom @ kept)

    def noise_over_linear(self, kept: np.ndarray) -> float:
        return float(self._over_linear(np.full(len(kept), self.noise), kept))

    def response(self, kept: np.ndarray) -> np.ndarray:
        """Equation (R10): the z₀ and z₂ that give the monopole and the quadrupole of these bins."""
        with_d0 = self.power[:, DENSITY].copy()  # [soft bin, way]
        with_d0[:, DENSITY] -= self.noise
        with_d0 += self.lost_noise[:, :WAYS] / (1, 5)  # over 2ℓ + 1
        measured = self._over_linear(with_d0, kept)  # [way]
        if measured[DENSITY] <= 0:
            return np.zeros(WAYS)

        # What the window would show for z₀ = 1, and each trial value of z₂/z₀.
        trials = np.column_stack([np.ones(len(_ANISOTROPIES)), _ANISOTROPIES])
        seen = _kaiser(trials) @ self._over_linear(self.linear, kept).T  # [trial, multipole]
        monopoles = seen[:, MONOPOLE]
        quadrupoles = seen[:, TIDE] / 5  # over 2ℓ + 1, as d₀ d₂* has it

        # The ratio of the two gives z₂/z₀, and then the monopole gives z₀.
        rising_ratios = np.maximum.accumulate(quadrupoles / monopoles)
        anisotropy = np.interp(measured[TIDE] / measured[DENSITY], rising_ratios, _ANISOTROPIES)
        z0 = np.sqrt(measured[DENSITY] / np.interp(anisotropy, _ANISOTROPIES, monopoles))
        return np.array([z0, z0 * anisotropy])

    def response_error(self, kept: np.ndarray) -> np.ndarray:
        """Equation (R11): the errors of z₀ and z₂."""
        modes = self.freedom @ kept
        with_noise = self._over_linear(self.power[:, DENSITY, DENSITY], kept)
        mean_squares = np.mean(PATTERNS**2, axis=1)  # [way]: 1/(2ℓ + 1)
        # A narrow window blurs the modes' directions, and so keeps only part of their quadrupole.
        kept_by_window = np.diag(self._over_linear(self.linear, kept))[:WAYS]
        error_of_z_squared = with_noise * np.sqrt(2 / modes / mean_squares) / kept_by_window
        z0 = max(self.response(kept)[DENSITY], np.sqrt(error_of_z_squared[DENSITY]))  # no less than can be told from 0
        return error_of_z_squared / (2 * z0)

    def bias_and_growth(self, kept: np.ndarray) -> tuple[WithError, WithError]:
        """b and f, from b + f μ² = z₀ + z₂ L₂(μ)."""
        values = TO_BIAS_AND_GROWTH @ self.response(kept)
        errors = np.sqrt(TO_BIAS_AND_GROWTH**2 @ self.response_error(kept) ** 2)
        bias, growth_rate = map(WithError, values.tolist(), errors.tolist())
        return bias, growth_rate

    def expected(self, kept: np.ndarray) -> np.ndarray:
        """[soft bin, direction]: Z² P_lin under the window, plus the noise, with the Z of the `kept` bins."""
        multipoles = self.linear @ _kaiser(self.response(kept))  # [soft bin, multipole]
        return (multipoles @ _LEGENDRE).clip(0) + (self.noise - self.lost_noise @ _LEGENDRE).clip(0)

    def test(self, index: int, others: np.ndarray) -> SoftTest:
        """Equation (F24): one soft bin, against the bias that the `others` give, whose noise counts too."""
        expected = self.expected(others)[index]  # [direction]
        modes = 1 / (1 / self.freedom[index] + 1 / (self.freedom @ others))
        found = []
        for direction, multiples in DIRECTIONS.items():
            mixture = np.array(multiples)
            weighted = (mixture @ PATTERNS) ** 2 * expected  # P_μ
            measured = mixture @ self.power[index] @ mixture
            ratio = measured / weighted.mean()
            freedom = modes * weighted.mean() ** 2 / np.mean(weighted**2)

            # The chances of so high and so low a ratio, if it goes as χ² over its freedom.
            too_high = chdtrc(freedom, freedom * ratio / (1 + SLACK))
            too_low = chdtr(freedom, freedom * ratio * (1 + SLACK))
            # The survey's own mean, and any shuffling of redshifts, take power from the longest modes.
            chance = too_high if index == LONGEST else min(too_high, too_low)
            found.append(SoftTest(float(chance), index, float(ratio), float(np.sqrt(2 / freedom)), direction))
        return min(found)

    def tests(self, wanted: np.ndarray) -> list[SoftTest]:
        """Each of the `wanted` bins against the rest, and then the longest modes.

        Any that fails is left out of the others' tests. An excess goes first, since it makes every other bin look low.
        """
        bins = np.arange(len(wanted))
        kept = wanted.copy()
        failed: list[SoftTest] = []

        def tested(chosen: np.ndarray) -> list[SoftTest]:
            found = []
            for index in np.flatnonzero(chosen & (self.freedom > _FEWEST_TO_TEST)).tolist():
                others = kept & (bins != index)
                if others.any():
                    found.append(self.test(index, others))
            return found

        while failing := [each for each in tested(kept) if each.fails]:
            worst = min(failing, key=lambda each: (each.ratio < 1, each.chance, -each.ratio))
            failed.append(worst)
            kept[worst.soft_bin] = False
        return failed + tested(kept | (bins == LONGEST))


def _kaiser(z: np.ndarray) -> np.ndarray:
    """From [..., way] to [..., multipole]: the Legendre coefficients of Z² = (z₀ + z₂ L₂)²."""
    z0 = z[..., DENSITY]
    z2 = z[..., TIDE]
    # L₂² = 1/5 + (2/7) L₂ + (18/35) L₄
    monopole = z0**2 + z2**2 / 5
    quadrupole = 2 * z0 * z2 + 2 / 7 * z2**2
    hexadecapole = 18 / 35 * z2**2
    return np.stack([monopole, quadrupole, hexadecapole], axis=-1)
