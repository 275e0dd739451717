"""Adding the three terms."""

from dataclasses import replace

import numpy as np

from pcov.covariance.connected import connected_term
from pcov.covariance.covariance_plan import CovariancePlan
from pcov.covariance.definite import made_definite
from pcov.covariance.gaussian import gaussian_term, unmixed_gaussian
from pcov.covariance.observed import Observed
from pcov.covariance.reliable import reliable_rows
from pcov.covariance.result import Covariance
from pcov.covariance.result_rows import ResultRows
from pcov.covariance.row_responses import RowResponses, response_of
from pcov.covariance.super_sample import count_noise_term, super_sample_term
from pcov.inference.common_setup import label
from pcov.inference.findings import Findings
from pcov.survey.window import POWER, Window


def assemble(findings: Findings, plan: CovariancePlan) -> Covariance:
    """The result, as yet without its diagnostics."""
    setup, layout = plan.fit.setup, ResultRows.of(findings, plan.k_edges, plan.window)
    gaussian = gaussian_term(findings, layout, plan.window)
    connected = connected_term(findings, layout, plan.window)
    definite = made_definite(gaussian.matrix, connected.matrix, setup.tracers)
    response, soft = response_of(findings, layout), findings.responses
    bias, growth_rate = (soft and soft.bias) or (None, None), (soft and soft.growth_rate) or (None, None)
    to_normalisation = plan.window.power_scale**2  # each term is formed for A = I₂₂
    return Covariance(
        k_edges=plan.k_edges,
        ell=layout.rows.ell,
        k=layout.k,
        power=layout.power,
        modes=layout.modes,
        response=response.power[0],
        response_error=response.error[0],
        response_tidal=1.5 * response.power[1],
        response_tidal_error=1.5 * response.error[1],
        response_two_leg=None if findings.two_leg is None else layout.whole_carry @ findings.two_leg.a0,
        reliable=reliable_rows(findings, layout),
        theory_weight=layout.theory_weight,
        gaussian=to_normalisation * gaussian.matrix,
        connected=to_normalisation * definite.connected,
        connected_error=to_normalisation * connected.error,
        connected_source=connected.source,
        super_sample=to_normalisation * _beyond_the_survey(findings, layout, response, plan, plan.window),
        volume=plan.window.volume,
        window_variance=float(plan.long_modes[POWER, POWER]),
        method=plan.fit.method,
        legs=plan.fit.estimator.legs,
        setup=setup,
        fits=findings.fits,
        observed=Observed.of(findings, _in_box(findings)),
        boxes=tuple(label(box, index) for index, box in enumerate(findings.boxes)),
        shot_noise=findings.shot_noise,
        local_mean=plan.local_mean,
        bias=bias[0],
        bias_error=bias[1],
        growth_rate=growth_rate[0],
        growth_rate_error=growth_rate[1],
        window=plan.window if plan.window.overlaps else None,
        independence=gaussian.independence,
        least_variance=definite.least_variance,
        repaired=definite.repaired,
    )


def _beyond_the_survey(
    findings: Findings, layout: ResultRows, response: RowResponses, plan: CovariancePlan, window: Window
) -> np.ndarray:
    following = plan.following(window)
    matrix = super_sample_term(response, plan.long_modes, following)
    if findings.plan.setup.tracers and window.long_modes is not None:
        matrix += count_noise_term(layout.power, window.count_noise(findings.shot_noise or 0.0), following)
    return matrix


def variances_under_others(covariance: Covariance, findings: Findings, plan: CovariancePlan) -> dict[str, np.ndarray]:
    """By name, what the variances of the same survey would be in each of its other normalisations."""
    layout, normalisation = ResultRows.of(findings, plan.k_edges, plan.window), plan.window.normalisation
    response, variances = response_of(findings, layout), {}
    within = np.diag(covariance.gaussian + covariance.connected) / plan.window.power_scale**2
    for other in normalisation.alternatives() if normalisation else ():
        window = replace(plan.window, normalisation=other)
        beyond = np.diag(_beyond_the_survey(findings, layout, response, plan, window))
        variances[other.name] = window.power_scale**2 * (within + beyond)
    return variances


def _in_box(findings: Findings) -> np.ndarray:
    """The covariance of the boxes' own spectra, as far as it is measured."""
    setup = findings.plan.setup
    gaussian = unmixed_gaussian(ResultRows.of(findings, setup.hard_edges, Window(setup.volume)))
    return gaussian + made_definite(gaussian, findings.fits["regression"].t0 / setup.volume, setup.tracers).connected
