"""The estimators of the paper's appendices, which the covariance itself does not need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from pcov.binning import Edges, first_shells, reach, shell_counts, sum_in_bins
from pcov.briefly import briefly
from pcov.errors import SettingsError
from pcov.parallel.group import SOLO
from pcov.sources.box.measurement import Measurement, Setup, disconnected_term
from pcov.spectra.transform import MeshSource, band_limited

Fiducial = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class FourPoint:
    """A four-point function with its disconnected terms, all in (Mpc/h)⁹."""

    four_point: np.ndarray
    disconnected_dd: np.ndarray
    disconnected_pd: np.ndarray | None = None
    disconnected_pp: np.ndarray | None = None

    __repr__ = briefly

    @property
    def trispectrum(self) -> np.ndarray:
        return self.trispectrum_with(None)

    def trispectrum_with(self, estimator: str | None) -> np.ndarray:
        terms = self.disconnected_dd, self.disconnected_pd, self.disconnected_pp
        return self.four_point - disconnected_term(estimator, *terms)


def four_bins(source: MeshSource, setup: Setup, legs: Sequence[Edges], fiducial: Fiducial | None) -> FourPoint:
    """Each leg in its own bin, and |k₁ + k₂| in the setup's soft bins, which may be of any size here."""
    legs = [first_shells(edges) for edges in legs]
    cut, q_edges = reach(max(end for _, end in legs)), setup.bins.soft
    band = band_limited(source, setup.assignment, max(cut, 1), 0, SOLO)
    side = fft.next_fast_len(2 * band.lattice.reach.x + max(setup.bins.soft_reach, 1) + 1, real=True)
    side = max(side, 2 * setup.bins.soft_reach + 2)
    n, kept = (
        np.rint(np.fft.fftfreq(side, 1 / side)).astype(int),
        np.arange(-band.lattice.reach.x, band.lattice.reach.x + 1),
    )
    shell = n[:, None, None] ** 2 + n[:, None] ** 2 + np.arange(side // 2 + 1) ** 2
    modes = np.zeros(shell.shape, complex)
    modes[np.ix_(kept, kept, np.array(band.own))] = np.moveaxis(band.modes, 0, -1)
    leg1, leg2, leg3, leg4 = inside = [(first <= shell) & (shell < end) for first, end in legs]
    both_signs = np.where(np.arange(side // 2 + 1) > 0, 2, 1)

    def convolved(f: np.ndarray, g: np.ndarray) -> np.ndarray:
        first, second = (fft.irfftn(values, (side,) * 3, norm="forward") for values in (f, g))
        return fft.rfftn(first * second, norm="forward")

    def over_q(values: np.ndarray) -> np.ndarray:
        return sum_in_bins(np.bincount(shell.ravel(), (values.real * both_signs).ravel()), q_edges)

    def paired(f: np.ndarray | float) -> np.ndarray:
        return over_q(convolved(f * leg1, f * leg2) * convolved(f * leg3, f * leg4).conj())

    count = np.rint(paired(1.0))
    if not count.all():
        empty = int(count.argmin())
        raise SettingsError(
            f"these legs cannot close on a q from {q_edges[empty]:g} to {q_edges[empty + 1]:g}: change q"
        )

    def disconnected(f: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Leg 1 pairs with 3 or 4, and leg 2 with the other."""
        pairings = (convolved(f * leg1 * one, g * leg2 * other) for one, other in ((leg3, leg4), (leg4, leg3)))
        return setup.volume * sum(map(over_q, pairings)) / count

    data = setup.volume * np.abs(modes) ** 2
    total = setup.volume**3 * paired(modes) / count
    if fiducial is None:
        return FourPoint(total, disconnected(data, data))
    used, expected = np.any(inside, axis=0), np.zeros(shell.shape)
    expected[used] = fiducial(setup.fundamental * np.sqrt(shell[used]))
    mixed = disconnected(expected, data) + disconnected(data, expected)
    return FourPoint(total, disconnected(data, data), mixed, disconnected(expected, expected))


def at_zero(box: Measurement, fiducial: Fiducial | None) -> FourPoint:
    """The estimator at Q = 0, as [b, b']. The four-point function is then V P P'."""
    box.modes.two_legs()  # which only matter in real space has
    volume, edges, count = box.setup.volume, box.hard, shell_counts(box.setup.bins.end_shell)
    modes = sum_in_bins(count, edges)

    def term(first: np.ndarray, second: np.ndarray, per_shell: np.ndarray) -> np.ndarray:
        return volume * (np.outer(first, second) + 2 * np.diag(sum_in_bins(per_shell, edges) / modes**2))

    total, data = volume * np.outer(box.power, box.power), term(box.power, box.power, volume**2 * box.shells.fourths)
    if fiducial is None:
        return FourPoint(total, data)
    expected = box.setup.on_hard_shells(fiducial)
    mean = sum_in_bins(count * expected, edges) / modes
    mixed = term(mean, box.power, expected * volume * box.shells.squares)
    return FourPoint(total, data, mixed + mixed.T, term(mean, mean, count * expected**2))


def gaussian_variance(box: Measurement) -> np.ndarray:
    """[soft bin, b]: for a Gaussian field, the variance of P(k) from the total four-point function.

    It is good to order q²/k².
    """
    membership = box.setup.bins.soft_membership
    triangles_per_q = membership @ box.modes.two_legs().pair_count / membership.sum(axis=1, keepdims=True)
    total = np.diagonal(box.four_point, axis1=1, axis2=2)
    return total * triangles_per_q / (box.setup.volume * sum_in_bins(box.shells.count, box.hard))
