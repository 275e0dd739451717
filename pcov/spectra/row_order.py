"""The one shape of a data vector: a row for each (multipole, bin)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pcov.binning import Edges, first_shells, shell_moments, sum_in_bins

UNWEIGHTED = 0  # among moments, which are weighted by μ^2n


@cache
def legendre(ell: int, terms: int) -> np.ndarray:
    """An even L_ℓ(μ), as the first `terms` coefficients of μ^2n."""
    coefficients = np.polynomial.legendre.leg2poly([0] * ell + [1])[::2]
    padded = np.pad(coefficients, (0, terms - len(coefficients)))
    padded.flags.writeable = False
    return padded


def product_orders(terms: int) -> np.ndarray:
    """[n, m]: n + m. As an index into the means of μ^2n f, it gives those of μ^2n μ^2m f."""
    return np.add.outer(np.arange(terms), np.arange(terms))


def mean_over_mu(terms: int) -> np.ndarray:
    """[n]: the mean of μ^2n over all directions."""
    return 1 / (2 * np.arange(terms) + 1)


def mean_products(weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """[bin, weight, weight]: ⟨u u' f⟩.

    `weights` is [weight, n], the coefficients of μ^2n in each u. `moments` is [bin, n], the means of μ^2n f.
    """
    return weights @ moments[:, product_orders(weights.shape[1])] @ weights.T


def degenerate_bins(edges: Edges, ells: tuple[int, ...]) -> np.ndarray:
    """The bins whose lattice modes have too few values of μ² to tell these multipoles apart. None may be empty."""
    if len(ells) == 1:
        return np.empty(0, int)
    terms = max(ells) // 2 + 1
    end_shell = int(first_shells(edges)[-1])
    sums = sum_in_bins(shell_moments(end_shell, 2 * terms - 1), edges)  # [n, bin]: Σ μ^2n
    means = sums / sums[UNWEIGHTED]
    polynomials = np.array([legendre(ell, terms) for ell in ells])
    products = mean_products(polynomials, means.T)  # [bin, ℓ, ℓ']: ⟨L_ℓ L_ℓ'⟩
    return np.flatnonzero(np.linalg.eigvalsh(products).min(axis=1) < 1e-10)


@dataclass(frozen=True)
class RowOrder:
    """Every bin of the first multipole, then those of the next. Real space has the monopole alone."""

    ells: tuple[int, ...]
    bins: int

    def __len__(self) -> int:
        return len(self.ells) * self.bins

    @property
    def ell(self) -> np.ndarray:
        return np.repeat(self.ells, self.bins)

    @property
    def bin(self) -> np.ndarray:
        return np.tile(np.arange(self.bins), len(self.ells))

    def weights(self, terms: int) -> np.ndarray:
        """[multipole, n]: (2ℓ + 1) L_ℓ(μ), as the coefficients of μ^2n."""
        return np.array([(2 * ell + 1) * legendre(ell, terms) for ell in self.ells])

    def vector(self, per_bin: np.ndarray) -> np.ndarray:
        """From [bin, multipole]."""
        return np.transpose(per_bin).ravel()

    def within_bins(self, per_bin: np.ndarray) -> np.ndarray:
        """The matrix that joins only the rows of one bin, from [bin, multipole, multipole]."""
        return np.einsum("blm,bc->lbmc", per_bin, np.eye(self.bins)).reshape(len(self), len(self))

    def for_each_multipole(self, between_bins: np.ndarray) -> np.ndarray:
        """The linear map of rows that does the same to the bins of every multipole."""
        return np.kron(np.eye(len(self.ells)), between_bins)
