"""How each row responds to a long mode."""

from dataclasses import dataclass

import numpy as np

from pcov.core.terms import Responses
from pcov.spectra.long_modes import DENSITY, TIDE, TIDE_PER_PATTERN


@dataclass(frozen=True, eq=False)
class RowResponses:
    """Each is [way, row]: to the linear density, and to the same times L₂(μ_q)."""

    of_power: np.ndarray  # with the global mean density
    error: np.ndarray
    power_times_contrast: np.ndarray  # P Z: what a normalisation that is proportional to the density takes off


TO_BIAS_AND_GROWTH = np.array([[1, -0.5], [0, 1.5]])  # b₁ + f μ² = z₀ + z₂ L₂(μ)


def as_recorded(responses: RowResponses) -> Responses:
    """The response to L₂(μ_q) δ becomes that to the tide τ_zz."""
    return Responses(
        response=responses.of_power[DENSITY],
        response_error=responses.error[DENSITY],
        response_tidal=responses.of_power[TIDE] / TIDE_PER_PATTERN,
        response_tidal_error=responses.error[TIDE] / TIDE_PER_PATTERN,
    )


def slopes_times(z: np.ndarray, slopes: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """[way, row]: R₀ and R₂ of the least-squares fit of R₀ + R₂ L₂ to (a₀ + a₂ L₂) Z, over the soft modes."""
    slope_at_mode = patterns.T @ slopes  # [q, row]
    z_at_mode = z @ patterns  # [q]
    responses, *_ = np.linalg.lstsq(patterns.T, slope_at_mode * z_at_mode[:, None])
    return responses
