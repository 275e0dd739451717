"""The expansion rate, and the shift in redshift space that a velocity makes."""

from typing import Any

import numpy as np

CRITICAL_DENSITY = 2.77537e11  # today, in Msun/h per (Mpc/h)³


def expansion_rate(redshift: float, omega_m: float, omega_lambda: float | None = None) -> float:
    """E(z) = H/H0 for matter and Λ, which is flat unless `omega_lambda` says otherwise."""
    return float(expansion(1 + redshift, omega_m, 0.0 if omega_lambda is None else 1 - omega_m - omega_lambda))


def expansion(stretch: Any, omega_m: float, omega_k: float, w0: float = -1.0, wa: float = 0.0) -> Any:
    """E at each 1 + z."""
    dark = stretch ** (3 * (1 + w0 + wa)) * np.exp(3 * wa * (1 / stretch - 1))
    others = omega_k * (stretch**2 - 1) + (1 - omega_m - omega_k) * (dark - 1)
    return np.sqrt(1 + omega_m * (stretch**3 - 1) + others)


def shift_per_velocity(redshift: float, rate: float) -> float:
    """1/(aH), in Mpc/h for each km/s of peculiar velocity."""
    return (1 + redshift) / (100 * rate)
