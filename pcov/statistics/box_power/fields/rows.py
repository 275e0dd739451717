"""The rows of a result for several fields, and how a quantity fitted in the hard bins is carried to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.power_matrix import PowerMatrix
from pcov.statistics.box_power.result_bins import ResultBin, is_precise, is_the_box, isotropic_moments
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.carrying import rebinning
from pcov.window.window import Window


@dataclass(frozen=True, eq=False)
class JointRows:
    """Those of `one` spectrum, for each pair in turn."""

    one: ResultRows
    spectra: PowerMatrix
    on_lattice: bool
    subtracted: np.ndarray  # the shot noise that each pair's monopole is less

    @classmethod
    def of(cls, findings: JointFindings, spectra: PowerMatrix, k_edges: np.ndarray, window: Window) -> "JointRows":
        subtracted = np.mean([box.subtracted_noise for box in findings.boxes], axis=0)
        one = ResultRows.of(findings.quietest, k_edges, window)
        return cls(one, spectra, is_the_box(window, findings.plan.setup), subtracted)

    def for_each_pair(self, values: np.ndarray) -> np.ndarray:
        return np.tile(values, len(self.spectra.pairs))

    @property
    def pair(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.spectra.pairs)), len(self.one.order))

    def directions(self, of: ResultBin) -> np.ndarray:
        """[n, node]: the mean of μ^2n at each of a bin's nodes."""
        moments = self.spectra.shells.lattice_moments
        return moments[:, of.shells] if self.on_lattice else isotropic_moments(len(moments))

    def scales(self, bins: list[ResultBin]) -> np.ndarray:
        """Γ of equation (M10) for each bin's mean monopole, as [bin, pair, pair]."""
        means = [np.average(self.spectra.monopole(each.nodes), axis=0, weights=each.counts) for each in bins]
        return self.spectra.scales(np.array(means))

    def within_bins(self, per_bin: np.ndarray) -> np.ndarray:
        """The matrix that joins only the rows of one bin, from [bin, pair, multipole, pair, multipole]."""
        return np.einsum("bplqm,bc->plbqmc", per_bin, np.eye(len(per_bin))).reshape(len(self.pair), -1)

    @cached_property
    def carry(self) -> np.ndarray:
        """Equation (M7): [row, hard row]. What is interpolated is the same quantity for fields of unit power."""
        bins, hard = self.one.bins, self.one.hard
        to_unit_power = np.linalg.inv(self.scales(hard))  # Γ_h⁻¹
        interpolation = rebinning(hard, bins, [each.weights for each in bins])  # (C8)
        from_unit_power = self.scales(bins)  # Γ_b
        between_bins = np.einsum("bpx,bh,hxq->pbqh", from_unit_power, interpolation, to_unit_power)
        same_multipole = np.eye(len(self.one.order.ells))
        return np.einsum("pbqh,lm->plbqmh", between_bins, same_multipole).reshape(len(self.pair), -1)

    @cached_property
    def power(self) -> np.ndarray:
        """Equation (M1), as [row]."""
        order = self.one.order
        moments = np.array([self._moments(each) for each in self.one.bins])  # [bin, n, pair]
        multipoles = np.einsum("ln,bnp->plb", order.weights(moments.shape[1]), moments)
        shot_noise = np.outer(self.subtracted, order.ell == 0)
        return multipoles.ravel() - shot_noise.ravel()

    def _moments(self, of: ResultBin) -> np.ndarray:
        """[n, pair]: the bin's mean of μ^2n P, by equation (G9) without its last factor, which is not linear.

        The shells fix the values where they can; the smooth spectra only carry them to the continuum.
        """
        shells = self.spectra.shells
        smooth = self.spectra.moments(of.nodes, of.counts, self.directions(of))
        if not (self.on_lattice or is_precise(of.shells, shells)):
            return smooth
        count = shells.count[of.shells]
        on_shells = np.average(self.spectra.measured[:, of.shells], axis=1, weights=count)
        smooth_on_shells = self.spectra.moments(shells.k[of.shells], count, shells.lattice_moments[:, of.shells])
        return on_shells + (smooth - smooth_on_shells)
