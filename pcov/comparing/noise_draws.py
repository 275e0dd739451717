"""What two noisy estimates of one and the same covariance would look like. All is in units of that covariance."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.special import digamma

from pcov.comparing.sides import Side
from pcov.core.noise import noise_sampler

Draw = Callable[[np.random.Generator], np.ndarray]  # R, such that the estimate is R Rᵀ
_WILDEST = 5.0  # of a draw's logarithm. An estimate that rests on one peak can draw far more, and have no inverse


def whitening(matrix: np.ndarray) -> np.ndarray:
    """W with W C Wᵀ = 1, which turns the rows least. So two like matrices have like directions."""
    sigma = np.sqrt(np.diag(matrix))
    sizes, directions = np.linalg.eigh(matrix / np.outer(sigma, sigma))
    return directions / np.sqrt(sizes) @ directions.T / sigma


def uninflated(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`own`, but half way to `other` in each direction where it is the larger, apart from their levels.

    One rare cluster can inflate an estimate in some direction, and its noise would then seem small beside it.
    """
    ratios, directions = eigh(other, own)
    lowered = (np.log(ratios) - np.log(ratios).mean()).clip(max=0) / 2
    return own @ directions * np.exp(lowered - lowered.mean()) @ directions.T @ own


def draws_of(side: Side, weights: np.ndarray, matrix: np.ndarray) -> Draw:
    """`matrix` is the covariance that the side estimates, in the shared rows. Noise that is unknown is left out."""
    if side.result is None:
        return mock_draws(side.samples or np.inf, len(matrix))
    noise, to_units = noise_sampler(side.result), whitening(matrix) @ weights

    def log_normal(random: np.random.Generator) -> np.ndarray:
        logs, directions = np.linalg.eigh(to_units @ noise(random) @ to_units.T)
        return directions * np.exp(logs.clip(-_WILDEST, _WILDEST) / 2) @ directions.T

    return log_normal


def mock_draws(samples: float, rows: int) -> Draw:
    identity, freedom = np.eye(rows), samples - 1
    if samples == np.inf:
        return lambda random: identity

    def bartlett(random: np.random.Generator) -> np.ndarray:
        lengths = np.sqrt(random.chisquare(freedom - np.arange(len(identity))))
        return (np.tril(random.standard_normal(identity.shape), -1) + np.diag(lengths)) / np.sqrt(freedom)

    return bartlett


def mean_log_bias(samples: float | None, rows: int) -> float:
    """⟨ln det⟩/rows of a sample covariance, over the true one."""
    if samples is None or samples == np.inf:
        return 0.0
    return float(np.mean(digamma((samples - 1 - np.arange(rows)) / 2)) - np.log((samples - 1) / 2))
