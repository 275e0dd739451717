"""The responses to the linear density and tide, where the soft modes are biased, distorted or noisy.

The soft modes are d = Z δ_lin + noise with Z = z₀ + z₂ L₂(μ_q), and their power gives Z. The local power responds to
δ_lin with R₀ + R₂ L₂(μ_q), which is its slope against d, times Z. The noise in d is shared with the local power and
would bias that slope, so where there is a momentum, it serves as the instrument for d. Without one the bias stays,
and its size goes into the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, SIGNIFICANT, WithError, jackknife, summed
from pcov.sources.box.measurement import Measurement
from pcov.spectra.long_modes import DENSITY, TIDE
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.flow import Flow, noise_share, soft_density
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.responses import TO_BIAS_AND_GROWTH, slopes_times

_ONE_SIGN = (-1, 2)  # the range of z₂/z₀ in which Z has one sign in every direction


@dataclass(frozen=True, eq=False)
class TracerResponses:
    """Each first axis counts the ways in which a long mode acts: its density, and in redshift space its tide."""

    of_power: np.ndarray  # [way, row]: R₀ and R₂, with the global mean density
    of_power_error: np.ndarray
    of_density: np.ndarray  # z₀ and z₂
    bias: WithError
    growth_rate: WithError | None
    flow: Flow | None
    noise_bias: np.ndarray | None  # [way, row]: the size of the bias where no flow served; part of the error


class _InstrumentSums(NamedTuple):
    """A pattern is 1 for the density, and L₂(μ_q) for the tide."""

    views: float
    clustering: np.ndarray  # [way]: the mean of (|d|² − S)/P_lin, times the pattern
    with_density: np.ndarray  # [way, way]: Σ Re(instrument* d), times both patterns
    with_local: np.ndarray  # [way, row]: Σ Re(instrument* Y), times the pattern
    power: np.ndarray  # [row]

    @classmethod
    def of(
        cls, box: Measurement, plan: FitPlan, linear: np.ndarray, by_flow: bool, local: np.ndarray | None
    ) -> "_InstrumentSums":
        soft = SoftSamples.of(box, slice(plan.soft_bins), plan.estimator)
        local = soft.local if local is None else local[soft.used]  # Y[q, row]
        z_squared = (np.abs(soft.density) ** 2 - (box.shot_noise or 0.0)) / linear  # [q]
        flow = Flow.of([box], soft.used) if by_flow else None
        instrument = flow.momentum.ravel() if flow else soft.density
        instruments = (soft.patterns * instrument).conj()  # [way, q]
        return cls(
            views=1.0,
            clustering=soft.patterns @ z_squared / len(z_squared),
            with_density=(instruments @ soft.regressors.T).real,
            with_local=(instruments @ local).real,
            power=box.power,
        )

    def slopes(self) -> np.ndarray:
        """Equation (R6): a₀ and a₂, as [way, row]."""
        return np.linalg.solve(self.with_density, self.with_local)


class _Responded(NamedTuple):
    of_density: np.ndarray  # [way]: z₀ and z₂
    bias_and_growth: np.ndarray  # [way]: b₁ and f
    of_power: np.ndarray  # [way, row]: R₀ and R₂


def fit_responses(
    boxes: Sequence[Measurement], plan: FitPlan, regression: Fit, local: Sequence[np.ndarray] | None = None
) -> TracerResponses:
    """With each box's Y[q, row] as `local`, they are the responses of that, in place of the boxes' own spectrum."""
    assert plan.linear is not None
    first = SoftSamples.of(boxes[0], slice(plan.soft_bins), plan.estimator)
    used = first.used
    patterns = first.patterns  # on a cubic lattice, any axis has the same values of μ²
    linear = plan.linear(plan.setup.soft_q[used])
    density = soft_density(boxes, used)
    flow = Flow.of(boxes, used)
    by_flow = flow is not None and flow.follows_density

    per_box = []
    for index, box in enumerate(boxes):
        of_box = local[index] if local else None
        per_box.append(summed([_InstrumentSums.of(view, plan, linear, by_flow, of_box) for view in box.views]))
    solve = partial(_solve, patterns=patterns, own_density=plan.setup.tracers and not local)
    value, error = jackknife(solve, per_box)

    if len(boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
        correlation = flow.correlation if flow and by_flow else 1.0
        counted = _counting_errors(value, np.abs(density) ** 2 / linear, patterns, regression, correlation)
        error = _Responded(*map(np.maximum, error, counted))

    noise_bias = None
    if plan.setup.tracers and not by_flow:
        noise_bias = _noise_bias(summed(per_box), value.of_density, patterns, noise_share(boxes, used), density.size)
        error = error._replace(of_power=np.hypot(error.of_power, noise_bias))

    bias, *growth_rate = map(WithError, value.bias_and_growth.tolist(), error.bias_and_growth.tolist())
    return TracerResponses(
        of_power=value.of_power,
        of_power_error=error.of_power,
        of_density=value.of_density,
        bias=bias,
        growth_rate=growth_rate[0] if growth_rate else None,
        flow=flow,
        noise_bias=noise_bias,
    )


def _solve(sums: _InstrumentSums, patterns: np.ndarray, own_density: bool) -> _Responded:
    """Equation (R3). A catalogue's Y is for a spectrum over its `own_density` squared, which the last term undoes."""
    ways = len(patterns)
    z = density_response(sums.clustering / sums.views, patterns)  # (R2)
    of_power = slopes_times(z, sums.slopes(), patterns)
    if own_density:
        of_power += 2 * np.outer(z, sums.power / sums.views)
    return _Responded(z, TO_BIAS_AND_GROWTH[:ways, :ways] @ z, of_power)


