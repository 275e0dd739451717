"""Whether the clustering is distorted as `line_of_sight` and `shifted` say: once, and along that axis.

Each measure is the trend with μ² about an axis, in units of what one shift along it gives. As the three μ² add up
to 1, a shift also gives −1/2 about the other two axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import shell_moments
from pcov.core.covariance import Diagnostic
from pcov.core.diagnostic import Comparison
from pcov.core.jackknife import FEWEST_BOXES_FOR_JACKKNIFE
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
    """Groups of modes of one |k|, as [group] or [box, group]."""

    k: np.ndarray
    count: np.ndarray  # k and −k both
    power: np.ndarray  # summed over the group
    tilted: np.ndarray  # the same, weighted by μ² − 1/3
    spread: np.ndarray  # Σ (μ² − 1/3)²

    def smooth_power(self, width: float) -> np.ndarray:
        bins = np.unique(self.k // width, return_inverse=True)[1]
        return (np.bincount(bins, self.power.mean(axis=0)) / np.bincount(bins, self.count))[bins]

    def trend(self, noise: float, width: float, damped: bool) -> Measure:
        """The slope of P/P₀ in μ². If `damped`, it is taken to k = 0 along k²."""
        total = self.smooth_power(width)
        templates = np.maximum(total - noise, 0) * np.array([np.ones(len(total)), self.k**2][: 1 + damped])
        fisher = (templates * self.spread / total**2) @ templates.T
        if np.linalg.matrix_rank(fisher) < len(fisher):
            return 0.0, np.inf
        inverse = np.linalg.inv(fisher)
        each = self.tilted @ (inverse[0] @ templates / total**2)
        scatter = each.var(ddof=1) if len(each) >= FEWEST_BOXES_FOR_JACKKNIFE else 0
        return each.mean(), np.sqrt(max(2 * inverse[0, 0], scatter) / len(each))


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
    setup, noise = boxes[0].setup, mean_shot_noise(boxes)
    used, width = setup.soft_q <= max(_LAST_Q, 2.9 * setup.fundamental), 2 * setup.fundamental
    vectors, q = setup.bins.soft_vectors[used], setup.soft_q[used]
    tilts = (vectors**2).T / (vectors**2).sum(axis=1) - 1 / 3
    density, flow = soft_density(boxes, used), Flow.of(boxes, used)
    # Here the momentum is no instrument but the regressor, so its own noise must be small.
    momentum = flow.momentum if flow and flow.correlation > STRONG_CORRELATION else None
    power, applied = np.abs(density) ** 2, bool(setup.line_of_sight) / 3
    measures: list[list[Measure]] = [[], [], []]
    slack, beta = _NON_LINEAR, 0.0
    if momentum is not None:
        # The density is (b/f + μ²) times the momentum, mode by mode, so cosmic variance drops out.
        for axis, tilt in enumerate(tilts):
            slope, trend = _regression(density, momentum, tilt)
            measures[axis].append(trend)
        beta = 1 / max(slope - applied, 0.5)
    elif linear is not None and len(q) and (excess := np.mean((power - noise) / linear(q))) > 0:
        growth = linear.growth_rate or _USUAL_GROWTH
        slack += _ITS_RANGE * (linear.growth_rate is None and bool(setup.line_of_sight))
        beta = growth / max(excess**0.5 - applied * growth, growth / 2)
    if beta:
        one_shift = (2 * beta + 6 * beta**2 / 7) / (1 + 2 * beta / 3 + beta**2 / 5)  # Kaiser's 1.5 P₂/P₀
        trends = {}
        if momentum is None:
            soft = (_Modes(q, np.full(len(q), 2), 2 * power, 2 * power * tilt, 2 * tilt**2) for tilt in tilts)
            trends = {axis: modes.trend(noise, width, damped=False) for axis, modes in enumerate(soft)}
        if setup.line_of_sight and boxes[0].shells.angular_squares is not None:
            # These hold the soft modes too, so only the better of the two counts.
            hard = _shells(boxes).trend(noise, width, damped=True)
            trends[setup.axis] = min(hard, trends.get(setup.axis, hard), key=lambda measure: measure[1])
        for axis, (value, error) in trends.items():
            measures[axis].append((value / one_shift, error / one_shift))
    return [_combined(each) for each in measures], slack


def _regression(density: np.ndarray, momentum: np.ndarray, tilt: np.ndarray) -> tuple[float, Measure]:
    """The density's mean slope against the momentum, and its trend with the tilt."""
    terms = np.array([momentum, momentum * tilt]).reshape(2, -1)
    inverse = np.linalg.pinv((terms.conj() @ terms.T).real)
    findings = inverse @ (terms.conj() @ density.ravel()).real
    influence = inverse[1] @ (terms.conj() * (density.ravel() - findings @ terms)).real
    return findings[0], (findings[1], np.sqrt(influence @ influence * len(influence) / max(len(influence) - 4, 1)))


def _shells(boxes: Sequence[Measurement]) -> _Modes:
    setup = boxes[0].setup
    count, _, fourth = shell_moments(setup.bins.end_shell, 3)
    k = setup.fundamental * np.sqrt(np.arange(len(count)))
    spread = fourth - count / 9
    used = np.flatnonzero((spread > 1e-9) & (k < _LAST_K) & (boxes[0].shells.squares > 0))
    plain, second = setup.volume * np.array([box.shells.square_moments[:2, used] for box in boxes]).swapaxes(0, 1)
    return _Modes(k[used], count[used], plain, second - plain / 3, spread[used])


def _combined(measures: list[Measure]) -> Measure:
    weights = [1 / max(error, 1e-6) ** 2 for _, error in measures]
    if not sum(weights):
        return 0.0, np.inf
    return float(np.average([value for value, _ in measures], weights=weights)), sum(weights) ** -0.5
