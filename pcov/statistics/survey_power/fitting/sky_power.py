"""A survey's own spectrum, smoothed, and what a Gaussian field with that spectrum would give in its window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import eval_legendre

from pcov.core.jackknife import summed
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_samples import mean_wave
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import KEPT, MONOPOLE, WHITE, K, half_restored, tail, under_window, with_pairs_scaled
from pcov.window.overlap_integral import OverlapIntegral, Parts
from pcov.window.separations import at_one_end
from pcov.window.window import Overlaps, Window

_FIRST_K, _WIDTH = 0.01, 0.005  # h/Mpc, of the bins that are smoothed
# How far a spectrum may be from a multiple of the linear one, and over what range of k in h/Mpc.
_BROAD, _BROAD_RANGE = 0.3, 0.2
_FINE, _FINE_RANGE, _FINE_RISES_BELOW = 0.02, 0.015, 0.03
_NODES = 16  # across a bin


def on_grid(linear: Spectrum) -> np.ndarray:
    """At each of K. It fades far out, so that its transform converges."""
    return linear(K) * np.exp(-((K / 10) ** 2))


@dataclass(frozen=True, eq=False)
class SkyPower:
    """In the survey's own normalisation."""

    window: Window
    ells: tuple[int, ...]
    clustering: np.ndarray  # [multipole, k] on the grid K
    shot_noise: float
    power_scale: float  # I₂₂/A
    errors: np.ndarray  # of `clustering`, from the surveys' finite number of modes

    @classmethod
    def of(cls, surveys: Sequence[SurveyMeasurement], linear: Spectrum) -> "SkyPower":
        first, shot_noise = surveys[0], float(np.mean([each.shot_noise for each in surveys]))
        window, ells, overlaps = first.window, first.bins.ells, first.window.overlaps
        assert overlaps is not None
        edges = np.linspace(_FIRST_K, first.bins.k_max, round((first.bins.k_max - _FIRST_K) / _WIDTH) + 1)
        sums = summed([each.shells.within(edges) for each in surveys])
        count = sums.modes[filled := sums.modes > 0]
        k, measured = sums.k[filled] / count, sums.power[:, filled] / count
        measured[MONOPOLE] -= shot_noise
        linear.require(k[0], k[-1], "smoothing the survey's spectrum")
        shape = under_window(WHITE * on_grid(linear), overlaps, overlaps.smoothing)[MONOPOLE]
        at_k, modes = np.interp(k, K, shape), count * window.volume / first.frame.volume
        smooth, errors = _smoothed(k, measured, at_k, shot_noise, modes)
        clustering, known = np.zeros((KEPT, len(K))), np.interp(np.minimum(K, k[-1]), K, shape)
        clustering[: len(ells)] = [np.interp(K, k, each / at_k) * known for each in smooth]
        power_scale = float(np.mean([each.power_scale for each in surveys]))
        errors = np.array([np.interp(K, k, each) for each in errors])
        return cls(window, ells, clustering * tail(k, smooth[MONOPOLE]), shot_noise, power_scale, errors)

    def in_bins(self, k_edges: np.ndarray) -> np.ndarray:
        """[multipole, bin]: the smoothed spectrum."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        k = k_edges[:-1, None] + np.diff(k_edges)[:, None] * (nodes + 1) / 2
        multipoles = np.array([np.interp(k, K, each) for each in self.clustering[: len(self.ells)]])
        return np.sum(multipoles * weights * k**2, axis=-1) / np.sum(weights * k**2, axis=-1)

    def whole(self, k: np.ndarray) -> np.ndarray:
        """The monopole with its shot noise."""
        return np.interp(k, K, self.clustering[MONOPOLE]) + self.shot_noise

    def gaussian_error(self, k: np.ndarray) -> np.ndarray:
        """[row]: what those errors do to the Gaussian variances, as a fraction."""
        mu, weights = np.polynomial.legendre.leggauss(12)
        legendre = eval_legendre(np.array(self.ells)[:, None], mu)
        shares = (legendre**2 * weights) @ legendre.T / (legendre**2 @ weights)[:, None]  # ⟨L_ℓ² L_ℓ'⟩/⟨L_ℓ²⟩
        errors = np.array([np.interp(k, K, each) for each in self.errors])
        return (2 * np.sqrt(shares**2 @ errors**2) / self.whole(k)).ravel()

    @property
    def _overlaps(self) -> Overlaps:
        assert self.window.overlaps is not None
        return self.window.overlaps

    @property
    def noise_scale(self) -> float:
        """The survey's shot noise over I₁₂/I₂₂, which is that of the randoms' window."""
        assert self.window.integrals is not None
        return self.shot_noise * self.window.integrals.i22 / self.window.integrals.i12

    @property
    def count_noise(self) -> np.ndarray:
        """The covariance that shot noise gives to δ₂₂ and δ₁₁."""
        return self.window.count_noise(0.0) * self.noise_scale / self.power_scale

    def gaussian(self, k_edges: np.ndarray, box_volume: float) -> np.ndarray:
        """For a spectrum that is measured on the lattice of a box of this volume."""
        integral, acting = (
            OverlapIntegral(self._overlaps, k_edges, self.ells, box_volume),
            half_restored(self.clustering, self._overlaps),
        )
        clustering, white = integral.transforms(acting, WHITE)
        parts, whole = Parts(clustering, self.noise_scale * white), clustering + self.shot_noise * white
        matrix = integral.of_both_parts(parts, self._overlaps, parts)
        return matrix + integral.of_lattice(acting + self.shot_noise * WHITE, whole, self.window.alignment)

    def disconnected(self, k_edges: np.ndarray, box_volume: float, soft_edges: np.ndarray) -> np.ndarray:
        """Equation (G5): N[soft bin, row, row]."""
        overlaps, integral = self._overlaps, OverlapIntegral(self._overlaps, k_edges, self.ells, box_volume)
        acting, shells = half_restored(self.clustering, overlaps), list(pairwise(soft_edges.tolist()))
        stepped = [with_pairs_scaled(acting, partial(mean_wave, *shell)) for shell in shells]
        clustering, white, *free_legs = integral.transforms(acting, WHITE, *stepped)
        held, whole = Parts(clustering, self.noise_scale * white), clustering + self.shot_noise * white
        same_end = replace(
            overlaps, **{name: at_one_end(getattr(overlaps, name)) for name in ("clustering", "cross", "noise")}
        )
        wrapped = integral.of_lattice(acting + self.shot_noise * WHITE, whole)
        matrices = []
        for shell, free in zip(shells, free_legs, strict=True):
            wave = mean_wave(*shell, integral.s)
            direct = integral.of_both_parts(held, same_end, held._replace(clustering=free)) + wrapped
            crossed = 2 * integral.of_both_parts(held, overlaps, held, wave)
            matrices.append((direct + crossed - integral.of_both_parts(held, same_end, held, wave)) / 2)
        return np.array(matrices)


def _smoothed(
    k: np.ndarray, measured: np.ndarray, shape: np.ndarray, shot_noise: float, modes: np.ndarray
) -> np.ndarray:
    """Equation (G7): the mean and error of a Gaussian process about a multiple of `shape`.

    `modes` are each bin's independent ones, k and −k both.
    """
    whole = np.maximum(measured[MONOPOLE] + shot_noise, shot_noise / 2)
    size = max(np.average(np.abs(measured[MONOPOLE]), weights=modes) / np.average(shape, weights=modes), 1e-30)
    fine, apart = _FINE * (1 + (_FINE_RISES_BELOW / k) ** 2), np.subtract.outer(k, k) ** 2 / 2
    relative = 1 + _BROAD**2 * np.exp(-apart / _BROAD_RANGE**2) + np.outer(fine, fine) * np.exp(-apart / _FINE_RANGE**2)
    prior = size**2 * np.outer(shape, shape) * relative + (_BROAD * shot_noise) ** 2

    def filtered(values: np.ndarray, ell: int) -> tuple[np.ndarray, np.ndarray]:
        noise = 2 * (2 * ell + 1) * whole**2 / modes
        gain = np.linalg.solve(prior + np.diag(noise), prior).T
        return gain @ values, np.sqrt(np.abs(np.diag(gain)) * noise)

    for _ in range(3):  # errors taken from the measured values would favour those that fell low
        whole = np.maximum(filtered(measured[MONOPOLE], 0)[0] + shot_noise, shot_noise / 2)
    return np.swapaxes([filtered(values, 2 * order) for order, values in enumerate(measured)], 0, 1)
