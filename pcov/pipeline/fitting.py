"""From the stored measurements to covariance.h5, and from that to the report."""

import dataclasses
from functools import partial
from pathlib import Path

from pcov.config import Config
from pcov.covariance.assemble import assemble
from pcov.covariance.plan import Plan
from pcov.covariance.result import Covariance, Diagnostic
from pcov.errors import PcovError, SettingsError
from pcov.inference.suite import common_setup
from pcov.parallel.pool import Pool
from pcov.pipeline.progress import listing, log, map_on
from pcov.pipeline.status import boxes_on_disk, ledger_of, statuses
from pcov.spectra.measurement import Measurement, Setup
from pcov.store import covariance as stored_covariance
from pcov.store.measurement import load_measurement


def plan_for(config: Config, setup: Setup, boxes: int) -> Plan:
    if config.fit.disconnected not in (None, "data-only") and not config.theory.fiducial_power:
        raise SettingsError(
            f'fit.disconnected = "{config.fit.disconnected}" needs a fiducial spectrum: set theory.fiducial_power'
        )
    survey = config.covariance.survey(config.root)
    return Plan.checked(setup, boxes, config.fit, survey, config.linear_power(setup.redshift))


def _measured_boxes(config: Config, allow_incomplete: bool) -> tuple[list[str], tuple[Diagnostic, ...]]:
    """The boxes of the manifest that can be used, and a warning if that is not all of them."""
    ledger = ledger_of(config)
    manifest = ledger.read_manifest()
    if manifest is None:
        raise PcovError(f"{ledger.folder} holds no measurements: run `pcov measure` first")
    patterns, names = manifest
    on_disk = boxes_on_disk(config)
    if on_disk and patterns != config.input.paths and set(on_disk) != set(names):
        raise PcovError("input.paths has changed since the boxes were measured: run `pcov measure` again")
    if added := sorted(set(on_disk or ()) - set(names)):
        log.warning("%d boxes appeared after `pcov measure` and are not used: %s", len(added), listing(added))
    found = statuses(config, names)
    done = [status.name for status in found if status.state == "done"]
    if len(done) == len(names):
        return done, ()
    lacking = [f"{status.name} is {status.state}" for status in found if status.state != "done"]
    summary = f"only {len(done)} of the {len(names)} boxes are measured ({listing(lacking)})"
    if not (allow_incomplete and done):
        go_on = ", or go on without them with --allow-incomplete" if done else ""
        raise PcovError(f"{summary}; `pcov status` says why. Run `pcov measure`{go_on}")
    return done, (Diagnostic("complete", False, f"The set is incomplete: {summary}."),)


def stored_measurements(
    config: Config, allow_incomplete: bool = False
) -> tuple[list[Measurement], tuple[Diagnostic, ...]]:
    names, incomplete = _measured_boxes(config, allow_incomplete)
    return [load_measurement(ledger_of(config).measurement(name)) for name in names], incomplete


def fit(config: Config, pool: Pool, allow_incomplete: bool = False) -> Covariance:
    measurements, incomplete = stored_measurements(config, allow_incomplete)
    plan = plan_for(config, common_setup(measurements), len(measurements))
    log.info("fitting %d boxes by %s", len(measurements), plan.method)
    if plan.linear:
        log.info("linear power: %s", plan.linear.name)
    covariance = assemble(measurements, plan, partial(map_on, pool, "fitting pairs of bins"))
    covariance = dataclasses.replace(
        covariance,
        diagnostics=covariance.diagnostics + incomplete,
        settings=config.recorded(),
    )
    stored_covariance.save(ledger_of(config).covariance, covariance)
    return covariance


def stored_result(config: Config) -> Covariance:
    """covariance.h5, with a warning if the configuration has moved on since it was fitted."""
    covariance, wanted = stored_covariance.load(ledger_of(config).covariance), config.recorded()
    # Only keys that both know: a later release's new defaults change nothing.
    changed = [
        f"{section}.{key}"
        for section in ("input", "bins", "theory", "fit", "covariance")
        for key, value in covariance.settings.get(section, {}).items()
        if wanted[section].get(key, value) != value
    ]
    if not changed:
        return covariance
    verdict = f"This result was fitted before {listing(changed)} changed in the configuration: run `pcov run` again."
    log.warning("%s", verdict)
    return dataclasses.replace(covariance, diagnostics=(*covariance.diagnostics, Diagnostic("current", False, verdict)))


def report(config: Config) -> Path:
    from pcov.report.page import write_report

    ledger = ledger_of(config)
    write_report(stored_result(config), ledger.report)
    return ledger.report
