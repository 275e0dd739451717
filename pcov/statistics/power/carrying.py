"""How a quantity that was fitted in the hard bins is carried to other bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import mean_radius
from pcov.spectra.row_order import RowOrder

NODES = 16  # across a bin, where modes are counted in the continuum


@dataclass(frozen=True, eq=False)
class BinNodes:
    """One bin's modes. Each array is [node]."""

    nodes: np.ndarray  # their k
    counts: np.ndarray  # how many modes each node stands for
    node_power: np.ndarray  # the monopole, with its shot noise

    @property
    def k(self) -> float:
        return float(np.average(self.nodes, weights=self.counts))

    @property
    def smooth_power(self) -> float:
        return float(np.average(self.node_power, weights=self.counts))

    @property
    def weights(self) -> np.ndarray:
        """Each node's share of the bin's power."""
        shares = self.counts * self.node_power
        return shares / shares.sum()


def carried(
    order: RowOrder, hard: Sequence[BinNodes], bins: Sequence[BinNodes], weights: Sequence[np.ndarray] | None = None
) -> np.ndarray:
    """Equation (C2), as [row, hard row]. By default each node has the `weights` that its power gives it.

    What varies slowly with k is a quantity over the power, so that is what is interpolated.
    """
    new_power = np.array([each.smooth_power for each in bins])
    hard_power = np.array([each.smooth_power for each in hard])
    between_bins = rebinning(hard, bins, weights or [each.weights for each in bins])
    return order.for_each_multipole(new_power[:, None] * between_bins / hard_power)


def continuum_nodes(edges: tuple[float, float], volume: float) -> tuple[np.ndarray, np.ndarray]:
    """Across a bin: their k, and the V Δ(k³)/6π² modes that each stands for."""
    steps = np.linspace(*edges, NODES + 1)
    k = mean_radius(steps[:-1], steps[1:])
    counts = volume * np.diff(steps**3) / (6 * np.pi**2)
    return k, counts


def bin_sums(
    bins: Sequence[BinNodes],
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


def rebinning(hard: Sequence[BinNodes], bins: Sequence[BinNodes], weights: Sequence[np.ndarray]) -> np.ndarray:
    """Equation (C8): [bin, hard bin], from a function's means in the hard bins to its sums in other bins.

    The broken line is the one that has those means, so the hard bins themselves come back unchanged.
    """
    knots = np.array([each.weights @ each.nodes for each in hard])
    limits = hard[0].nodes[0], hard[-1].nodes[-1]
    in_hard_bins = bin_sums(hard, [each.weights for each in hard], knots, limits)  # [hard bin, knot]
    in_bins = bin_sums(bins, weights, knots, limits)  # [bin, knot]
    interpolation = np.linalg.solve(in_hard_bins.T, in_bins.T).T
    return np.round(interpolation, 13)  # so that the hard bins' own is exactly the identity
