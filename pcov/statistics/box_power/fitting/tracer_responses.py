"""The responses to the linear density and tide, where the soft modes are biased, distorted or noisy.

The soft modes are d = Z δ_lin + noise with Z = z₀ + z₂ L₂(μ_q), and their power gives Z. The local power responds to
δ_lin with A₀ + A₂ L₂(μ_q), which is its slope against d, times Z. The noise in d is shared with the local power and
would bias that slope, so where there is a momentum, it serves as the instrument for d. Without one the bias stays,
and its size goes into the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pcov.core.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, SIGNIFICANT, WithError, jackknife, summed
from pcov.sources.box.measurement import DENSITY, TIDE, Measurement
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.flow import Flow, noise_share, soft_density
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.power.fit import Fit

TO_BIAS_AND_GROWTH = np.array([[1, -0.5], [0, 1.5]])  # b + f μ² = z₀ + z₂ L₂(μ)
_ONE_SIGN = (-1, 2)  # the range of z₂/z₀ in which Z has one sign in every direction


@dataclass(frozen=True, eq=False)
class TracerResponses:
    """Each first axis counts the ways in which a long mode acts: its density, and in redshift space its tide."""

    of_power: np.ndarray  # [way, row]: A₀ and A₂, with the global mean density
    of_power_error: np.ndarray
    of_density: np.ndarray  # z₀ and z₂
    bias: WithError
    growth_rate: WithError | None
    flow: Flow | None
    noise_bias: np.ndarray | None  # [way, row]: the size of the bias where no flow served; part of the error


class _InstrumentSums(NamedTuple):
    views: float
    clustering: np.ndarray  # [way]: the mean of (|d|² − S)/P_lin, times the pattern
    with_density: np.ndarray  # [way, way]: Σ Re(instrument* d), times both patterns
    with_local: np.ndarray  # [way, row]: Σ Re(instrument* Y), times the pattern
    power: np.ndarray

    @classmethod
    def of(
        cls, box: Measurement, plan: FitPlan, linear: np.ndarray, by_flow: bool, local: np.ndarray | None
    ) -> "_InstrumentSums":
        soft = SoftSamples.of(box, slice(plan.soft_bins), plan.estimator)
        flow = Flow.of([box], soft.used) if by_flow else None
        instrument = flow.momentum.ravel() if flow else soft.density
        clustering = (np.abs(soft.density) ** 2 - (box.shot_noise or 0.0)) / linear
        instruments = (soft.patterns * instrument).conj()
        return cls(
            views=1.0,
            clustering=soft.patterns @ clustering / len(clustering),
            with_density=(instruments @ soft.regressors.T).real,
            with_local=(instruments @ (soft.local if local is None else local[soft.used])).real,
            power=box.power,
        )


class _Responded(NamedTuple):
    of_density: np.ndarray
    bias_and_growth: np.ndarray
    of_power: np.ndarray


def fit_responses(
    boxes: Sequence[Measurement], plan: FitPlan, regression: Fit, local: Sequence[np.ndarray] | None = None
) -> TracerResponses:
    """With each box's Y[q, row] as `local`, they are the responses of that, in place of the boxes' own spectrum."""
    assert plan.linear is not None
    first = SoftSamples.of(boxes[0], slice(plan.soft_bins), plan.estimator)
    used, patterns = first.used, first.patterns  # on a cubic lattice, any axis has the same values of μ²
    linear, density, flow = plan.linear(plan.setup.soft_q[used]), soft_density(boxes, used), Flow.of(boxes, used)
    by_flow = flow is not None and flow.follows_density
    correlation = flow.correlation if flow and by_flow else 1.0
    per_box = [
        summed([_InstrumentSums.of(view, plan, linear, by_flow, local[index] if local else None) for view in box.views])
        for index, box in enumerate(boxes)
    ]
    value, error = jackknife(partial(_solve, patterns=patterns, own_density=plan.setup.tracers and not local), per_box)
    if len(boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
        counted = _counting_errors(value, np.abs(density) ** 2 / linear, patterns, regression, correlation)
        error = _Responded(*map(np.maximum, error, counted))
    of_power_error, noise_bias = error.of_power, None
    if plan.setup.tracers and not by_flow:
        noise_bias = _noise_bias(summed(per_box), value.of_density, patterns, noise_share(boxes, used), density.size)
        of_power_error = np.hypot(of_power_error, noise_bias)
    bias, *growth_rate = map(WithError, value.bias_and_growth.tolist(), error.bias_and_growth.tolist())
    return TracerResponses(
        value.of_power, of_power_error, value.of_density, bias, next(iter(growth_rate), None), flow, noise_bias
    )


def _solve(sums: _InstrumentSums, patterns: np.ndarray, own_density: bool) -> _Responded:
    """Equation (R3). A catalogue's Y is for a spectrum over its `own_density` squared, which the last term undoes."""
    z, ways = density_response(sums.clustering / sums.views, patterns), len(patterns)
    of_power = _slopes_times(z, sums, patterns)
    if own_density:
        of_power += 2 * np.outer(z, sums.power / sums.views)
    return _Responded(z, TO_BIAS_AND_GROWTH[:ways, :ways] @ z, of_power)


