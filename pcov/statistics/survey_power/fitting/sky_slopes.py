"""The slopes that a survey's super-sample term takes: those of theory, as far as the survey does not tell better.

That term is their square. One small survey's fitted slopes are mostly noise, which the square would keep.
The formulas are in docs/method-surveys.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.binning import mean_radius
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.statistics.survey_power.fitting.sky_fit import SkyFit
from pcov.statistics.survey_power.fitting.sky_power import SkyPower, bell
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS, SoftSpectrum
from pcov.statistics.survey_power.fitting.tree_responses import tree_excess
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import MONOPOLE, K

# How far a slope may be from theory's, in units of the monopole: smoothly, over this range of k in h/Mpc; and by bin.
_BROAD, _BROAD_RANGE, _FINE = 0.5, 0.1, 0.1
_OF_THEORY = 0.5  # the same, in units of theory's own slope
# For theory: the least bias, and the range of d ln P / d ln k. Anything beyond is a survey's noise.
_LEAST_BIAS = 0.5
_TILTS = (-3, 1)


@dataclass(frozen=True, eq=False)
class SkySlopes:
    """Each is [way, row], in the hard bins and in (Mpc/h)³."""

    excess: np.ndarray  # Δa: over the 2P of the density's slope, which only renormalises the spectrum
    error: np.ndarray

    @classmethod
    def of(
        cls,
        fit: SkyFit,
        residual: np.ndarray,
        sky: SkyPower,
        soft: SoftSpectrum,
        kept: np.ndarray,
        linear: Spectrum,
        shrink: bool,
    ) -> "SkySlopes":
        """`residual` is the power of what the slopes leave, as shrunk. The soft bins that are `kept` were fitted."""
        edges = fit.surveys[0].bins.hard_edges
        k = mean_radius(edges[:-1], edges[1:])
        power = sky.in_bins(edges)  # [multipole, bin]
        # Reconstruction undoes what the survey's own long modes do, but not what longer ones do.
        reconstructed = fit.surveys[0].reconstructed

        responses = (tree_level(sky, soft, kept, linear, edges) * power[MONOPOLE]).reshape(WAYS, -1)
        noise_over_linear = 0.0 if reconstructed else soft.noise_over_linear(kept)
        theory = as_slopes(responses, soft.response(kept), noise_over_linear)
        if reconstructed:
            return cls(theory, _errors(_prior_covariance(k, np.abs(power[MONOPOLE]), theory)))

        fitted = fit.slopes.copy()
        fitted[DENSITY] -= 2 * power.ravel()
        if not shrink:
            return cls(fitted, fit.slopes_error)
        return cls.drawn_to(theory, fitted, fit.slopes_covariance(residual), k, power[MONOPOLE])

    @classmethod
    def drawn_to(
        cls, theory: np.ndarray, fitted: np.ndarray, of_fit: np.ndarray, k: np.ndarray, monopole: np.ndarray
    ) -> "SkySlopes":
        """Equation (F8). Each matrix is [(way, row), (way', row')]."""
        prior = _prior_covariance(k, np.abs(monopole), theory)
        gain = np.linalg.solve(prior + of_fit, prior).T
        shift = gain @ (fitted - theory).ravel()
        posterior = prior - gain @ prior
        return cls(theory + shift.reshape(WAYS, -1), _errors(posterior))


def tree_level(sky: SkyPower, soft: SoftSpectrum, kept: np.ndarray, linear: Spectrum, edges: np.ndarray) -> np.ndarray:
    """[way, multipole, bin]: R − 2PZ of equation (R12), over the monopole."""
    _, fitted_growth = soft.bias_and_growth(kept)
    f = linear.growth_rate or float(np.clip(fitted_growth.value, 0, 1))
    z0 = soft.response(kept)[DENSITY]
    b1 = max(z0 - f / 3, _LEAST_BIAS)

    at_edges = np.abs(np.interp(edges, K, sky.clustering[MONOPOLE])).clip(np.finfo(float).tiny)
    tilt = np.diff(np.log(at_edges)) / np.diff(np.log(edges))  # [bin]
    return tree_excess(b1, f, sky.ells, np.clip(tilt, *_TILTS))


def as_slopes(responses: np.ndarray, z: np.ndarray, noise_over_linear: float) -> np.ndarray:
    """Equation (R12), as [way, row]: the slopes that these responses have against a soft density of Z δ plus noise."""
    z_of_mu = np.maximum(z @ PATTERNS, _LEAST_BIAS)  # [μ_q]
    response_of_mu = PATTERNS.T @ responses  # [μ_q, row]
    slope_of_mu = response_of_mu * (z_of_mu / (z_of_mu**2 + noise_over_linear))[:, None]
    return np.linalg.lstsq(PATTERNS.T, slope_of_mu)[0]  # its parts along 1 and L₂(μ_q)


def _prior_covariance(k: np.ndarray, monopole: np.ndarray, theory: np.ndarray) -> np.ndarray:
    """Equation (F27). Each multipole departs from theory on its own, and theory's size may be off in all at once."""
    relative = _BROAD**2 * bell(k, _BROAD_RANGE) + _FINE**2 * np.eye(len(k))
    of_one_multipole = np.outer(monopole, monopole) * relative
    slopes_and_multipoles = theory.size // len(k)
    by_multipole = np.kron(np.eye(slopes_and_multipoles), of_one_multipole)
    by_slope = scipy.linalg.block_diag(*(np.outer(slope, slope) for slope in theory))
    return by_multipole + _OF_THEORY**2 * by_slope


def _errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(np.diag(covariance))).reshape(WAYS, -1)
