"""The responses to the linear density and tide, where the soft modes are biased, distorted or noisy.

The soft modes are d = Z δ_lin + noise with Z = z₀ + z₂ L₂(μ_q), and their power gives Z. The local power responds to
δ_lin with A₀ + A₂ L₂(μ_q), which is its slope against d, times Z. The noise in d is shared with the local power and
would bias that slope, so where there is a momentum, it serves as the instrument for d.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.inference.fit import Fit
from pcov.inference.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.inference.plan import FitPlan
from pcov.inference.samples import Samples
from pcov.spectra.measurement import Measurement

USABLE_CORRELATION = 0.5  # of the momentum with the density; a weaker instrument would add more noise than it removes
_BIAS_AND_GROWTH = np.array([[1, -0.5], [0, 1.5]])  # from z₀ and z₂


@dataclass(frozen=True, eq=False)
class Responses:
    """Each first axis counts the ways in which a long mode acts: 1, and L₂(μ_q) in redshift space."""

    power: np.ndarray  # [way, row]: with the global mean density
    power_error: np.ndarray
    density: np.ndarray  # z₀ and z₂
    bias: tuple[float, float]  # with its error, as Z = b + f μ²
    growth_rate: tuple[float, float] | None
    correlation: float | None  # of the momentum with the density
    momentum_growth_rate: float | None  # f, from the size of the momentum


def fit_responses(boxes: Sequence[Measurement], plan: FitPlan, regression: Fit) -> Responses:
    assert plan.linear is not None
    setup, samples = plan.setup, [Samples.of(box, slice(plan.soft_bins), plan.estimator) for box in boxes]
    used = samples[0].used
    patterns, linear = setup.soft_patterns[:, used], plan.linear(setup.soft_q[used])
    d, y = np.array([each.density for each in samples]), np.array([each.local for each in samples])
    momentum = momenta(boxes, used)
    correlation = None if momentum is None else correlation_of(momentum, d)
    instrument = momentum if momentum is not None and (correlation or 0) > USABLE_CORRELATION else d
    noise = np.array([box.shot_noise or 0.0 for box in boxes])[:, None]
    projection = np.linalg.pinv(patterns.T)

    def solve(
        count: np.ndarray, excess: np.ndarray, with_d: np.ndarray, with_y: np.ndarray, power: np.ndarray
    ) -> np.ndarray:
        """[way, (z, b or f, responses...)]"""
        z = _soft_response(excess / count, patterns)
        responses = projection @ (patterns.T @ np.linalg.solve(with_d, with_y) * (z @ patterns)[:, None])
        if setup.tracers:
            responses += 2 * np.outer(z, power / count)
        return np.column_stack([z, _BIAS_AND_GROWTH[: len(z), : len(z)] @ z, responses])

    excess = (np.abs(d) ** 2 - noise) / linear
    per_box = [
        np.ones(len(boxes)),
        excess @ patterns.T / len(used),
        np.einsum("sq,tq,bq->bst", patterns, patterns, (instrument.conj() * d).real),
        patterns @ (instrument.conj()[..., None] * y).real,
        np.array([box.power for box in boxes]),
    ]
    value, error = jackknife(solve, per_box)
    z = value[:, 0]
    if len(boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
        error = np.maximum(error, _counting_errors(value, np.abs(d) ** 2 / linear, patterns, regression))
    bias, *growth_rate = ((float(each), float(sigma)) for each, sigma in zip(value[:, 1], error[:, 1], strict=True))
    from_momentum = None
    if momentum is not None and z[0] > 0:
        from_momentum = float(z[0] * np.sum((momentum.conj() * d).real / linear) / excess.sum())
    return Responses(value[:, 2:], error[:, 2:], z, bias, next(iter(growth_rate), None), correlation, from_momentum)


def momenta(boxes: Sequence[Measurement], used: np.ndarray) -> np.ndarray | None:
    """[box, soft vector], normalised as d is. None unless every box has them."""
    each = [box.tracers.momentum[used] for box in boxes if box.tracers and box.tracers.momentum is not None]
    return boxes[0].setup.volume ** 0.5 * np.array(each) if len(each) == len(boxes) else None


def correlation_of(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second).real / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def _soft_response(excess: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """The z whose Z² has the given means over the soft modes, weighted by each pattern."""
    if len(patterns) == 1 or excess[0] <= 0:
        return np.sqrt(max(excess[0], 0)) * np.eye(len(patterns))[0]
    # With t = z₂/z₀ this is a quadratic, since L₂ averages to zero on a cubic lattice.
    ratio, second, third = excess[1] / excess[0], np.mean(patterns[1] ** 2), np.mean(patterns[1] ** 3)
    t = ratio / (second + np.sqrt(max(second**2 + ratio * (third - ratio * second), 0)))
    t = np.clip(t, -1, 2)  # Z has one sign in every direction
    return np.sqrt(excess[0] / (1 + t**2 * second)) * np.array([1, t])


def _counting_errors(value: np.ndarray, soft_power: np.ndarray, patterns: np.ndarray, regression: Fit) -> np.ndarray:
    """What the number of soft modes and the slopes' own errors give, for too few boxes to jackknife."""
    ways, z0 = len(patterns), value[0, 0]
    of_squared = soft_power.mean() / np.sqrt(soft_power.size * np.mean(patterns**2, axis=1))
    of_z = of_squared / (2 * max(z0, np.sqrt(of_squared[0])))
    slopes = np.array([regression.a0_error, regression.a2_error][:ways])
    of_responses = np.hypot(z0 * slopes, np.outer(of_z, value[0, 2:] / (z0 or 1)))
    return np.column_stack([of_z, np.sqrt(_BIAS_AND_GROWTH[:ways, :ways] ** 2 @ of_z**2), of_responses])
