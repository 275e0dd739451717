"""From ξ in bins of μ to its multipoles and wedges, as pycorr weighs them. The bins run from −1 or from 0, to 1."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Legendre


def multipole_weights(ells: Sequence[int], mu_edges: np.ndarray) -> np.ndarray:
    """[multipole, μ bin]: (2ℓ + 1) ∫ L_ℓ dμ, over the whole range of μ."""
    integrals = [(2 * ell + 1) * np.diff(Legendre.basis(ell).integ()(mu_edges)) for ell in ells]
    return np.array(integrals) / np.ptp(mu_edges)


def wedge_weights(wedge_edges: np.ndarray, mu_edges: np.ndarray) -> np.ndarray:
    """[wedge, μ bin]: the mean over the bins whose middles it holds. NaN if it holds none."""
    middle = np.abs(mu_edges[:-1] + mu_edges[1:]) / 2
    widths = np.diff(mu_edges) * ((middle >= wedge_edges[:-1, None]) & (middle < wedge_edges[1:, None]))
    with np.errstate(invalid="ignore"):
        return widths / widths.sum(axis=1, keepdims=True)
