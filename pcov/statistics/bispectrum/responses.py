"""How each row of P and B responds to the modes longer than the volume."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcov.core.fitting.jackknife import jackknife
from pcov.sources.box.measurement import Measurement
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.tracer_responses import fit_responses
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.responses import RowResponses


class _SlopeSums(NamedTuple):
    with_density: np.ndarray  # [row]: Σ Re Y d*
    of_density: float  # Σ |d|²


class _Slope(NamedTuple):
    a0: np.ndarray


def responses_of(
    boxes: Sequence[Measurement], plan: FitPlan, local: Sequence[np.ndarray], mean: np.ndarray, legs: np.ndarray
) -> RowResponses:
    """Equation (B14), from each box's Y[q, row] at the plan's soft modes. A row has 2 `legs` or 3."""
    slopes, errors = _slopes(boxes, local)
    response, error, mean_times_contrast = np.zeros((3, WAYS, len(mean)))
    # The super-sample term takes the mean off twice, as for P.
    as_for_two_legs = legs / 2 * mean
    if plan.setup.is_plain_matter:
        response[DENSITY], error[DENSITY], mean_times_contrast[DENSITY] = slopes, errors, as_for_two_legs
    elif plan.linear is None:
        response[:] = error[:] = np.nan  # the bias is not known
    else:
        tide_errors = errors / np.sqrt(np.mean(plan.setup.soft_patterns[-1, : len(local[0])] ** 2))
        regression = Fit(a0=slopes, a0_error=errors, a2_error=tide_errors, t0=np.empty(0), t0_error=np.empty(0))
        fitted = fit_responses([replace(box, other_axes=()) for box in boxes], plan, regression, local)
        ways = slice(len(fitted.of_density))
        mean_times_contrast[ways] = np.outer(fitted.of_density, as_for_two_legs)
        response[ways] = fitted.of_power + 2 * mean_times_contrast[ways] * plan.setup.tracers
        error[ways] = fitted.of_power_error
    return RowResponses(response, error, mean_times_contrast)


def _slopes(boxes: Sequence[Measurement], local: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Against the soft density, with their errors. On a cubic lattice the tide does not move them."""
    per_box = []
    for box, of_box in zip(boxes, local, strict=True):
        d = box.setup.volume**0.5 * box.modes.delta[: len(of_box)]
        per_box.append(_SlopeSums((d.conj() @ of_box).real, float(np.sum(np.abs(d) ** 2))))
    value, error = jackknife(lambda sums: _Slope(sums.with_density / sums.of_density), per_box)
    return value.a0, error.a0
