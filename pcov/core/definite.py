"""Making sure that the covariance can be inverted."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh, solve_triangular

from pcov.core.matrices import symmetric_part
from pcov.errors import PcovError

SINGULAR_BELOW = 0.1  # the variance of a combination of bins, over its Gaussian variance


@dataclass(frozen=True, eq=False)
class Definite:
    connected: np.ndarray
    least_variance: float  # of any combination of bins, over its Gaussian variance, before any repair
    repaired: int  # how many directions were changed


def suspect_below(tracers: bool) -> float:
    """Gravity keeps matter near its Gaussian variance or above. Haloes exclude each other, and go well below theirs."""
    return 0.25 if tracers else 0.5


def relative_to(gaussian: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix in coordinates in which `gaussian` is the identity, and the square root that leads back."""
    try:
        root = np.linalg.cholesky(gaussian)
        return solve_triangular(root, solve_triangular(root, matrix, lower=True).T, lower=True), root
    except (ValueError, np.linalg.LinAlgError):
        raise PcovError(f"no covariance can be formed, as {_fault_of(gaussian, matrix)}") from None


def _fault_of(gaussian: np.ndarray, matrix: np.ndarray) -> str:
    if not (np.isfinite(gaussian).all() and np.isfinite(matrix).all()):
        return "its terms are not finite: check the scale of the boxes' values, and the linear spectrum"
    if (np.diag(gaussian) <= 0).any():
        return "the boxes have no power in some bins: check the inputs, or lower the last edge"
    return "the Gaussian term is singular: some bins hold too few directions for their multipoles. Widen them"


def made_definite(gaussian: np.ndarray, connected: np.ndarray, tracers: bool = False) -> Definite:
    """The connected term, changed only if its sum with the Gaussian one is not safely invertible.

    The super-sample term can only add variance, so the total is then positive definite too.
    """
    whitened, root = relative_to(gaussian, connected)
    least_variance = 1 + float(eigvalsh(whitened, subset_by_index=[0, 0])[0])
    if least_variance >= SINGULAR_BELOW:
        return Definite(connected, least_variance, 0)

    excess, combinations = np.linalg.eigh(whitened)  # of each combination's variance over its Gaussian one
    too_low = 1 + excess < (suspect_below(tracers) if tracers else 1)
    directions = root @ combinations
    repaired = (directions * np.where(too_low, 0, excess)) @ directions.T
    return Definite(symmetric_part(repaired), least_variance, int(too_low.sum()))
