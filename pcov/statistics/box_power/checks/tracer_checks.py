"""Checks for tracers and for redshift space."""

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import BIAS_THAT_MATTERS, Comparison, Diagnostic, agreement
from pcov.core.fitting.jackknife import SIGNIFICANT
from pcov.sources.box.measurement import Setup
from pcov.spectra.long_modes import DENSITY
from pcov.statistics.box_power.checks.box_checks import FEWEST_BOXES
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.flow import Flow, mean_shot_noise, soft_density
from pcov.statistics.box_power.fitting.tracer_responses import TracerResponses
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.responses import noise_bias_of
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.super_sample import super_sample_term
from pcov.theory.spectrum import Spectrum

FEWEST_TRACERS = 300  # in a box, as (Σw)²/Σw²; docs/validation.md has the comparison behind it
_NON_LINEAR = 0.15  # of f: what motions within haloes and non-linear flows may do to the soft modes
_THEORY_SLACK = 0.02  # of f: what a simulation's growth and the cosmology's may differ by
_FACTOR_OF_H = 0.25  # the least that it changes a velocity by


def bias_and_growth(found: TracerResponses, linear: Spectrum, setup: Setup) -> list[Diagnostic]:
    name, said = "bias and growth", "The soft power gives b = {:.3f} +- {:.3f}".format(*found.bias)
    if max(found.bias.value, found.of_density[DENSITY]) < SIGNIFICANT * found.bias.error:
        verdict = (
            f"{said}: the soft modes show no clustering above their noise, so the responses and the super-sample term "
            f"are not measured. Add boxes{', or use more tracers' * bool(setup.tracers)}."
        )
        return [Diagnostic(name, False, verdict)]
    if found.growth_rate is None:
        return [Diagnostic(name, True, f"{said}.", conclusive=False)]
    (f, error), expected = found.growth_rate, linear.growth_rate
    said += f" and f = {f:.2f} +- {error:.2f}"
    if expected is None:
        if f > -SIGNIFICANT * error:
            verdict = f"{said}: without a cosmology, pcov cannot tell whether that f is right."
            return [Diagnostic(name, True, verdict, conclusive=False)]
    else:
        said += f", and the cosmology has f = {expected:.2f}"
        if not (compared := Comparison(f / expected - 1, error / expected, _NON_LINEAR)).fails:
            # A missing shift takes all of f, and a double one adds as much.
            if compared.bound >= 1:
                return [Diagnostic.cannot_tell(name, said, "a missing or a doubled shift")]
            verdict = f"{said}: that rules out a missing or a doubled shift, but no error under {compared.bound:.0%}."
            return [Diagnostic(name, True, verdict)]
    remedy = (
        f"Check that the line of sight is {setup.line_of_sight}, and that the positions were shifted exactly once, by "
        "velocities in the right unit."
    )
    return [Diagnostic(name, False, f"{said}: that is not the distortion that gravity gives. {remedy}")]


def velocities(findings: Findings, flow: Flow | None, linear: Spectrum) -> list[Diagnostic]:
    """On large scales the tracers flow towards their own overdensities, at the rate f."""
    if flow is None:
        return []
    name = "velocities"
    if not flow.follows_density:
        said = f"The tracers' flow has a correlation of only {flow.correlation:.2f} with their density"
        if flow.correlation + flow.by_chance > flow.attainable:
            return [Diagnostic.cannot_tell(name, said, "with so little clustering above the noise any velocities")]
        verdict = (
            f"{said}, where the shot noise allows {flow.attainable:.2f}, so it was not used for the responses. Check "
            "the order and the sign of the velocities' components."
        )
        return [Diagnostic(name, False, verdict)]
    f, error, non_linear = _growth_rate_of(flow, findings, linear)
    said = f"The tracers' flow gives f = {f:.3f} +- {f * error:.3f}"
    if (expected := linear.growth_rate) is None:
        verdict = f"{said}: without a cosmology, pcov cannot tell whether the velocities have the right size."
        return [Diagnostic(name, True, verdict, conclusive=False)]
    said += f", and the cosmology has {expected:.2f}"
    compared = Comparison(f / expected - 1, error, _THEORY_SLACK + non_linear)
    root_a = (1 + (findings.plan.setup.redshift or linear.redshift or 0.0)) ** -0.5
    # Gadget stores v/√a. Near z = 0 that factor is no mistake, and the least one is a factor of h.
    has_root_a = 1 - root_a > _THEORY_SLACK
    if has_root_a and (compared.fails or compared.bound >= 1 - root_a):
        said += f" (a factor sqrt(a) would make that {expected * root_a:.2f} or {expected / root_a:.2f})"
    if not compared.fails:
        return [agreement(name, said, compared.bound, min(1 - root_a, _FACTOR_OF_H) if has_root_a else _FACTOR_OF_H)]
    remedy = "Check the velocities' unit and their factors of the scale factor, the redshift, and the linear spectrum."
    return [Diagnostic(name, False, f"{said}: they disagree. {remedy}")]


