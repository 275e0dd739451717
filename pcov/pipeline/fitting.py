"""The one fit: from measurements to a covariance, for the command and for Python."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pcov.config import ConfigFile
from pcov.config.request import FILE_KEYS, Request
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.origin import ResultOrigin
from pcov.core.statistic import covariance_of
from pcov.errors import PcovError
from pcov.parallel.mapping import map_on
from pcov.parallel.pool import Pool
from pcov.pipeline.job_set import JobSet, Status, log_what_is_gone
from pcov.progress import listing, log
from pcov.sources.registry import kind_of
from pcov.statistics.registry import statistic_for
from pcov.store.exports import default_exports
from pcov.store.ledger import Ledger
from pcov.store.results import save_result

INCOMPLETE = "complete"  # the check that a result fails if it went without some of its set


def fitted(measurements: Sequence[Any], request: Request) -> Covariance:
    statistic = statistic_for(request.settings.covariance.wanted_statistic, kind_of(measurements))
    covariance = covariance_of(statistic, measurements, statistic.infer(measurements, request))
    covariance = replace(covariance, settings=request.settings.recorded())
    origin = ResultOrigin(statistic.revision, in_effect=statistic.in_effect(covariance.settings, covariance))
    return replace(covariance, origin=origin)


def fit(config: ConfigFile, pool: Pool, allow_incomplete: bool = False) -> Covariance:
    """From the stored measurements to covariance.h5."""
    found = JobSet(config)
    source, ledger = found.source, found.ledger
    done, incomplete = usable(found, allow_incomplete)
    measurements = [each.measurement for each in done]
    analysis = source.analysis(measurements, [each.origin for each in done])
    request = Request(analysis, config.root, ledger.kept, partial(map_on, pool, "fitting"))
    # Before the long work, during which a table could be replaced.
    digests = {key: request.digest(key) for key in FILE_KEYS}

    covariance = fitted(measurements, request).with_checks(*incomplete)
    origin = replace(
        covariance.origin,
        in_effect=covariance.origin.in_effect | source.in_effect(measurements[0]),
        digests=digests,
        stamps={each.name: each.origin.stamp for each in done},
    )
    provenance = {"configuration": ledger.relative(config.path), "digests": digests}
    covariance = replace(covariance, settings=config.recorded() | {"provenance": provenance}, origin=origin)
    _keep(ledger, covariance)
    return covariance


def usable(found: JobSet, allow_incomplete: bool = False) -> tuple[list[Status], list[Diagnostic]]:
    """Those of the set that can be used, and a warning if that is not all of them."""
    statuses, noun = list(found.statuses()), found.source.noun
    done = [each for each in statuses if each.state == "done"]
    lacking = [each for each in statuses if each.state != "done"]
    log_what_is_gone(done, noun)
    if not lacking:
        return done, []
    if all(each.state == "missing" for each in statuses):
        raise PcovError(f"{found.ledger.folder} holds no measurements of these {noun}: run `pcov measure` first")
    states = listing([f"{each.name} is {each.state}" for each in lacking])
    summary = f"only {len(done)} of the {len(statuses)} {noun} are measured ({states})"
    # Simulations that are still arriving do not hold up the fit of a run that finished.
    new = {each.name for each in lacking if each.state == "missing"} - set(found.manifest.boxes)
    if found.manifest.paths == found.config.patterns and len(new) == len(lacking):
        summary += f", as {len(new)} {noun} appeared after `pcov measure`"
    elif not (allow_incomplete and done):
        go_on = ", or go on without them with --allow-incomplete" if done else ""
        raise PcovError(f"{summary}; `pcov status` says why. Run `pcov measure`{go_on}")
    return done, [Diagnostic(INCOMPLETE, False, f"The set is incomplete: {summary}.")]


def _keep(ledger: Ledger, covariance: Covariance) -> None:
    """Nothing made from an earlier result may pass for the new one's. Exports are kept: an analysis may rest on one."""
    earlier = ledger.covariance.read_bytes() if ledger.covariance.is_file() else None
    save_result(ledger.covariance, covariance)
    if ledger.covariance.read_bytes() == earlier:
        return
    if ledger.report.exists() or (ledger.folder / "figures").exists():
        from pcov.report.result_page import report_files

        if files := [file for file in report_files(ledger.report) if file.is_file()]:
            for file in files:
                file.unlink(missing_ok=True)
            log.debug("removed the earlier result's report and figures")
    if exports := default_exports(ledger.covariance):
        (folder := ledger.folder / "outdated").mkdir(exist_ok=True)
        for file in exports:
            file.replace(folder / file.name)
        log.info("moved the earlier result's exports to %s", folder)
