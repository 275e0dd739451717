"""Measuring the configured boxes that are not yet measured."""

import dataclasses
import logging
import os
from dataclasses import dataclass
from typing import Any

from pcov.binning import Bins
from pcov.config import Config, ConfigFile
from pcov.direction import lines_of_sight
from pcov.errors import InputError, PcovError, RunError, SettingsError
from pcov.formats.contents import StoredCatalogue, StoredSource
from pcov.formats.file_access import broken_link
from pcov.inputs.parts import open_source
from pcov.painting.mesh_stream import MeshStream
from pcov.parallel.group import SOLO, Group
from pcov.parallel.pool import Failure, Pool
from pcov.pipeline.box_set import box_set, ledger_of, name_in
from pcov.pipeline.measuring import preflight
from pcov.pipeline.ranks import MeshNeeds, ranks_per_mesh
from pcov.pipeline.status import Status, measuring_settings, statuses
from pcov.progress import listing, log, log_trace, tracked
from pcov.sources.box.as_read import record_of
from pcov.sources.box.measurement import Measurement, Setup
from pcov.sources.box.measuring.estimators import measure_along
from pcov.sources.box.reading.box import Box, require_like_weights
from pcov.sources.box.reading.objects import ObjectReader
from pcov.sources.box.reading.streams import stream_of
from pcov.store.atomic import remove_abandoned
from pcov.store.ledger import fingerprint
from pcov.store.measurement_file import save_measurement
from pcov.theory.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class BoxJob:
    name: str
    box: Box
    setup: Setup
    fiducial: Spectrum | None


@dataclass(frozen=True, eq=False)
class Reading:
    """What was learnt of a box's files as they were read."""

    fingerprint: str
    found: str
    account: str
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, stream: MeshStream, mark: str) -> "Reading":
        return cls(mark, stream.found, stream.account, tuple(stream.doubts))

    def log(self, name: str, first: bool) -> None:
        """The first box speaks for the rest."""
        if self.account:
            log.log(logging.INFO if first else logging.DEBUG, "%s: %s", name, self.account)
        for doubt in self.doubts:
            log.warning("%s", doubt)


def measure_box(job: BoxJob, group: Group = SOLO) -> tuple[Measurement, Reading]:
    try:
        # Taken first: a file that is replaced while being read must not look measured.
        mark = fingerprint(job.box.source.files)
        axes = lines_of_sight(job.box.options.line_of_sight)
        streams = {axis: stream_of(job.box.along(axis), group, job.setup.bins.soft_reach) for axis in axes}
        measurement = measure_along(axes, lambda view: streams[view.line_of_sight], job.setup, job.fiducial, group)
    except OSError as error:
        raise InputError(f"{job.box.source.path} cannot be read ({error}): copy or write it again") from None
    return dataclasses.replace(measurement, name=job.name), Reading.of(streams[job.setup.line_of_sight], mark)


def measure(
    config: Config,
    pool: Pool,
    ranks: int | None = None,
    shard: tuple[int, int] = (0, 1),
    fit_follows: bool = False,
    upgrade: bool = False,
) -> None:
    """Shard (I, N) takes every Nth box from the Ith. A bad box is reported once the good ones are stored.

    `upgrade` also takes the boxes that hold less than they would now, if they are still on disk.
    """
    ledger = ledger_of(config)
    names = box_set(config)
    preflight.refuse_paired_fixed(config, names)
    found = statuses(config, names[shard[0] :: shard[1]])
    if upgrade:
        found = [_upgraded(config, status, len(names)) for status in found]
    setups = {status.name: status.setup for status in found if status.setup}
    fiducial = config.fiducial_power()
    jobs, failures, deleted = [], {}, {}
    for status in (status for status in found if status.state != "done"):
        name = status.name
        if ledger.measurement(name).exists() and not os.path.exists(config.located(name)):
            deleted[name] = Failure(cannot_be_measured_again(config, status))
            continue
        try:
            source = opened(config, name)
        except InputError as error:
            failures[name] = Failure(error)
            continue
        box = Box.of(source, config.input, config.theory.cosmology, config.bins.hard)
        setups[name] = preflight.setup_of(box, config, setups, len(names))
        jobs.append(BoxJob(name, box, setups[name], fiducial))
    require_like_weights([job.box for job in jobs])
    if jobs:
        log.info("%s: %s", jobs[0].name, jobs[0].box.describe())
        ranks = ranks_per_mesh(pool, MeshNeeds.of_box(jobs[0].box, jobs[0].setup), len(jobs), ranks)
    if setups:
        preflight.check_ahead(config, next(iter(setups.values())), fiducial, len(names) if fit_follows else None)

    ledger.write_manifest(config.input.paths, names, config.input.exclude)
    remove_abandoned(ledger.measurements)
    for name, failure in failures.items():
        ledger.record_failure(name, str(failure.error))
    failures |= deleted  # not recorded, so that `pcov status` goes on saying what changed
    already = len(found) - len(jobs) - len(failures)
    log.info("boxes: %d to measure, %d already measured, %d unreadable", len(jobs), already, len(failures))
    if jobs:
        failures |= _run_jobs(config, jobs, pool, ranks or 1)
    if failures:
        raise first_failure(failures, len(found))


