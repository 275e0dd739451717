"""Making sure that the covariance can be inverted, and that its inverse is not noise.

Rows can repeat one another's information, as the spectrum and the correlation function of one sample do. Some
combinations of them then have almost no variance. What little they have is from the last details of the estimators,
which no formula here holds, and an inverse would rest on just that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh, solve_triangular

from pcov.core.matrices import symmetric_part
from pcov.core.rows import Pair
from pcov.errors import PcovError

SINGULAR_BELOW = 0.1  # the variance of a combination of bins, over its Gaussian variance
# Of a combination's variance, over what it would have if its families were independent.
LEAST_NOVELTY = 0.03
# The same among samples that each have a shot noise of their own. That is known, and keeps them from repeating.
LEAST_OF_DISTINCT = 0.001
_OWN_NOISE = 0.05  # of any combination of such samples, over what it would have if they shared no objects
_RAISED = 1.2  # times the least: as near as a combination that was raised can be told from one that was not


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


def are_distinct(shared: Mapping[Pair, float]) -> bool:
    """From the share of their shot noise that each two samples have in common. A sample and all its parts are not."""
    names = list(dict.fromkeys(name for pair in shared for name in pair))
    noise = np.eye(len(names))
    for pair, share in shared.items():
        one, other = map(names.index, pair)
        noise[one, other] = noise[other, one] = 1 if one == other else share
    return bool(np.linalg.eigvalsh(noise).min() > _OWN_NOISE)


def lacking_variance(
    matrix: np.ndarray, gaussian: np.ndarray, family: np.ndarray, least: float = LEAST_NOVELTY
) -> np.ndarray:
    """Equation (J12): what `matrix` must gain. A family is some rows whose Gaussian term is sound by itself."""
    if len(set(family.tolist())) == 1:
        return np.zeros(matrix.shape)
    whitened, root = relative_to(within_families(gaussian, family), matrix)
    variances, combinations = np.linalg.eigh(whitened)
    directions = root @ combinations
    return symmetric_part((directions * np.maximum(least - variances, 0)) @ directions.T)


def independent_combinations(gaussian: np.ndarray, family: np.ndarray, least: float) -> np.ndarray:
    """[combination, row]: those that have more than the `least` variance. Each has a variance of 1, and no other's."""
    whitened, root = relative_to(within_families(gaussian, family), gaussian)
    variances, combinations = np.linalg.eigh(whitened)
    kept = variances > least
    return np.linalg.solve(root.T, combinations[:, kept] / np.sqrt(variances[kept])).T


def independent_directions(gaussian: np.ndarray, family: np.ndarray) -> int:
    return len(independent_combinations(gaussian, family, _RAISED * LEAST_NOVELTY))


def within_families(matrix: np.ndarray, family: np.ndarray) -> np.ndarray:
    return matrix * (family[:, None] == family)
