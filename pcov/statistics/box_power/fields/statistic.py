"""The joint covariance of the spectra of a box's named fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pcov.config.request import Request
from pcov.progress import log
from pcov.sources.box.common_setup import common_setups
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup
from pcov.sources.box.keys import own_windows
from pcov.sources.box.measurement import Setup
from pcov.sources.named_fields import one_spectrum
from pcov.statistics.box_power.checks.bin_checks import aliasing
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.plan import JointPlan
from pcov.statistics.box_power.fields.terms import FieldsInference
from pcov.statistics.box_power.terms import BoxInference
from pcov.statistics.power.statistic import PowerStatistic


class FieldsPower(PowerStatistic):
    label = "power of fields"
    takes = JointMeasurement

    def check_ahead(self, setup: Mapping[str, Setup], count: int | None, request: Request) -> list[str]:
        if count is not None:
            _plan(setup, count, request)
        check = aliasing(joint_setup(list(setup.values())))
        return [] if check.passed else [check.verdict]

    def infer(self, measurements: Sequence[JointMeasurement], request: Request) -> BoxInference | FieldsInference:
        """Each field is fitted alone first, for its bias and its checks. One field keeps that physics."""
        plan = _plan(common_setups(measurements), len(measurements), request)
        log.debug("fitting %d boxes of %s", len(measurements), ", ".join(plan.fields))
        of_each = {}
        for name, own_plan in plan.fields.items():
            boxes = [box.fields[name] for box in measurements]
            of_each[name] = replace(BoxInference.of(boxes, own_plan, request.mapper, request.keep), field=name)
        if len(of_each) == 1:
            return next(iter(of_each.values()))
        findings = JointFindings.of(
            measurements, {name: each.findings for name, each in of_each.items()}, plan.joint.fit
        )
        return FieldsInference.of(findings, of_each, plan)


def _plan(setups: Mapping[str, Setup], boxes: int, request: Request) -> JointPlan:
    if request.settings.covariance.spectrum:
        raise one_spectrum("`spectrum`")
    if len(setups) > 1 and request.has_randoms:
        raise own_windows("`randoms`")
    setup = joint_setup(list(setups.values()))
    linear = request.linear_power(setup.redshift, setup.tracers)
    return JointPlan.checked(setups, boxes, request.settings.fit, request.target_of_boxes(setup.axis), linear)
