"""Which checks apply to a result."""

from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance, Diagnostic
from pcov.diagnostics import anisotropy, boxes, fits, phases, settings, survey, tracers
from pcov.inference.fitted import Fitted
from pcov.inference.suite import two_leg_only


def diagnose(covariance: Covariance, fitted: Fitted, plan: Plan) -> tuple[Diagnostic, ...]:
    seen, linear, setup = covariance.observed, plan.fit.linear, covariance.setup
    checks = [settings.aliasing(setup), *boxes.few_boxes(len(fitted.boxes)), *boxes.linear_regime(seen, setup)]
    if plan.fit.estimator.legs == 2 and plan.fit.estimator.disconnected != "data-only":
        checks += boxes.fiducial_power(fitted.boxes)
    if setup.tracers:
        checks += tracers.few_tracers(fitted)
    if linear is not None:
        checks += boxes.linear_shape(linear)
        if (found := fitted.responses) is None:
            checks.append(boxes.soft_power(fitted.boxes, linear, plan.fit.soft_bins))
        else:
            checks += [*tracers.bias_and_growth(found, linear, setup), *tracers.velocities(fitted, found.flow, linear)]
            checks += tracers.noisy_responses(covariance, fitted, plan)
    # The method is judged where it should hold; failing any such bin, in the last.
    trusted, collapsed = (seen.k >= min(start, seen.k[-1]) for start in (plan.fit.holds_from, plan.fit.collapsed_from))
    if "likelihood" in fitted.fits:
        checks += [fits.convergence(fitted.fits["likelihood"]), fits.two_fits(fitted.fits, trusted)]
    return (
        *phases.shared_phases(fitted.boxes),  # first, since the others take the boxes to be independent
        *checks,
        *fits.drift(fitted, seen, collapsed & (setup.rows.ell == 0)),
        *fits.box_scatter(fitted, seen, trusted),
        *anisotropy.anisotropy(fitted.boxes, linear),
        *boxes.outliers(fitted.boxes, seen),
        boxes.amplitudes(fitted.boxes, fitted.amplitudes),
        *settings.snapping(plan),
        *settings.few_modes(covariance.modes),
        *settings.below_hard_bins(covariance, plan.fit),
        *settings.estimator(plan.fit, two_leg_only(fitted.boxes)),
        *survey.survey_checks(covariance, fitted, plan),
        fits.definiteness(covariance),
    )
