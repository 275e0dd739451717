"""The one loop that measures: it takes the jobs that are not done, shares them out, and stores each as it ends."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pcov.config import ConfigFile
from pcov.config.request import Request
from pcov.core.origin import Origin
from pcov.core.parts import PartMaker, parts_of_all
from pcov.core.source import Job, Measured
from pcov.errors import InputError, PcovError, RunError, SettingsError
from pcov.formats.atomic import remove_abandoned
from pcov.parallel.group import SOLO, Group
from pcov.parallel.mapping import log_trace
from pcov.parallel.pool import Failure, Pool
from pcov.pipeline.job_set import JobSet, Status, changed_file, log_what_is_gone
from pcov.pipeline.ranks import ranks_per_mesh
from pcov.progress import listing, log, tracked
from pcov.store.measurements import save_measurement

_KEPT: dict[str, Any] = {}  # what each job leaves for this process's next


@dataclass(frozen=True, eq=False)
class Task:
    job: Job
    parts: PartMaker


def run_task(task: Task, group: Group = SOLO) -> Measured:
    try:
        return task.job.measure(task.parts, group, _KEPT)
    except OSError as error:
        raise InputError(f"a file of {task.job.name} cannot be read ({error}): copy or write it again") from None


def measure(
    config: ConfigFile,
    pool: Pool,
    ranks: int | None = None,
    shard: tuple[int, int] = (0, 1),
    fit_follows: bool = False,
    upgrade: bool = False,
) -> None:
    """Shard (I, N) takes every Nth job from the Ith. A bad one is reported once the good ones are stored.

    `upgrade` also takes those that hold less than they would now, if their files remain.
    """
    found = JobSet(config)
    source, ledger = found.source, found.ledger
    statuses, like = _statuses(found, found.names[shard[0] :: shard[1]], upgrade)
    pending = [each for each in statuses if each.state != "done"]
    # These are not recorded as failures, so that `pcov status` goes on saying what changed.
    deleted = {each.name: Failure(_cannot_be_measured_again(found, each)) for each in pending if each.is_gone}
    jobs, unreadable = source.jobs([each.name for each in pending if not each.is_gone], like)
    if jobs:
        _check_ahead(found, jobs[0], fit_follows)
        needs = source.needs(jobs, is_alone=pool.size == 1 and ranks is None)
        ranks = ranks_per_mesh(pool, needs, len(jobs), ranks, source.noun) if needs else 1

    ledger.write_manifest(
        config.patterns, found.names, [each for keys in config.inputs.values() for each in keys.exclude]
    )
    remove_abandoned(ledger.measurements)
    failures = {name: Failure.of(error) for name, error in unreadable.items()}
    for name, failure in failures.items():
        ledger.record_failure(name, str(failure.error))
    failures |= deleted
    counts = len(jobs), len(statuses) - len(pending), len(failures)
    log.info("%s: %d to measure, %d already measured, %d unreadable", source.noun, *counts)
    _log_reasons([each for each in pending if each.name not in failures])
    if not fit_follows:  # the fit says so itself
        log_what_is_gone(statuses, source.noun)

    if jobs:
        failures |= _run(found, jobs, pool, ranks or 1)
    if failures:
        raise _first_failure(failures, len(statuses), source.noun)


def _statuses(found: JobSet, names: Sequence[str], upgrade: bool) -> tuple[list[Status], Any]:
    """Without their measurements; and the first of those, which new ones must be like."""
    statuses, like = [], None
    for status in found.statuses(names):
        if upgrade and status.could_gain and status.is_gone:
            log.warning("%s was deleted, so it keeps %s: restore it, or exclude it", status.name, status.could_gain)
        elif upgrade and status.could_gain:
            status = Status(status.name, "stale", f"it holds {status.could_gain}")
        like = like or status.measurement
        statuses.append(replace(status, measurement=None))
    return statuses, like


def _cannot_be_measured_again(found: JobSet, status: Status) -> InputError:
    return InputError(
        f"{found.deleted_files(status.name)[0]} was deleted, and its measurement cannot be used ({status.reason}): "
        "undo that change, restore the file, or add it to input.exclude"
    )


def _check_ahead(found: JobSet, job: Job, fit_follows: bool) -> None:
    settings = found.source.analysis([], []) if fit_follows else found.config
    request = Request(settings, found.config.root, found.ledger.kept)
    warnings = list[str]()
    for each in found.measured_for:
        is_fitted = fit_follows and each is found.statistic
        warnings += each.check_ahead(job.setup, len(found.names) if is_fitted else None, request)
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)


def _log_reasons(pending: Sequence[Status]) -> None:
    """Why any is measured again."""
    by_reason = defaultdict(list)
    for status in pending:
        if status.state != "missing":
            reason = status.reason.replace(status.name, "its file") if status.state == "stale" else "it failed before"
            by_reason[reason].append(status.name)
    for reason, names in by_reason.items():
        log.info("measuring %s again: %s", listing(names), reason)


def _run(found: JobSet, jobs: Sequence[Job], pool: Pool, ranks: int) -> dict[str, Failure]:
    config, source, ledger = found.config, found.source, found.ledger
    parts = partial(parts_of_all, [each.part_maker(config) for each in found.measured_for])
    tasks = [Task(job, parts) for job in jobs]
    failures, topics = {}, set[str]()
    try:
        for index, result in tracked(pool.results(run_task, tasks, ranks), len(tasks), "measuring"):
            job = jobs[index]
            # Its headers were read before it was queued, and may be another file's than its rows.
            if change := changed_file(config, job.inputs):
                result = Failure(InputError(f"{job.name} was not measured, as {change}, during this run: run it again"))
            if isinstance(result, Failure):
                if isinstance(result.error, SettingsError):
                    raise result.error
                failures[job.name] = result
                ledger.record_failure(job.name, str(result.error))
                continue
            origin = Origin(result.inputs, ledger.relative(config.path), source.revision, parts=found.parts)
            save_measurement(
                ledger.measurement(job.name), result.measurement, origin.stamped(source.in_effect(result.measurement))
            )
            ledger.clear_failure(job.name)
            for note in result.notes:
                log.log(logging.DEBUG if note.topic in topics else note.level, "%s", note.text)
                topics.add(note.topic)
    finally:
        _KEPT.clear()
    return failures


def _first_failure(failures: dict[str, Failure], count: int, noun: str) -> PcovError | RunError:
    """One message. A fault that is not the user's goes first, and decides the exit status."""
    names = sorted(failures, key=lambda name: isinstance(failures[name].error, PcovError))
    first = failures[names[0]]
    log_trace(first)
    message = str(first.error) if isinstance(first.error, PcovError) else f"measuring {names[0]} failed: {first.error}"
    if len(names) > 1:
        message += f". {len(names) - 1} more failed ({listing(names[1:])}); `pcov status` gives each cause"
    if len(names) < count:
        message += f". The other {count - len(names)} {noun} are measured and kept"
    return type(first.error)(message)
