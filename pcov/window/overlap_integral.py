"""The integral behind the Gaussian term of a window: 2 ∫ d³s Q(s) ξ_a(s) ξ_a'(s).

ξ_a is the transform of row a's weight times a spectrum. An *order* counts the even ℓ of a product of two multipoles.
"""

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
    step = min(_STEP_IN_PHASE / k_edges[-1], overlaps.s[-1] / _FEWEST_STEPS)
    last = min(max(overlaps.s[-1], at_least), _FADED / np.diff(k_edges).min())
    if last / step * (len(k_edges) - 1) * multipoles > _MOST_SAMPLES:
        raise SettingsError(
            f"covariance.k_edges has {len(k_edges) - 1:,} bins, as thin as {np.diff(k_edges).min():.2g} h/Mpc: too "
            f"many to mix in a window {overlaps.s[-1]:,.0f} Mpc/h across. Widen them, or check the survey's size"
        )
    return np.arange(step, last, step)


class _BinNodes(NamedTuple):
    """Gauss-Legendre nodes across a bin, enough for j_ℓ(ks) at each s that matters to it."""

    k: np.ndarray
    shares: np.ndarray  # of the bin's modes
    s: np.ndarray

    @classmethod
    def of(cls, lower: float, upper: float, s: np.ndarray) -> "_BinNodes":
        near = s[(upper - lower) * s < _FADED]
        nodes, weights = legendre.leggauss(_FEWEST_NODES + int((upper - lower) * near[-1] / _PHASE_PER_NODE))
        k = lower + (upper - lower) * (nodes + 1) / 2
        return cls(k, weights * k**2 / (weights @ k**2), near)

    def weighted(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, order, node]: the Legendre coefficients of (2ℓ + 1) L_ℓ(μ) P(k, μ)."""
        return _times_legendre(ells) @ np.array([np.interp(self.k, K, multipole) for multipole in spectrum])

    def waves(self) -> np.ndarray:
        """[order, node, s]: i^ℓ j_ℓ(ks), times the node's share."""
        bessel = np.array([spherical_jn(2 * order, np.outer(self.k, self.s)) for order in range(ORDERS)])
        return I_TO_THE_ELL[:, None, None] * bessel * self.shares[:, None]

    def of_one_mode(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, ℓ']: equation (G1) for this spectrum and N = 1."""
        weighted = self.weighted(spectrum, ells)
        return 2 * np.einsum("aok,bok,o,k->ab", weighted, weighted, MEAN_SQUARE_OF_LEGENDRE, self.shares)


class Parts(NamedTuple):
    """ξ_a(s) of each part of the spectrum, as [row, s, order]."""

    clustering: np.ndarray
    noise: np.ndarray


class OverlapIntegral:
    """For the rows of these bins and multipoles. `box_volume` is that of the estimator's lattice, if it is known."""

    def __init__(
        self, overlaps: Overlaps, k_edges: np.ndarray, ells: tuple[int, ...], box_volume: float | None = None
    ) -> None:
        self._overlaps, self._k_edges, self._ells, self._box_volume = overlaps, k_edges, ells, box_volume
        # Beyond the radius of a ball with the box's volume, the window's periodic images overlap it evenly.
        self._to_images = float(np.cbrt(3 / (4 * np.pi) * (box_volume or 0)))
        self.s = separations(overlaps, k_edges, len(ells), at_least=self._to_images)
        self._bins = [_BinNodes.of(lower, upper, self.s) for lower, upper in pairwise(k_edges)]

    def transforms(self, *spectra: np.ndarray) -> np.ndarray:
        """ξ_a(s) as [spectrum, row, s, order]."""
        xi = np.zeros((len(spectra), len(self._ells), len(self._bins), len(self.s), ORDERS))
        for index, nodes in enumerate(self._bins):
            weighted = np.array([nodes.weighted(each, self._ells) for each in spectra])
            xi[:, :, index, : len(nodes.s)] = np.einsum("xlok,oks->xlso", weighted, nodes.waves(), optimize=True)
        return xi.reshape(len(spectra), -1, len(self.s), ORDERS)

    def of_one_mode(self, spectrum: np.ndarray) -> np.ndarray:
        """[bin, ℓ, ℓ']: the term without any window, for N = 1."""
        return np.array([each.of_one_mode(spectrum, self._ells) for each in self._bins])

    def on_steps(self, overlap: np.ndarray) -> np.ndarray:
        return self._overlaps.at(self.s, overlap) * (self.s <= self._overlaps.s[-1])[:, None, None]

    def __call__(self, first: np.ndarray, on_steps: np.ndarray, second: np.ndarray) -> np.ndarray:
        shell_volume = 4 * np.pi * self.s**2 * self.s[0]
        weighted = (first.swapaxes(0, 1) @ (2 * on_steps * shell_volume[:, None, None])).swapaxes(0, 1)
        return weighted.reshape(len(first), -1) @ second.reshape(len(second), -1).T

    def of_both_parts(
        self, first: Parts, overlaps: Overlaps, second: Parts, weight: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Equation (G2), for randoms, with any `weight` at each step of s."""
        assert overlaps.cross is not None and overlaps.noise is not None
        clustering, cross, noise = (
            self.on_steps(each) * np.reshape(weight, (-1, 1, 1))
            for each in (overlaps.clustering, overlaps.cross, overlaps.noise)
        )
        matrix = self(first.clustering, clustering, second.clustering) + self(first.noise, noise, second.noise)
        matrix += self(first.clustering, cross, second.noise) + self(first.noise, cross, second.clustering)
        return (matrix + matrix.T) / 2

    def of_lattice(self, spectrum: np.ndarray, xi: np.ndarray, alignment: float = 1.0) -> np.ndarray | float:
        """Equation (G6), for the whole spectrum and its ξ. `alignment` is the mean L₂ between two lines of sight."""
        if self._box_volume is None:
            return 0.0
        rows, ell = RowOrder(self._ells, len(self._bins)), np.repeat(self._ells, len(self._bins))
        modes = self._box_volume * np.diff(self._k_edges**3) / (6 * np.pi**2)
        near = np.clip((self._to_images - self.s) / self.s[0] + 0.5, 0, 1) / self._box_volume
        matrix = rows.within_bins(self.of_one_mode(spectrum) / modes[:, None, None])
        matrix -= self(xi, np.multiply.outer(near, MIXING_AT_ZERO), xi)
        # In one of the two pairings, the weights of such a pair sit at unrelated places.
        kept = np.sqrt((1 + alignment ** (ell * (ell + 1) / 6)) / 2)
        return (matrix + matrix.T) / 2 * np.outer(kept, kept)


@cache
def _times_legendre(ells: tuple[int, ...]) -> np.ndarray:
    """[ℓ, order, multipole]: the Legendre coefficients of (2ℓ + 1) L_ℓ times each multipole's L."""
    products = np.zeros((len(ells), ORDERS, KEPT))
    for row, column in np.ndindex(len(ells), KEPT):
        weight = (2 * ells[row] + 1) * legendre.Legendre.basis(ells[row])
        even_terms = (weight * legendre.Legendre.basis(MULTIPOLES[column])).coef[::2]
        products[row, : len(even_terms), column] = even_terms
    return products
