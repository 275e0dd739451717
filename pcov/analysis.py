"""From measurements to a covariance: the fit, then the three terms, then the diagnostics."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pcov.covariance.assemble import assemble
from pcov.covariance.covariance_plan import CovariancePlan
from pcov.covariance.from_fields.joint_plan import JointPlan
from pcov.covariance.from_fields.joint_terms import assemble_pairs
from pcov.covariance.from_surveys.cap_terms import CapTerms
from pcov.covariance.from_surveys.combined import combined
from pcov.covariance.from_surveys.survey_plan import SurveyPlan
from pcov.covariance.result import Covariance
from pcov.diagnostics.data_checks import diagnose_surveys
from pcov.diagnostics.diagnose import diagnose
from pcov.diagnostics.field_checks import diagnose_fields
from pcov.diagnostics.fit_checks import DRIFT
from pcov.inference.across_fields.joint_findings import JointFindings
from pcov.inference.findings import Findings, fit_suite
from pcov.inference.fit import Fit
from pcov.inference.on_sky.cap_findings import CapFindings
from pcov.parallel.pool import Mapper
from pcov.spectra.measurement import Measurement
from pcov.spectra.several_fields.joint_measurement import JointMeasurement
from pcov.survey.observing.survey_measurement import SurveyMeasurement


def analyse_surveys(caps: Iterable[Sequence[SurveyMeasurement]], plan: SurveyPlan) -> Covariance:
    findings = [CapFindings.of(surveys, plan.linear, plan.options) for surveys in caps]
    covariance = combined([CapTerms.of(each, plan) for each in findings], plan)
    return replace(covariance, diagnostics=diagnose_surveys(covariance, findings, plan.linear))


def analyse(
    measurements: Sequence[Measurement], plan: CovariancePlan, mapper: Mapper = map, sampled: Fit | None = None
) -> Covariance:
    return _with_findings(measurements, plan, mapper, sampled)[0]


def _with_findings(
    measurements: Sequence[Measurement],
    plan: CovariancePlan,
    mapper: Mapper,
    sampled: Fit | None = None,
    has_fields: bool = False,
) -> tuple[Covariance, Findings]:
    """If the fit drifts with q, it is made again without its last spare soft bin."""
    findings = fit_suite(measurements, plan.fit, mapper, sampled)
    covariance = assemble(findings, plan)
    diagnostics = diagnose(covariance, findings, plan, has_fields)
    if any(each.name == DRIFT and not each.passed for each in diagnostics) and (
        fewer := plan.fit.without_a_spare_bin()
    ):
        return _with_findings(measurements, replace(plan, fit=fewer), mapper, has_fields=has_fields)
    return replace(covariance, diagnostics=diagnostics), findings


def analyse_fields(boxes: Sequence[JointMeasurement], plan: JointPlan, mapper: Mapper = map) -> Covariance:
    """Each field is analysed alone first, for its bias and its checks."""
    alone, of_each = {}, {}
    for name, own in plan.fields.items():
        alone[name], of_each[name] = _with_findings([box.fields[name] for box in boxes], own, mapper, has_fields=True)
    if len(alone) == 1:
        (covariance,) = alone.values()
        return replace(covariance, pairs=tuple(plan.pairs), pair=np.zeros(len(covariance.k), int))
    findings = JointFindings.of(boxes, of_each, plan.joint.fit)
    covariance = assemble_pairs(findings, plan.joint, alone)
    return replace(covariance, diagnostics=diagnose_fields(covariance, findings, plan.joint)).cut(pairs=plan.pairs)
