"""a₀ and T₀ as the slope and the scatter of local power against the soft modes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife, summed
from pcov.sources.box.measurement import Measurement
from pcov.spectra.long_modes import DENSITY, TIDE
from pcov.statistics.box_power.fitting.soft_samples import Estimator, SoftSamples
from pcov.statistics.power.fit import Fit

_FLOOR = 0.75  # below 1, since the larger of two fair estimates would be too large on average
# One of each pair ±K of the 26 longest waves.
_WAVES = [wave for wave in itertools.product((-1, 0, 1), repeat=3) if wave > (0, 0, 0)]


class _RegressionSums(NamedTuple):
    """Over one of each pair (q, −q). The last two axes are a pair of rows, and any q that either lacks is left out.

    A *way* counts the regressors of equation (F1): d, and in redshift space L₂(μ_q) d.
    """

    modes: np.ndarray  # [row, row]
    density_density: np.ndarray  # [way, way, row, row]: the product of two regressors
    local_density: np.ndarray  # [way, row, row]: that of the first row's X with a regressor
    local_local: np.ndarray  # [row, row]: Re X X'*
    disconnected: np.ndarray  # [row, row]: N

    @classmethod
    def of(cls, samples: SoftSamples) -> "_RegressionSums":
        regressors = samples.regressors  # [way, q]
        local, reached = samples.local, samples.reached  # [q, row]
        between_regressors = (regressors[:, None] * regressors.conj()).real  # [way, way, q]
        with_regressors = (local.T * regressors.conj()[:, None]).real  # [way, row, q]
        return cls(
            modes=reached.T @ reached,
            density_density=(reached.T * between_regressors[:, :, None]) @ reached,
            local_density=with_regressors @ reached,
            local_local=(local.T @ local.conj()).real,
            disconnected=samples.disconnected,
        )


class _Regressed(NamedTuple):
    slopes: np.ndarray  # [way, row]
    t0: np.ndarray  # [row, row]


def fit_regression(measurements: Sequence[Measurement], soft_bins: slice, estimator: Estimator) -> Fit:
    return regress([SoftSamples.of_views(box, soft_bins, estimator) for box in measurements])


def regress(samples: Sequence[Sequence[SoftSamples]]) -> Fit:
    """From the soft modes of each box along each of its lines of sight.

    Errors come from a jackknife over the boxes. With few, that is often too small by chance, so what each
    box's own fluctuations give sets a floor.
    """
    per_box = [summed([_RegressionSums.of(view) for view in views]) for views in samples]
    value, error = jackknife(_solve, per_box)
    if len(samples) < FEWEST_BOXES_FOR_JACKKNIFE:
        within = _errors_within_boxes(samples, value.slopes)
        share = 1 if len(samples) == 1 else _FLOOR
        error = _Regressed(np.maximum(error.slopes, share * within.slopes), np.maximum(error.t0, share * within.t0))
    tide = {"a2": value.slopes[TIDE], "a2_error": error.slopes[TIDE]} if len(value.slopes) > TIDE else {}
    return Fit(a0=value.slopes[DENSITY], a0_error=error.slopes[DENSITY], t0=value.t0, t0_error=error.t0, **tide)


def _solve(sums: _RegressionSums) -> _Regressed:
    # Equation (F1): each row's own least squares.
    normal_matrices = np.einsum("staa->ast", sums.density_density)  # [row, way, way]
    right_sides = np.einsum("saa->as", sums.local_density)  # [row, way]
    slopes = np.linalg.solve(normal_matrices, right_sides[..., None])[..., 0].T  # [way, row]

    # Σ Re r r'*, multiplied out for r = X − model.
    local_model = np.einsum("sab,sb->ab", sums.local_density, slopes)
    model_model = np.einsum("sa,tb,stab->ab", slopes, slopes, sums.density_density)
    residual_residual = sums.local_local - (local_model + local_model.T) + model_model

    # Equation (F2). `modes` counts q and −q once, so it is half of n_soft.
    freedom = sums.modes - len(slopes) / 2
    t0 = residual_residual / freedom - sums.disconnected / sums.modes
    return _Regressed(slopes, (t0 + t0.T) / 2)


def _errors_within_boxes(samples: Sequence[Sequence[SoftSamples]], slopes: np.ndarray) -> _Regressed:
    """Those of the mean of the boxes, from each one's own."""
    first = samples[0][0]
    a0_errors, t0_errors = [], []
    for views in samples:
        density = np.array([view.density for view in views])
        residuals = np.array([view.residuals(slopes) for view in views])
        a0_error, t0_error = one_box_errors(first.vectors, density, residuals)
        a0_errors.append(a0_error)
        t0_errors.append(t0_error)
    a0_error = np.linalg.norm(a0_errors, axis=0) / len(samples)
    t0_error = np.linalg.norm(t0_errors, axis=0) / len(samples)
    pattern_rms = np.sqrt(np.mean(first.patterns**2, axis=1))  # a₂'s regressor is smaller than a₀'s by that of L₂
    return _Regressed(a0_error / pattern_rms[:, None], t0_error)


