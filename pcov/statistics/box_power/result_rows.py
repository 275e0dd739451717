"""The rows of the result, and how a quantity fitted in the hard bins is carried to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import Moments, ResultBin, below_hard_bins, is_the_box, make_bins
from pcov.window.window import Window


@dataclass(frozen=True, eq=False)
class ResultRows:
    order: RowOrder
    k_edges: np.ndarray
    bins: list[ResultBin]
    hard: list[ResultBin]  # in the boxes themselves
    theory: list[np.ndarray]  # for each bin, which of its nodes are left to perturbation theory
    subtracted: float  # the shot noise that a catalogue's monopole is less

    @classmethod
    def of(cls, findings: Findings, k_edges: np.ndarray, window: Window) -> "ResultRows":
        setup = findings.plan.setup
        linear = findings.plan.linear
        hard = make_bins(setup.hard_edges, setup.volume, setup, findings.shells, linear, on_lattice=True)
        bins = make_bins(k_edges, window.volume, setup, findings.shells, linear, is_the_box(window, setup))
        theory = [below_hard_bins(each.nodes, setup) & findings.plan.has_theory for each in bins]
        subtracted = (findings.shot_noise or 0.0) * setup.tracers
        return cls(RowOrder(setup.ells, len(bins)), k_edges, bins, hard, theory, subtracted)

    @cached_property
    def carry(self) -> np.ndarray:
        """M as [row, hard row], for the part of each bin that theory does not supply."""
        return self._carry([each.weights * ~theory for each, theory in zip(self.bins, self.theory, strict=True)])

    @property
    def whole_carry(self) -> np.ndarray:
        """The same for all of each bin."""
        return self._carry([each.weights for each in self.bins])

    def _carry(self, weights: list[np.ndarray]) -> np.ndarray:
        """Equation (C2). What varies slowly with k is a quantity over the power, so that is what is interpolated."""
        power = np.array([each.smooth_power for each in self.bins])
        hard_power = np.array([each.smooth_power for each in self.hard])
        interpolation = rebinning(self.hard, self.bins, weights)  # [bin, hard bin]
        return self.order.for_each_multipole(power[:, None] * interpolation / hard_power)

    @property
    def theory_weight(self) -> np.ndarray:
        """Theory's share of each row's power."""
        pairs = zip(self.bins, self.theory, strict=True)
        return np.array([np.average(theory, weights=each.weights) for each, theory in pairs])[self.order.bin]

    @property
    def k(self) -> np.ndarray:
        return np.array([each.k for each in self.bins])[self.order.bin]

    @property
    def modes(self) -> np.ndarray:
        return np.array([each.counts.sum() for each in self.bins])[self.order.bin]

    @property
    def power(self) -> np.ndarray:
        return self._multipoles([each.measured for each in self.bins])

    @property
    def hard_power(self) -> np.ndarray:
        return self._multipoles([each.measured for each in self.hard])

    @property
    def smooth_power(self) -> np.ndarray:
        return self._multipoles([each.smooth for each in self.bins])

    def _multipoles(self, moments: list[Moments]) -> np.ndarray:
        """Equation (E1) as [row], less a catalogue's shot noise, from each bin's moments."""
        rows = RowOrder(self.order.ells, len(moments))
        power_moments = np.array([each.power for each in moments])  # [bin, n]
        multipoles = power_moments @ rows.weights(power_moments.shape[1]).T  # [bin, ℓ]
        return rows.vector(multipoles) - self.subtracted * (rows.ell == 0)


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
    """Equation (C8): [bin, hard bin], from a function's means in the hard bins to its sums in other bins.

    The broken line is the one that has those means, so the hard bins themselves come back unchanged.
    """
    knots = np.array([each.weights @ each.nodes for each in hard])
    limits = hard[0].nodes[0], hard[-1].nodes[-1]
    in_hard_bins = bin_sums(hard, [each.weights for each in hard], knots, limits)  # [hard bin, knot]
    in_bins = bin_sums(bins, weights, knots, limits)  # [bin, knot]
    interpolation = np.linalg.solve(in_hard_bins.T, in_bins.T).T
    return np.round(interpolation, 13)  # so that the hard bins' own is exactly the identity
