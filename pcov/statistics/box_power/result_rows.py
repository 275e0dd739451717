"""The rows of a result from boxes, with their modes and their power."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import Moments, ResultBin, below_hard_bins, is_the_box, make_bins
from pcov.statistics.power.carrying import carried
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
        """Equation (C2), as [row, hard row], for the part of each bin that theory does not supply."""
        measured = [each.weights * ~theory for each, theory in zip(self.bins, self.theory, strict=True)]
        return carried(self.order, self.hard, self.bins, measured)

    @property
    def whole_carry(self) -> np.ndarray:
        """The same for all of each bin."""
        return carried(self.order, self.hard, self.bins)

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
