"""Measuring the configured boxes of several fields that are not yet measured."""

from dataclasses import dataclass

from pcov.config import FieldsConfig
from pcov.errors import InputError, SettingsError
from pcov.parallel.group import SOLO, Group
from pcov.parallel.pool import Failure, Pool
from pcov.pipeline.box_set import ledger_of
from pcov.pipeline.field_sets.field_fitting import joint_plan
from pcov.pipeline.measuring import Reading, first_failure, opened, origin_of, preflight
from pcov.pipeline.ranks import MeshNeeds, ranks_per_mesh
from pcov.pipeline.status import measuring_settings
from pcov.progress import log, tracked
from pcov.sources.box.joint_measurement import JointMeasurement, joint_setup
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.joint_estimator import in_common, measure_together
from pcov.sources.box.pairing import Files, field_statuses, paired
from pcov.sources.box.reading.box import Box, require_like_weights
from pcov.sources.box.reading.streams import stream_of
from pcov.statistics.box_power.checks.bin_checks import aliasing
from pcov.store.atomic import remove_abandoned
from pcov.store.joint_file import save_joint
from pcov.store.ledger import fingerprint


@dataclass(frozen=True, eq=False)
class FieldsJob:
    name: str
    files: Files
    boxes: dict[str, Box]
    setups: dict[str, Setup]


def measure_job(job: FieldsJob, group: Group = SOLO) -> tuple[JointMeasurement, dict[str, Reading]]:
    try:
        marks = {field: fingerprint(box.source.files) for field, box in job.boxes.items()}
        streams = {field: stream_of(box, group, job.setups[field].bins.soft_reach) for field, box in job.boxes.items()}
        measurement = measure_together(streams, job.setups, group, job.name)
    except OSError as error:
        raise InputError(f"a file of {job.name} cannot be read ({error}): copy or write it again") from None
    return measurement, {field: Reading.of(stream, marks[field]) for field, stream in streams.items()}


def measure_field_sets(
    config: FieldsConfig, pool: Pool, ranks: int | None, shard: tuple[int, int], fit_follows: bool
) -> None:
    """As for boxes of one field."""
    ledger, (boxes, how) = ledger_of(config), paired(config)
    log.info("the fields' files are paired %s, as in %s", how, _listed(next(iter(boxes.values()))))
    for field, own in config.fields.items():
        preflight.refuse_paired_fixed(own, [files[field] for files in boxes.values()])
    found = field_statuses(config, dict(list(boxes.items())[shard[0] :: shard[1]]))
    jobs, failures = [], dict[str, Failure]()
    earlier: dict[str, dict[str, Setup]] = {field: {} for field in config.fields}
    for name in (status.name for status in found if status.state != "done"):
        log.debug("box: %s", _listed(boxes[name]))
        try:
            sources = {field: opened(own, boxes[name][field]) for field, own in config.fields.items()}
        except InputError as error:
            failures[name] = Failure(error)
            continue
        each, setups = {}, {}
        for field, own in config.fields.items():
            each[field] = Box.of(sources[field], own.input, config.theory.cosmology, config.bins.hard)
            setups[field] = preflight.setup_of(each[field], own, earlier[field], len(boxes))
            earlier[field][boxes[name][field]] = setups[field]
        jobs.append(FieldsJob(name, boxes[name], each, in_common(setups)))
    for field in config.fields:
        require_like_weights([job.boxes[field] for job in jobs])
    if jobs:
        _check_ahead(config, jobs[0], len(boxes) if fit_follows else None)
        ranks = ranks_per_mesh(pool, MeshNeeds.of_fields(jobs[0].boxes, jobs[0].setups), len(jobs), ranks)

    excluded = [pattern for own in config.fields.values() for pattern in own.input.exclude]
    ledger.write_manifest(config.input.paths, list(boxes), excluded)
    remove_abandoned(ledger.measurements)
    already = len(found) - len(jobs) - len(failures)
    log.info("boxes: %d to measure, %d already measured, %d unreadable", len(jobs), already, len(failures))
    failures |= _run_jobs(config, jobs, pool, ranks or 1) if jobs else {}
    for name, failure in failures.items():
        ledger.record_failure(name, str(failure.error))
    if failures:
        raise first_failure(failures, len(found))


def _listed(files: Files) -> str:
    return ", ".join(f"{field} = {path}" for field, path in files.items())


def _check_ahead(config: FieldsConfig, job: FieldsJob, boxes_to_fit: int | None) -> None:
    for field, box in job.boxes.items():
        log.info("%s: %s", field, box.describe())
    if boxes_to_fit is not None:
        joint_plan(config, job.setups, boxes_to_fit)
    if not (check := aliasing(joint_setup(list(job.setups.values())))).passed:
        log.warning("%s", check.verdict)


def _run_jobs(config: FieldsConfig, jobs: list[FieldsJob], pool: Pool, ranks: int) -> dict[str, Failure]:
    ledger, failures = ledger_of(config), {}
    for index, result in tracked(pool.results(measure_job, jobs, ranks), len(jobs), "measuring"):
        job = jobs[index]
        if isinstance(result, Failure):
            if isinstance(result.error, SettingsError):
                raise result.error
            failures[job.name] = result
            continue
        measurement, readings = result
        origins = {
            field: origin_of(own, job.files[field], job.boxes[field], readings[field], measuring_settings(own))
            | {"name": job.files[field]}
            for field, own in config.fields.items()
        }
        save_joint(ledger.measurement(job.name), measurement, origins)
        ledger.clear_failure(job.name)
        for field, reading in readings.items():
            reading.log(f"{job.files[field]}, as {field}", first=index == 0)
    return failures
