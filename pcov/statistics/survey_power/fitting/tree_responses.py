"""How galaxies' power in redshift space responds to a long mode, at tree level."""

import numpy as np
from scipy.special import eval_legendre

from pcov.sources.box.measurement import TIDE_PER_PATTERN

_MU, _MU_WEIGHTS = np.polynomial.legendre.leggauss(8)
_DELTA_C = 1.686


def second_order_biases(b1: float) -> tuple[float, float]:
    """b₂ and γ₂ of Press and Schechter's haloes with this b₁. Their bias is local in Lagrangian space."""
    nu_squared = max(1 + _DELTA_C * (b1 - 1), 0)
    lagrangian_b2 = nu_squared * (nu_squared - 3) / _DELTA_C**2
    return lagrangian_b2, -2 / 7 * (b1 - 1)


def tree_responses(b1: float, b2: float, gamma2: float, f: float, ells: tuple[int, ...], n: np.ndarray) -> np.ndarray:
    """Equation (R5), as [way, multipole, k]: the responses to δ and to δ L₂(μ_q), over P_lin, with the global mean.

    `n` is d ln P_lin / d ln k at each k.
    """
    mu2, n = _MU[:, None] ** 2, n[None, :]
    z1 = b1 + f * mu2
    isotropic = 47 / 21 * b1 + 2 * b2 - 8 / 3 * gamma2 + b1 * f / 3
    growth = isotropic + (2 * b1 + 31 / 21 - f / 3) * f * mu2 + 4 / 3 * f**2 * mu2**2
    to_density = z1 * growth - z1**2 * (1 + f * mu2) * n / 3

    isotropic = b1 * f - 4 / 7 * b1 - 2 * gamma2
    growth = isotropic + (12 / 7 * b1 + 6 * gamma2 - 8 / 7 * f - f**2) * mu2 + (24 / 7 * f + 4 * f**2) * mu2**2
    to_tide = z1 * growth - z1**2 * ((3 * mu2 - 1) / 2 + f * mu2) * n
    return np.array([_multipoles(to_density, ells), _multipoles(TIDE_PER_PATTERN * to_tide, ells)])


def tree_excess(b1: float, f: float, ells: tuple[int, ...], n: np.ndarray) -> np.ndarray:
    """[way, multipole, k]: the same for a spectrum over its local density squared, as multiples of the monopole."""
    kaiser = _multipoles((b1 + f * _MU[:, None] ** 2) ** 2, ells)
    density_response = np.array([b1 + f / 3, 2 * f / 3])
    with_global_mean = tree_responses(b1, *second_order_biases(b1), f, ells, n)
    return (with_global_mean - 2 * np.multiply.outer(density_response, kaiser)) / kaiser[0]


def _multipoles(values: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
    """From [μ, k] to [multipole, k]."""
    ell = np.array(ells)[:, None]
    return (2 * ell + 1) / 2 * eval_legendre(ell, _MU) * _MU_WEIGHTS @ values
