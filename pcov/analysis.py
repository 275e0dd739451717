"""From measurements to a covariance: the fit, then the three terms, then the diagnostics."""

from collections.abc import Sequence
from dataclasses import replace

from pcov.covariance.assemble import assemble
from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance
from pcov.diagnostics.diagnose import diagnose
from pcov.inference.fit import Fit
from pcov.inference.fitted import fit_suite
from pcov.mapper import Mapper
from pcov.spectra.measurement import Measurement


def analyse(
    measurements: Sequence[Measurement], plan: Plan, mapper: Mapper = map, sampled: Fit | None = None
) -> Covariance:
    fitted = fit_suite(measurements, plan.fit, mapper, sampled)
    covariance = assemble(fitted, plan)
    return replace(covariance, diagnostics=diagnose(covariance, fitted, plan))
