"""Equations (B5) and (B6): the spectra of the rests, from a sample of each cell's modes."""

from itertools import pairwise

import numpy as np

from pcov.spectra.triangles import Triangles
from pcov.statistics.bispectrum.cells import ModeCells

SAMPLE_BYTES = 300e6  # of all the rests
_MOST_IN_A_LAYER, _FEWEST_IN_A_CELL = 2048, 16  # pairs (p, −p)


def sample_size(triangles: Triangles, cells: ModeCells) -> int:
    """The most modes that are taken of any cell. More would not lessen the noise of what is fitted."""
    affordable = SAMPLE_BYTES / (np.dtype(np.complex64).itemsize * len(triangles.rests) * len(cells))
    return int(np.clip(affordable, _FEWEST_IN_A_CELL, _MOST_IN_A_LAYER // cells.wedges))


def take_off_slopes(rests: np.ndarray, delta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Equation (B5): R̃[rest, mode] becomes the residual r in place. Returns β[cell, rest]."""
    slopes = np.zeros((len(starts) - 1, len(rests)))
    for cell, (start, end) in enumerate(pairwise(starts)):
        # As real numbers, with the real and imaginary parts in turn.
        of_rests, of_field = rests[:, start:end].view(np.float32), delta[start:end].view(np.float32)
        if squares := of_field @ of_field:
            slopes[cell] = slope = of_rests @ of_field / squares
            of_rests -= np.outer(slope, of_field)
    return slopes


def residual_spectrum(residuals: np.ndarray, rests: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Equation (B6): the mean of ⟨Re r r'*⟩ over the cells, with these `weights`, for these `rests`."""
    used = np.flatnonzero(weights)
    if not len(used):
        return np.zeros((len(rests), len(rests)), np.float32)
    cells = slice(used[0], used[-1] + 1)
    counts = np.diff(starts)[cells]
    # A slope took one of the 2n real numbers that n modes have.
    per_mode = weights[cells] / weights.sum() / (counts - 0.5).clip(0.5)
    weighted = residuals[rests, starts[cells.start] : starts[cells.stop]].view(np.float32)
    weighted *= np.repeat(np.sqrt(per_mode), 2 * counts).astype(np.float32)
    return weighted @ weighted.T
