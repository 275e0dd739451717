"""The noise of the matrix, from a jackknife of the whole fit over the boxes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pcov.core.noise import Noise

MOST_GROUPS = 25  # of boxes, each of which is left out once
_POOLS = 5  # sums of the changes with random signs, which have the same variance and are cheaper to rotate


class Change(NamedTuple):
    """What leaving one group out does, times √(1 − 1/groups). The squares of all then add up to the variance."""

    matrix: np.ndarray  # to the Gaussian and connected terms together
    level: float  # to the mean logarithm of the Gaussian variances


def noise_of(changes: Iterable[Change], shared: np.ndarray, smooth: np.ndarray, gaussian: np.ndarray) -> Noise:
    """Equation (B15). `smooth` is U in the result's rows, `shared` is S, and `gaussian` each row's Gaussian variance.

    The noise is split along directions that are orthonormal under S⁻¹, with the smooth ones first. Rare haloes move
    those together, and only along them are the entries near to independent.
    """
    root = np.linalg.cholesky(shared)
    basis = np.linalg.qr(solve_triangular(root, smooth, lower=True), mode="complete").Q
    weights, leading = solve_triangular(root, basis, lower=True, trans="T"), slice(smooth.shape[1])

    random = np.random.default_rng(0)
    pools, squares = np.zeros((_POOLS, *shared.shape)), np.zeros(shared.shape)
    along_smooth, of_level = 0.0, 0.0
    for place, change in enumerate(changes):
        pools[place % _POOLS] += random.choice([-1, 1]) * change.matrix
        squares += change.matrix**2
        along_smooth += (weights[:, leading].T @ change.matrix @ weights[:, leading]) ** 2
        of_level += change.level**2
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
