"""Which checks apply to a result."""

from pcov.core.checks import definiteness, few_modes
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.sources.box.common_setup import two_leg_only
from pcov.statistics.box_power.checks import (
    anisotropy,
    bin_checks,
    box_checks,
    fit_checks,
    phases,
    survey_checks,
    tracer_checks,
)
from pcov.statistics.box_power.checks.remedies import MORE_BOXES, Remedies
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.plan import CovariancePlan


def diagnose(
    covariance: Covariance, findings: Findings, plan: CovariancePlan, has_fields: bool = False
) -> tuple[Diagnostic, ...]:
    remedies = Remedies.for_these(findings.boxes, has_fields)
    seen, linear, setup = covariance.observed, plan.fit.linear, covariance.setup
    checks = [
        bin_checks.aliasing(setup),
        *box_checks.few_boxes(len(findings.boxes)),
        *box_checks.linear_regime(seen, setup),
    ]
    if plan.fit.estimator.legs == 2 and plan.fit.estimator.disconnected != "data-only":
        checks += box_checks.fiducial_power(findings.boxes)
    if setup.tracers:
        checks += tracer_checks.few_tracers(findings)
    if linear is not None:
        checks += box_checks.linear_shape(linear)
        if (found := findings.responses) is None:
            checks.append(box_checks.soft_power(findings.boxes, linear, plan.fit.soft_bins))
        else:
            checks += [
                *tracer_checks.bias_and_growth(found, linear, setup),
                *tracer_checks.velocities(findings, found.flow, linear),
            ]
            checks += tracer_checks.noisy_responses(covariance, findings, plan, remedies)
    trusted = seen.rows_from(plan.fit.holds_from)
    if "likelihood" in findings.fits:
        checks += [fit_checks.convergence(findings.fits["likelihood"]), fit_checks.two_fits(findings.fits, trusted)]
    return (
        *phases.shared_phases(findings.boxes, remedies),  # first, since the others take the boxes to be independent
        *checks,
        *fit_checks.drift(findings, seen),
        *fit_checks.box_scatter(findings, seen, trusted),
        *anisotropy.anisotropy(findings.boxes, linear, remedies),
        *box_checks.outliers(findings.boxes, seen),
        box_checks.amplitudes(findings.boxes, findings.amplitudes),
        *bin_checks.soft_modes(plan.fit, len(findings.boxes), remedies),
        *bin_checks.snapping(plan),
        *few_modes(covariance),
        *bin_checks.below_hard_bins(covariance, plan.fit),
        *bin_checks.estimator(plan.fit, two_leg_only(findings.boxes)),
        *survey_checks.survey_checks(covariance, plan, remedies),
        definiteness(covariance, setup.tracers, MORE_BOXES),
    )
