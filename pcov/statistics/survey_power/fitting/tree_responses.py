"""How galaxies' power in redshift space responds to a long mode, at tree level.

The formulas are in docs/method-surveys.md.
"""

import numpy as np
from scipy.special import eval_legendre

from pcov.spectra.long_modes import TIDE_PER_PATTERN

_MU, _MU_WEIGHTS = np.polynomial.legendre.leggauss(8)
_DELTA_C = 1.686


def second_order_biases(b1: float) -> tuple[float, float]:
    """Equation (R13): b₂ and b_G of Press and Schechter's haloes. Their bias is local in Lagrangian space."""
    nu_squared = max(1 + _DELTA_C * (b1 - 1), 0)
    b2 = nu_squared * (nu_squared - 3) / _DELTA_C**2
    b_g = -2 / 7 * (b1 - 1)
    return b2, b_g


def tree_responses(b1: float, b2: float, b_g: float, f: float, ells: tuple[int, ...], tilt: np.ndarray) -> np.ndarray:
    """Equation (R5), as [way, multipole, k]: the responses to δ and to δ L₂(μ_q), over P_lin, with the global mean.

    `tilt` is d ln P_lin / d ln k at each k. Arrays below are [μ, k].
    """
    mu2 = _MU[:, None] ** 2
    legendre_2 = (3 * mu2 - 1) / 2
    z1 = b1 + f * mu2

    isotropic = 47 / 21 * b1 + 2 * b2 - 8 / 3 * b_g + b1 * f / 3
    of_mu2 = (2 * b1 + 31 / 21 - f / 3) * f
    of_mu4 = 4 / 3 * f**2
    growth = z1 * (isotropic + of_mu2 * mu2 + of_mu4 * mu2**2)
    dilation = z1**2 * (1 + f * mu2) * tilt / 3
    to_density = growth - dilation

    isotropic = b1 * f - 4 / 7 * b1 - 2 * b_g
    of_mu2 = 12 / 7 * b1 + 6 * b_g - 8 / 7 * f - f**2
    of_mu4 = 24 / 7 * f + 4 * f**2
    growth = z1 * (isotropic + of_mu2 * mu2 + of_mu4 * mu2**2)
    dilation = z1**2 * (legendre_2 + f * mu2) * tilt
    to_tide = growth - dilation

    to_pattern = TIDE_PER_PATTERN * to_tide  # τ_zz = (2/3) L₂(μ_q) δ
    return np.array([_multipoles(to_density, ells), _multipoles(to_pattern, ells)])


def tree_excess(b1: float, f: float, ells: tuple[int, ...], tilt: np.ndarray) -> np.ndarray:
    """R − 2PZ of equation (R12), over the monopole, as [way, multipole, k].

    That is the response of a spectrum which is divided by the square of its local density.
    """
    b2, b_g = second_order_biases(b1)
    with_global_mean = tree_responses(b1, b2, b_g, f, ells, tilt)
    kaiser = _multipoles((b1 + f * _MU[:, None] ** 2) ** 2, ells)  # [multipole, 1]: P/P_lin
    z = np.array([b1 + f / 3, 2 * f / 3])  # [way]: z₀ and z₂
    with_local_mean = with_global_mean - 2 * np.multiply.outer(z, kaiser)
    return with_local_mean / kaiser[0]


def _multipoles(values: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
    """From [μ, k] to [multipole, k]."""
    ell = np.array(ells)[:, None]
    return (2 * ell + 1) / 2 * eval_legendre(ell, _MU) * _MU_WEIGHTS @ values
