"""The slopes that a survey's super-sample term takes: those of theory, as far as the survey does not tell better.

That term is their square. One small survey's fitted slopes are mostly noise, which the square would keep.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.binning import mean_radius
from pcov.sources.box.measurement import DENSITY, WAYS
from pcov.statistics.survey_power.fitting.sky_fit import SkyFit
from pcov.statistics.survey_power.fitting.sky_power import SkyPower
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS, SoftSpectrum
from pcov.statistics.survey_power.fitting.tree_responses import tree_excess
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import MONOPOLE, K

# How far a slope may be from theory's, in units of the monopole: smoothly, over this range of k in h/Mpc; and by bin.
_BROAD, _BROAD_RANGE, _FINE = 0.5, 0.1, 0.1
_OF_THEORY = 0.5  # the same, in units of theory's own slope
# For theory: the least bias, and the range of d ln P / d ln k. Anything beyond is a survey's noise.
_LEAST_BIAS, _SLOPES = 0.5, (-3, 1)


@dataclass(frozen=True, eq=False)
class SkySlopes:
    """Each is [way, row], in the hard bins and in (Mpc/h)³."""

    excess: np.ndarray  # over the 2P of the density's slope, which only renormalises the spectrum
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
        power = sky.in_bins(edges)
        # Reconstruction undoes what the survey's own long modes do, but not what longer ones do.
        hidden = fit.surveys[0].reconstructed
        responses = _tree_level(edges, sky, soft, kept, linear)
        expected = _as_slopes(responses, soft.response(kept), 0.0 if hidden else soft.noise_over_linear(kept))
        prior = _prior_covariance(k, np.abs(power[MONOPOLE]), expected)
        if hidden:
            return cls(expected, _errors(prior))

        fitted = fit.slopes.copy()
        fitted[DENSITY] -= 2 * power.ravel()
        if not shrink:
            return cls(fitted, fit.slopes_error)
        # Equation (F8).
        noise = np.kron(np.linalg.inv(fit.normal), residual) / fit.evenness
        gain = np.linalg.solve(prior + noise, prior).T
        excess = expected + (gain @ (fitted - expected).ravel()).reshape(WAYS, -1)
        return cls(excess, _errors(prior - gain @ prior))


def _tree_level(edges: np.ndarray, sky: SkyPower, soft: SoftSpectrum, kept: np.ndarray, linear: Spectrum) -> np.ndarray:
    """[way, row]: the responses to the linear field, with the survey's own monopole in place of linear theory's."""
    _, fitted_growth = soft.bias_and_growth(kept)
    f = linear.growth_rate or float(np.clip(fitted_growth.value, 0, 1))
    b1 = max(soft.response(kept)[DENSITY] - f / 3, _LEAST_BIAS)
    at_edges = np.abs(np.interp(edges, K, sky.clustering[MONOPOLE])).clip(np.finfo(float).tiny)
    n = np.clip(np.diff(np.log(at_edges)) / np.diff(np.log(edges)), *_SLOPES)
    return (tree_excess(b1, f, sky.ells, n) * sky.in_bins(edges)[MONOPOLE]).reshape(WAYS, -1)


def _as_slopes(responses: np.ndarray, z: np.ndarray, noise_over_linear: float) -> np.ndarray:
    """Against a soft density of Z δ plus noise, the response R has the slope R Z / (Z² + noise/P_lin)."""
    z_of_mu = np.maximum(z @ PATTERNS, _LEAST_BIAS)
    at_each_mode = PATTERNS.T @ responses * (z_of_mu / (z_of_mu**2 + noise_over_linear))[:, None]
    return np.linalg.lstsq(PATTERNS.T, at_each_mode)[0]


def _prior_covariance(k: np.ndarray, monopole: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each multipole departs from theory on its own, and theory's size may be off in all of them at once."""
    relative = _BROAD**2 * np.exp(-(np.subtract.outer(k, k) ** 2) / (2 * _BROAD_RANGE**2)) + _FINE**2 * np.eye(len(k))
    by_multipole = np.kron(np.eye(expected.size // len(k)), np.outer(monopole, monopole) * relative)
    return by_multipole + _OF_THEORY**2 * scipy.linalg.block_diag(*(np.outer(way, way) for way in expected))


def _errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(np.diag(covariance))).reshape(WAYS, -1)
