"""What the fit and linear theory predict in each soft bin."""

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.core.covariance import Covariance


def _bin_means(covariance: Covariance, values: np.ndarray) -> np.ndarray:
    membership = covariance.setup.bins.soft_membership
    return values @ membership.T / membership.sum(axis=1)


def soft_power(covariance: Covariance) -> np.ndarray | None:
    """The linear spectrum; for tracers or in redshift space, (b + f μ²)² times it, plus the shot noise."""
    c, linear = covariance, covariance.observed.linear
    if linear is None or c.bias is None:
        return linear
    mu_squared = (2 * c.setup.soft_patterns[-1] + 1) / 3
    return _bin_means(c, (c.bias + (c.growth_rate or 0.0) * mu_squared) ** 2) * linear + (c.shot_noise or 0.0)


def squeezed_and_collapsed(covariance: Covariance, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """B and T as [soft bin, row], for soft modes of this power."""
    fit, power = covariance.fits[covariance.method], power[:, None]
    if fit.a2 is None:
        return fit.a0 * power, fit.a0**2 * power + np.diag(fit.t0)
    first, second = _tidal_moments(covariance, fit.a0, fit.a2)[..., None]
    squared = fit.a0**2 + 2 * fit.a0 * fit.a2 * first + fit.a2**2 * second
    return (fit.a0 + fit.a2 * first) * power, squared * power + np.diag(fit.t0)


def _tidal_moments(covariance: Covariance, a0: np.ndarray, a2: np.ndarray) -> np.ndarray:
    """The means of L₂ and L₂² in each soft bin, weighted by the modes' power, which goes as 1 + c L₂.

    Over the fitted modes the regression makes ΣB = a₀ Σ|d|² + a₂ ΣL₂|d|² in every row, which gives c.
    """
    seen, setup = covariance.observed, covariance.setup
    fitted = np.array(setup.bins.soft[1:]) * setup.fundamental <= seen.q_max * (1 + FIVE_DIGITS)
    modes, power = setup.bins.soft_membership.sum(axis=1) * fitted, seen.mean_soft_power
    squared, cubed = _bin_means(covariance, setup.soft_patterns[1] ** np.array([[2], [3]]))
    left = modes @ seen.bispectrum[0] - a0 * (modes @ power)
    c = np.linalg.lstsq(a2[:, None] * (modes @ (squared * power)), left, rcond=None)[0][0]
    return np.array([c * squared, squared + c * cubed])
