"""The super-sample term: what the modes longer than the survey do to its power, and to its normalisation A."""

import numpy as np

from pcov.covariance.row_responses import RowResponses
from pcov.survey.normalisation import Following
from pcov.survey.window import MEAN, POWER


def super_sample_term(response: RowResponses, long_modes: np.ndarray, following: Following) -> np.ndarray:
    """`long_modes` is the covariance of the linear field under the windows that `LongModes` lists."""
    rows = response.power.shape[1]
    if not long_modes.any():
        return np.zeros((rows, rows))
    per_contrast = response.through_mean / 2  # −P Z
    shifts = np.empty((2, 2, rows))  # [way, window, row]
    shifts[:, POWER] = response.power + following.of_power * per_contrast
    shifts[:, MEAN] = following.of_mean * per_contrast
    matrix = shifts.reshape(4, rows).T @ long_modes @ shifts.reshape(4, rows)
    return (matrix + matrix.T) / 2


def count_noise_term(power: np.ndarray, count_noise: np.ndarray, following: Following) -> np.ndarray:
    """What the shot noise in a catalogue's own count adds, where A does not cancel it.

    The connected term is for a spectrum over the square of its local density. This one is that times 1 + 2δ₂₂ − δ ln A.
    """
    left_over = np.empty(2)
    left_over[POWER], left_over[MEAN] = 2 - following.of_power, -following.of_mean
    return np.outer(power, power) * max(left_over @ count_noise @ left_over, 0)
