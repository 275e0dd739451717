"""The errors of a power spectrum's Gaussian and super-sample terms. That of its connected term comes from the fit."""

from dataclasses import replace

import numpy as np
from scipy.special import eval_legendre

from pcov.core.covariance import Covariance
from pcov.spectra.long_modes import TIDE_PER_PATTERN
from pcov.statistics.power.rows import enough_modes

_OF_FOURTH_POWER = 5  # the variance of |δ̃|⁴ over its mean squared, for a Gaussian mode
_MU, _MU_WEIGHTS = np.polynomial.legendre.leggauss(20)
_DRIFT, _AT_Q = 0.015, 0.063  # a variance's rms bias with soft modes to that q, as in docs/validation.md
_TIDAL_VARIANCE = TIDE_PER_PATTERN**2 / 5  # of τ_zz over that of δ, in a round window, where ⟨L₂²⟩ is 1/5
_FITTED_NUMBERS = 4  # in the smooth fit from which a bin with few modes borrows


def with_errors(c: Covariance) -> Covariance:
    """Equation (N3), for a result that has its details, and the same bins in every multipole."""
    volumes = len(c.boxes) * c.setup.volume / c.volume
    if c.fields:
        # They share their modes, so errors that differed between pairs would not keep the combinations that cancel.
        of_modes = np.tile(np.mean([each.noise.of_modes for each in c.fields.values()], axis=0), len(c.pairs))
        of_level = np.tile(np.mean([each.noise.of_level for each in c.fields.values()], axis=0), len(c.pairs))
    else:
        of_modes = _of_modes(c, volumes) if c.gaussian_error is None else c.gaussian_error
        of_level = np.hypot(2 * _of_mean_power(c, volumes), _of_gamma(c))
    drift = _DRIFT * (c.observed.q_max / _AT_Q) ** 2
    noise = replace(
        c.noise, of_modes=of_modes, of_level=of_level, drift=drift, of_super_sample=of_super_sample(c), volumes=volumes
    )
    return replace(c, noise=noise)


def _subtracted(c: Covariance) -> float:
    """What `c.mean` is less."""
    return float((c.shot_noise or 0.0) * c.setup.tracers)


def _of_modes(c: Covariance, volumes: float) -> np.ndarray:
    """e_modes."""
    borrowed = enough_modes(bool(c.setup.line_of_sight)) / _FITTED_NUMBERS
    independent = np.maximum(volumes * c.rows.modes / 2, borrowed)

    power = np.ones((len(c.rows), len(_MU)))  # P(k, μ), as [row, μ]
    if 0 in c.ells:
        multipoles = c.mean.reshape(len(c.ells), -1).T  # [bin, multipole]
        in_bins = multipoles @ [eval_legendre(ell, _MU) for ell in c.ells] + _subtracted(c)
        power = in_bins[c.rows.bin]

    # A higher multipole, and a distorted spectrum, lean on fewer of the modes.
    share = (eval_legendre(c.rows.ell[:, None], _MU) * power) ** 2
    unevenness = np.average(share**2, axis=1, weights=_MU_WEIGHTS) / np.average(share, axis=1, weights=_MU_WEIGHTS) ** 2
    return np.sqrt(_OF_FOURTH_POWER * unevenness / independent)


def _of_mean_power(c: Covariance, volumes: float) -> np.ndarray:
    """σ_P/P: the error that all bins of the measurements' mean monopole share. A box has no longer modes."""
    if 0 not in c.ells:
        return np.zeros(len(c.rows))
    monopole = c.rows.ell == 0
    shared = c.connected + c.super_sample if c.caps else c.connected
    error = np.sqrt(np.diag(shared)[monopole].clip(0) / volumes)
    power = (c.mean[monopole] + _subtracted(c)) * c.mean_to_matrix[monopole]
    return (error / power)[c.rows.bin]


def _of_gamma(c: Covariance) -> float:
    """The error of the level γ that is fitted for surveys."""
    return float(np.mean([cap.gaussian_level_error for cap in c.caps]) / len(c.caps) ** 0.5) if c.caps else 0.0


def of_super_sample(c: Covariance) -> np.ndarray:
    """Equation (N6). Where the responses are not known, there is no such term."""
    response_variance = np.nan_to_num(c.response_error**2 + _TIDAL_VARIANCE * c.response_tidal_error**2)
    response_variance *= c.mean_to_matrix**2
    return 2 * np.sqrt(np.abs(np.diag(c.super_sample)) * c.window_variance * response_variance)
