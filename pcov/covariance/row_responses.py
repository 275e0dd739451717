"""The response of each row of the result to the modes longer than the survey."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.covariance import low_k
from pcov.covariance.result_bins import ResultBin
from pcov.covariance.result_rows import ResultRows
from pcov.inference.findings import Findings
from pcov.inference.jackknife import FEWEST_BOXES_FOR_JACKKNIFE, jackknife
from pcov.inference.shell_power import ShellPower
from pcov.spectra.measurement import Measurement

_THEORY_ERROR = 0.05  # docs/validation.md has the comparison behind it


@dataclass(frozen=True, eq=False)
class RowResponses:
    """Each first axis is the linear density, then the same times L₂(μ_q), which is 3/2 of the tide τ_zz."""

    power: np.ndarray  # [way, row], with the global mean density
    error: np.ndarray
    through_mean: np.ndarray  # [way, row]: what the local mean adds, for the field averaged as that mean is


def response_of(findings: Findings, layout: ResultRows) -> RowResponses:
    power, error, through_mean = np.zeros((3, 2, len(layout.rows)))
    if findings.plan.setup.is_plain_matter:
        power[0], error[0] = _of_matter(findings, layout)
        through_mean[0] = -2 * layout.smooth_power
    elif (found := findings.responses) is None:
        power[:] = error[:] = np.nan  # without a linear spectrum the bias is not known
    else:
        ways = len(found.density)
        error[:ways] = np.abs(found.power_error @ layout.carry.T)
        # The part that only renormalises the spectrum follows each row's own power, so it is not interpolated.
        hard, own = (2 * np.outer(found.density, each) for each in (layout.hard_power, layout.power))
        power[:ways] = (found.power - hard) @ layout.carry.T + own
        through_mean[:ways] = -own
    return RowResponses(power, error, through_mean)


def noise_bias_of(findings: Findings, layout: ResultRows) -> RowResponses:
    """The part of the error that is no scatter, but a bias from the soft modes' noise, as a response of its own."""
    assert findings.responses is not None and findings.responses.noise_bias is not None
    response, in_hard_bins = response_of(findings, layout), findings.responses.noise_bias
    power = np.zeros_like(response.power)
    power[: len(in_hard_bins)] = np.abs(in_hard_bins @ layout.carry.T)
    return replace(response, power=power, through_mean=np.zeros_like(response.through_mean))


def _of_matter(findings: Findings, layout: ResultRows) -> tuple[np.ndarray, np.ndarray]:
    plan, theory = findings.plan, layout.theory_weight
    response, error = layout.carry @ findings.slopes.a0, np.abs(layout.carry @ findings.slopes.a0_error)
    # The thin shells keep the acoustic wiggles, but their sums take in every soft mode, whatever q_max is.
    if plan.soft_bins == len(plan.setup.bins.soft) - 1:
        thin, thin_error = one_leg_response(findings.boxes, findings.shells, layout.bins)
        if len(findings.boxes) < FEWEST_BOXES_FOR_JACKKNIFE:
            thin_error = np.maximum(thin_error, error)
        response, error = np.where(theory > 0, response, thin), np.where(theory > 0, error, thin_error)
    if plan.linear is None or not theory.any():
        return response, error
    tree = low_k.response(layout, plan.linear, findings.shot_noise or 0.0)
    return response + tree, error + _THEORY_ERROR * tree


def one_leg_response(
    measurements: Sequence[Measurement], shells: ShellPower, bins: Sequence[ResultBin]
) -> tuple[np.ndarray, np.ndarray]:
    """a₀ and its error. With few boxes the error is at least the Gaussian noise of the bin's own modes."""
    volume, power = measurements[0].setup.volume, np.array([each.power for each in bins])
    modes = np.array([shells.count[each.shells].sum() for each in bins])
    # In another volume a bin's power differs a little from that of the shells in it; a₀/P carries over.
    scale = power / np.array([(shells.count * shells.power)[each.shells].sum() for each in bins]) * volume
    per_shell = (np.asarray(box.shells.response)[shells.shell] for box in measurements)
    numerators = np.array([[values[each.shells].sum() for each in bins] for values in per_shell]) * scale
    soft_variance = np.array([2 * np.sum(np.abs(box.modes.delta) ** 2) for box in measurements])
    response, error = jackknife(np.divide, [numerators, soft_variance])
    if len(measurements) < FEWEST_BOXES_FOR_JACKKNIFE:
        error = np.maximum(error, power * np.sqrt(2 / (modes * soft_variance.sum())))
    return response, error
