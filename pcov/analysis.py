"""From measurements to a covariance: the fit, then the three terms, then the diagnostics."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pcov.core.covariance import Covariance
from pcov.parallel.pool import Mapper
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measurement import Measurement
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.box_power.checks.diagnose import diagnose
from pcov.statistics.box_power.checks.fit_checks import DRIFT
from pcov.statistics.box_power.fields.checks import diagnose_fields
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.plan import JointPlan
from pcov.statistics.box_power.fields.terms import assemble_pairs
from pcov.statistics.box_power.findings import Findings, fit_suite
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.box_power.terms import assemble
from pcov.statistics.power.fit import Fit
from pcov.statistics.survey_power.checks import diagnose_surveys
from pcov.statistics.survey_power.details import combined
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.plan import SurveyPlan
from pcov.statistics.survey_power.terms import CapTerms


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
