"""a₀ and T₀ as the slope and the scatter of local power against the soft modes."""

from collections.abc import Sequence

import numpy as np

from pcov.inference.fit import Fit
from pcov.inference.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.inference.one_box import one_box_errors
from pcov.spectra.measurement import Measurement, per_pair

_FLOOR = 0.75  # below 1, since the larger of two fair estimates would be too large on average


def fit_regression(measurements: Sequence[Measurement], soft_bins: slice, disconnected: str | None) -> Fit:
    """Regress over the modes of some soft bins.

    Errors come from a jackknife over the boxes. With few, that is often too small by chance, so what each
    box's own fluctuations give sets a floor.
    """
    bins, boxes = measurements[0].setup.bins, len(measurements)
    used = np.flatnonzero(bins.soft_membership[soft_bins].any(axis=0))
    per_box = zip(*(_sums(box, used, disconnected) for box in measurements), strict=True)
    value, error = jackknife(_solve, [np.array(sums) for sums in per_box])
    if boxes < FEWEST_BOXES_FOR_JACKKNIFE:
        variance = np.zeros_like(error)
        for box in measurements:
            d, x = _variables(box, used)
            residuals = (x - d * value[0]) * (box.modes.pair_count[used] > 0)
            variance += np.vstack(one_box_errors(bins.soft_vectors[used], d, residuals)) ** 2
        error = np.maximum(error, (1 if boxes == 1 else _FLOOR) * np.sqrt(variance) / boxes)
    return Fit(a0=value[0], a0_error=error[0], t0=value[1:], t0_error=error[1:])


def _variables(box: Measurement, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """d[q, 1] and X[q, b]."""
    volume, modes = box.setup.volume, box.modes
    return volume**0.5 * modes.delta[used, None], volume**1.5 * per_pair(modes.pair_sum[used], modes.pair_count[used])


def _sums(box: Measurement, used: np.ndarray, disconnected: str | None) -> tuple[np.ndarray, ...]:
    """Sums over q for each pair of bins, leaving out any q that no pair of modes of either bin reaches."""
    reached = (box.modes.pair_count[used] > 0).astype(float)
    d, x = _variables(box, used)
    return (
        reached.T @ reached,
        (np.abs(d) ** 2 * reached).T @ reached,
        (x * d.conj()).real.T @ reached,
        (x.T @ x.conj()).real,
        box.modes.disconnected(disconnected)[used].sum(axis=0),
    )


def _solve(count: np.ndarray, dd: np.ndarray, xd: np.ndarray, xx: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """a₀ in the first row, T₀ below it."""
    a0 = np.diag(xd) / np.diag(dd)
    cross = xd * a0
    residual = xx - (cross + cross.T) + np.outer(a0, a0) * dd
    # The sums hold one of each pair (q, −q): with n = 2 count, n/(n − 1) times the mean is this.
    t0 = residual / (count - 0.5) - np.diag(noise / np.diag(count))
    return np.vstack([a0, (t0 + t0.T) / 2])
