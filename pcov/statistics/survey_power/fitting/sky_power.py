"""A survey's own spectrum, smoothed, and what a Gaussian field with that spectrum would give in its window.

The formulas are in docs/method-surveys.md, and those of the window in docs/method-window.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import eval_legendre

from pcov.core.fitting.jackknife import summed
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_samples import mean_wave
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import KEPT, MONOPOLE, WHITE, K, half_restored, tail, under_window, with_pairs_scaled
from pcov.window.overlap_integral import OverlapIntegral, Parts
from pcov.window.separations import at_one_end
from pcov.window.shuffling.lost_power import LostPower
from pcov.window.shuffling.lost_variance import left_by_shuffling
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

        # The surveys' mean multipoles, in thin bins.
        bins = round((first.bins.k_max - _FIRST_K) / _WIDTH)
        edges = np.linspace(_FIRST_K, first.bins.k_max, bins + 1)
        sums = summed([each.shells.within(edges) for each in surveys])
        filled = sums.modes > 0
        lattice_modes = sums.modes[filled]
        modes = lattice_modes * window.volume / first.frame.volume  # the independent ones
        k = sums.k[filled] / lattice_modes
        measured = sums.power[:, filled] / lattice_modes  # [multipole, bin]
        measured[MONOPOLE] -= shot_noise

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
        gaussian = self._unshuffled_gaussian(k_edges, box_volume)
        if not self.window.shuffled:
            return gaussian
        left = self._left(gaussian, k_edges)
        return left @ gaussian @ left.T  # (G25)

    def _left(self, gaussian: np.ndarray, k_edges: np.ndarray) -> np.ndarray:
        assert self.window.cone is not None and self.window.density is not None
        noise_under_w22 = self.noise_scale / self.window.density
        spectrum = half_restored(self.clustering, self._overlaps) + noise_under_w22 * WHITE
        return left_by_shuffling(gaussian, self.window.cone, spectrum, k_edges, self.ells)

    def _unshuffled_gaussian(self, k_edges: np.ndarray, box_volume: float) -> np.ndarray:
        integral = OverlapIntegral(self._overlaps, k_edges, self.ells, box_volume)
        spectrum = half_restored(self.clustering, self._overlaps)  # (G16)
        xi_clustering, xi_white = integral.transforms(spectrum, WHITE)  # (G15)
        xi = Parts(xi_clustering, self.noise_scale * xi_white)

        whole_spectrum = spectrum + self.shot_noise * WHITE
        whole_xi = xi_clustering + self.shot_noise * xi_white
        lattice = integral.of_lattice(whole_spectrum, whole_xi, self.window.alignment)  # (G6)
        return integral.of_both_parts(xi, self._overlaps, xi) + lattice

    def disconnected(self, k_edges: np.ndarray, box_volume: float, soft_edges: np.ndarray) -> np.ndarray:
        """Equation (G5): N[soft bin, row, row']."""
        integral = OverlapIntegral(self._overlaps, k_edges, self.ells, box_volume)
        soft_bins = list(pairwise(soft_edges.tolist()))

        spectrum = half_restored(self.clustering, self._overlaps)  # (G16)
        # The mean of P(|p − q|) over a soft bin is the spectrum of ξ(s) j₀(qs). Shot noise stays as it is.
        free_leg = self._less_lost(spectrum)
        averaged = [with_pairs_scaled(free_leg, partial(mean_wave, lower, upper)) for lower, upper in soft_bins]
        xi_clustering, xi_white, *xi_of_averaged = integral.transforms(spectrum, WHITE, *averaged)  # (G15)
        xi = Parts(xi_clustering, self.noise_scale * xi_white)

        # Each overlap is [part, part', s, order, order'].
        q = integral.between_parts(self._overlaps)
        q_one_end = at_one_end(q)  # (W9)
        q_both_ends = 2 * q - q_one_end  # (W3) is their mean

        # Periodic images are so far off that j₀(qs) has faded. That leaves the direct pairing: half of (G6), aligned.
        whole_spectrum = spectrum + self.shot_noise * WHITE
        whole_xi = xi_clustering + self.shot_noise * xi_white
        lattice = integral.of_lattice(whole_spectrum, whole_xi, alignment=1.0)

        matrices = []
        for index, (lower, upper) in enumerate(soft_bins):
            xi_averaged = Parts(xi_of_averaged[index], xi.noise)
            j0_qs = mean_wave(lower, upper, integral.s)[:, None, None]
            direct = integral.over_parts(q_one_end, xi, xi_averaged)  # (G20)
            crossed = integral.over_parts(j0_qs * q_both_ends, xi, xi)
            matrices.append(direct + crossed + lattice / 2)  # (G5)
        if not self.window.shuffled:
            return np.array(matrices)
        left = self._left(self._unshuffled_gaussian(k_edges, box_volume), k_edges)
        return left @ np.array(matrices) @ left.T  # (G27)


def _smoothed(
    k: np.ndarray, measured: np.ndarray, shape: np.ndarray, shot_noise: float, modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the error of a Gaussian process about a multiple of `shape`, each as [multipole, bin].

    `modes` are each bin's independent ones, k and −k both.
    """
    # Equation (G7).
    size = np.average(np.abs(measured[MONOPOLE]), weights=modes) / np.average(shape, weights=modes)
    scaled_shape = max(size, 1e-30) * shape
    fine = _FINE * (1 + (_FINE_RISES_BELOW / k) ** 2)
    relative = 1 + _BROAD**2 * bell(k, _BROAD_RANGE) + np.outer(fine, fine) * bell(k, _FINE_RANGE)
    prior = np.outer(scaled_shape, scaled_shape) * relative + (_BROAD * shot_noise) ** 2

    def filtered(values: np.ndarray, ell: int, monopole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equation (G18), and its error."""
        with_shot_noise = np.maximum(monopole + shot_noise, shot_noise / 2)
        variance = 2 * (2 * ell + 1) * with_shot_noise**2 / modes
        gain = np.linalg.solve(prior + np.diag(variance), prior).T
        posterior_variance = np.abs(np.diag(gain)) * variance
        return gain @ values, np.sqrt(posterior_variance)

    # Errors taken from the measured monopole would favour the bins that fell low, so they follow the smoothed one.
    monopole = measured[MONOPOLE]
    for _ in range(3):
        monopole, _error = filtered(measured[MONOPOLE], 0, monopole)

    smooth = np.empty_like(measured)
    errors = np.empty_like(measured)
    for order, values in enumerate(measured):
        smooth[order], errors[order] = filtered(values, 2 * order, monopole)
    return smooth, errors
