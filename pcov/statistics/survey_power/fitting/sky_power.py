"""A survey's own spectrum, smoothed, and what a Gaussian field with that spectrum would give in its window.

The formulas are in docs/method-surveys.md, and those of the window in docs/method-window.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from pcov.core.fitting.jackknife import summed
from pcov.core.matrices import symmetric_part
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_samples import soft_waves
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import KEPT, MONOPOLE, WHITE, K, half_restored, tail, under_window
from pcov.window.shuffling.lost_power import LostPower
from pcov.window.shuffling.lost_variance import left_by_shuffling
from pcov.window.wick.ends import CLUSTERING, NOISE
from pcov.window.wick.power import PowerIntegral, Wave
from pcov.window.wick.spectra import SpectrumPart
from pcov.window.window import Overlaps, Window

_FIRST_K, _WIDTH = 0.01, 0.005  # h/Mpc, of the bins that are smoothed
# Equation (G7): how far a spectrum may be from a multiple of the linear one, and over what range of k in h/Mpc.
_BROAD, _BROAD_RANGE = 0.3, 0.2
_FINE, _FINE_RANGE, _FINE_RISES_BELOW = 0.02, 0.015, 0.03
_NODES = 16  # across a bin
_ROUNDS = 8  # of equation (G26)


def on_grid(linear: Spectrum) -> np.ndarray:
    """At each of K. It fades far out, so that its transform converges."""
    return linear(K) * np.exp(-((K / 10) ** 2))


def galaxies_share(surveys: Sequence[SurveyMeasurement]) -> float:
    """Of the shot noise. Shuffling leaves the randoms' own in the radial modes."""
    return 1 - float(np.mean([each.randoms_noise / each.shot_noise for each in surveys]))


def bell(k: np.ndarray, width: float) -> np.ndarray:
    """[k, k']: the correlation of a departure that is smooth over this range of k."""
    return np.exp(-(np.subtract.outer(k, k) ** 2) / (2 * width**2))


class ThinBins(NamedTuple):
    """The surveys' mean spectrum, in the bins that are smoothed."""

    k: np.ndarray
    modes: np.ndarray  # of all the surveys, in a unit of each one's volume
    power: np.ndarray  # [multipole, bin], less the shot noise

    @classmethod
    def of(cls, surveys: Sequence[SurveyMeasurement]) -> "ThinBins":
        k_max = surveys[0].bins.k_max
        edges = np.linspace(_FIRST_K, k_max, round((k_max - _FIRST_K) / _WIDTH) + 1)
        sums = summed([each.shells.within(edges) for each in surveys])
        filled = sums.modes > 0
        modes = sums.modes[filled]
        power = sums.power[:, filled] / modes
        power[MONOPOLE] -= np.mean([each.shot_noise for each in surveys])
        return cls(sums.k[filled] / modes, modes / surveys[0].frame.volume, power)


