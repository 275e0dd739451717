"""The T₀ that a result takes, with its noise: as fitted, or drawn towards zero where the data do not tell it from that.

N + T₀ is a sample covariance of the soft modes' residuals. Take coordinates in which N is the identity, and whose
directions run from smooth in k to rough. Along them the true matrix departs from the identity less and less, while the
noise stays as it is. How fast that departure falls is learnt from the same data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pcov.binning import bin_centres
from pcov.core.jackknife import WithError
from pcov.errors import PcovError
from pcov.sources.box.measurement import Measurement
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import regress
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples

# The grids over which the prior's three numbers are averaged.
_SIZES = np.geomspace(1e-4, 10, 34)
_FALLS = np.linspace(0.5, 6, 12)
_LEANS = np.linspace(-8, 8, 17)


@dataclass(frozen=True, eq=False)
class UsedT0:
    """Its noise is U ε Uᵀ, where the entries of the symmetric ε are independent."""

    value: np.ndarray
    error: np.ndarray
    directions: np.ndarray  # U, as [row, direction]
    variances: np.ndarray  # of ε


def used_t0(boxes: Sequence[Measurement], plan: FitPlan, t0: np.ndarray, error: np.ndarray) -> UsedT0:
    """`t0` and `error` are as fitted."""
    samples = [SoftSamples.of_views(box, slice(plan.soft_bins), plan.estimator) for box in boxes]
    rows = plan.setup.rows
    monopole = np.mean([box.power[rows.ell == 0] + box.subtracted_noise for box in boxes], axis=0)
    directions = smoothest_first(rows, bin_centres(plan.setup.bins.hard), monopole, mean_disconnected(samples))
    return used_along(directions, samples, plan, t0, error)


def mean_disconnected(samples: Sequence[Sequence[SoftSamples]]) -> np.ndarray:
    views = [view for each in samples for view in each]
    return np.asarray(sum(view.disconnected for view in views)) / sum(len(view.used) for view in views)


def used_along(
    directions: np.ndarray, samples: Sequence[Sequence[SoftSamples]], plan: FitPlan, t0: np.ndarray, error: np.ndarray
) -> UsedT0:
    to_directions = np.linalg.inv(directions)
    along = regress([[view.combined(to_directions) for view in each] for each in samples])
    if not plan.shrinks:
        return UsedT0(t0, error, directions, along.t0_error**2)
    identity, degree = np.eye(len(t0)), np.arange(len(t0)) / (len(t0) // plan.setup.rows.bins)
    found = shrunk(identity + along.t0, along.t0_error**2, degree)
    value = directions @ (found.matrix - identity) @ directions.T
    # The entries of ε are not quite independent, so they only say by what factor each fitted error falls.
    after, before = (entry_variances(directions, each) for each in (found.variances, along.t0_error**2))
    left = np.sqrt(np.divide(after, before, out=np.ones_like(after), where=before > 0))
    return UsedT0((value + value.T) / 2, error * left, directions, found.variances)


def entry_variances(directions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of U ε Uᵀ. Off its diagonal, the two halves of ε are taken to add in quadrature."""
    return directions**2 @ variances @ directions.T**2


def smoothest_first(rows: RowOrder, k: np.ndarray, monopole: np.ndarray, disconnected: np.ndarray) -> np.ndarray:
    """Equation (F5): U with U Uᵀ = N, from polynomials in ln k times the monopole, by degree and then by multipole.

    For several fields, `monopole` is [bin, pair, pair]: the scales of equation (M7).
    """
    ln_k = np.log(k)
    polynomials = np.polynomial.chebyshev.chebvander(np.interp(ln_k, ln_k[[0, -1]], [-1, 1]), rows.bins - 1)
    scales = monopole if monopole.ndim > 1 else monopole[:, None, None]
    shapes = np.einsum("bpq,bd,lm->plbdmq", scales, polynomials, np.eye(len(rows.ells)))
    try:
        root = np.linalg.cholesky(disconnected)
    except np.linalg.LinAlgError:
        raise PcovError(
            "no covariance can be formed, as the boxes have no power in some bins, or too few modes in them for their "
            "multipoles: check the inputs, widen bins.hard, or lower its last edge"
        ) from None
    orthonormal, _ = np.linalg.qr(np.linalg.solve(root, shapes.reshape(root.shape)))
    return root @ orthonormal


