"""A window's overlap at any separation."""

import numpy as np
import scipy

from pcov.window.seeing.view import Overlap


def overlap_at(overlap: Overlap, s: np.ndarray) -> np.ndarray:
    """[s, L, ℓ']. It is zero past the widest pair."""
    widest = overlap.s[-1]
    between = scipy.interpolate.make_interp_spline(overlap.s, overlap.value, 1)
    return between(np.minimum(s, widest)) * (s <= widest)[:, None, None]
