"""The super-sample term: what the modes longer than the survey do to its power, and to its normalisation A."""

import numpy as np

from pcov.sources.box.measurement import WAYS
from pcov.statistics.box_power.responses import RowResponses
from pcov.window.normalisation import Following
from pcov.window.window import MEAN, POWER, WINDOWS


def super_sample_term(responses: RowResponses, long_modes: np.ndarray, following: Following) -> np.ndarray:
    """Equation (S2). `long_modes` is the covariance of the linear field under the windows that `LongModes` lists."""
    rows = responses.of_power.shape[1]
    if not long_modes.any():
        return np.zeros((rows, rows))
    shifts = np.empty((WAYS, WINDOWS, rows))
    shifts[:, POWER] = responses.of_power - following.of_power * responses.power_times_contrast
    shifts[:, MEAN] = -following.of_mean * responses.power_times_contrast
    per_long_mode = shifts.reshape(WAYS * WINDOWS, rows)
    matrix = per_long_mode.T @ long_modes @ per_long_mode
    return (matrix + matrix.T) / 2


def count_noise_term(
    power: np.ndarray, count_noise: np.ndarray, following: Following, slope: np.ndarray | None = None
) -> np.ndarray:
    """Equation (S3): what the shot noise in a catalogue's own count adds, where A does not cancel it.

    The connected term of boxes is for a spectrum over the square of its local density, so its `slope` against δ₂₂ is
    2P. A survey's own has the slope that was fitted.
    """
    left_over = np.empty((WINDOWS, len(power)))
    left_over[POWER] = (2 * power if slope is None else slope) - following.of_power * power
    left_over[MEAN] = -following.of_mean * power
    sizes, directions = np.linalg.eigh(count_noise)
    independent = (directions * np.sqrt(sizes.clip(0))).T @ left_over  # counted integrals may fall a little short
    return independent.T @ independent
