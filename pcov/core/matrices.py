"""What is done with any covariance matrix."""

import numpy as np


def correlation(matrix: np.ndarray) -> np.ndarray:
    sigma = np.sqrt(np.diag(matrix))
    return matrix / np.outer(sigma, sigma)


def symmetric_part(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def inverse(matrix: np.ndarray) -> np.ndarray:
    whitening = _whitening(matrix)
    return whitening.T @ whitening


def chi_square(matrix: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Of residuals [..., row]."""
    whitened = residuals @ _whitening(matrix).T
    return np.sum(whitened**2, axis=-1)


def _whitening(matrix: np.ndarray) -> np.ndarray:
    """M with MᵀM the inverse. Variances span many orders of magnitude, so the correlation is what is factorised."""
    return np.linalg.inv(np.linalg.cholesky(correlation(matrix))) / np.sqrt(np.diag(matrix))
