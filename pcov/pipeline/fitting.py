"""From the stored measurements to covariance.h5, and from that to the report."""

import dataclasses
from functools import partial
from pathlib import Path

from pcov.config import Config
from pcov.covariance.assemble import assemble
from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance
from pcov.errors import PcovError, SettingsError
from pcov.inference.suite import common_setup
from pcov.parallel.pool import Pool
from pcov.pipeline.progress import log, map_on
from pcov.pipeline.status import ledger_of, statuses
from pcov.spectra.measurement import Setup
from pcov.store import covariance as stored_covariance
from pcov.store.measurement import load_measurement


def plan_for(config: Config, setup: Setup, boxes: int) -> Plan:
    if config.fit.disconnected not in (None, "data-only") and not config.theory.fiducial_power:
        raise SettingsError(
            f'fit.disconnected = "{config.fit.disconnected}" needs a fiducial spectrum: set theory.fiducial_power'
        )
    survey = config.covariance.survey(config.root)
    return Plan.checked(setup, boxes, config.fit, survey, config.linear_power(setup.redshift))


def fit(config: Config, pool: Pool) -> Covariance:
    ledger = ledger_of(config)
    manifest = ledger.read_manifest()
    if manifest is None:
        raise PcovError(f"{ledger.folder} holds no measurements: run `pcov measure` first")
    for status in statuses(config, manifest[1]):
        if status.state != "done":
            raise PcovError(f"{status.name} is {status.state}: run `pcov measure`")
    measurements = [load_measurement(ledger.measurement(name)) for name in manifest[1]]
    plan = plan_for(config, common_setup(measurements), len(measurements))
    log.info("fitting %d boxes by %s", len(measurements), plan.method)
    covariance = assemble(measurements, plan, partial(map_on, pool, "fitting pairs of bins"))
    covariance = dataclasses.replace(covariance, settings=config.model_dump(mode="json", exclude_none=True))
    stored_covariance.save(ledger.covariance, covariance)
    return covariance


def report(config: Config) -> Path:
    from pcov.report.page import write_report

    ledger = ledger_of(config)
    write_report(stored_covariance.load(ledger.covariance), ledger.report)
    return ledger.report
