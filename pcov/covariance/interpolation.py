"""Carrying a smooth function of k from one set of nodes or bins to the bins of the result."""

from collections.abc import Sequence

import numpy as np

from pcov.covariance.result_bins import ResultBin


def bin_sums(
    bins: Sequence[ResultBin],
    weights: Sequence[np.ndarray],
    knots: np.ndarray,
    limits: tuple[float, float] | None = None,
) -> np.ndarray:
    """[bin, knot]: weighted sums over each bin's nodes of the broken line through values at the knots.

    The line runs on past the outer knots as far as `limits`, and is level from there.
    """
    if len(knots) == 1:
        return np.array([[shares.sum()] for shares in weights])
    matrix = np.zeros((len(bins), len(knots)))
    for row, each, shares in zip(matrix, bins, weights, strict=True):
        k = np.clip(each.nodes, *(limits or knots[[0, -1]]))
        left = np.clip(np.searchsorted(knots, k) - 1, 0, len(knots) - 2)
        along = (k - knots[left]) / (knots[left + 1] - knots[left])
        np.add.at(row, left, shares * (1 - along))
        np.add.at(row, left + 1, shares * along)
    return matrix


def rebinning(hard: Sequence[ResultBin], bins: Sequence[ResultBin], weights: Sequence[np.ndarray]) -> np.ndarray:
    """[bin, hard bin]: from a function's power-weighted means in the hard bins to its weighted sums in other bins.

    The broken line is the one that has those means, so the hard bins themselves come back unchanged.
    """
    knots = np.array([each.weights @ each.nodes for each in hard])
    limits = hard[0].nodes[0], hard[-1].nodes[-1]
    means = bin_sums(hard, [each.weights for each in hard], knots, limits)
    return np.round(np.linalg.solve(means.T, bin_sums(bins, weights, knots, limits).T).T, 13)
