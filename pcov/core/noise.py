"""How well a covariance is known, and what its noise costs an analysis that inverts it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import eval_legendre

from pcov.sources.box.measurement import TIDE_PER_PATTERN
from pcov.statistics.box_power.fitting.shell_power import enough_modes

if TYPE_CHECKING:
    from pcov.core.covariance import Covariance

_OF_FOURTH_POWER = 5  # the variance of |δ̃|⁴ over its mean squared, for a Gaussian mode
_MU, _MU_WEIGHTS = np.polynomial.legendre.leggauss(20)
_DRIFT, _AT_Q = 0.015, 0.063  # a variance's rms bias with soft modes to that q, as in docs/validation.md
_REGIONS = 8  # of one survey or box, that differ enough to show its rare clusters
_TIDAL_VARIANCE = TIDE_PER_PATTERN**2 / 5  # of τ_zz over that of δ, in a round window, where ⟨L₂²⟩ is 1/5


class VarianceErrors(NamedTuple):
    """One sigma on each row's variance."""

    without_super_sample: np.ndarray
    total: np.ndarray


class NoiseCost(NamedTuple):
    effective_samples: float
    chi_square_excess: float  # as a fraction
    error_excess: float  # the true error on the amplitude of the boxes' own spectrum over the quoted one, less 1


def variance_errors(c: "Covariance") -> VarianceErrors:
    """Equation (N1). The haloes that raise a box's T₀ raise its power too, so those two errors add as they are."""
    from_modes, from_amplitude = np.diag(c.gaussian) * _gaussian_errors(c)
    from_drift = _drift(c) * np.diag(c.gaussian + c.connected)
    within = np.linalg.norm([from_modes, from_amplitude + np.diag(c.connected_error), from_drift], axis=0)
    # Where the responses are not known there is no super-sample term.
    of_responses = np.nan_to_num(c.response_error**2 + _TIDAL_VARIANCE * c.response_tidal_error**2)
    of_responses *= _power_scale(c) ** 2
    of_super_sample = 2 * np.sqrt(np.abs(np.diag(c.super_sample)) * c.window_variance * of_responses)
    return VarianceErrors(within, np.hypot(within, of_super_sample))


def _drift(c: "Covariance") -> float:
    return _DRIFT * (c.observed.q_max / _AT_Q) ** 2


def _power_scale(c: "Covariance") -> float:
    return c.window.power_scale if c.window else 1.0


def _gaussian_errors(c: "Covariance") -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian term's, as fractions: from its finite number of modes, and from what all bins share."""
    if c.fields:
        # They share their modes, so errors that differed between pairs would not keep the combinations that cancel.
        of_modes, shared = np.tile(
            np.mean([_gaussian_errors(each) for each in c.fields.values()], axis=0), len(c.pairs)
        )
        return of_modes, shared
    volumes = c.volumes_measured
    # A bin with few modes borrows from its neighbours, in a fit of about four numbers.
    modes = np.maximum(volumes * c.modes / 2, enough_modes(bool(c.setup.line_of_sight)) / 4)
    power, scatter = np.ones((len(c.k), len(_MU))), np.zeros(len(c.k))
    if 0 in c.ells:
        by_multipole, monopole = c.power.reshape(len(c.ells), -1).T, c.ell == 0
        noise = (c.shot_noise or 0.0) * c.setup.tracers
        in_bins = np.abs(by_multipole @ [eval_legendre(ell, _MU) for ell in c.ells] + noise)
        between_boxes = np.sqrt(np.diag(c.connected + c.super_sample * bool(c.caps))[monopole].clip(0) / volumes)
        power = np.tile(in_bins, (len(c.ells), 1))
        scatter = np.tile(between_boxes / (c.power[monopole] + noise) / _power_scale(c), len(c.ells))
    # A higher multipole, and a distorted spectrum, lean on fewer of the modes.
    share = (eval_legendre(c.ell[:, None], _MU) * power) ** 2
    unevenness = np.average(share**2, axis=1, weights=_MU_WEIGHTS) / np.average(share, axis=1, weights=_MU_WEIGHTS) ** 2
    level = np.mean([cap.gaussian_level_error for cap in c.caps]) / len(c.caps) ** 0.5 if c.caps else 0.0
    of_modes = np.sqrt(_OF_FOURTH_POWER * unevenness / modes) if c.gaussian_error is None else c.gaussian_error
    return of_modes, np.hypot(2 * scatter, level)


