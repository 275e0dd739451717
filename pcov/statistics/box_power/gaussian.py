"""The Gaussian term."""

from dataclasses import dataclass

import numpy as np

from pcov.core.definite import relative_to
from pcov.spectra.row_order import mean_products
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.mixing import mixed_gaussian
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.window.window import Window

LEAST_INDEPENDENCE = 1e-3  # the window's integrals are no more exact than this


@dataclass(frozen=True, eq=False)
class Gaussian:
    matrix: np.ndarray
    independence: float  # the least variance of any combination of bins, over what it would have if they were unmixed


def gaussian_term(findings: Findings, rows: ResultRows, window: Window) -> Gaussian:
    if window.overlaps is None:
        return Gaussian(unmixed_gaussian(rows), 1.0)
    mixed = mixed_gaussian(findings, rows, window, _of_one_mode(rows))
    return with_least_independence(mixed, rows.order.bin)


def with_least_independence(matrix: np.ndarray, bin_of_row: np.ndarray) -> Gaussian:
    """Equation (G12): no combination of bins may have less variance than the integrals can tell from none."""
    within_bins = matrix * (bin_of_row[:, None] == bin_of_row)
    whitened, _ = relative_to(within_bins, matrix)
    independence = float(np.linalg.eigvalsh(whitened).min())
    shortfall = max(LEAST_INDEPENDENCE - independence, 0)
    return Gaussian(matrix + shortfall * within_bins, independence)


def unmixed_gaussian(rows: ResultRows) -> np.ndarray:
    """Equation (G1): Ω/n_a, as [row, row]."""
    matrix = rows.order.within_bins(_of_one_mode(rows)) / rows.modes
    return (matrix + matrix.T) / 2


def _of_one_mode(rows: ResultRows) -> np.ndarray:
    """[bin, ℓ, ℓ']: Ω = 2 (2ℓ + 1)(2ℓ' + 1) ⟨L_ℓ L_ℓ' P²⟩ of equation (G1), where P holds the shot noise."""
    squared_power = np.array([each.smooth.squared for each in rows.bins])  # [bin, n]: ⟨μ^2n P²⟩
    weights = rows.order.weights(len(rows.bins[0].smooth.power))  # [ℓ, n]
    return 2 * mean_products(weights, squared_power)