@dataclass(frozen=True, eq=False)
class SkyPower:
    """In the survey's own normalisation."""

    window: Window
    ells: tuple[int, ...]
    clustering: np.ndarray  # [multipole, k] on the grid K, as it would be without shuffled redshifts
    shot_noise: float
    power_scale: float  # I₂₂/A
    errors: np.ndarray  # of `clustering`, from the surveys' finite number of modes
    lost: np.ndarray | None = None  # [multipole, k]: what those take from it, and from the shot noise

    @classmethod
    def of(cls, surveys: Sequence[SurveyMeasurement], linear: Spectrum) -> "SkyPower":
        first = surveys[0]
        window = first.window
        ells = first.bins.ells
        assert window.overlaps is not None
        shot_noise = float(np.mean([each.shot_noise for each in surveys]))
        power_scale = float(np.mean([each.power_scale for each in surveys]))

        k, per_volume, measured = ThinBins.of(surveys)
        modes = per_volume * window.volume  # the independent ones

        linear.require(k[0], k[-1], "smoothing the survey's spectrum")
        isotropic = WHITE * on_grid(linear)
        shape = under_window(isotropic, window.overlaps, window.overlaps.smoothing)[MONOPOLE]  # on K
        shape_in_bins = np.interp(k, K, shape)
        shape_up_to_last_bin = np.interp(np.minimum(K, k[-1]), K, shape)

        def smoothed(multipoles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """On K, with its errors. Each multipole follows the linear shape, and above the bins the tail."""
            smooth, errors = _smoothed(k, multipoles, shape_in_bins, shot_noise, modes)
            clustering = np.zeros((KEPT, len(K)))
            for index, multipole in enumerate(smooth):
                clustering[index] = np.interp(K, k, multipole / shape_in_bins) * shape_up_to_last_bin
            clustering *= tail(k, smooth[MONOPOLE])
            return clustering, np.array([np.interp(K, k, each) for each in errors])

        clustering, errors = smoothed(measured)
        if not window.shuffled:
            return cls(window, ells, clustering, shot_noise, power_scale, errors)

        # Equation (G26). What shuffling takes is too steep in k for the prior, so it is put back before the smoothing.
        lost_from = LostPower.of_spectrum(window, first.bins.k_max)
        true = clustering
        for _ in range(_ROUNDS):
            true = true + clustering - under_window(true, window.overlaps, window.overlaps.smoothing)
            lost = lost_from(true, galaxies_share(surveys) * shot_noise)
            clustering, errors = smoothed(measured + [np.interp(k, K, each) for each in lost[: len(ells)]])
        return cls(window, ells, clustering, shot_noise, power_scale, errors, lost)

    @property
    def as_measured(self) -> np.ndarray:
        return self._less_lost(self.clustering)

    def in_bins(self, k_edges: np.ndarray) -> np.ndarray:
        """[multipole, bin]: the smoothed spectrum as it is measured, averaged over each bin's modes."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        k = k_edges[:-1, None] + np.diff(k_edges)[:, None] * (nodes + 1) / 2  # [bin, node]
        modes = weights * k**2
        multipoles = np.array([np.interp(k, K, each) for each in self.as_measured[: len(self.ells)]])
        return np.sum(multipoles * modes, axis=-1) / np.sum(modes, axis=-1)

    def whole(self, k: np.ndarray) -> np.ndarray:
        """The monopole with its shot noise."""
        return np.interp(k, K, self.clustering[MONOPOLE]) + self.shot_noise

    def gaussian_error(self, k: np.ndarray) -> np.ndarray:
        """Equation (G19), as [row]: what the spectrum's errors do to the Gaussian variances, as a fraction."""
        mu, weights = np.polynomial.legendre.leggauss(12)
        legendre = eval_legendre(np.array(self.ells)[:, None], mu)  # [ℓ, μ]
        coupling = (legendre**2 * weights) @ legendre.T / (legendre**2 @ weights)[:, None]  # ⟨L_ℓ² L_ℓ'⟩/⟨L_ℓ²⟩
        errors = np.array([np.interp(k, K, each) for each in self.errors])  # [ℓ', bin]
        error_of_power = np.sqrt(coupling**2 @ errors**2)  # [ℓ, bin]
        return (2 * error_of_power / self.whole(k)).ravel()

    @property
    def _overlaps(self) -> Overlaps:
        assert self.window.overlaps is not None
        return self.window.overlaps

    def _less_lost(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum if self.lost is None else spectrum - self.lost

    @property
    def noise_scale(self) -> float:
        """The survey's shot noise over I₁₂/I₂₂, which is the one that the overlaps of W₁₂ give to a spectrum of 1."""
        assert self.window.integrals is not None
        return self.shot_noise * self.window.integrals.i22 / self.window.integrals.i12

    @property
    def count_noise(self) -> np.ndarray:
        """The covariance that shot noise gives to δ₂₂ and δ₁₁ in equation (S3)."""
        over_the_windows = self.noise_scale / self.power_scale  # the survey's shot noise, over I₁₂/A
        return self.window.count_noise(0.0) * over_the_windows

    def gaussian(self, k_edges: np.ndarray, box_volume: float) -> np.ndarray:
        """Equation (G2), as [row, row'], for a spectrum that is measured on the lattice of a box of this volume."""
        gaussian = self._integral(k_edges, box_volume).gaussian()
        if self.window.shuffled:
            left = self._left(gaussian, k_edges)
            gaussian = left @ gaussian @ left.T  # (G25)
        return symmetric_part(gaussian)

    def disconnected(self, k_edges: np.ndarray, box_volume: float, soft_edges: np.ndarray) -> np.ndarray:
        """Equation (G5): N[soft bin, row, row']."""
        matrices = self._integral(k_edges, box_volume, soft_waves(soft_edges)).disconnected()
        left = self.left_by_shuffling(k_edges, box_volume)
        return left @ ((matrices + matrices.swapaxes(1, 2)) / 2) @ left.T  # (G27)

    def left_by_shuffling(self, k_edges: np.ndarray, box_volume: float) -> np.ndarray:
        """The matrix `left` of equation (G25). It is the identity for redshifts that are not shuffled."""
        if not self.window.shuffled:
            return np.eye(len(self.ells) * (len(k_edges) - 1))
        return self._left(self._integral(k_edges, box_volume).gaussian(), k_edges)

    @property
    def acting(self) -> np.ndarray:
        """Equation (G16): the clustering that acts in the Gaussian term."""
        return half_restored(self.clustering, self._overlaps)

    @property
    def noise_under_w22(self) -> float:
        """The shot noise of the effective density."""
        assert self.window.density is not None
        return self.noise_scale / self.window.density

    def _left(self, gaussian: np.ndarray, k_edges: np.ndarray) -> np.ndarray:
        assert self.window.cone is not None
        spectrum = self.acting + self.noise_under_w22 * WHITE
        return left_by_shuffling(symmetric_part(gaussian), self.window.cone, spectrum, k_edges, self.ells)

    def _integral(self, k_edges: np.ndarray, box_volume: float, waves: Sequence[Wave] = ()) -> PowerIntegral:
        parts = SpectrumPart(CLUSTERING, self.acting, lost=self.lost), SpectrumPart(NOISE, white=self.noise_scale)
        return PowerIntegral.of_one_field(self.window, parts, k_edges, self.ells, box_volume, waves)


def spectrum_prior(k: np.ndarray, shape: np.ndarray, shot_noise: float) -> np.ndarray:
    """Equation (G7), as [k, k']."""
    fine = _FINE * (1 + (_FINE_RISES_BELOW / k) ** 2)
    relative = 1 + _BROAD**2 * bell(k, _BROAD_RANGE) + np.outer(fine, fine) * bell(k, _FINE_RANGE)
    return np.outer(shape, shape) * relative + (_BROAD * shot_noise) ** 2


def wiener_filtered(values: np.ndarray, prior: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (G18), and its error."""
    gain = np.linalg.solve(prior + np.diag(variance), prior).T
    return gain @ values, np.sqrt(np.abs(np.diag(gain)) * variance)


def _smoothed(
    k: np.ndarray, measured: np.ndarray, shape: np.ndarray, shot_noise: float, modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the error of a Gaussian process about a multiple of `shape`, each as [multipole, bin].

    `modes` are each bin's independent ones, k and −k both.
    """
    size = np.average(np.abs(measured[MONOPOLE]), weights=modes) / np.average(shape, weights=modes)
    prior = spectrum_prior(k, max(size, 1e-30) * shape, shot_noise)

    def filtered(values: np.ndarray, ell: int, monopole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with_shot_noise = np.maximum(monopole + shot_noise, shot_noise / 2)
        return wiener_filtered(values, prior, 2 * (2 * ell + 1) * with_shot_noise**2 / modes)

    # Errors taken from the measured monopole would favour the bins that fell low, so they follow the smoothed one.
    monopole = measured[MONOPOLE]
    for _ in range(3):
        monopole, _error = filtered(measured[MONOPOLE], 0, monopole)

    smooth = np.empty_like(measured)
    errors = np.empty_like(measured)
    for order, values in enumerate(measured):
        smooth[order], errors[order] = filtered(values, 2 * order, monopole)
    return smooth, errors
