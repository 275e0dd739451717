"""The responses to the linear density and tide, where the soft modes are biased, distorted or noisy.

The soft modes are d = Z δ_lin + noise with Z = z₀ + z₂ L₂(μ_q), and their power gives Z. The local power responds to
δ_lin with A₀ + A₂ L₂(μ_q), which is its slope against d, times Z. The noise in d is shared with the local power and
would bias that slope, so where there is a momentum, it serves as the instrument for d. Without one the bias stays,
and its size goes into the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pcov.inference.fit import Fit
from pcov.inference.fit_plan import FitPlan
from pcov.inference.flow import Flow, noise_share
from pcov.inference.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, SIGNIFICANT, jackknife
from pcov.inference.soft_samples import SoftSamples
from pcov.spectra.measurement import Measurement

_BIAS_AND_GROWTH = np.array([[1, -0.5], [0, 1.5]])  # from z₀ and z₂


@dataclass(frozen=True, eq=False)
class TracerResponses:
    """Each first axis counts the ways in which a long mode acts: 1, and L₂(μ_q) in redshift space."""

    power: np.ndarray  # [way, row]: with the global mean density
    power_error: np.ndarray
    density: np.ndarray  # z₀ and z₂
    bias: tuple[float, float]  # with its error, as Z = b + f μ²
    growth_rate: tuple[float, float] | None
    flow: Flow | None
    noise_bias: np.ndarray | None  # [way, row]: the size of the bias where no flow served; part of `power_error`


def fit_responses(boxes: Sequence[Measurement], plan: FitPlan, regression: Fit) -> TracerResponses:
    assert plan.linear is not None
    setup, samples = plan.setup, [SoftSamples.of(box, slice(plan.soft_bins), plan.estimator) for box in boxes]
    used = samples[0].used
    patterns, linear = setup.soft_patterns[:, used], plan.linear(setup.soft_q[used])
    d, y = np.array([each.density for each in samples]), np.array([each.local for each in samples])
    flow = Flow.of(boxes, used)
    instrument = flow.momentum if flow and flow.follows_density else d
    noise = np.array([box.shot_noise or 0.0 for box in boxes])[:, None]
    projection = np.linalg.pinv(patterns.T)

    def through_slopes(z: np.ndarray, with_d: np.ndarray, with_y: np.ndarray) -> np.ndarray:
        return projection @ (patterns.T @ np.linalg.solve(with_d, with_y) * (z @ patterns)[:, None])

    def solve(
        count: np.ndarray, excess: np.ndarray, with_d: np.ndarray, with_y: np.ndarray, power: np.ndarray
    ) -> np.ndarray:
        """[way, (z, b or f, responses...)]"""
        z = _soft_response(excess / count, patterns)
        responses = through_slopes(z, with_d, with_y)
        if setup.tracers:
            responses += 2 * np.outer(z, power / count)
        return np.column_stack([z, _BIAS_AND_GROWTH[: len(z), : len(z)] @ z, responses])

    excess = ((np.abs(d) ** 2 - noise) / linear) @ patterns.T / len(used)
    with_d = np.einsum("sq,tq,bq->bst", patterns, patterns, (instrument.conj() * d).real)
    with_y = patterns @ (instrument.conj()[..., None] * y).real
    value, error = jackknife(solve, [np.ones(len(boxes)), excess, with_d, with_y, np.array([b.power for b in boxes])])
    z = value[:, 0]
    if len(boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
        correlation = flow.correlation if flow and flow.follows_density else 1.0
        error = np.maximum(error, _counting_errors(value, np.abs(d) ** 2 / linear, patterns, regression, correlation))
    bias, *growth_rate = ((float(each), float(sigma)) for each, sigma in zip(value[:, 1], error[:, 1], strict=True))
    power_error, noise_bias = error[:, 2:], None
    if setup.tracers and instrument is d:
        slopes_with = partial(through_slopes, z, with_y=with_y.sum(axis=0))
        noise_bias = _noise_bias(slopes_with, with_d.sum(axis=0), patterns, noise_share(boxes, used), d.size)
        power_error = np.hypot(power_error, noise_bias)
    return TracerResponses(value[:, 2:], power_error, z, bias, next(iter(growth_rate), None), flow, noise_bias)


def _noise_bias(
    responses: Callable[[np.ndarray], np.ndarray], with_d: np.ndarray, patterns: np.ndarray, share: float, modes: int
) -> np.ndarray:
    """How far the responses move when the shot noise, this `share` of the soft power, is taken from |d|².

    That would remove the bias of a Poisson sample. But the noise of dense haloes moves the local power much as their
    clustering does, and for them it would add one. The truth mostly lies between the two.
    """
    # What is left of the soft power must stand clear of its own error; the rest of the way is scaled.
    removed = min(share, max(1 - SIGNIFICANT / modes**0.5, 0))
    lessened = responses(with_d - removed * with_d[0, 0] * patterns @ patterns.T / patterns.shape[1])
    return np.abs(lessened - responses(with_d)) + np.abs(lessened) * (share - removed) / max(1 - share, modes**-0.5)


def _soft_response(excess: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """The z whose Z² has the given means over the soft modes, weighted by each pattern."""
    if len(patterns) == 1 or excess[0] <= 0:
        return np.sqrt(max(excess[0], 0)) * np.eye(len(patterns))[0]
    # With t = z₂/z₀ this is a quadratic, since L₂ averages to zero on a cubic lattice.
    ratio, second, third = excess[1] / excess[0], np.mean(patterns[1] ** 2), np.mean(patterns[1] ** 3)
    t = ratio / (second + np.sqrt(max(second**2 + ratio * (third - ratio * second), 0)))
    t = np.clip(t, -1, 2)  # Z has one sign in every direction
    return np.sqrt(excess[0] / (1 + t**2 * second)) * np.array([1, t])


def _counting_errors(
    value: np.ndarray, soft_power: np.ndarray, patterns: np.ndarray, regression: Fit, correlation: float
) -> np.ndarray:
    """What the number of soft modes and the slopes' own errors give, for too few boxes to jackknife.

    An instrument raises the regression's errors by 1 over its `correlation` with the density.
    """
    ways, z0 = len(patterns), value[0, 0]
    of_squared = soft_power.mean() / np.sqrt(soft_power.size * np.mean(patterns**2, axis=1))
    of_z = of_squared / (2 * max(z0, np.sqrt(of_squared[0])))
    slopes = np.array([regression.a0_error, regression.a2_error][:ways]) / correlation
    of_responses = np.hypot(z0 * slopes, np.outer(of_z, value[0, 2:] / (z0 or 1)))
    return np.column_stack([of_z, np.sqrt(_BIAS_AND_GROWTH[:ways, :ways] ** 2 @ of_z**2), of_responses])
