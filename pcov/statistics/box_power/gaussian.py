"""The Gaussian term."""

import numpy as np

from pcov.spectra.row_order import mean_products
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.mixing import mixed_gaussian
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.independence import Gaussian, with_least_independence
from pcov.window.window import Window


def gaussian_term(findings: Findings, rows: ResultRows, window: Window) -> Gaussian:
    if window.overlaps is None:
        return Gaussian(unmixed_gaussian(rows), 1.0)
    mixed = mixed_gaussian(findings, rows, window, _of_one_mode(rows))
    return with_least_independence(mixed, rows.order.bin)


def unmixed_gaussian(rows: ResultRows) -> np.ndarray:
    """Equation (G1): Ω/n_a, as [row, row]."""
    matrix = rows.order.within_bins(_of_one_mode(rows)) / rows.modes
    return (matrix + matrix.T) / 2


def _of_one_mode(rows: ResultRows) -> np.ndarray:
    """[bin, ℓ, ℓ']: Ω = 2 (2ℓ + 1)(2ℓ' + 1) ⟨L_ℓ L_ℓ' P²⟩ of equation (G1), where P holds the shot noise."""
    squared_power = np.array([each.smooth.squared for each in rows.bins])  # [bin, n]: ⟨μ^2n P²⟩
    weights = rows.order.weights(len(rows.bins[0].smooth.power))  # [ℓ, n]
    return 2 * mean_products(weights, squared_power)
