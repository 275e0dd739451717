"""From measurements to a covariance: the fit, then the three terms, then the diagnostics."""

from collections.abc import Sequence
from dataclasses import replace

from pcov.covariance.assemble import assemble
from pcov.covariance.covariance_plan import CovariancePlan
from pcov.covariance.result import Covariance
from pcov.diagnostics.diagnose import diagnose
from pcov.inference.findings import fit_suite
from pcov.inference.fit import Fit
from pcov.parallel.pool import Mapper
from pcov.spectra.measurement import Measurement


def analyse(
    measurements: Sequence[Measurement], plan: CovariancePlan, mapper: Mapper = map, sampled: Fit | None = None
) -> Covariance:
    findings = fit_suite(measurements, plan.fit, mapper, sampled)
    covariance = assemble(findings, plan)
    return replace(covariance, diagnostics=diagnose(covariance, findings, plan))