def _slopes_times(z: np.ndarray, sums: _InstrumentSums, patterns: np.ndarray) -> np.ndarray:
    return slopes_times(z, np.linalg.solve(sums.with_density, sums.with_local), patterns)


def slopes_times(z: np.ndarray, slopes: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """[way, row]: the slope against d times Z at each soft mode, fitted by the patterns."""
    at_each_mode = (patterns.T @ slopes) * (z @ patterns)[:, None]
    return np.linalg.lstsq(patterns.T, at_each_mode)[0]


def _noise_bias(sums: _InstrumentSums, z: np.ndarray, patterns: np.ndarray, share: float, modes: int) -> np.ndarray:
    """How far the responses move when the shot noise, this `share` of the soft power, is taken from |d|².

    That would remove the bias of a Poisson sample. But the noise of dense haloes moves the local power much as their
    clustering does, and for them it would add one. The truth mostly lies between the two.
    """
    # What is left of the soft power must stand clear of its own error; the rest of the way is scaled.
    removed = min(share, max(1 - SIGNIFICANT / modes**0.5, 0))
    if_all_white = sums.with_density[DENSITY, DENSITY] * patterns @ patterns.T / patterns.shape[1]
    as_found = _slopes_times(z, sums, patterns)
    lessened = _slopes_times(z, sums._replace(with_density=sums.with_density - removed * if_all_white), patterns)
    rest_of_the_way = (share - removed) / max(1 - share, modes**-0.5)
    return np.abs(lessened - as_found) + np.abs(lessened) * rest_of_the_way


def density_response(clustering: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Equation (R2): the z whose Z² has the given means over the soft modes, weighted by each pattern."""
    if len(patterns) == 1 or clustering[DENSITY] <= 0:
        return np.sqrt(max(clustering[DENSITY], 0)) * np.eye(len(patterns))[DENSITY]
    # For z₂/z₀ this is a quadratic, since L₂ averages to zero on a cubic lattice.
    anisotropy = clustering[TIDE] / clustering[DENSITY]
    mean_square, mean_cube = np.mean(patterns[TIDE] ** 2), np.mean(patterns[TIDE] ** 3)
    discriminant = mean_square**2 + anisotropy * (mean_cube - anisotropy * mean_square)
    z2_over_z0 = np.clip(anisotropy / (mean_square + np.sqrt(max(discriminant, 0))), *_ONE_SIGN)
    z0 = np.sqrt(clustering[DENSITY] / (1 + z2_over_z0**2 * mean_square))
    return np.array([z0, z0 * z2_over_z0])


def _counting_errors(
    value: _Responded, soft_power: np.ndarray, patterns: np.ndarray, regression: Fit, correlation: float
) -> _Responded:
    """What the number of soft modes and the slopes' own errors give, for too few boxes to jackknife.

    An instrument raises the regression's errors by 1 over its `correlation` with the density.
    """
    ways, z0 = len(patterns), value.of_density[DENSITY]
    of_z_squared = soft_power.mean() / np.sqrt(soft_power.size * np.mean(patterns**2, axis=1))
    of_z = of_z_squared / (2 * max(z0, np.sqrt(of_z_squared[DENSITY])))
    of_slopes = np.array([regression.a0_error, regression.a2_error][:ways]) / correlation
    slope = value.of_power[DENSITY] / (z0 or 1)
    return _Responded(
        of_density=of_z,
        bias_and_growth=np.sqrt(TO_BIAS_AND_GROWTH[:ways, :ways] ** 2 @ of_z**2),
        of_power=np.hypot(z0 * of_slopes, np.outer(of_z, slope)),
    )
