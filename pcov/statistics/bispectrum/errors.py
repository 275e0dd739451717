"""The noise of the matrix, from a jackknife of the whole fit over the boxes."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from pcov.core.definite import SINGULAR_BELOW
from pcov.core.noise import Noise

MOST_GROUPS = 25  # of boxes, each of which is left out once
_POOLS = 5  # sums of the changes with random signs, which have the same variance and are cheaper to rotate


def noise_of(
    changes: Iterable[np.ndarray], shared: np.ndarray, smooth: np.ndarray, excess: np.ndarray, gaussian: np.ndarray
) -> Noise:
    """Equation (B15), for the matrix S + U (H − 1) Uᵀ, whose rows have these `gaussian` variances.

    Each change is what leaving one group out does to it, times √(1 − 1/groups), so their squares add to the variance.
    The noise is split along directions that the matrix does not correlate, with the smooth ones first. Rare haloes
    move those together, and only along them are the entries near to independent.
    """
    root = np.linalg.cholesky(shared)
    basis, spans = np.linalg.qr(solve_triangular(root, smooth, lower=True), mode="complete")
    leading = slice(smooth.shape[1])
    of_smooth, turn = np.linalg.eigh(spans[leading] @ excess @ spans[leading].T)
    basis[:, leading] = basis[:, leading] @ turn
    weights = solve_triangular(root, basis, lower=True, trans="T")
    sizes = np.append(np.maximum(1 + of_smooth, SINGULAR_BELOW), np.ones(len(shared) - len(of_smooth)))
    precision = weights / sizes @ weights.T

    random = np.random.default_rng(0)
    pools, squares = np.zeros((_POOLS, *shared.shape)), np.zeros(shared.shape)
    along_smooth, of_level = 0.0, 0.0
    for place, change in enumerate(changes):
        pools[place % _POOLS] += random.choice([-1, 1]) * change
        squares += change**2
        along_smooth += (weights[:, leading].T @ change @ weights[:, leading]) ** 2
        of_level += (np.vdot(precision, change) / len(change)) ** 2
    variances = np.zeros(shared.shape)
    for pool in pools:
        variances += (weights.T @ pool @ weights) ** 2
    variances[leading, leading] = along_smooth

    # `variance_error` adds the level's error to the connected term's, and the jackknife's is that of their sum.
    error = np.sqrt(squares)
    level = np.minimum(np.sqrt(of_level), np.diag(error) / gaussian)
    error -= np.diag(level * gaussian)
    none = np.zeros(len(gaussian))
    return Noise(error, none, level, none, directions=root @ basis, variances=variances)
