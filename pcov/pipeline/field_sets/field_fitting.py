"""From the stored measurements of several fields to covariance.h5, and whether a new fit would still give that."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from pcov.analysis import analyse_fields
from pcov.config import FieldsConfig
from pcov.core.covariance import Covariance
from pcov.errors import PcovError
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.fitting import keep_result, usable
from pcov.pipeline.fitting.currency import changed_settings, marked_outdated, settings_to_keep
from pcov.pipeline.fitting.reuse import kept_linear_power, kept_survey
from pcov.pipeline.fitting.superseded import superseded
from pcov.pipeline.status import Status
from pcov.progress import log
from pcov.sources.box.common_setup import common_setups
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup
from pcov.sources.box.measurement import Setup
from pcov.sources.box.pairing import field_statuses, paired
from pcov.statistics.box_power.fields.plan import JointPlan
from pcov.store.covariance_file import load
from pcov.store.joint_file import load_joint


def overview_of_fields(config: FieldsConfig) -> list[Status]:
    return field_statuses(config, paired(config).boxes)


def joint_plan(config: FieldsConfig, setups: Mapping[str, Setup], boxes: int) -> JointPlan:
    setup = joint_setup(list(setups.values()))
    target, linear = kept_survey(config, setup), kept_linear_power(config, setup.redshift, setup.tracers)
    return JointPlan.checked(setups, boxes, config.fit, target, linear)


def _measurement_of(config: FieldsConfig, done: Status) -> JointMeasurement:
    """With the redshift that it has now, and the bins that are wanted."""
    assert done.setup is not None
    box, redshift = load_joint(ledger_of(config).measurement(done.name)).with_bins(done.setup.bins), done.setup.redshift
    fields = {
        name: dataclasses.replace(f, setup=dataclasses.replace(f.setup, redshift=redshift))
        for name, f in box.fields.items()
    }
    return dataclasses.replace(box, fields=fields)


def fit_fields(config: FieldsConfig, allow_incomplete: bool = False) -> Covariance:
    done, incomplete = usable(config, overview_of_fields(config), allow_incomplete)
    boxes = [_measurement_of(config, each) for each in done]
    plan, settings = joint_plan(config, common_setups(boxes), len(boxes)), settings_to_keep(config)
    log.debug("fitting %d boxes of %s", len(boxes), ", ".join(plan.fields))
    covariance = analyse_fields(boxes, plan)
    return keep_result(
        config, dataclasses.replace(covariance, diagnostics=covariance.diagnostics + incomplete), settings
    )


def stored_joint_result(config: FieldsConfig) -> Covariance:
    """covariance.h5, with a warning if anything that went into it has changed since."""
    covariance = load(ledger_of(config).covariance)
    return marked_outdated(
        covariance, _changes(config, covariance) if covariance.pairs else ["its inputs became fields"]
    )


def _changes(config: FieldsConfig, covariance: Covariance) -> Iterator[str]:
    yield from superseded(covariance, config.recorded())
    yield from changed_settings(config, covariance, ("theory", "fit", "covariance"))
    try:
        found = overview_of_fields(config)
    except PcovError as error:
        log.warning("the boxes could not be compared with those that were fitted: %s", error)
        return
    incomplete = any(check.name == "complete" for check in covariance.diagnostics)
    now = {each.name: each for each in found if each.state == "done" or not incomplete}
    if set(now) != set(covariance.boxes) or any(each.state != "done" for each in now.values()):
        yield "its boxes changed (`pcov status` says how)"
        return
    for name, fitted in zip(covariance.boxes, covariance.observed.box_power, strict=True):
        box = _measurement_of(config, now[name])
        same = set(covariance.pairs) <= set(box.pairs) and box.power.shape == fitted.shape
        if not (same and np.allclose(box.power, fitted, rtol=1e-5, atol=1e-5 * np.abs(fitted).max())):
            yield f"{name} was measured again"
            return
