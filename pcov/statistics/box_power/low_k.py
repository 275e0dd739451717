"""Perturbation theory for the modes below the first hard edge, where nothing was measured.

Tree level gives each term as a ratio to the linear power, which then multiplies the measured clustering.
"""

import numpy as np

from pcov.statistics.box_power.result_bins import ResultBin
from pcov.statistics.box_power.result_rows import ResultRows, bin_sums
from pcov.theory.perturbation import tree_response, tree_trispectrum
from pcov.theory.spectrum import Spectrum

HOLDS_TO = 0.1  # h/Mpc; at z = 0 tree level is too low beyond this, and by half at 0.16
_KNOT_SPACING = 0.03  # in ln k, which follows the acoustic wiggles as far as they matter


def trispectrum(rows: ResultRows, linear: Spectrum, shot_noise: float, slopes: np.ndarray) -> np.ndarray:
    """Equation (C3): what the pairs with at least one mode left to theory add to T₀. `slopes` is a₀ in the hard bins.

    A low mode is tied to a high one through the high one's second-order response. So there tree level is scaled by the
    square of what the boxes do to its first-order response.
    """
    bins = rows.bins
    # The knots are a fixed ladder, so that no entry depends on which other bins were asked for.
    first, last = np.log([bins[0].nodes[0], bins[-1].nodes[-1]]) / _KNOT_SPACING
    knots = np.exp(_KNOT_SPACING * np.arange(np.floor(first), np.floor(last) + 2))
    hard_k, over_tree_level = [each.k for each in rows.hard], _over_tree_level(rows.hard, linear, shot_noise, slopes)
    by_theory, by_boxes = [], []
    for each, is_low in zip(bins, rows.theory, strict=True):
        clustering = _clustering(each, shot_noise)
        by_theory.append(clustering * is_low)
        by_boxes.append(clustering * ~is_low * np.interp(each.nodes, hard_k, over_tree_level) ** 2)
    low, high = bin_sums(bins, by_theory, knots), bin_sums(bins, by_boxes, knots)
    used, power = low.any(axis=0), linear(knots)
    over_powers = tree_trispectrum(linear, knots[used, None], knots) / np.outer(power[used], power)
    low_first = low[:, used] @ over_powers @ (high + low / 2).T  # a pair of low modes comes again in the transpose
    return low_first + low_first.T


def _over_tree_level(hard: list[ResultBin], linear: Spectrum, shot_noise: float, slopes: np.ndarray) -> np.ndarray:
    tree_level = np.array([_clustering(each, shot_noise) @ tree_response(linear, each.nodes) for each in hard])
    return np.divide(slopes - shot_noise, tree_level, out=np.zeros(len(slopes)), where=tree_level > 0)


def response(rows: ResultRows, linear: Spectrum, shot_noise: float) -> np.ndarray:
    """What the modes left to theory add to a₀. With the global mean, the shot noise follows the density."""
    responses = []
    for each, is_low in zip(rows.bins, rows.theory, strict=True):
        clustering = _clustering(each, shot_noise)
        noise = each.smooth_power * each.weights - clustering
        responses.append(clustering[is_low] @ tree_response(linear, each.nodes[is_low]) + noise[is_low].sum())
    return np.array(responses)


def _clustering(of_bin: ResultBin, shot_noise: float) -> np.ndarray:
    """What each node adds to the bin's power, less the shot noise."""
    return np.maximum(of_bin.node_power - shot_noise, 0) * of_bin.counts / of_bin.counts.sum()
