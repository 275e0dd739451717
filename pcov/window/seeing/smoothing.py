"""A window's overlap at any separation, and without the noise of its pairs."""

import numpy as np
import scipy

from pcov.window.seeing.view import Overlap

_WIDTHS = 0.25 * 1.5 ** np.arange(7)  # of the fits, either way in ln s
_JUDGED_OVER = 1.0  # in ln s
_LEAST_ERROR = 2e-4  # of the largest value. Below that, precise bins do not outweigh their neighbours in a fit


def overlap_at(overlap: Overlap, s: np.ndarray) -> np.ndarray:
    """[s, L, ℓ']. It is zero past the widest pair."""
    widest = overlap.s[-1]
    between = scipy.interpolate.make_interp_spline(overlap.s, overlap.value, 1)
    return between(np.minimum(s, widest)) * (s <= widest)[:, None, None]


def smoothed(s: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Values with independent errors, each replaced by a parabola through as many neighbours as it fits.

    Fits of several widths are averaged, along with the values as they are. Each is weighted by its χ² nearby, plus
    twice its free parameters there, which estimates how far it is from the truth.
    """
    apart = np.abs(np.log(s / s[:, None]))  # [bin, neighbour]
    weights = 1 / (errors**2 + (_LEAST_ERROR * np.abs(values).max()) ** 2)
    smoothers = np.array([np.eye(len(s)), *(_parabolas(s, weights * _near(apart / width)) for width in _WIDTHS)])
    fits = smoothers @ values  # [width, bin]
    misfit = ((fits - values) / errors) ** 2 + 2 * smoothers.diagonal(axis1=1, axis2=2)
    trust = scipy.special.softmax(-misfit @ _near(apart / _JUDGED_OVER) / 4, axis=0)
    return np.sum(trust * fits, axis=0)


def _near(apart: np.ndarray) -> np.ndarray:
    return np.maximum(1 - apart**2, 0) ** 2


def _parabolas(s: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[bin, neighbour]: what gives each bin's value by least squares, with its own row of `weights`."""
    powers = (s / s[:, None] - 1)[..., None] ** np.arange(3)  # [bin, neighbour, power]
    root = np.sqrt(weights)
    return np.linalg.pinv(powers * root[..., None])[:, 0] * root