def _growth_rate_of(flow: Flow, findings: Findings, linear: Spectrum) -> tuple[float, float, float]:
    """f from the momentum's power, which needs no bias; its relative error; and the share by which it may be off.

    The momentum also holds the density times the velocity. That adds f² q² σ² times the shot noise, and up to as much
    times the density's own power, for a linear displacement of σ along an axis.
    """
    setup, k = findings.plan.setup, np.geomspace(1e-3, 10, 200)
    # In the spare bins the flow is already a few percent below linear theory's.
    used = np.flatnonzero(setup.bins.soft_membership[: min(findings.plan.soft_bins, setup.bins.needed)].any(axis=0))
    q, momentum = setup.soft_q[used], flow.momentum[:, used]
    moved = q**2 * np.trapezoid(k * linear(k), np.log(k)) / (6 * np.pi**2)
    expected = linear(q) + moved * mean_shot_noise(findings.boxes)
    from_density = np.mean(moved * np.abs(soft_density(findings.boxes, used)) ** 2 / expected)
    return float(np.mean(np.abs(momentum) ** 2 / expected) ** 0.5), 0.5 / momentum.size**0.5, float(from_density / 2)


def noisy_responses(
    covariance: Covariance, findings: Findings, plan: CovariancePlan, remedies: Remedies
) -> list[Diagnostic]:
    """Without a flow to go by, the soft modes' shot noise biases the responses."""
    if findings.responses is None or findings.responses.noise_bias is None:
        return []
    bias = noise_bias_of(findings, ResultRows.of(findings, plan.k_edges, plan.window))
    monopole = covariance.ell == 0
    of_power = np.max(bias.of_power[DENSITY, monopole] / (covariance.power[monopole] + mean_shot_noise(findings.boxes)))
    of_bias = plan.window.power_scale**2 * np.diag(super_sample_term(bias, plan.long_modes, plan.following))
    of_responses = np.diag(covariance.super_sample)
    of_variance = np.max((2 * np.sqrt(of_bias * of_responses) + of_bias) / np.diag(covariance.total))
    cause, remedy = "Without velocities", remedies.give_velocities
    if findings.responses.flow is not None:
        cause, remedy = "As the flow was not used", "check the velocities, or add boxes"
    verdict = (
        f"{cause}, the shot noise biases the responses: P0's by up to {of_power:.2f} times P0 + S, which is in "
        f"response_error, and through the super-sample term a variance by up to {of_variance:.1%}. To remove that, "
        f"{remedy}."
    )
    # From fewer boxes these figures are mostly noise, and that has its own warning.
    matters = of_variance >= BIAS_THAT_MATTERS and len(findings.boxes) >= FEWEST_BOXES
    return [Diagnostic("responses", not matters, verdict, conclusive=False)]


def few_tracers(findings: Findings) -> list[Diagnostic]:
    count = findings.plan.setup.volume / (findings.shot_noise or np.inf)
    verdict = (
        f"A box holds only {count:.0f} tracers of equal weight, and the estimate holds from {FEWEST_TRACERS:,}: below "
        "that, the connected term rests on a few close pairs. Use larger boxes or a denser sample."
    )
    return [Diagnostic("few tracers", False, verdict)] if count < FEWEST_TRACERS else []
