"""The three terms from boxes of one field. To check the physics, start here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.config.request import Keeper, made_afresh
from pcov.core.covariance import Covariance
from pcov.core.noise import Noise
from pcov.core.rows import UNNAMED, Rows
from pcov.core.terms import Terms
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.parallel.pool import Mapper
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.checks.diagnose import diagnose
from pcov.statistics.box_power.checks.fit_checks import drift
from pcov.statistics.box_power.connected import Connected, connected_term
from pcov.statistics.box_power.findings import Findings, fit_suite
from pcov.statistics.box_power.gaussian import gaussian_term
from pcov.statistics.box_power.observing import observed_in
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.reliable import reliable_rows
from pcov.statistics.box_power.responses import responses_of
from pcov.statistics.box_power.result_bins import is_the_box
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.details import PowerDetails, subtracted_noise, with_details
from pcov.statistics.power.errors import with_errors
from pcov.statistics.power.independence import Gaussian
from pcov.statistics.power.observed import Observed
from pcov.statistics.power.own_spectrum.beside import fitted_to
from pcov.statistics.power.responses import RowResponses, as_recorded
from pcov.statistics.power.rows import power_rows
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.window.seeing.view import View, Wavevectors
from pcov.window.window import POWER


@dataclass(frozen=True, eq=False)
class BoxInference:
    """The findings, in the rows of the result. Each term is formed for A = I₂₂."""

    findings: Findings
    observed: Observed
    plan: CovariancePlan
    rows: ResultRows
    gaussian: Gaussian
    connected: Connected
    spectrum: MeasuredSpectrum | None = None  # the user's own
    field: str = UNNAMED

    @classmethod
    def of(
        cls, boxes: Sequence[Measurement], plan: CovariancePlan, mapper: Mapper = map, keep: Keeper = made_afresh
    ) -> "BoxInference":
        """If the fit drifts with q, it is made again without its last spare soft bin."""
        findings = fit_suite(boxes, plan.fit, mapper, keep)
        observed = observed_in(findings)
        has_drifted = not all(check.passed for check in drift(findings, observed))
        if has_drifted and (fewer := plan.fit.without_a_spare_bin()):
            return cls.of(boxes, replace(plan, fit=fewer), mapper, keep)
        return cls.in_rows(findings, observed, plan)

    @classmethod
    def in_rows(cls, findings: Findings, observed: Observed, plan: CovariancePlan) -> "BoxInference":
        rows = ResultRows.of(findings, plan.k_edges, plan.window)
        gaussian = gaussian_term(findings, rows, plan.window)
        connected = connected_term(findings, rows, plan.window)
        return cls(findings, observed, plan, rows, gaussian, connected)

    def for_plan(self, plan: CovariancePlan) -> "BoxInference":
        """The same fit, in the bins of this plan."""
        plan = replace(plan, fit=self.plan.fit)  # which may have given up a soft bin
        return replace(BoxInference.in_rows(self.findings, self.observed, plan), field=self.field)

    def in_bins(self, k_edges: Sequence[float]) -> "BoxInference":
        return self.for_plan(self.plan.in_bins(k_edges))

    def terms(self) -> list[Terms]:
        findings, rows, window = self.findings, self.rows, self.plan.window
        responses = responses_of(findings, rows)
        scale = window.power_scale  # I₂₂/A
        noise_directions = scale * rows.carry @ findings.t0.directions / np.sqrt(window.volume)
        terms = Terms(
            self.table(),
            mean=rows.power,
            gaussian=scale**2 * self.gaussian.matrix,
            connected=scale**2 * self.connected.matrix,
            super_sample=scale**2 * self._super_sample(responses),
            noise=Noise.of_connected(scale**2 * self.connected.error, noise_directions, findings.t0.variances),
            responses=as_recorded(responses),
            volume=window.volume,
            of_tracers=findings.plan.setup.tracers,
            lacks_window=window.footprint is not None,
        )
        return [terms]

    def table(self) -> Rows:
        findings, rows, setup = self.findings, self.rows, self.findings.plan.setup
        table = power_rows(
            self.plan.k_edges,
            rows.order,
            rows.k,
            rows.modes,
            has_multipoles=bool(setup.line_of_sight),
            shot_noise=subtracted_noise(self.plan.window, findings.shot_noise, setup.tracers),
            reliable=reliable_rows(findings, rows),
            theory_weight=rows.theory_weight,
        )
        return table.of_pair((self.field, self.field))

    def _super_sample(self, responses: RowResponses) -> np.ndarray:
        """Equation (S2), and for a catalogue (S3) too."""
        plan, window = self.plan, self.plan.window
        matrix = super_sample_term(responses, plan.long_modes, plan.following)
        if plan.fit.setup.tracers and window.long_modes is not None:
            count_noise = window.count_noise(self.findings.shot_noise or 0.0)
            matrix += count_noise_term(self.rows.power, count_noise, plan.following)
        return matrix

    def finished(self, covariance: Covariance) -> Covariance:
        covariance = with_errors(with_details(covariance, self._details()))
        checks = diagnose(covariance, self.findings, self.plan, has_fields=self.field != UNNAMED)
        return fitted_to(self.spectrum, covariance.with_checks(*checks))

    def _details(self) -> PowerDetails:
        findings, plan = self.findings, self.plan
        bias = findings.responses.bias if findings.responses else None
        growth_rate = findings.responses.growth_rate if findings.responses else None
        return PowerDetails(
            method=plan.fit.method,
            legs=plan.fit.estimator.legs,
            shrunk=plan.fit.shrinks,
            setup=plan.fit.setup,
            fits=findings.fits,
            observed=self.observed.with_table_of(plan.fit.linear if plan.window.footprint else None),
            connected_source=self.connected.source,
            window_variance=float(plan.long_modes[POWER, POWER]),
            independence=self.gaussian.independence,
            local_mean=plan.local_mean,
            window=plan.window if plan.window.overlaps else None,
            axes=min(len(box.views) for box in findings.boxes),
            shot_noise=findings.shot_noise,
            response_two_leg=None if findings.two_leg is None else self.rows.whole_carry @ findings.two_leg.a0,
            bias=bias.value if bias else None,
            bias_error=bias.error if bias else None,
            growth_rate=growth_rate.value if growth_rate else None,
            growth_rate_error=growth_rate.error if growth_rate else None,
            views=(self.view(),),
        )

    def view(self) -> View:
        plan = self.plan
        return view_of(plan, subtracted_noise(plan.window, self.findings.shot_noise, plan.fit.setup.tracers))


def view_of(plan: CovariancePlan, shot_noise: float) -> View:
    """For a spectrum that is less this noise."""
    window, setup = plan.window, plan.fit.setup
    lattice = None
    if is_the_box(window, setup):
        lattice = Wavevectors(np.full(3, setup.fundamental), np.eye(3)[[setup.axis]])
    return View.through(window, plan.k_edges[-1], window.power_scale, shot_noise, plan.local_mean, lattice)