class Shrunk(NamedTuple):
    matrix: np.ndarray
    variances: np.ndarray  # of its entries, about the truth
    level: WithError  # γ


def shrunk(sample: np.ndarray, variances: np.ndarray, degree: np.ndarray, level_width: float = 0.0) -> Shrunk:
    """Equation (F6): a covariance matrix whose entries have these `variances`, drawn towards the identity.

    A correlation keeps the share of its rougher direction. A matrix of such shares is positive semi-definite, so by
    Schur's product theorem the result is positive definite, even if the sample is singular.

    With a `level_width`, it is drawn towards γ times the identity, and that is the prior width of ln γ.
    """
    diagonal = np.maximum(np.diag(sample), np.finfo(float).eps)
    correlation, log_diagonal = sample / np.sqrt(np.outer(diagonal, diagonal)), np.log(diagonal)
    # A variance scatters twice as much as a correlation does; and so does its logarithm, in the prior too.
    relative = variances / np.outer(diagonal, diagonal) / (1 + np.eye(len(sample)))
    # Rare haloes add to the errors of a few smooth directions, but scale those rather than turn them.
    noise, smoother = max(np.median(relative), np.finfo(float).eps), np.arange(len(sample))

    # [size, fall, direction], and where it matters [lean] before those.
    prior_width = _SIZES[:, None, None] * (1 + degree) ** -_FALLS[:, None]
    prior_mean, scatter = np.multiply.outer(_LEANS, prior_width), prior_width**2 + noise
    # Given the other three numbers, ln γ has a Gaussian posterior.
    level_variance = level_width**2 / (1 + level_width**2 * np.sum(0.5 / scatter, axis=-1))
    pull = np.sum((log_diagonal - prior_mean) / (2 * scatter), axis=-1)
    levels = level_variance * pull
    # Each direction has its variance, and a correlation with each of the `smoother` ones.
    squares = np.sum(np.tril(correlation, -1) ** 2, axis=1) + (log_diagonal - prior_mean) ** 2 / 2
    log_likelihood = -0.5 * np.sum(squares / scatter + (smoother + 1) * np.log(scatter), axis=-1)
    log_likelihood += (levels * pull - np.log1p(level_width**2 * np.sum(0.5 / scatter, axis=-1))) / 2
    posterior = softmax(log_likelihood + np.log(_SIZES)[:, None])  # flat in the size, not in its logarithm

    share = prior_width**2 / scatter
    log_variances = share * log_diagonal + (1 - share) * (prior_mean + levels[..., None])
    kept, log_variance = np.tensordot(posterior.sum(axis=0), share, 2), np.tensordot(posterior, log_variances, 3)
    kept_of_pair = np.minimum.outer(kept, kept)
    scale = np.exp(np.add.outer(log_variance, log_variance) / 2)
    matrix = scale * np.where(np.eye(len(sample), dtype=bool), 1, kept_of_pair * correlation)
    of_the_prior = np.tensordot(posterior, (log_variances - log_variance) ** 2, 3)
    about_truth = scale**2 * (kept_of_pair * relative * (1 + np.eye(len(sample))) + np.diag(of_the_prior))
    level = np.sum(posterior * levels)
    level_error = np.sqrt(np.sum(posterior * ((levels - level) ** 2 + level_variance)))
    return Shrunk(matrix, about_truth, WithError(float(np.exp(level)), float(np.exp(level) * level_error)))
