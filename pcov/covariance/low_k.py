"""Perturbation theory for the modes below the first hard edge, where nothing was measured.

Tree level gives each term as a ratio to the linear power, which then multiplies the measured clustering.
"""

import numpy as np

from pcov.covariance.interpolation import bin_sums
from pcov.covariance.result_bins import ResultBin
from pcov.covariance.result_rows import ResultRows
from pcov.theory.perturbation import tree_response, tree_trispectrum
from pcov.theory.spectrum import Spectrum

HOLDS_TO = 0.1  # h/Mpc; at z = 0 tree level is too low beyond this, and by half at 0.16
_KNOT_SPACING = 0.03  # in ln k, which follows the acoustic wiggles as far as they matter


def trispectrum(layout: ResultRows, linear: Spectrum, shot_noise: float, slopes: np.ndarray) -> np.ndarray:
    """What the pairs of modes with at least one left to theory add to T₀. `slopes` is a₀ in the hard bins.

    A low mode is tied to a high one through the high one's second-order response. So there tree level is scaled by the
    square of what the boxes do to its first-order response.
    """
    bins = layout.bins
    # The knots are a fixed ladder, so that no entry depends on which other bins were asked for.
    first, last = np.log([bins[0].nodes[0], bins[-1].nodes[-1]]) / _KNOT_SPACING
    knots = np.exp(_KNOT_SPACING * np.arange(np.floor(first), np.floor(last) + 2))
    by_theory = [own @ tree_response(linear, each.nodes) for each, own in _clustering(layout.hard, shot_noise)]
    measured = np.divide(slopes - shot_noise, by_theory, out=np.zeros(len(slopes)), where=np.array(by_theory) > 0)
    parts = [
        (own * theory, own * ~theory * np.interp(each.nodes, [hard.k for hard in layout.hard], measured) ** 2)
        for (each, own), theory in zip(_clustering(bins, shot_noise), layout.theory, strict=True)
    ]
    low, high = (bin_sums(bins, weights, knots) for weights in zip(*parts, strict=True))
    used, power = low.any(axis=0), linear(knots)
    ratio = tree_trispectrum(linear, knots[used, None], knots) / np.outer(power[used], power)
    one_way = low[:, used] @ ratio @ (high + low / 2).T
    return one_way + one_way.T


def response(layout: ResultRows, linear: Spectrum, shot_noise: float) -> np.ndarray:
    """What the modes left to theory add to a₀. With the global mean, the shot noise follows the density."""
    parts = zip(_clustering(layout.bins, shot_noise), layout.theory, strict=True)
    return np.array(
        [
            own[low] @ tree_response(linear, each.nodes[low]) + np.sum((each.smooth_power * each.weights - own)[low])
            for (each, own), low in parts
        ]
    )


def _clustering(bins: list[ResultBin], shot_noise: float) -> list[tuple[ResultBin, np.ndarray]]:
    """Each bin, with what each node adds to its power, less the shot noise."""
    return [(each, np.maximum(each.node_power - shot_noise, 0) * each.counts / each.counts.sum()) for each in bins]
