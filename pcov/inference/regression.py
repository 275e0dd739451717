"""a₀ and T₀ as the slope and the scatter of local power against the soft modes."""

import itertools
from collections.abc import Sequence

import numpy as np

from pcov.inference.fit import Fit
from pcov.inference.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.inference.soft_samples import Estimator, SoftSamples
from pcov.spectra.measurement import Measurement

_FLOOR = 0.75  # below 1, since the larger of two fair estimates would be too large on average
# One of each pair ±K of the 26 longest waves.
_WAVES = [wave for wave in itertools.product((-1, 0, 1), repeat=3) if wave > (0, 0, 0)]


def fit_regression(measurements: Sequence[Measurement], soft_bins: slice, estimator: Estimator) -> Fit:
    """Regress over the modes of some soft bins.

    Errors come from a jackknife over the boxes. With few, that is often too small by chance, so what each
    box's own fluctuations give sets a floor.
    """
    samples, boxes = [SoftSamples.of(box, soft_bins, estimator) for box in measurements], len(measurements)
    patterns = measurements[0].setup.soft_patterns[:, samples[0].used]
    per_box = zip(*(_sums(each, patterns) for each in samples), strict=True)
    value, error = jackknife(_solve, [np.array(sums) for sums in per_box])
    ways = len(patterns)
    if boxes < FEWEST_BOXES_FOR_JACKKNIFE:
        variance = np.zeros_like(error)
        for each in samples:
            residuals = (each.local - (patterns * each.density).T @ value[:ways]) * each.reached
            slope, t0 = one_box_errors(each.vectors, each.density, residuals)
            variance += np.vstack([*np.outer(np.mean(patterns**2, axis=1) ** -0.5, slope), t0]) ** 2
        error = np.maximum(error, (1 if boxes == 1 else _FLOOR) * np.sqrt(variance) / boxes)
    tide = {"a2": value[1], "a2_error": error[1]} if ways > 1 else {}
    return Fit(a0=value[0], a0_error=error[0], t0=value[ways:], t0_error=error[ways:], **tide)


def _sums(samples: SoftSamples, patterns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Sums over q for each pair of rows, leaving out any q that either does not reach."""
    d, x, reached = patterns * samples.density, samples.local, samples.reached
    return (
        reached.T @ reached,
        (reached.T * (d[:, None] * d.conj()).real[:, :, None]) @ reached,
        (x.T * d.conj()[:, None]).real @ reached,
        (x.T @ x.conj()).real,
        samples.disconnected,
    )


def _solve(count: np.ndarray, dd: np.ndarray, xd: np.ndarray, xx: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A row of slopes for each way in which a long mode acts, and T₀ below them."""
    slopes = np.linalg.solve(dd.diagonal(0, 2, 3).T, xd.diagonal(0, 1, 2).T[..., None])[..., 0].T
    cross = (xd * slopes[:, None]).sum(axis=0)
    residual = xx - (cross + cross.T) + np.einsum("sa,tb,stab->ab", slopes, slopes, dd)
    # The sums hold one of each pair (q, −q): with n = 2 count, n/(n − slopes) times the mean is this.
    t0 = residual / (count - len(slopes) / 2) - noise / count
    return np.vstack([slopes, (t0 + t0.T) / 2])


def one_box_errors(vectors: np.ndarray, d: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors of a₀ and T₀, from d[q] and r[q, b] at one of each pair of soft vectors."""
    fields = np.column_stack([d, residuals])
    fields, vectors = np.concatenate([fields, fields.conj()]), np.concatenate([vectors, -vectors])
    index = {vector: row for row, vector in enumerate(map(tuple, vectors.tolist()))}
    mean = (fields.T @ fields.conj()).real / len(fields)
    gaussian, excess = np.outer(np.diag(mean), np.diag(mean)) + mean**2, []
    for wave in _WAVES:
        shifted = np.array([index.get(vector, -1) for vector in map(tuple, (vectors - wave).tolist())])
        if pairs := (exists := shifted >= 0).sum():
            # A wave has fewer pairs than K = 0, and so more Gaussian noise.
            excess.append(np.abs(fields[exists].T @ fields[shifted[exists]].conj() / pairs) ** 2 - gaussian / pairs)
    # No field's errors are below those of a Gaussian one.
    error = np.sqrt(gaussian / len(fields) + np.maximum(np.mean(excess, axis=0) if excess else 0, 0))
    return error[0, 1:] / mean[0, 0], (error + error.T)[1:, 1:] / 2
