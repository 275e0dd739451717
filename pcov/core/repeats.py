"""Rows that repeat one another's information, as the spectrum and the correlation function of one sample can.

Some combinations of them then have almost no variance. What little they have is from the last details of the
estimators, which no formula here holds, and an inverse would rest on just that.
"""

import numpy as np

from pcov.core.definite import relative_to
from pcov.core.matrices import symmetric_part

LEAST_NOVELTY = 0.03  # of a combination's variance, over what it would have if its families were independent
_RAISED = 1.2  # times that: as near as a combination that was raised can be told from one that was not


def lacking_variance(matrix: np.ndarray, gaussian: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Equation (J12): what `matrix` must gain. A family is some rows whose Gaussian term is sound by itself."""
    if len(set(family.tolist())) == 1:
        return np.zeros(matrix.shape)
    whitened, root = relative_to(_within(gaussian, family), matrix)
    variances, combinations = np.linalg.eigh(whitened)
    directions = root @ combinations
    return symmetric_part((directions * np.maximum(LEAST_NOVELTY - variances, 0)) @ directions.T)


def independent_directions(gaussian: np.ndarray, family: np.ndarray) -> int:
    whitened, _ = relative_to(_within(gaussian, family), gaussian)
    return int(np.count_nonzero(np.linalg.eigvalsh(whitened) > _RAISED * LEAST_NOVELTY))


def _within(matrix: np.ndarray, family: np.ndarray) -> np.ndarray:
    return matrix * (family[:, None] == family)
