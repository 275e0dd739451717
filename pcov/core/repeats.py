"""Rows that repeat one another's information, as the spectrum and the correlation function of one sample can.

Some combinations of them then have almost no variance. What little they have is from the last details of the
estimators, which no formula here holds, and an inverse would rest on just that.
"""

from collections.abc import Mapping

import numpy as np

from pcov.core.definite import relative_to
from pcov.core.matrices import symmetric_part
from pcov.core.rows import Pair

# Of a combination's variance, over what it would have if its families were independent.
LEAST_NOVELTY = 0.03
# The same among samples that each have a shot noise of their own. That is known, and keeps them from repeating.
LEAST_OF_DISTINCT = 0.001
_OWN_NOISE = 0.05  # of any combination of such samples, over what it would have if they shared no objects
_RAISED = 1.2  # times the least: as near as a combination that was raised can be told from one that was not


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
    whitened, root = relative_to(_within(gaussian, family), matrix)
    variances, combinations = np.linalg.eigh(whitened)
    directions = root @ combinations
    return symmetric_part((directions * np.maximum(least - variances, 0)) @ directions.T)


def independent_combinations(gaussian: np.ndarray, family: np.ndarray, least: float) -> np.ndarray:
    """[combination, row]: those that have more than the `least` variance. Each has a variance of 1, and no other's."""
    whitened, root = relative_to(_within(gaussian, family), gaussian)
    variances, combinations = np.linalg.eigh(whitened)
    kept = variances > least
    return np.linalg.solve(root.T, combinations[:, kept] / np.sqrt(variances[kept])).T


def independent_directions(gaussian: np.ndarray, family: np.ndarray) -> int:
    return len(independent_combinations(gaussian, family, _RAISED * LEAST_NOVELTY))


def _within(matrix: np.ndarray, family: np.ndarray) -> np.ndarray:
    return matrix * (family[:, None] == family)
