"""The integral behind the Gaussian term of a window. The formulas are in docs/method-window.md.

A row's weight times a spectrum has the multipoles J = 0, 2, ..., 8, which arrays call *orders*. A spectrum is
[multipole, k] on the grid `K`, and its *parts* are the clustering and the shot noise.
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
from pcov.window.window import Overlaps

_FADED = 600.0  # Δk s: a bin has only 0.1% of its variance from beyond
_STEP_IN_PHASE, _FEWEST_STEPS = 2.0, 300  # of s: under half of the shortest wave of ξ, and fine enough for the window
_FEWEST_NODES, _PHASE_PER_NODE = 4, 1.5  # across a bin
_MOST_SAMPLES = 4e7  # of the rows' ξ(s); with their orders and parts these take 3 GB


def separations(overlaps: Overlaps, k_edges: np.ndarray, multipoles: int, at_least: float = 0.0) -> np.ndarray:
    """The even steps of s over which the term is summed."""
    widest_pair = overlaps.s[-1]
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

    def of_one_mode(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, ℓ']: equation (G1) times the bin's modes, which is 2 ⟨(2ℓ + 1) L_ℓ P × (2ℓ' + 1) L_ℓ' P⟩."""
        weighted = self.weighted(spectrum, ells)
        return 2 * np.einsum("aok,bok,o,k->ab", weighted, weighted, MEAN_SQUARE_OF_LEGENDRE, self.shares)


class Parts(NamedTuple):
    """ξ_ta(s) for each part t of the spectrum, as [row, s, order]."""

    clustering: np.ndarray
    noise: np.ndarray


class OverlapIntegral:
    """For the rows of these bins and multipoles. `box_volume` is that of the estimator's lattice, if it is known.

    Each ξ is [row, s, order] and each Q is [s, order, order'], on the steps `s`. Each result is [row, row'].
    """

    def __init__(
        self, overlaps: Overlaps, k_edges: np.ndarray, ells: tuple[int, ...], box_volume: float | None = None
    ) -> None:
        self._overlaps = overlaps
        self._k_edges = k_edges
        self._ells = ells
        self._box_volume = box_volume
        self._s_box = float(np.cbrt(3 / (4 * np.pi) * (box_volume or 0)))  # the radius of a ball of that volume
        self.s = separations(overlaps, k_edges, len(ells), at_least=self._s_box)
        self._step = self.s[0]
        self._bins = [NodesOfBin.of(lower, upper, self.s) for lower, upper in pairwise(k_edges)]

    def transforms(self, *spectra: np.ndarray) -> np.ndarray:
        """Equation (G15): ξ of each spectrum, as [spectrum, row, s, order]."""
        xi = np.zeros((len(spectra), len(self._ells), len(self._bins), len(self.s), ORDERS))
        for index, nodes in enumerate(self._bins):
            xi[:, :, index, : len(nodes.s)] = nodes.transforms(spectra, self._ells)
        return xi.reshape(len(spectra), -1, len(self.s), ORDERS)

    def of_one_mode(self, spectrum: np.ndarray) -> np.ndarray:
        """[bin, ℓ, ℓ']: equation (G1), the term without any window, times each bin's modes."""
        return np.array([each.of_one_mode(spectrum, self._ells) for each in self._bins])

    def on_steps(self, overlap: np.ndarray) -> np.ndarray:
        """One of the window's overlaps, at the steps `s`. It is zero past the widest pair."""
        within_window = self.s <= self._overlaps.s[-1]
        return self._overlaps.at(self.s, overlap) * within_window[:, None, None]

    def between_parts(self, overlaps: Overlaps) -> np.ndarray:
        """Q_tt'/I₂₂² of randoms, as [part, part', s, order, order']."""
        assert overlaps.cross is not None and overlaps.noise is not None
        clustering = self.on_steps(overlaps.clustering)
        cross = self.on_steps(overlaps.cross)
        noise = self.on_steps(overlaps.noise)
        return np.array([[clustering, cross], [cross, noise]])

    def of_pairing(self, overlap: np.ndarray, xi: np.ndarray, other_xi: np.ndarray) -> np.ndarray:
        """∫ d³s Σ_JJ' Q_JJ' ξ_aJ ξ_a'J', which is one of the two pairings of the Gaussian term's legs."""
        shell_volume = 4 * np.pi * self.s**2 * self._step
        in_shells = overlap * shell_volume[:, None, None]
        xi_times_overlap = (xi.swapaxes(0, 1) @ in_shells).swapaxes(0, 1)  # the sum over J
        return xi_times_overlap.reshape(len(xi), -1) @ other_xi.reshape(len(other_xi), -1).T  # over s and J'

    def over_parts(self, overlaps: np.ndarray, xi: Parts, other_xi: Parts) -> np.ndarray:
        """Equation (G20), for overlaps in the form of `between_parts`."""
        terms = [self.of_pairing(overlaps[t, other_t], xi[t], other_xi[other_t]) for t, other_t in np.ndindex(2, 2)]
        matrix = np.sum(terms, axis=0)
        return (matrix + matrix.T) / 2

    def __call__(self, first: np.ndarray, on_steps: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Equation (G2) without the lattice's term, where both parts have one window, as in a mask."""
        return 2 * self.of_pairing(on_steps, first, second)

    def of_both_parts(self, first: Parts, overlaps: Overlaps, second: Parts) -> np.ndarray:
        """Equation (G2) without the lattice's term, for randoms."""
        return 2 * self.over_parts(self.between_parts(overlaps), first, second)

    def of_lattice(self, spectrum: np.ndarray, xi: np.ndarray, alignment: float = 1.0) -> np.ndarray | float:
        """Equation (G6), for the spectrum with its shot noise and the ξ of that.

        `alignment` is the mean of L₂ between two of the window's lines of sight.
        """
        if self._box_volume is None:
            return 0.0

        # ξ fades too slowly to be summed outwards. But over all s, the integral is the box's own Gaussian term (G1).
        rows = RowOrder(self._ells, len(self._bins))
        modes = self._box_volume * np.diff(self._k_edges**3) / (6 * np.pi**2)  # [bin]
        over_all_s = rows.within_bins(self.of_one_mode(spectrum) / modes[:, None, None])

        share_within = np.clip((self._s_box - self.s) / self._step + 0.5, 0, 1)  # [s]: of each step, below s_box
        isotropic = np.multiply.outer(share_within, MIXING_AT_ZERO)  # ⟨L_J L_J'⟩ over directions
        within_ball = 2 / self._box_volume * self.of_pairing(isotropic, xi, xi)
        beyond_ball = over_all_s - within_ball

        # Equation (G21). One pairing has both weights at one end. The other has them on unrelated lines of sight.
        ell = np.repeat(self._ells, len(self._bins))  # [row]
        mean_legendre = alignment ** (ell * (ell + 1) / 6)  # ⟨L_ℓ⟩ between those, if they scatter as a Gaussian does
        aligned = np.sqrt((1 + mean_legendre) / 2)

        lattice = np.outer(aligned, aligned) * beyond_ball
        return (lattice + lattice.T) / 2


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
