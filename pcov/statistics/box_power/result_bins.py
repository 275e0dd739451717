"""The bins of the result: their modes, and the moments of their power, in the box or in another volume."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pcov.binning import EDGE_TOLERANCE, FIVE_DIGITS, first_shells
from pcov.sources.box.measurement import Setup
from pcov.spectra.row_order import UNWEIGHTED, mean_over_mu, product_orders
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.power.carrying import NODES, BinNodes, continuum_nodes
from pcov.theory.spectrum import Spectrum
from pcov.window.window import Window


def is_the_box(window: Window, setup: Setup) -> bool:
    """Whether modes are counted on the boxes' own lattice."""
    return window.overlaps is None and math.isclose(window.volume, setup.volume, rel_tol=3 * FIVE_DIGITS)


def below_hard_bins(k: np.ndarray, setup: Setup) -> np.ndarray:
    return k < (setup.bins.hard[0] - EDGE_TOLERANCE) * setup.fundamental


@dataclass(frozen=True, eq=False)
class Moments:
    """Means over a bin's modes, weighted by μ^2n, with the shot noise left in."""

    power: np.ndarray  # [n]: of P
    squared: np.ndarray  # [n]: of P²

    @classmethod
    def of_model(cls, power: np.ndarray, shape: np.ndarray, counts: np.ndarray, directions: np.ndarray) -> "Moments":
        """For P = power[node] Σ shape[m] μ^2m, as in equation (G8). `directions` is [n, node], the mean of μ^2n."""
        shares = counts / counts.sum()
        of_monopole = directions @ (shares * power)  # [n]: ⟨μ^2n power⟩
        of_its_square = directions @ (shares * power**2)
        shape_squared = np.convolve(shape, shape)  # the coefficients of that polynomial's square
        return cls(
            power=of_monopole[product_orders(len(shape))] @ shape,
            squared=of_its_square[product_orders(len(shape_squared))] @ shape_squared,
        )

    @classmethod
    def measured(cls, shells: ShellPower, inside: slice) -> "Moments":
        shares = shells.count[inside] / shells.count[inside].sum()
        return cls(shells.power_moments[:, inside] @ shares, shells.squared_moments[:, inside] @ shares)

    def corrected(self, model: "Moments", measured: "Moments") -> "Moments":
        """Equation (G9): these smooth moments, plus what the same `model` misses of those `measured` on the shells."""

        def with_the_rest(smooth: np.ndarray, smooth_on_shells: np.ndarray, on_shells: np.ndarray) -> np.ndarray:
            missed = on_shells - smooth_on_shells
            return smooth + missed * smooth[UNWEIGHTED] / smooth_on_shells[UNWEIGHTED]

        return Moments(
            with_the_rest(self.power, model.power, measured.power),
            with_the_rest(self.squared, model.squared, measured.squared),
        )


@dataclass(frozen=True, eq=False)
class ResultBin(BinNodes):
    """On the lattice, a node is a shell."""

    shells: slice  # the thin shells that speak for it: those inside it, or else the nearest
    measured: Moments
    smooth: Moments  # the same, unless its modes are too few for that to be precise

    @property
    def power(self) -> float:
        """The monopole, with its shot noise."""
        return float(self.measured.power[UNWEIGHTED])

    @property
    def smooth_power(self) -> float:
        return float(self.smooth.power[UNWEIGHTED])


def make_bins(
    k_edges: np.ndarray, volume: float, setup: Setup, shells: ShellPower, linear: Spectrum | None, on_lattice: bool
) -> list[ResultBin]:
    ends = np.searchsorted(shells.shell, first_shells(k_edges / setup.fundamental))
    if on_lattice:
        return [_on_lattice(slice(*inside), shells, linear) for inside in pairwise(ends)]
    spans = zip(pairwise(k_edges), pairwise(ends), strict=True)
    return [_in_continuum(edges, slice(*inside), volume, shells, linear) for edges, inside in spans]


def is_precise(inside: slice, shells: ShellPower) -> bool:
    return shells.independent[inside].sum() >= shells.enough_modes


def _on_lattice(inside: slice, shells: ShellPower, linear: Spectrum | None) -> ResultBin:
    k = shells.k[inside]
    counts = shells.count[inside]
    measured = Moments.measured(shells, inside)
    if is_precise(inside, shells):
        return ResultBin(k, counts, shells.power[inside], inside, measured, smooth=measured)
    power, shape = shells.smooth(k, linear)  # (G4), (G8)
    smooth = Moments.of_model(power, shape, counts, shells.lattice_moments[:, inside])
    return ResultBin(k, counts, power, inside, measured, smooth)


def isotropic_moments(terms: int) -> np.ndarray:
    """[n, node]: the mean of μ^2n at those nodes."""
    return np.outer(mean_over_mu(terms), np.ones(NODES))


def _in_continuum(
    edges: tuple[float, float], inside: slice, volume: float, shells: ShellPower, linear: Spectrum | None
) -> ResultBin:
    k, counts = continuum_nodes(edges, volume)
    # One smooth fit serves both the nodes and the shells inside the bin.
    smooth, shape = shells.smooth(np.append(k, shells.k[inside]), linear)  # (G4), (G8)
    at_nodes, on_shells = np.split(smooth, [NODES])
    moments = Moments.of_model(at_nodes, shape, counts, isotropic_moments(len(shells.lattice_moments)))
    if is_precise(inside, shells):
        # The shells fix the values; the smooth P only carries them from the lattice to the continuum.
        model = Moments.of_model(on_shells, shape, shells.count[inside], shells.lattice_moments[:, inside])
        moments = moments.corrected(model, Moments.measured(shells, inside))  # (G9)
    if inside.start == inside.stop:
        nearest = int(np.abs(shells.k - k.mean()).argmin())
        inside = slice(nearest, nearest + 1)
    node_power = at_nodes * moments.power[UNWEIGHTED] / np.average(at_nodes, weights=counts)
    return ResultBin(k, counts, node_power, inside, measured=moments, smooth=moments)
