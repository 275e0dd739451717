"""The response of each row of the result to the modes longer than the survey."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcov.core.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.sources.box.measurement import DENSITY, WAYS, Measurement
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.shell_power import ShellPower
from pcov.statistics.box_power.result_bins import ResultBin
from pcov.statistics.box_power.result_rows import ResultRows

_THEORY_ERROR = 0.05  # docs/validation.md has the comparison behind it


@dataclass(frozen=True, eq=False)
class RowResponses:
    """Each is [way, row]: to the linear density, and to the same times L₂(μ_q)."""

    of_power: np.ndarray  # with the global mean density
    error: np.ndarray
    power_times_contrast: np.ndarray  # P Z: what a normalisation that is proportional to the density takes off


def responses_of(findings: Findings, rows: ResultRows) -> RowResponses:
    of_power, error, power_times_contrast = np.zeros((3, WAYS, len(rows.order)))
    if findings.plan.setup.is_plain_matter:
        of_power[DENSITY], error[DENSITY] = _of_matter(findings, rows)
        power_times_contrast[DENSITY] = rows.smooth_power
    elif (found := findings.responses) is None:
        of_power[:] = error[:] = np.nan  # without a linear spectrum the bias is not known
    else:
        ways = slice(len(found.of_density))
        error[ways] = np.abs(found.of_power_error @ rows.carry.T)
        power_times_contrast[ways] = np.outer(found.of_density, rows.power)
        # The part that only renormalises the spectrum follows each row's own power, so it is not interpolated.
        at_local_density = found.of_power - 2 * np.outer(found.of_density, rows.hard_power)
        of_power[ways] = at_local_density @ rows.carry.T + 2 * power_times_contrast[ways]
    return RowResponses(of_power, error, power_times_contrast)


def noise_bias_of(findings: Findings, rows: ResultRows) -> RowResponses:
    """The part of the error that is no scatter, but a bias from the soft modes' noise, as a response of its own."""
    assert findings.responses is not None and findings.responses.noise_bias is not None
    responses, in_hard_bins = responses_of(findings, rows), findings.responses.noise_bias
    bias = np.zeros_like(responses.of_power)
    bias[: len(in_hard_bins)] = np.abs(in_hard_bins @ rows.carry.T)
    return replace(responses, of_power=bias, power_times_contrast=np.zeros_like(bias))


def _of_matter(findings: Findings, rows: ResultRows) -> tuple[np.ndarray, np.ndarray]:
    plan, by_theory = findings.plan, rows.theory_weight > 0
    response, error = rows.carry @ findings.slopes.a0, np.abs(rows.carry @ findings.slopes.a0_error)
    # The thin shells keep the acoustic wiggles, but their sums take in every soft mode, whatever q_max is.
    if plan.soft_bins == len(plan.setup.bins.soft) - 1:
        thin, thin_error = one_leg_response(findings.boxes, findings.shells, rows.bins)
        if len(findings.boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
            thin_error = np.maximum(thin_error, error)
        response, error = np.where(by_theory, response, thin), np.where(by_theory, error, thin_error)
    if plan.linear is None or not by_theory.any():
        return response, error
    tree = low_k.response(rows, plan.linear, findings.shot_noise or 0.0)
    return response + tree, error + _THEORY_ERROR * tree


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

    power = np.array([each.power for each in bins])
    # In another volume a bin's power differs a little from that of the shells in it; a₀/P carries over.
    to_mean = measurements[0].setup.volume * power / in_bins(shells.count * shells.power)
    per_box = [
        _ShellSums(
            to_mean * in_bins(np.asarray(box.shells.response)[shells.shell]),
            2 * float(np.sum(np.abs(box.modes.delta) ** 2)),  # q and −q both
        )
        for box in measurements
    ]
    value, error = jackknife(lambda sums: _ShellSlope(sums.modulated_power / sums.soft_variance), per_box)
    if len(measurements) >= FEWEST_BOXES_FOR_JACKKNIFE:
        return value.a0, error.a0
    soft_variance = sum(box.soft_variance for box in per_box)
    return value.a0, np.maximum(error.a0, power * np.sqrt(2 / (in_bins(shells.count) * soft_variance)))
