"""The integral behind the Gaussian term of a window. The formulas are in docs/method-window.md.

A row's weight times a spectrum has the multipoles J = 0, 2, ..., 8, which arrays call *orders*. A spectrum is
[multipole, k] on the grid `K`.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.spectra.row_order import RowOrder
from pcov.window.convolution import I_TO_THE_ELL, KEPT, K
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE, MIXING_AT_ZERO, ORDERS

_FADED = 600.0  # Δk s: a bin has only 0.1% of its variance from beyond
_STEP_IN_PHASE, _FEWEST_STEPS = 2.0, 300  # of s: under half of the shortest wave of ξ, and fine enough for the window
_FEWEST_NODES, _PHASE_PER_NODE = 4, 1.5  # across a bin
_MOST_SAMPLES = 4e7  # of the rows' ξ(s); with their orders and parts these take 3 GB


def separations(widest_pair: float, k_edges: np.ndarray, multipoles: int, at_least: float = 0.0) -> np.ndarray:
    """The even steps of s over which the term is summed."""
    step = min(_STEP_IN_PHASE / k_edges[-1], widest_pair / _FEWEST_STEPS)
    faded = _FADED / np.diff(k_edges).min()
    last = min(max(widest_pair, at_least), faded)
    rows = (len(k_edges) - 1) * multipoles
    if rows * last / step > _MOST_SAMPLES:
        raise SettingsError(
            f"covariance.k_edges has {len(k_edges) - 1:,} bins, as thin as {np.diff(k_edges).min():.2g} h/Mpc: too "
            f"many to mix in a window {widest_pair:,.0f} Mpc/h across. Widen them, or check the survey's size"
        )
    return np.arange(step, last, step)


def overlap_on(s: np.ndarray, tabulated: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """[s, ℓ, ℓ'], from the same at the `tabulated` separations. It is zero past the widest pair."""
    return np.apply_along_axis(lambda values: np.interp(s, tabulated, values, right=0), 0, overlap)


class NodesOfBin(NamedTuple):
    """Gauss-Legendre nodes across a bin, enough for j_J(ks) at each s that matters to it."""

    k: np.ndarray  # [node]
    shares: np.ndarray  # [node]: of the bin's modes
    s: np.ndarray  # the steps before the bin's ξ has faded

    @classmethod
    def of(cls, lower: float, upper: float, s: np.ndarray) -> "NodesOfBin":
        width = upper - lower
        near = s[width * s < _FADED]
        count = _FEWEST_NODES + int(width * near[-1] / _PHASE_PER_NODE)
        nodes, weights = legendre.leggauss(count)
        k = lower + width * (nodes + 1) / 2
        modes = weights * k**2
        return cls(k, modes / modes.sum(), near)

    def weighted(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, order, node]: [(2ℓ + 1) L_ℓ P]_J of equation (G15)."""
        at_nodes = np.array([np.interp(self.k, K, multipole) for multipole in spectrum])
        return _times_legendre(ells) @ at_nodes

    def waves(self) -> np.ndarray:
        """[order, node, s]: i^J j_J(ks) of equation (G15), times the node's share of the bin."""
        ks = np.outer(self.k, self.s)
        bessel = np.array([spherical_jn(2 * order, ks) for order in range(ORDERS)])
        return I_TO_THE_ELL[:, None, None] * bessel * self.shares[:, None]

    def transforms(self, spectra: Sequence[np.ndarray], ells: tuple[int, ...]) -> np.ndarray:
        """Equation (G15) for this bin, as [spectrum, ℓ, s, order]."""
        weighted = np.array([self.weighted(each, ells) for each in spectra])  # [spectrum, ℓ, order, node]
        return np.einsum("xlok,oks->xlso", weighted, self.waves(), optimize=True)

    def of_one_mode(self, spectrum: np.ndarray, other: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, ℓ']: equation (G1) times the bin's modes, which is 2 ⟨(2ℓ + 1) L_ℓ P × (2ℓ' + 1) L_ℓ' P'⟩."""
        first, second = self.weighted(spectrum, ells), self.weighted(other, ells)
        return 2 * np.einsum("aok,bok,o,k->ab", first, second, MEAN_SQUARE_OF_LEGENDRE, self.shares)


def transforms_in(
    bins: Sequence[NodesOfBin], spectra: Sequence[np.ndarray], ells: tuple[int, ...], steps: int
) -> np.ndarray:
    """Equation (G15) in each of the bins, as [spectrum, row, s, order], on so many `steps` of s."""
    xi = np.zeros((len(spectra), len(ells), len(bins), steps, ORDERS))
    for index, nodes in enumerate(bins):
        xi[:, :, index, : len(nodes.s)] = nodes.transforms(spectra, ells)
    return xi.reshape(len(spectra), -1, steps, ORDERS)


class OverlapIntegral:
    """For the rows of these bins and multipoles. `box_volume` is that of the estimator's lattice, if it is known.

    Each ξ is [row, s, order] and each Q is [s, order, order'], on the steps `s`. Each result is [row, row'].
    The window's overlaps are `tabulated` at those separations.
    """

    def __init__(
        self, tabulated: np.ndarray, k_edges: np.ndarray, ells: tuple[int, ...], box_volume: float | None = None
    ) -> None:
        self._tabulated = tabulated
        self._k_edges = k_edges
        self._ells = ells
        self._box_volume = box_volume
        self._s_box = float(np.cbrt(3 / (4 * np.pi) * (box_volume or 0)))  # the radius of a ball of that volume
        self.s = separations(tabulated[-1], k_edges, len(ells), at_least=self._s_box)
        self._step = self.s[0]
        self._bins = [NodesOfBin.of(lower, upper, self.s) for lower, upper in pairwise(k_edges)]

    def transforms(self, *spectra: np.ndarray) -> np.ndarray:
        """Equation (G15): ξ of each spectrum, as [spectrum, row, s, order]."""
        return transforms_in(self._bins, spectra, self._ells, len(self.s))

    def of_one_mode(self, spectrum: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
        """[bin, ℓ, ℓ']: equation (G1), the term without any window, times each bin's modes."""
        other = spectrum if other is None else other
        return np.array([each.of_one_mode(spectrum, other, self._ells) for each in self._bins])

    def on_steps(self, overlap: np.ndarray) -> np.ndarray:
        """One of the window's overlaps, at the steps `s`. It is zero past the widest pair."""
        return overlap_on(self.s, self._tabulated, overlap)

    def of_pairing(self, overlap: np.ndarray, xi: np.ndarray, other_xi: np.ndarray) -> np.ndarray:
        """∫ d³s Σ_JJ' Q_JJ' ξ_aJ ξ_a'J', which is one of the two pairings of the Gaussian term's legs."""
        shell_volume = 4 * np.pi * self.s**2 * self._step
        in_shells = overlap * shell_volume[:, None, None]
        xi_times_overlap = (xi.swapaxes(0, 1) @ in_shells).swapaxes(0, 1)  # the sum over J
        return xi_times_overlap.reshape(len(xi), -1) @ other_xi.reshape(len(other_xi), -1).T  # over s and J'

    def __call__(self, first: np.ndarray, on_steps: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Equation (G2) without the lattice's term, where both parts have one window, as in a mask."""
        return 2 * self.of_pairing(on_steps, first, second)

    def of_lattice(self, spectrum: np.ndarray, xi: np.ndarray, alignment: float) -> np.ndarray:
        """Equation (G6), for the spectrum with its shot noise and the ξ of that."""
        return self.aligned(alignment) * self.beyond_ball((spectrum, xi), (spectrum, xi))

    def beyond_ball(
        self, one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray | float:
        """The same where all lines of sight are aligned, for the product of two spectra. Each comes with its ξ."""
        if self._box_volume is None:
            return 0.0
        (spectrum, xi), (other_spectrum, other_xi) = one, other

        # ξ fades too slowly to be summed outwards. But over all s, the integral is the box's own Gaussian term (G1).
        rows = RowOrder(self._ells, len(self._bins))
        modes = self._box_volume * np.diff(self._k_edges**3) / (6 * np.pi**2)  # [bin]
        over_all_s = rows.within_bins(self.of_one_mode(spectrum, other_spectrum) / modes[:, None, None])

        share_within = np.clip((self._s_box - self.s) / self._step + 0.5, 0, 1)  # [s]: of each step, below s_box
        isotropic = np.multiply.outer(share_within, MIXING_AT_ZERO)  # ⟨L_J L_J'⟩ over directions
        beyond = over_all_s - 2 / self._box_volume * self.of_pairing(isotropic, xi, other_xi)
        return (beyond + beyond.T) / 2

    def aligned(self, alignment: float) -> np.ndarray:
        """Equation (G21), as [row, row']. `alignment` is the mean of L₂ between two of the window's lines of sight.

        One pairing has both weights at one end. The other has them on unrelated lines of sight.
        """
        ell = np.repeat(self._ells, len(self._bins))  # [row]
        mean_legendre = alignment ** (ell * (ell + 1) / 6)  # ⟨L_ℓ⟩ between those, if they scatter as a Gaussian does
        aligned = np.sqrt((1 + mean_legendre) / 2)
        return np.outer(aligned, aligned)


@cache
def _times_legendre(ells: tuple[int, ...]) -> np.ndarray:
    """[ℓ, order, multipole]: the Legendre coefficients of (2ℓ + 1) L_ℓ times each multipole's polynomial."""
    products = np.zeros((len(ells), ORDERS, KEPT))
    for row, ell in enumerate(ells):
        weight = (2 * ell + 1) * legendre.Legendre.basis(ell)
        for column, multipole in enumerate(MULTIPOLES):
            product = weight * legendre.Legendre.basis(multipole)
            even_terms = product.coef[::2]
            products[row, : len(even_terms), column] = even_terms
    return products