def one_box_errors(vectors: np.ndarray, density: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (F3): the errors of a₀ and T₀, from d[view, q] and r[view, q, row] at one of each pair of soft vectors.

    T₀ is the box's mean of the local product r(x) r'(x). As for the power spectrum itself, the variance of such a mean
    is the product's power as K → 0, and the longest waves in the box measure that. Rare haloes raise all the soft modes
    together: counting modes misses this, but here it shows as power at every K.
    """
    # d is one more field beside the rows' r, since the error of a₀ is that of the mean of d r.
    fields = np.concatenate([density[..., None], residuals], axis=-1)  # [view, q, field]
    of_density, of_rows = 0, slice(1, None)
    # From here on q and −q both count.
    fields = np.concatenate([fields, fields.conj()], axis=1)
    vectors = np.concatenate([vectors, -vectors])

    wick = _of_gaussian_products(fields)  # [field, field]
    excess = []
    for own, partner in _pairs_a_wave_apart(vectors):
        # The mean is over the pairs (q, q − K) that exist, which gives a compact halo its full weight.
        n_pairs = len(own)
        product_at_wave = np.mean([view[own].T @ view[partner].conj() for view in fields], axis=0) / n_pairs
        excess.append(np.abs(product_at_wave) ** 2 - wick / n_pairs)
    # No field's errors are below those of a Gaussian one.
    beyond_gaussian = np.maximum(np.mean(excess, axis=0), 0) if excess else 0
    error = np.sqrt(wick / len(vectors) + beyond_gaussian)

    a0_error = error[of_density, of_rows] / np.mean(np.abs(density) ** 2)
    t0_error = error[of_rows, of_rows]
    return a0_error, (t0_error + t0_error.T) / 2


def _of_gaussian_products(fields: np.ndarray) -> np.ndarray:
    """`wick` of equation (F3): the variance of two fields' product at one mode, for the mean over the views."""
    variances = []
    for one, other in itertools.product(fields, repeat=2):
        power = (one.T @ other.conj()).real / len(one)  # [field in one view, field in the other]
        variances.append(np.outer(np.diag(power), np.diag(power)) + power * power.T)
    return np.mean(variances, axis=0)


def _pairs_a_wave_apart(vectors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each K, the places of the q for which q − K is a soft vector too, and of those."""
    reach = np.abs(vectors).max() + 1
    place = np.full((2 * reach + 1,) * 3, -1)
    place[tuple(vectors.T)] = np.arange(len(vectors))
    for wave in _WAVES:
        partner = place[tuple((vectors - wave).T)]
        exists = partner >= 0
        if exists.any():
            yield np.flatnonzero(exists), partner[exists]
