"""The super-sample term: what the modes longer than the survey do to its power, and to its normalisation A.

The formulas are in docs/method-window.md. Both terms are [row, row'].
"""

import numpy as np

from pcov.spectra.long_modes import WAYS
from pcov.statistics.power.responses import RowResponses
from pcov.window.normalisation import Following
from pcov.window.window import MEAN, POWER, WINDOWS


def super_sample_term(responses: RowResponses, long_modes: np.ndarray, following: Following) -> np.ndarray:
    """Equation (S2). `long_modes` is the covariance of the linear field under the windows that `LongModes` lists."""
    return of_long_modes(per_long_mode(responses, following), long_modes)


def per_long_mode(responses: RowResponses, following: Following) -> np.ndarray:
    """[(way, window), row]: each row's change for a unit of each. That is its response, less P δ ln A of (S4)."""
    response = responses.of_power  # [way, row]
    power_times_z = responses.power_times_contrast  # [way, row]
    change = np.empty((WAYS, WINDOWS, response.shape[1]))
    change[:, POWER] = response - following.of_power * power_times_z
    change[:, MEAN] = -following.of_mean * power_times_z
    return change.reshape(WAYS * WINDOWS, -1)


def of_long_modes(change: np.ndarray, long_modes: np.ndarray) -> np.ndarray:
    """Where there are none, the responses need not be known."""
    if not long_modes.any():
        return np.zeros((change.shape[1],) * 2)
    matrix = change.T @ long_modes @ change
    return (matrix + matrix.T) / 2


def count_noise_term(
    power: np.ndarray, count_noise: np.ndarray, following: Following, slope: np.ndarray | None = None
) -> np.ndarray:
    """Equation (S3): what the shot noise in a catalogue's own count adds, where A does not cancel it.

    The connected term of boxes is for a spectrum over the square of its local density, so its `slope` against δ₂₂ is
    2P. A survey's own has the slope that was fitted. `count_noise` is the covariance of δ₂₂ and δ₁₁.
    """
    return of_counts(per_count(power, 2 * power if slope is None else slope, following), count_noise)


def per_count(power: np.ndarray, slope: np.ndarray, following: Following) -> np.ndarray:
    """[window, row]: each row's change for a unit of δ₂₂ and of δ₁₁. That is its slope, less P δ ln A of (S4)."""
    change = np.empty((WINDOWS, len(power)))
    change[POWER] = slope - following.of_power * power
    change[MEAN] = -following.of_mean * power
    return change


def of_counts(change: np.ndarray, count_noise: np.ndarray) -> np.ndarray:
    # The integrals are counted, so their matrix may fall a little short of being positive.
    variances, directions = np.linalg.eigh(count_noise)
    root = directions * np.sqrt(variances.clip(0))  # count_noise = root rootᵀ
    per_sigma = root.T @ change
    return per_sigma.T @ per_sigma
