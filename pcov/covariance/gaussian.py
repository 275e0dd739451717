"""The Gaussian term."""

from dataclasses import dataclass

import numpy as np

from pcov.covariance.definite import relative_to
from pcov.covariance.mixing import mixed_gaussian
from pcov.covariance.result_rows import ResultRows
from pcov.inference.findings import Findings
from pcov.survey.window import Window

LEAST_INDEPENDENCE = 1e-3  # the window's integrals are no more exact than this


@dataclass(frozen=True, eq=False)
class Gaussian:
    matrix: np.ndarray
    independence: float  # the least variance of any combination of bins, over what it would have if they were unmixed


def gaussian_term(findings: Findings, layout: ResultRows, window: Window) -> Gaussian:
    if window.overlaps is None:
        return Gaussian(unmixed_gaussian(layout), 1.0)
    matrix = mixed_gaussian(findings, layout, window, _of_one_mode(layout))
    within_bins = matrix * (layout.rows.bin[:, None] == layout.rows.bin)
    independence = float(np.linalg.eigvalsh(relative_to(within_bins, matrix)[0])[0])
    return Gaussian(matrix + max(LEAST_INDEPENDENCE - independence, 0) * within_bins, independence)


def unmixed_gaussian(layout: ResultRows) -> np.ndarray:
    """(2/N) (2ℓ + 1)(2ℓ' + 1) ⟨L_ℓ L_ℓ' P²⟩ over each bin's N modes, where P holds the shot noise."""
    matrix = layout.rows.within_bins(_of_one_mode(layout)) / layout.modes
    return (matrix + matrix.T) / 2


def _of_one_mode(layout: ResultRows) -> np.ndarray:
    second = np.array([2 * each.smooth.second for each in layout.bins])
    terms = np.arange((second.shape[1] + 1) // 2)
    weights = layout.rows.weights(len(terms))
    return weights @ second[:, terms[:, None] + terms] @ weights.T
