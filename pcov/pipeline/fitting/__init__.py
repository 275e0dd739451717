"""From the stored measurements to covariance.h5, and from that to the report."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pcov.analysis import analyse
from pcov.config import Config, ConfigFile
from pcov.config.theory_keys import fiducial_for
from pcov.core.covariance import Covariance, Diagnostic
from pcov.errors import PcovError, SettingsError
from pcov.parallel.pool import Pool
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.fitting.currency import settings_to_keep
from pcov.pipeline.fitting.reuse import earlier_sampling, kept_linear_power, kept_survey, sampling_digest
from pcov.pipeline.status import Status, measurement_of, overview
from pcov.progress import listing, log, map_on
from pcov.sources.box.as_read import with_field_of
from pcov.sources.box.common_setup import common_setup, two_leg_only
from pcov.sources.box.measurement import Measurement, Setup
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.power.own_spectrum.beside import fitted_to
from pcov.statistics.power.own_spectrum.wanted import for_boxes
from pcov.store import covariance_file as stored_covariance
from pcov.store.exports import OUTDATED, default_exports
from pcov.store.ledger import Ledger


def plan_for(config: Config, setup: Setup, boxes: int, two_legs_alone: Sequence[str] = ()) -> CovariancePlan:
    if config.fit.disconnected not in (None, "data-only") and not config.theory.fiducial_power:
        raise SettingsError(
            f'fit.disconnected = "{config.fit.disconnected}" needs a fiducial spectrum: set theory.fiducial_power'
        )
    survey, linear = kept_survey(config, setup), kept_linear_power(config, setup.redshift, setup.tracers)
    survey = for_boxes(config.covariance.own_spectrum(config.root), survey, config.covariance, setup)
    return CovariancePlan.checked(FitPlan.checked(setup, boxes, config.fit, linear, two_legs_alone), survey)


def usable(
    config: ConfigFile, found: list[Status], allow_incomplete: bool, noun: str = "boxes"
) -> tuple[list[Status], tuple[Diagnostic, ...]]:
    """The boxes of the set that can be used, and a warning if that is not all of them."""
    ledger = ledger_of(config)
    done, lacking = [box for box in found if box.state == "done"], [box for box in found if box.state != "done"]
    if not lacking:
        return done, ()
    if all(box.state == "missing" for box in found):
        raise PcovError(f"{ledger.folder} holds no measurements of these {noun}: run `pcov measure` first")
    states = listing([f"{box.name} is {box.state}" for box in lacking])
    summary = f"only {len(done)} of the {len(found)} {noun} are measured ({states})"
    # Simulations that are still arriving do not hold up the fit of a run that finished.
    manifest = ledger.read_manifest()
    new = {box.name for box in lacking if box.state == "missing"} - set(manifest.boxes)
    if manifest.paths == config.input.paths and len(new) == len(lacking):
        summary += f", as {len(new)} {noun} appeared after `pcov measure`"
    elif not (allow_incomplete and done):
        go_on = ", or go on without them with --allow-incomplete" if done else ""
        raise PcovError(f"{summary}; `pcov status` says why. Run `pcov measure`{go_on}")
    return done, (Diagnostic("complete", False, f"The set is incomplete: {summary}."),)


def stored_measurements(
    config: Config, allow_incomplete: bool = False
) -> tuple[list[Measurement], tuple[Diagnostic, ...]]:
    done, incomplete = usable(config, overview(config), allow_incomplete)
    return [measurement_of(config, box) for box in done], incomplete


def fit(config: Config, pool: Pool, allow_incomplete: bool = False) -> Covariance:
    measurements, incomplete = stored_measurements(config, allow_incomplete)
    setup = common_setup(measurements)
    fiducial_for(config.fiducial_power(), setup)  # the redshift may have been given since the measuring
    plan = plan_for(with_field_of(config, measurements[0].name), setup, len(measurements), two_leg_only(measurements))
    settings = settings_to_keep(config, measurements)  # before the long work, during which a table could be replaced
    log.debug("fitting %d boxes by %s, with legs = %d", len(measurements), plan.fit.method, plan.fit.estimator.legs)
    if plan.fit.linear:
        log.debug("linear power: %s", plan.fit.linear.name)
    settings["provenance"]["sampling"] = digest = sampling_digest(measurements, plan.fit)
    if sampled := earlier_sampling(config, plan.fit, digest):
        log.debug("the sampled fit is kept, as nothing in it has changed")
    covariance = analyse(measurements, plan, partial(map_on, pool, "fitting pairs of bins"), sampled)
    covariance = fitted_to(config.covariance.own_spectrum(config.root), covariance)
    return keep_result(
        config, dataclasses.replace(covariance, diagnostics=covariance.diagnostics + incomplete), settings
    )


def keep_result(config: ConfigFile, covariance: Covariance, settings: dict[str, Any]) -> Covariance:
    ledger, covariance = ledger_of(config), dataclasses.replace(covariance, settings=settings)
    earlier = ledger.covariance.read_bytes() if ledger.covariance.is_file() else None
    stored_covariance.save(ledger.covariance, covariance)
    if ledger.covariance.read_bytes() != earlier:
        _clear_away_earlier(ledger)
    return covariance


def _clear_away_earlier(ledger: Ledger) -> None:
    """Nothing made from an earlier result may pass for the new one's. Exports are kept: an analysis may rest on one."""
    if ledger.report.exists() or (ledger.folder / "figures").exists():
        from pcov.report.page import report_files

        if files := [file for file in report_files(ledger.report) if file.is_file()]:
            for file in files:
                file.unlink(missing_ok=True)
            log.debug("removed the earlier result's report and figures")
    if exports := default_exports(ledger.covariance):
        (folder := ledger.folder / "outdated").mkdir(exist_ok=True)
        for file in exports:
            file.replace(folder / file.name)
        log.info("moved the earlier result's exports to %s", folder)


def report(config: ConfigFile, covariance: Covariance, pool: Pool) -> Path:
    from pcov.report.page import write_report

    ledger = ledger_of(config)
    for check in covariance.diagnostics:
        if check.name == OUTDATED:
            log.warning("%s", check.verdict)
    write_report(covariance, ledger.report, partial(map_on, pool, "drawing"))
    return ledger.report
