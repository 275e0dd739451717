"""Whether the clustering is distorted as `line_of_sight` and `shifted` say: once, and along that axis.

Each measure is the trend with μ² about an axis, in units of what one shift along it gives. As the three μ² add up
to 1, a shift also gives −1/2 about the other two axes. The *tilt* is μ² − 1/3, and the *distortion* is f/b₁.

There are two measures, which are averaged by their errors:

- With a momentum θ, the soft modes are d = (b₁/f + μ²) θ, mode by mode. So the slope of d against tilt × θ is 1 for one
  shift, and cosmic variance drops out.
- The power is P = P₀ (1 + trend × tilt), and one shift gives the trend 1.5 P₂/P₀ of Kaiser's formula. It is fitted to
  the shells below 0.12 h/Mpc, which know μ about the stated axis alone, or without a momentum to the soft modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import shell_moments
from pcov.core.diagnostic import Comparison, Diagnostic
from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE
from pcov.direction import AXES
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.fitting.flow import STRONG_CORRELATION, Flow, mean_shot_noise, soft_density
from pcov.theory.spectrum import Spectrum

_NAME = "line of sight"
_LAST_K = 0.12  # h/Mpc; up to here, random motions lower the quadrupole about as k²
_LAST_Q = 0.06  # h/Mpc; up to here they hardly do
_NON_LINEAR = 0.25  # of a shift: what non-linear flows and the error of the bias may do
_USUAL_GROWTH, _ITS_RANGE = 0.7, 0.35  # f lies from 0.45 to 1 where no cosmology gives it

Measure = tuple[float, float]  # a value and its error


@dataclass(frozen=True, eq=False)
class _Modes:
    """Groups of modes of one |k|."""

    k: np.ndarray  # [group]
    count: np.ndarray  # [group]: k and −k both
    power: np.ndarray  # [box, group]: Σ P
    tilted: np.ndarray  # [box, group]: Σ tilt × P
    spread: np.ndarray  # [group]: Σ tilt²

    def smooth_power(self, width: float) -> np.ndarray:
        """[group]: the boxes' mean power, in bins of this width."""
        _, bins = np.unique(self.k // width, return_inverse=True)
        in_bins = np.bincount(bins, self.power.mean(axis=0)) / np.bincount(bins, self.count)
        return in_bins[bins]

    def trend(self, noise: float, width: float, damped: bool) -> Measure:
        """The slope of P/P₀ in μ², by least squares. If `damped`, it is taken to k = 0 along k²."""
        total = self.smooth_power(width)  # a mode's power scatters by as much
        clustering = np.maximum(total - noise, 0)
        templates = np.array([clustering, clustering * self.k**2] if damped else [clustering])  # [term, group]
        fisher = (templates * self.spread / total**2) @ templates.T
        if np.linalg.matrix_rank(fisher) < len(fisher):
            return 0.0, np.inf
        inverse = np.linalg.inv(fisher)
        weights = inverse[0] @ templates / total**2
        of_each_box = self.tilted @ weights
        boxes = len(of_each_box)
        gaussian_variance = 2 * inverse[0, 0]  # k and −k are one mode
        between_boxes = of_each_box.var(ddof=1) if boxes >= FEWEST_BOXES_FOR_JACKKNIFE else 0
        return of_each_box.mean(), np.sqrt(max(gaussian_variance, between_boxes) / boxes)


def anisotropy(boxes: Sequence[Measurement], linear: Spectrum | None, remedies: Remedies) -> list[Diagnostic]:
    setup = boxes[0].setup
    if setup.is_plain_matter:
        return []
    measures, slack = shifts_seen(boxes, linear)
    claimed = f"a line of sight along {setup.line_of_sight}" if setup.line_of_sight else "real space"
    expected = np.where(np.arange(3) == setup.axis, 1.0, -0.5) * bool(setup.line_of_sight)
    values, errors = np.array(measures).T
    if not np.isfinite(errors).any():
        verdict = f"With no velocities, linear spectrum or clustering to go by, pcov cannot tell if {claimed} is right."
        return [Diagnostic(_NAME, True, verdict, conclusive=False)]
    seen = ", ".join(
        f"{v:.2f} +- {e:.2f} about {axis}" for axis, (v, e) in zip(AXES, measures, strict=True) if e < np.inf
    )
    wanted = ", ".join(f"{each + 0:g}" for each in expected)
    said = f"In units of one shift the quadrupole is {seen}; about x, y and z, {claimed} gives {wanted}"
    compared = [Comparison(*each, slack) for each in zip(values - expected, errors, strict=True)]
    if any(each.fails for each in compared):
        return [Diagnostic(_NAME, False, f"{said}: {_cause(setup, values, errors, remedies)}")]
    bound = compared[setup.axis].bound if setup.line_of_sight else max(each.bound for each in compared)
    if bound >= 1:  # each mistake changes a measure by 1 or more
        return [Diagnostic.cannot_tell(_NAME, said, f"with so few long modes an error of {bound:.1f} shifts")]
    bounded = f"about {AXES[setup.axis]} they" if setup.line_of_sight else "they"
    return [Diagnostic(_NAME, True, f"{said}: {bounded} agree, to within {bound:.2f} of a shift.")]


def _cause(setup: Setup, values: np.ndarray, errors: np.ndarray, remedies: Remedies) -> str:
    others = [axis for axis in range(3) if not setup.line_of_sight or axis != setup.axis]
    other = max(others, key=lambda axis: values[axis])
    stands_out = values[other] > max(2 * errors[other], _NON_LINEAR)
    along = AXES[other] if stands_out else " or ".join(AXES[axis] for axis in others)
    if not setup.line_of_sight:
        return f"the positions seem to be shifted already, along {along}. {remedies.shifted_already}"
    if values[setup.axis] > 1:
        return f"the shift seems to be applied twice. {remedies.shifted_twice}"
    if stands_out or values[setup.axis] < -_NON_LINEAR:
        return f"the positions seem to be shifted along {along}. {remedies.shifted_already}"
    return f"the positions seem not to be shifted. {remedies.not_shifted}"


def shifts_seen(boxes: Sequence[Measurement], linear: Spectrum | None) -> tuple[list[Measure], float]:
    """The measure about each axis, and how far it may be off beyond its error."""
    setup = boxes[0].setup
    used = setup.soft_q <= max(_LAST_Q, 2.9 * setup.fundamental)
    flow = Flow.of(boxes, used)
    density = soft_density(boxes, used)
    # The mean of μ² that the stated shift adds to d/θ, and with the factor f to Z.
    mean_mu_squared = 1 / 3 if setup.line_of_sight else 0.0

    measures: list[list[Measure]] = [[], [], []]
    slack = _NON_LINEAR
    distortion = 0.0  # not known
    by_flow = False
    # Here the momentum is no instrument but the regressor, so its own noise must be small.
    if flow and flow.correlation > STRONG_CORRELATION:
        by_flow = True
        for axis, tilt in enumerate(_tilts(setup, used)):
            mean_slope, trend = _regression(density, flow.momentum, tilt)
            measures[axis].append(trend)
        bias_over_growth = max(mean_slope - mean_mu_squared, 0.5)
        distortion = 1 / bias_over_growth
    elif linear is not None and used.any():
        z_squared = np.mean((np.abs(density) ** 2 - mean_shot_noise(boxes)) / linear(setup.soft_q[used]))
        if z_squared > 0:
            growth = linear.growth_rate or _USUAL_GROWTH
            bias = max(z_squared**0.5 - mean_mu_squared * growth, growth / 2)
            distortion = growth / bias
            if linear.growth_rate is None and setup.line_of_sight:
                slack += _ITS_RANGE

    if distortion:
        one_shift = _kaiser_trend(distortion)
        for axis, (value, error) in _trends_of_power(boxes, used, with_soft_modes=not by_flow).items():
            measures[axis].append((value / one_shift, error / one_shift))
    return [_combined(each) for each in measures], slack


def _tilts(setup: Setup, used: np.ndarray) -> np.ndarray:
    """[axis, q]: μ² − 1/3 about each axis."""
    squares = setup.bins.soft_vectors[used].T ** 2
    return squares / squares.sum(axis=0) - 1 / 3


def _kaiser_trend(distortion: float) -> float:
    """1.5 P₂/P₀ of (1 + distortion μ²)²."""
    monopole = 1 + 2 * distortion / 3 + distortion**2 / 5
    quadrupole = 4 * distortion / 3 + 4 * distortion**2 / 7
    return 1.5 * quadrupole / monopole


def _trends_of_power(boxes: Sequence[Measurement], used: np.ndarray, with_soft_modes: bool) -> dict[int, Measure]:
    """By axis, for those that have one."""
    setup = boxes[0].setup
    noise = mean_shot_noise(boxes)
    width = 2 * setup.fundamental
    trends = {}
    if with_soft_modes:
        q = setup.soft_q[used]
        power = 2 * np.abs(soft_density(boxes, used)) ** 2  # a group is q and −q
        for axis, tilt in enumerate(_tilts(setup, used)):
            soft = _Modes(q, count=np.full(len(q), 2), power=power, tilted=power * tilt, spread=2 * tilt**2)
            trends[axis] = soft.trend(noise, width, damped=False)
    if setup.line_of_sight and boxes[0].shells.angular_squares is not None:
        # The shells hold the soft modes too, so only the better of the two counts.
        of_shells = _shells(boxes).trend(noise, width, damped=True)
        trends[setup.axis] = min(of_shells, trends.get(setup.axis, of_shells), key=lambda measure: measure[1])
    return trends


def _regression(density: np.ndarray, momentum: np.ndarray, tilt: np.ndarray) -> tuple[float, Measure]:
    """The mean slope and the trend of the fit d = (mean slope + trend × tilt) θ. Both d and θ are [box, q]."""
    regressors = np.array([momentum, momentum * tilt]).reshape(2, -1)
    inverse = np.linalg.pinv((regressors.conj() @ regressors.T).real)
    slopes = inverse @ (regressors.conj() @ density.ravel()).real
    mean_slope, trend = slopes
    # The error comes from how far each mode's residual pulls the trend, so the modes need not be equally noisy.
    residuals = density.ravel() - slopes @ regressors
    pulls = inverse[1] @ (regressors.conj() * residuals).real
    variance = pulls @ pulls * len(pulls) / max(len(pulls) - 4, 1)
    return mean_slope, (trend, np.sqrt(variance))


def _shells(boxes: Sequence[Measurement]) -> _Modes:
    setup = boxes[0].setup
    count, _, sum_of_mu4 = shell_moments(setup.bins.end_shell, 3)
    k = setup.fundamental * np.sqrt(np.arange(len(count)))
    spread = sum_of_mu4 - count / 9  # in any shell μ² has the mean 1/3
    used = np.flatnonzero((spread > 1e-9) & (k < _LAST_K) & (boxes[0].shells.squares > 0))
    moments = setup.volume * np.array([box.shells.square_moments[:2, used] for box in boxes])  # [box, n, shell]
    power = moments[:, 0]
    tilted = moments[:, 1] - power / 3
    return _Modes(k[used], count[used], power, tilted, spread[used])


def _combined(measures: list[Measure]) -> Measure:
    """The mean, weighted by the inverse variances."""
    weights = [1 / max(error, 1e-6) ** 2 for _, error in measures]
    if not sum(weights):
        return 0.0, np.inf
    return float(np.average([value for value, _ in measures], weights=weights)), sum(weights) ** -0.5