def noise_sampler(c: "Covariance", connected_only: bool = False) -> Callable[[np.random.Generator], np.ndarray]:
    """Draws errors of the whole matrix, whose diagonals have about the sizes of equation (N1)."""
    of_modes, of_amplitude = _gaussian_errors(c)
    bins, root = len(c.k_edges) - 1, np.linalg.cholesky(c.gaussian)
    # A bin that is known better than its own modes allow shares its error with its neighbours.
    own_share = of_modes[:bins] ** 2 * c.volumes_measured * c.modes[:bins] / 8
    place = np.cumsum(own_share) - own_share / 2
    between_bins = np.linalg.cholesky(np.exp(-2 * np.abs(place[:, None] - place)) + 1e-9 * np.eye(bins))
    within = variance_errors(c)
    beyond = np.sqrt(within.total**2 - within.without_super_sample**2) / np.diag(c.super_sample).clip(1e-300)

    # The connected term's noise is itself measured, on few boxes or regions. So it has Student's tails.
    freedom = max(c.volumes_measured, _REGIONS) - 1

    def of_connected(random: np.random.Generator) -> np.ndarray:
        if c.noise_directions is None or c.noise_variances is None:  # format versions 1 and 2
            return random.standard_normal() * c.connected_error
        lower = np.tril(random.standard_normal(c.noise_variances.shape) * np.sqrt(c.noise_variances))
        return c.noise_directions @ (lower + np.tril(lower, -1).T) @ c.noise_directions.T

    def of_all(random: np.random.Generator) -> np.ndarray:
        amplitude, drift, responses = random.standard_normal(3)
        by_row = of_modes * np.resize(between_bins @ random.standard_normal(bins), len(c.k))
        coherent = amplitude * of_amplitude + drift * _drift(c)
        of_level = np.add.outer(coherent, coherent) / 2 * c.total
        of_responses = responses * min(float(np.median(beyond)), 1) * c.super_sample
        return (
            of_connected(random) * np.sqrt(freedom / random.chisquare(freedom))
            + (root * by_row) @ root.T
            + of_level
            + of_responses
        )

    return of_connected if connected_only else of_all


def noise_cost(c: "Covariance") -> NoiseCost | None:
    """Equation (N2), to second order in the noise. None for results that hold no record of it."""
    if c.noise_directions is None or c.noise_variances is None:
        return None
    precision, rows = c.inverse(), len(c.k)
    best_weights = precision @ c.power
    with np.errstate(invalid="ignore"):  # there may be no clustering to fit
        best_weights /= np.sqrt(c.power @ best_weights)
    of_gaussian, same_bin = np.hypot(np.hypot(*_gaussian_errors(c)), _drift(c)), c.k[:, None] == c.k
    sources = [
        (c.noise_directions, c.noise_variances / (1 + np.eye(len(c.noise_variances)))),
        (np.linalg.cholesky(c.gaussian), same_bin * np.outer(of_gaussian, of_gaussian) / 2),
    ]
    in_all = along_fit = from_fit = 0.0
    for directions, variances in sources:  # each with its diagonal halved
        metric, fit = directions.T @ precision @ directions, best_weights @ directions
        lengths = np.diag(metric)
        in_all += np.sum(variances * (np.outer(lengths, lengths) + metric**2))
        along_fit += 2 * fit**2 @ variances @ fit**2
        from_fit += np.sum(variances * (np.outer(fit**2, lengths) + np.outer(fit, fit) * metric))
    spread_squared = float(in_all / rows)
    return NoiseCost((rows + 1) / spread_squared, spread_squared, float(from_fit - along_fit))
