"""Carrying a smooth function of k from one set of nodes or bins to the bins of the result."""

from collections.abc import Sequence

import numpy as np

from pcov.covariance.output_bins import Bin


def bin_means(bins: Sequence[Bin], knots: np.ndarray, limits: tuple[float, float] | None = None) -> np.ndarray:
    """[bin, knot]: power-weighted means over each bin of the broken line through values at the knots.

    The line runs on past the outer knots as far as `limits`, and is level from there.
    """
    matrix = np.zeros((len(bins), len(knots)))
    if len(knots) == 1:
        return matrix + 1
    for row, each in zip(matrix, bins, strict=True):
        k = np.clip(each.nodes, *(limits or knots[[0, -1]]))
        left = np.clip(np.searchsorted(knots, k) - 1, 0, len(knots) - 2)
        along = (k - knots[left]) / (knots[left + 1] - knots[left])
        np.add.at(row, left, each.weights * (1 - along))
        np.add.at(row, left + 1, each.weights * along)
    return matrix


def rebinning(hard: Sequence[Bin], bins: Sequence[Bin]) -> np.ndarray:
    """[bin, hard bin]: from a function's means in the hard bins to its means in other bins.

    The broken line is the one that has those means, so the hard bins themselves come back unchanged.
    """
    knots = np.array([each.weights @ each.nodes for each in hard])
    limits = hard[0].nodes[0], hard[-1].nodes[-1]
    matrix = np.linalg.solve(bin_means(hard, knots, limits).T, bin_means(bins, knots, limits).T).T
    return np.round(matrix, 13)
