"""A noisy covariance matrix, drawn towards that of a Gaussian field where the data do not tell it from that.

Take coordinates in which the Gaussian field's is the identity, and whose directions run from smooth to rough. Along
them the true matrix departs from the identity less and less, while the noise stays as it is. How fast that departure
falls is learnt from the same data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pcov.core.fitting.jackknife import WithError

# The grids over which the prior's three numbers are averaged. Arrays below are [lean, size, fall, direction], or have
# those of these axes that they need.
_LEANS = np.linspace(-8, 8, 17)
_SIZES = np.geomspace(1e-4, 10, 34)
_FALLS = np.linspace(0.5, 6, 12)
_TINY = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class UsedT0:
    """The connected term that a result takes. Its noise is U ε Uᵀ, where the entries of ε are independent."""

    value: np.ndarray
    error: np.ndarray
    directions: np.ndarray  # U, as [row, direction]
    variances: np.ndarray  # of ε


class Shrunk(NamedTuple):
    matrix: np.ndarray
    variances: np.ndarray  # of its entries, about the truth
    level: WithError  # γ


class _Prior(NamedTuple):
    """Equation (F10)."""

    width: np.ndarray  # λ, of a correlation with any smoother direction
    mean: np.ndarray  # of ln H_jj, less ln γ

    @classmethod
    def of(cls, degree: np.ndarray) -> "_Prior":
        width = _SIZES[:, None, None] * (1 + degree) ** -_FALLS[:, None]
        return cls(width, np.multiply.outer(_LEANS, width))


class _Posterior(NamedTuple):
    """Each is [lean, size, fall]."""

    weights: np.ndarray  # which sum to 1
    log_level: np.ndarray  # the mean of ln γ, given those three numbers
    log_level_variance: np.ndarray


def entry_variances(directions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of U ε Uᵀ. Off its diagonal, the two halves of ε are taken to add in quadrature."""
    return directions**2 @ variances @ directions.T**2


def shrunk(sample: np.ndarray, variances: np.ndarray, degree: np.ndarray, level_width: float = 0.0) -> Shrunk:
    """The matrix H of equation (F5), whose entries have these `variances`, drawn towards γ times the identity.

    `degree` is each direction's roughness, and `level_width` the prior width of ln γ.
    """
    on_diagonal = np.eye(len(sample), dtype=bool)
    diagonal = np.maximum(np.diag(sample), _TINY)
    correlation = sample / np.sqrt(np.outer(diagonal, diagonal))
    log_diagonal = np.log(diagonal)
    relative_variances = variances / np.outer(diagonal, diagonal)
    # σ². A variance scatters twice as much as a correlation does. The median passes over the few smooth directions
    # whose errors rare haloes raise, since they scale those rather than turn them.
    noise = max(np.median(relative_variances / (1 + on_diagonal)), _TINY)

    prior = _Prior.of(degree)
    posterior = _posterior(correlation, log_diagonal, noise, prior, level_width)

    # Equation (F6), for each point of the grids.
    kept = prior.width**2 / (prior.width**2 + noise)
    log_variance = kept * log_diagonal + (1 - kept) * (prior.mean + posterior.log_level[..., None])

    # Its mean over them, for each direction.
    mean_kept = np.tensordot(posterior.weights.sum(axis=0), kept, 2)
    mean_log_variance = np.tensordot(posterior.weights, log_variance, 3)

    # A correlation keeps the share of its rougher direction. A matrix of such shares is positive semi-definite, so by
    # Schur's product theorem the result is positive definite, even if the sample is singular.
    kept_of_pair = np.minimum.outer(mean_kept, mean_kept)
    scale = np.exp(np.add.outer(mean_log_variance, mean_log_variance) / 2)
    matrix = scale * np.where(on_diagonal, 1, kept_of_pair * correlation)

    # Equation (F13).
    over_the_grids = np.tensordot(posterior.weights, (log_variance - mean_log_variance) ** 2, 3)
    about_truth = scale**2 * (kept_of_pair * relative_variances + np.diag(over_the_grids))
    return Shrunk(matrix, about_truth, _level(posterior))


def _posterior(
    correlation: np.ndarray, log_diagonal: np.ndarray, noise: float, prior: _Prior, level_width: float
) -> _Posterior:
    scatter = prior.width**2 + noise  # of a measured correlation. That of ln H_jj is twice this
    offset = log_diagonal - prior.mean

    # Equation (F11). Direction j has its variance, and a correlation with each of the j smoother ones.
    entries = 1 + np.arange(len(log_diagonal))
    squares = np.sum(np.tril(correlation, -1) ** 2, axis=1) + offset**2 / 2
    log_likelihood = -np.sum(squares / scatter + entries * np.log(scatter), axis=-1) / 2

    # Equation (F12): ln γ has a Gaussian posterior, and is integrated out.
    information = np.sum(1 / (2 * scatter), axis=-1)
    pull = np.sum(offset / (2 * scatter), axis=-1)
    log_level_variance = level_width**2 / (1 + level_width**2 * information)
    log_level = log_level_variance * pull
    log_likelihood += (log_level * pull - np.log1p(level_width**2 * information)) / 2

    weights = softmax(log_likelihood + np.log(_SIZES)[:, None])  # the prior is flat in the size, not in its logarithm
    return _Posterior(weights, log_level, log_level_variance)


def _level(posterior: _Posterior) -> WithError:
    mean = np.sum(posterior.weights * posterior.log_level)
    variance = np.sum(posterior.weights * ((posterior.log_level - mean) ** 2 + posterior.log_level_variance))
    return WithError(float(np.exp(mean)), float(np.exp(mean) * np.sqrt(variance)))