def _noise_bias(sums: _InstrumentSums, z: np.ndarray, patterns: np.ndarray, share: float, modes: int) -> np.ndarray:
    """Equation (R7): how far the responses move when the shot noise, this `share` of the soft power, leaves |d|².

    That would remove the bias of a Poisson sample. But the noise of dense haloes moves the local power much as their
    clustering does, and for them it would add one. The truth mostly lies between the two.
    """
    # What is left of the soft power must stand clear of its own error.
    removed = min(share, max(1 - SIGNIFICANT / modes**0.5, 0))
    pattern_products = patterns @ patterns.T / patterns.shape[1]  # [way, way]
    of_noise = removed * sums.with_density[DENSITY, DENSITY] * pattern_products
    without_noise = sums._replace(with_density=sums.with_density - of_noise)

    as_found = slopes_times(z, sums.slopes(), patterns)
    corrected = slopes_times(z, without_noise.slopes(), patterns)
    # A slope goes as 1/(1 − share), so any noise that could not be removed would raise it by this fraction more.
    rest_of_the_way = (share - removed) / max(1 - share, modes**-0.5)
    return np.abs(corrected - as_found) + np.abs(corrected) * rest_of_the_way


def density_response(clustering: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Equation (R2): the z₀ and z₂ for which ⟨Z²⟩ and ⟨L₂ Z²⟩ over the soft modes are `clustering`, [way]."""
    if len(patterns) == 1 or clustering[DENSITY] <= 0:
        isotropic = np.zeros(len(patterns))
        isotropic[DENSITY] = np.sqrt(max(clustering[DENSITY], 0))
        return isotropic
    # On a cubic lattice ⟨L₂⟩ = 0. With the ratio z₂/z₀, that leaves a quadratic:
    #     ⟨Z²⟩ = z₀² (1 + ratio² ⟨L₂²⟩)        ⟨L₂ Z²⟩ = z₀² (2 ratio ⟨L₂²⟩ + ratio² ⟨L₂³⟩)
    anisotropy = clustering[TIDE] / clustering[DENSITY]
    mean_square = np.mean(patterns[TIDE] ** 2)
    mean_cube = np.mean(patterns[TIDE] ** 3)
    discriminant = mean_square**2 + anisotropy * (mean_cube - anisotropy * mean_square)
    ratio = anisotropy / (mean_square + np.sqrt(max(discriminant, 0)))
    ratio = np.clip(ratio, *_ONE_SIGN)
    z0 = np.sqrt(clustering[DENSITY] / (1 + ratio**2 * mean_square))
    return np.array([z0, z0 * ratio])


def _counting_errors(
    value: _Responded, soft_power: np.ndarray, patterns: np.ndarray, regression: Fit, correlation: float
) -> _Responded:
    """Equation (R9): what the number of soft modes and the slopes' own errors give, for too few boxes to jackknife.

    `soft_power` is |d|²/P_lin, as [box, q]. An instrument raises the regression's errors by 1 over its `correlation`
    with the density.
    """
    ways = len(patterns)
    z0 = value.of_density[DENSITY]
    z_squared_error = soft_power.mean() / np.sqrt(soft_power.size * np.mean(patterns**2, axis=1))  # [way]
    z0_or_its_noise = max(z0, np.sqrt(z_squared_error[DENSITY]))
    z_error = z_squared_error / (2 * z0_or_its_noise)
    slope_error = np.array([regression.a0_error, regression.a2_error][:ways]) / correlation  # [way, row]
    slope = value.of_power[DENSITY] / (z0 or 1)
    return _Responded(
        of_density=z_error,
        bias_and_growth=np.sqrt(TO_BIAS_AND_GROWTH[:ways, :ways] ** 2 @ z_error**2),
        of_power=np.hypot(z0 * slope_error, np.outer(z_error, slope)),
    )
