"""a₀ and T₀ as the slope and the scatter of local power against the soft modes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pcov.core.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife, summed
from pcov.sources.box.measurement import DENSITY, TIDE, Measurement
from pcov.statistics.box_power.fitting.soft_samples import Estimator, SoftSamples
from pcov.statistics.power.fit import Fit

_FLOOR = 0.75  # below 1, since the larger of two fair estimates would be too large on average
# One of each pair ±K of the 26 longest waves.
_WAVES = [wave for wave in itertools.product((-1, 0, 1), repeat=3) if wave > (0, 0, 0)]


class _RegressionSums(NamedTuple):
    """Over one of each pair (q, −q). The last two axes are a pair of rows, and any q that either lacks is left out."""

    modes: np.ndarray
    density_density: np.ndarray  # [way, way]: |d|², times both patterns
    local_density: np.ndarray  # [way]: Re X d*, times the pattern, with the first row's X
    local_local: np.ndarray  # Re X X'*
    disconnected: np.ndarray  # N

    @classmethod
    def of(cls, samples: SoftSamples) -> "_RegressionSums":
        regressors, local, reached = samples.regressors, samples.local, samples.reached
        between_regressors = (regressors[:, None] * regressors.conj()).real
        return cls(
            modes=reached.T @ reached,
            density_density=(reached.T * between_regressors[:, :, None]) @ reached,
            local_density=(local.T * regressors.conj()[:, None]).real @ reached,
            local_local=(local.T @ local.conj()).real,
            disconnected=samples.disconnected,
        )


class _Regressed(NamedTuple):
    slopes: np.ndarray  # [way, row]
    t0: np.ndarray


def fit_regression(measurements: Sequence[Measurement], soft_bins: slice, estimator: Estimator) -> Fit:
    return regress([SoftSamples.of_views(box, soft_bins, estimator) for box in measurements])


def regress(samples: Sequence[Sequence[SoftSamples]]) -> Fit:
    """From the soft modes of each box along each of its lines of sight.

    Errors come from a jackknife over the boxes. With few, that is often too small by chance, so what each
    box's own fluctuations give sets a floor.
    """
    value, error = jackknife(_solve, [summed([_RegressionSums.of(view) for view in views]) for views in samples])
    if len(samples) < FEWEST_BOXES_FOR_JACKKNIFE:
        within, share = _errors_within_boxes(samples, value.slopes), 1 if len(samples) == 1 else _FLOOR
        error = _Regressed(np.maximum(error.slopes, share * within.slopes), np.maximum(error.t0, share * within.t0))
    tide = {"a2": value.slopes[TIDE], "a2_error": error.slopes[TIDE]} if len(value.slopes) > TIDE else {}
    return Fit(a0=value.slopes[DENSITY], a0_error=error.slopes[DENSITY], t0=value.t0, t0_error=error.t0, **tide)


def _solve(sums: _RegressionSums) -> _Regressed:
    """Equations (F1) and (F2)."""
    normal_matrices = np.einsum("staa->ast", sums.density_density)
    right_sides = np.einsum("saa->as", sums.local_density)
    slopes = np.linalg.solve(normal_matrices, right_sides[..., None])[..., 0].T
    local_model = np.einsum("sab,sb->ab", sums.local_density, slopes)
    model_model = np.einsum("sa,tb,stab->ab", slopes, slopes, sums.density_density)
    residual_residual = sums.local_local - (local_model + local_model.T) + model_model
    # A complex mode is two real samples, and a slope uses up one.
    freedom = sums.modes - len(slopes) / 2
    t0 = residual_residual / freedom - sums.disconnected / sums.modes
    return _Regressed(slopes, (t0 + t0.T) / 2)


def _errors_within_boxes(samples: Sequence[Sequence[SoftSamples]], slopes: np.ndarray) -> _Regressed:
    first = samples[0][0]
    each = [
        one_box_errors(
            first.vectors, np.array([v.density for v in views]), np.array([v.residuals(slopes) for v in views])
        )
        for views in samples
    ]
    slope_error, t0_error = (np.linalg.norm(errors, axis=0) / len(samples) for errors in zip(*each, strict=True))
    pattern_rms = np.sqrt(np.mean(first.patterns**2, axis=1))
    return _Regressed(slope_error / pattern_rms[:, None], t0_error)


def one_box_errors(vectors: np.ndarray, density: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (F3): the errors of a₀ and T₀, from d[view, q] and r[view, q, row] at one of each pair of soft vectors.

    T₀ is the box's mean of the local product r(x) r'(x). As for the power spectrum itself, the variance of such a mean
    is the product's power as K → 0, and the longest waves in the box measure that. Rare haloes raise all the soft modes
    together: counting modes misses this, but here it shows as power at every K.
    """
    fields, of_density, of_rows = np.concatenate([density[..., None], residuals], axis=-1), 0, slice(1, None)
    fields, vectors = np.concatenate([fields, fields.conj()], axis=1), np.concatenate([vectors, -vectors])
    gaussian_variance, excess = _of_gaussian_products(fields), []
    for own, partner in _pairs_a_wave_apart(vectors):
        # The mean is over the pairs (q, q − K) that exist, which gives a compact halo its full weight.
        product_at_wave = np.mean([view[own].T @ view[partner].conj() for view in fields], axis=0) / len(own)
        excess.append(np.abs(product_at_wave) ** 2 - gaussian_variance / len(own))
    # No field's errors are below those of a Gaussian one.
    beyond_gaussian = np.maximum(np.mean(excess, axis=0), 0) if excess else 0
    error = np.sqrt(gaussian_variance / len(vectors) + beyond_gaussian)
    return error[of_density, of_rows] / np.mean(np.abs(density) ** 2), (error + error.T)[of_rows, of_rows] / 2


def _of_gaussian_products(fields: np.ndarray) -> np.ndarray:
    """By Wick's theorem, the variance of the product of two fields at one mode, averaged over the views."""
    between_views = [(one.T @ other.conj()).real / len(one) for one in fields for other in fields]
    return np.mean([np.outer(np.diag(each), np.diag(each)) + each * each.T for each in between_views], axis=0)


def _pairs_a_wave_apart(vectors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each K, the places of the q for which q − K is a soft vector too, and of those."""
    reach = np.abs(vectors).max() + 1
    place = np.full((2 * reach + 1,) * 3, -1)
    place[tuple(vectors.T)] = np.arange(len(vectors))
    for wave in _WAVES:
        partner = place[tuple((vectors - wave).T)]
        if (exists := partner >= 0).any():
            yield np.flatnonzero(exists), partner[exists]
