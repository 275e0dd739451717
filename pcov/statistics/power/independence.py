"""How far a window leaves the bins independent."""

from dataclasses import dataclass

import numpy as np

from pcov.core.definite import relative_to

LEAST_INDEPENDENCE = 1e-3  # the window's integrals are no more exact than this


@dataclass(frozen=True, eq=False)
class Gaussian:
    matrix: np.ndarray
    independence: float  # the least variance of any combination of bins, over what it would have if they were unmixed


def with_least_independence(matrix: np.ndarray, bin_of_row: np.ndarray) -> Gaussian:
    """Equation (G12): no combination of bins may have less variance than the integrals can tell from none."""
    within_bins = matrix * (bin_of_row[:, None] == bin_of_row)
    whitened, _ = relative_to(within_bins, matrix)
    independence = float(np.linalg.eigvalsh(whitened).min())
    shortfall = max(LEAST_INDEPENDENCE - independence, 0)
    return Gaussian(matrix + shortfall * within_bins, independence)
