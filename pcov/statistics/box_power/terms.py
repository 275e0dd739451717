"""Adding the three terms."""

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.definite import made_definite
from pcov.sources.box.common_setup import label
from pcov.sources.box.measurement import DENSITY, TIDE, TIDE_PER_PATTERN
from pcov.statistics.box_power.connected import connected_term
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.gaussian import gaussian_term, unmixed_gaussian
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.reliable import reliable_rows
from pcov.statistics.box_power.responses import RowResponses, responses_of
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.observed import Observed
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.window.window import POWER, Window


def assemble(findings: Findings, plan: CovariancePlan) -> Covariance:
    """The result, as yet without its diagnostics."""
    setup, rows = plan.fit.setup, ResultRows.of(findings, plan.k_edges, plan.window)
    gaussian = gaussian_term(findings, rows, plan.window)
    connected = connected_term(findings, rows, plan.window)
    definite = made_definite(gaussian.matrix, connected.matrix, setup.tracers)
    response, soft = responses_of(findings, rows), findings.responses
    bias, growth_rate = (soft.bias, soft.growth_rate) if soft else (None, None)
    to_normalisation = plan.window.power_scale**2  # each term is formed for A = I₂₂
    return Covariance(
        k_edges=plan.k_edges,
        ell=rows.order.ell,
        k=rows.k,
        power=rows.power,
        modes=rows.modes,
        response=response.of_power[DENSITY],
        response_error=response.error[DENSITY],
        response_tidal=response.of_power[TIDE] / TIDE_PER_PATTERN,
        response_tidal_error=response.error[TIDE] / TIDE_PER_PATTERN,
        response_two_leg=None if findings.two_leg is None else rows.whole_carry @ findings.two_leg.a0,
        reliable=reliable_rows(findings, rows),
        theory_weight=rows.theory_weight,
        gaussian=to_normalisation * gaussian.matrix,
        connected=to_normalisation * definite.connected,
        connected_error=to_normalisation * connected.error,
        connected_source=connected.source,
        super_sample=to_normalisation * _beyond_the_survey(findings, rows, response, plan),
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
        bias=bias.value if bias else None,
        bias_error=bias.error if bias else None,
        growth_rate=growth_rate.value if growth_rate else None,
        growth_rate_error=growth_rate.error if growth_rate else None,
        window=plan.window if plan.window.overlaps else None,
        independence=gaussian.independence,
        least_variance=definite.least_variance,
        repaired=definite.repaired,
        shrunk=plan.fit.shrinks,
        axes=min(len(box.views) for box in findings.boxes),
        noise_directions=rows.carry @ findings.t0.directions * plan.window.power_scale / plan.window.volume**0.5,
        noise_variances=findings.t0.variances,
    )


def _beyond_the_survey(
    findings: Findings, rows: ResultRows, response: RowResponses, plan: CovariancePlan
) -> np.ndarray:
    window, following = plan.window, plan.following
    matrix = super_sample_term(response, plan.long_modes, following)
    if findings.plan.setup.tracers and window.long_modes is not None:
        matrix += count_noise_term(rows.power, window.count_noise(findings.shot_noise or 0.0), following)
    return matrix


def _in_box(findings: Findings) -> np.ndarray:
    """The covariance of the boxes' own spectra, as far as it is measured."""
    setup = findings.plan.setup
    gaussian = unmixed_gaussian(ResultRows.of(findings, setup.hard_edges, Window(setup.volume)))
    t0 = findings.t0.value if findings.plan.shrinks else findings.fits["regression"].t0
    return gaussian + made_definite(gaussian, t0 / setup.volume, setup.tracers).connected
