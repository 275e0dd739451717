"""Perturbation theory for the modes below the first hard edge, where nothing was measured.

Tree level gives each term as a ratio to the linear power, which then multiplies the measured clustering.
"""

import numpy as np

from pcov.statistics.box_power.result_bins import ResultBin
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.carrying import bin_sums
from pcov.theory.perturbation import tree_response, tree_trispectrum
from pcov.theory.spectrum import Spectrum

HOLDS_TO = 0.1  # h/Mpc; at z = 0 tree level is too low beyond this, and by half at 0.16
_KNOT_SPACING = 0.03  # in ln k, which follows the acoustic wiggles as far as they matter


def trispectrum(rows: ResultRows, linear: Spectrum, shot_noise: float, slopes: np.ndarray) -> np.ndarray:
    """Equation (C3): what the pairs with at least one mode left to theory add to T₀. `slopes` is a₀ in the hard bins.

    A low mode is tied to a high one through the high one's second-order response. So there tree level is scaled by the
    square of what the boxes do to its first-order response.
    """
    hard_k = [each.k for each in rows.hard]
    eta_in_hard_bins = _over_tree_level(rows.hard, linear, shot_noise, slopes)

    # What each node of each bin brings to the product η² (P₁ − S)(P₂ − S).
    of_low_nodes, of_high_nodes = [], []
    for each, is_low in zip(rows.bins, rows.theory, strict=True):
        clustering = _clustering(each, shot_noise)
        eta = np.interp(each.nodes, hard_k, eta_in_hard_bins)
        of_low_nodes.append(clustering * is_low)
        of_high_nodes.append(clustering * ~is_low * eta**2)

    # Tree level is computed at knots, and interpolated to the nodes.
    knots = _knots(rows.bins)
    low = bin_sums(rows.bins, of_low_nodes, knots)  # [bin, knot]
    high = bin_sums(rows.bins, of_high_nodes, knots)
    is_low_knot = low.any(axis=0)
    linear_power = linear(knots)
    tree_level = tree_trispectrum(linear, knots[is_low_knot, None], knots)  # (C4), as [low knot, knot]
    over_powers = tree_level / np.outer(linear_power[is_low_knot], linear_power)

    # Here k₁ is low. The transpose has k₂ low, so each holds half of the pairs in which both are.
    low_first = low[:, is_low_knot] @ over_powers @ (high + low / 2).T
    return low_first + low_first.T


def _knots(bins: list[ResultBin]) -> np.ndarray:
    """The k that span these bins on a fixed ladder, so that no entry depends on which other bins were asked for."""
    first, last = np.log([bins[0].nodes[0], bins[-1].nodes[-1]]) / _KNOT_SPACING
    rungs = np.arange(np.floor(first), np.floor(last) + 2)
    return np.exp(_KNOT_SPACING * rungs)


def _over_tree_level(hard: list[ResultBin], linear: Spectrum, shot_noise: float, slopes: np.ndarray) -> np.ndarray:
    """[hard bin]: η of equation (C3), the measured a₀ − S over tree level's."""
    tree_level = np.array([_clustering(each, shot_noise) @ tree_response(linear, each.nodes) for each in hard])
    return np.divide(slopes - shot_noise, tree_level, out=np.zeros(len(slopes)), where=tree_level > 0)


def response(rows: ResultRows, linear: Spectrum, shot_noise: float) -> np.ndarray:
    """Equation (R4): [bin], what the modes left to theory add to a₀."""
    responses = []
    for each, is_low in zip(rows.bins, rows.theory, strict=True):
        clustering = _clustering(each, shot_noise)
        noise = each.smooth_power * each.weights - clustering
        of_clustering = clustering[is_low] @ tree_response(linear, each.nodes[is_low])
        of_noise = noise[is_low].sum()  # with the global mean, the shot noise follows the density
        responses.append(of_clustering + of_noise)
    return np.array(responses)


def _clustering(of_bin: ResultBin, shot_noise: float) -> np.ndarray:
    """[node]: P − S, times the node's share of the bin's modes."""
    return np.maximum(of_bin.node_power - shot_noise, 0) * of_bin.counts / of_bin.counts.sum()
