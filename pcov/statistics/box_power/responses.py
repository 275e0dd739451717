"""The response of each row of the result to the modes longer than the survey."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcov.core.fitting.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.sources.box.measurement import Measurement
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.box_power.result_bins import ResultBin
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.responses import RowResponses

_THEORY_ERROR = 0.05  # nominal


def responses_of(findings: Findings, rows: ResultRows) -> RowResponses:
    of_power, error, power_times_contrast = np.zeros((3, WAYS, len(rows.order)))
    fitted = findings.responses
    if findings.plan.setup.is_plain_matter:
        of_power[DENSITY], error[DENSITY] = _of_matter(findings, rows)
        power_times_contrast[DENSITY] = rows.smooth_power
    elif fitted is None:
        of_power[:] = error[:] = np.nan  # without a linear spectrum the bias is not known
    else:
        z = fitted.of_density
        ways = slice(len(z))
        power_times_contrast[ways] = np.outer(z, rows.power)
        # The 2 P Z of equation (R3) follows each row's own power, so only the rest is interpolated.
        at_local_density = fitted.of_power - 2 * np.outer(z, rows.hard_power)
        of_power[ways] = at_local_density @ rows.carry.T + 2 * power_times_contrast[ways]
        error[ways] = np.abs(fitted.of_power_error @ rows.carry.T)
    return RowResponses(of_power, error, power_times_contrast)


def noise_bias_of(findings: Findings, rows: ResultRows) -> RowResponses:
    """The part of the error that is no scatter, but the bias of equation (R7), as a response of its own."""
    assert findings.responses is not None and findings.responses.noise_bias is not None
    in_hard_bins = findings.responses.noise_bias
    responses = responses_of(findings, rows)
    bias = np.zeros_like(responses.of_power)
    bias[: len(in_hard_bins)] = np.abs(in_hard_bins @ rows.carry.T)
    return replace(responses, of_power=bias, power_times_contrast=np.zeros_like(bias))


def _of_matter(findings: Findings, rows: ResultRows) -> tuple[np.ndarray, np.ndarray]:
    """a₀ and its error, each [row]."""
    plan = findings.plan
    has_low_modes = rows.theory_weight > 0
    response = rows.carry @ findings.slopes.a0  # M of (C2)
    error = np.abs(rows.carry @ findings.slopes.a0_error)

    # The thin shells keep the acoustic wiggles, but their sums take in every soft mode, whatever q_max is.
    uses_every_soft_mode = plan.soft_bins == len(plan.setup.bins.soft) - 1
    has_those_sums = all(box.shells.response is not None for box in findings.boxes)  # narrowing may have cost them
    if uses_every_soft_mode and has_those_sums:
        from_shells, shells_error = one_leg_response(findings.boxes, findings.shells, rows.bins)  # (R1)
        if len(findings.boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
            shells_error = np.maximum(shells_error, error)
        response = np.where(has_low_modes, response, from_shells)
        error = np.where(has_low_modes, error, shells_error)

    if plan.linear is None or not has_low_modes.any():
        return response, error
    by_theory = low_k.response(rows, plan.linear, findings.shot_noise or 0.0)  # (R4)
    return response + by_theory, error + _THEORY_ERROR * by_theory


class _ShellSums(NamedTuple):
    modulated_power: np.ndarray  # V ⟨Re δ̃* FT[δ_L δ]⟩ in each bin
    soft_variance: float  # Σ_q |δ̃|²


class _ShellSlope(NamedTuple):
    a0: np.ndarray


def one_leg_response(
    measurements: Sequence[Measurement], shells: ShellPower, bins: Sequence[ResultBin]
) -> tuple[np.ndarray, np.ndarray]:
    """Equation (R1): a₀ and its error. With few boxes that is at least the Gaussian noise of the bin's own modes."""

    def in_bins(per_shell: np.ndarray) -> np.ndarray:
        return np.array([per_shell[each.shells].sum() for each in bins])

    modes = in_bins(shells.count)
    power = np.array([each.power for each in bins])
    # In another volume a bin's power differs a little from that of the shells in it; a₀/P carries over.
    power_of_shells = in_bins(shells.count * shells.power) / modes
    to_mean = measurements[0].setup.volume / modes * (power / power_of_shells)

    def sums_of(box: Measurement) -> _ShellSums:
        modulated_power = to_mean * in_bins(np.asarray(box.shells.response)[shells.shell])
        soft_variance = 2 * float(np.sum(np.abs(box.modes.delta) ** 2))  # q and −q both
        return _ShellSums(modulated_power, soft_variance)

    per_box = [sums_of(box) for box in measurements]
    value, error = jackknife(lambda sums: _ShellSlope(sums.modulated_power / sums.soft_variance), per_box)
    if len(measurements) >= FEWEST_BOXES_FOR_JACKKNIFE:
        return value.a0, error.a0
    soft_variance = sum(box.soft_variance for box in per_box)
    gaussian_error = power * np.sqrt(2 / (modes * soft_variance))
    return value.a0, np.maximum(error.a0, gaussian_error)