def _upgraded(config: Config, status: Status, boxes: int) -> Status:
    if (setup := status.setup) is None:
        return status
    wanted = Bins.for_mesh(setup.box_size, setup.nmesh, config.bins.soft, config.bins.hard, boxes)
    if not status.two_leg_only and len(setup.bins.soft) >= len(wanted.soft):
        return status
    if os.path.exists(config.located(status.name)):
        return Status(status.name, "stale")
    kept = "the two-leg estimator alone" if status.two_leg_only else "its fewer soft modes"
    log.warning("%s was deleted, so it keeps %s: restore it, or exclude it", status.name, kept)
    return status


def opened(config: Config, name: str) -> StoredSource:
    if fault := broken_link(config.located(name)):
        raise InputError(fault)
    source = open_source(config.located(name), config.input.dataset)
    if isinstance(source, StoredCatalogue):
        ObjectReader.of(source, config.input)  # a table that lacks a column costs only its own box
    return source


def cannot_be_measured_again(config: ConfigFile, status: Status) -> InputError:
    return InputError(
        f"{config.located(status.name)} was deleted, and its measurement cannot be used ({status.reason}): undo that "
        "change, restore the box, or add it to input.exclude"
    )


def _run_jobs(config: Config, jobs: list[BoxJob], pool: Pool, ranks: int) -> dict[str, Failure]:
    settings, ledger = measuring_settings(config), ledger_of(config)
    failures, kinds = {}, set[str]()
    for index, result in tracked(pool.results(measure_box, jobs, ranks), len(jobs), "measuring"):
        job = jobs[index]
        if isinstance(result, Failure):
            if isinstance(result.error, SettingsError):
                raise result.error
            failures[job.name] = result
            ledger.record_failure(job.name, str(result.error))
            continue
        measurement, reading = result
        save_measurement(
            ledger.measurement(job.name), measurement, origin_of(config, job.name, job.box, reading, settings)
        )
        ledger.clear_failure(job.name)
        reading.log(job.name, first=not kinds)
        if (kind := reading.found.partition(",")[0]) not in kinds:
            kinds.add(kind)
            say = log.debug if job.box.reader else log.info  # what a mesh holds is told from its values
            say("%s holds %s", job.name, reading.found)
    return failures


def origin_of(config: Config, name: str, box: Box, reading: Reading, settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "files": [name_in(config, name, file) for file in box.source.files],
        "fingerprint": reading.fingerprint,
        "settings": settings,
        "found": reading.found,
        "reading": record_of(box),
        "configuration": ledger_of(config).relative(config.path),
    }


def first_failure(failures: dict[str, Failure], boxes: int, noun: str = "boxes") -> PcovError | RunError:
    """One message. A fault that is not the user's goes first, and decides the exit status."""
    names = sorted(failures, key=lambda name: isinstance(failures[name].error, PcovError))
    first = failures[names[0]]
    log_trace(first)
    message = str(first.error) if isinstance(first.error, PcovError) else f"measuring {names[0]} failed: {first.error}"
    if len(names) > 1:
        message += f". {len(names) - 1} more failed ({listing(names[1:])}); `pcov status` gives each cause"
    if len(names) < boxes:
        message += f". The other {boxes - len(names)} {noun} are measured and kept"
    return type(first.error)(message)
