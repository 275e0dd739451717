"""Measuring the configured surveys that are not yet measured."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pcov.config import SurveyConfig
from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.inputs.parts import open_source
from pcov.inputs.plain_table import PlainTable
from pcov.parallel.group import SOLO, Group
from pcov.parallel.pool import Failure, Pool
from pcov.pipeline.box_set import ledger_of, name_in
from pcov.pipeline.measuring import cannot_be_measured_again, first_failure
from pcov.pipeline.ranks import MeshNeeds, ranks_per_mesh
from pcov.pipeline.surveying.survey_analysis import survey_target
from pcov.progress import listing, log, tracked
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.meshes import WeightedChunk, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms, mesh_plan
from pcov.sources.survey.shifted_files import require_own_shifted, sharers_of_shifted
from pcov.sources.survey.source import RANDOMS_KEYS, SurveyPaths, survey_set, survey_settings, survey_statuses
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.sources.survey.stored import save_survey
from pcov.statistics.survey_power.plan import checked_k_edges, require_theory
from pcov.store.atomic import remove_abandoned
from pcov.store.ledger import fingerprint
from pcov.window.normalisation import UNCHOSEN
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.row_sample import SurveyRows
from pcov.window.reading.survey_files import SurveyFiles
from pcov.window.reading.survey_tables import SurveyColumns
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import NormalisationError

_TO_PLACE = 100_000  # randoms, which show well enough where a survey lies
_PEERS = 3  # surveys, with whose weights each is compared
_CUT_BOTH = "cut both with input.z_range"


@dataclass(frozen=True, eq=False)
class SurveyJob:
    config: SurveyConfig
    paths: SurveyPaths

    def files(self, key: str = "randoms") -> SurveyFiles:
        """With those randoms. Only the headers are read."""
        randoms = {os.path.realpath((table := self._table(each)).files[0]): table for each in getattr(self.paths, key)}
        keys, cosmology = self.config.input, self.config.theory.cosmology
        return SurveyFiles(keys, cosmology, [list(randoms.values())], [self._table(self.paths.name)], "input")

    def _table(self, name: str) -> PlainTable:
        source = open_source(self.config.located(name), self.config.input.dataset)
        if not isinstance(source, StoredCatalogue) or source.header.box_size:
            raise InputError(
                f"{source.path} is a periodic box, but input.randoms makes each input a survey. A mixture of boxes and "
                "surveys cannot be fitted: give each kind its own configuration"
            )
        return PlainTable(source)


@dataclass(frozen=True, eq=False)
class MeasuredSurvey:
    measurement: SurveyMeasurement
    origin: dict[str, Any]
    randoms_were_painted: bool


@dataclass(frozen=True, eq=False)
class _Ready:
    randoms: PaintedRandoms
    vetted: VettedRandoms
    weights_doubt: str | None


_READY: dict[str, _Ready] = {}  # the last randoms that this process painted


def measure_survey_job(job: SurveyJob, group: Group = SOLO) -> MeasuredSurvey:
    try:
        return _measured(job, group)
    except OSError as error:
        raise InputError(
            f"{job.paths.name} or its randoms cannot be read ({error}): copy or write them again"
        ) from None


def _measured(job: SurveyJob, group: Group) -> MeasuredSurvey:
    config, files = job.config, job.files()
    shifted = job.files("shifted_randoms") if job.paths.shifted_randoms else None
    # Taken first: a file that is replaced while being read must not look measured.
    marks = {file: fingerprint([file]) for file in (*files.files, *(shifted.files if shifted else ()))}
    galaxies = files.own_galaxies(refuse_radians=True)
    of_randoms = {file: marks[file] for table in files.randoms[0] for file in table.files}
    key = repr((of_randoms, survey_settings(config), config.theory.cosmology, group.size, group.rank))
    moved = shifted.randoms_sample(_TO_PLACE, refuse_radians=True, group=group)[0] if shifted else None
    if fresh := not all(group.gather(key in _READY)):
        _READY.clear()
        sample, rows = files.randoms_sample(MOST_USED, refuse_radians=True, group=group)
        doubts = (vetted := VettedRandoms.of(sample, _CUT_BOTH)).judge(galaxies, moved)
        randoms = _painted_randoms(job, files, sample, rows, galaxies, group)
        _READY[key] = _Ready(randoms, vetted, files.missing_fkp(rows))
        del sample, rows
    else:
        randoms, doubts = _READY[key].randoms, _READY[key].vetted.judge(galaxies, moved)
        require_stated_density(galaxies, randoms)
    require_own_redshift(config.input.redshift, randoms.window.redshift, "input.redshift")
    subtracted = painted("the shifted randoms", _chunks(shifted, group), randoms.plan, group) if shifted else None
    measurement = SurveyField(galaxies, randoms, subtracted).measurement(None, job.paths.cap, job.paths.name)

    window = measurement.window
    assert window.evidence is not None
    doubt = files.unused_weights() or _READY[key].weights_doubt
    evidence = dataclasses.replace(window.evidence, count_is_read=True, weights=files.account(), weights_doubt=doubt)
    origin = {
        "files": [name_in(config, job.paths.name, file) for file in files.galaxies[0].files],
        "marks": {name_in(config, job.paths.name, file): mark for file, mark in marks.items()},
        "settings": survey_settings(config),
        "h": files.cosmology.h if files.cosmology and files.takes_h_from_cosmology else None,
        "configuration": ledger_of(config).relative(config.path),
    } | {key: getattr(job.paths, key) for key in RANDOMS_KEYS}
    measurement = dataclasses.replace(measurement, window=dataclasses.replace(window, evidence=evidence), doubts=doubts)
    return MeasuredSurvey(measurement, origin, fresh)


def _painted_randoms(
    job: SurveyJob, files: SurveyFiles, sample: WeightedPoints, rows: SurveyRows, galaxies: WeightedPoints, group: Group
) -> PaintedRandoms:
    keys, shifted = job.config.input, bool(job.paths.shifted_randoms)
    described = Randoms(
        sample.positions,
        rows.get("density"),
        sample.weights,
        normalisation=keys.normalisation or UNCHOSEN,
        systematic=sample.systematic,
        redshifts=rows.get("z"),
        name=sample.name,
    )
    return PaintedRandoms.of(described, _chunks(files, group), galaxies, job.config.bins.checked(), group, shifted)


def _chunks(files: SurveyFiles, group: Group) -> Iterator[WeightedChunk]:
    """This rank's share of every random."""
    for points, rows in files.every_random(group.share):
        density = rows.get("density")
        yield WeightedChunk(
            points.positions, points.weights * points.systematic, None if density is None else density * points.weights
        )


def measure_surveys(
    config: SurveyConfig,
    pool: Pool,
    ranks: int | None = None,
    shard: tuple[int, int] = (0, 1),
    fit_follows: bool = False,
) -> None:
    """Shard (I, N) takes every Nth survey from the Ith. A bad one is reported once the good ones are stored."""
    ledger, surveys = ledger_of(config), survey_set(config)
    own = surveys[shard[0] :: shard[1]]
    if fit_follows:
        checked_k_edges(config.bins.checked(), config.fit, survey_target(config, config.root, config.bins.checked()))
        require_theory(bool(config.theory.cosmology or config.theory.linear_power))
    require_own_redshift(config.input.redshift, None, "input.redshift", config.input.z_range)
    jobs, failures, peers, sharers = [], {}, _peers(config, surveys), sharers_of_shifted(config, surveys)
    for paths, status in zip(own, survey_statuses(config, own), strict=True):
        if status.state == "done":
            continue
        if ledger.measurement(paths.name).exists() and not os.path.exists(config.located(paths.name)):
            failures[paths.name] = Failure(cannot_be_measured_again(config, status))
        elif failure := _found_wrong(job := SurveyJob(config, paths), peers, sharers):
            failures[paths.name] = failure
            ledger.record_failure(paths.name, str(failure.error))
        else:
            jobs.append(job)
    ledger.write_manifest(config.input.paths, [each.name for each in surveys], config.input.exclude)
    remove_abandoned(ledger.measurements)
    already = len(own) - len(jobs) - len(failures)
    log.info("surveys: %d to measure, %d already measured, %d unreadable", len(jobs), already, len(failures))
    if jobs:
        jobs.sort(key=lambda job: job.paths.randoms)  # so that shared randoms are painted once
        failures |= _run(jobs, pool, _ranks(jobs, pool, ranks))
    if failures:
        raise first_failure(failures, len(own), "surveys")


def _peers(config: SurveyConfig, surveys: Sequence[SurveyPaths]) -> list[SurveyColumns]:
    """The galaxies' columns in the first few. One that cannot be read is reported in its own turn."""
    peers = []
    for paths in surveys[:_PEERS]:
        with contextlib.suppress(InputError, OSError):
            paths.require_randoms(config)
            peers += SurveyJob(config, paths).files().galaxies_columns
    return peers


def _found_wrong(job: SurveyJob, peers: Sequence[SurveyColumns], sharers: Mapping[str, list[str]]) -> Failure | None:
    """From the headers alone."""
    try:
        job.paths.require_randoms(job.config)
        require_own_shifted(job.config, job.paths, sharers)
        files = job.files()
        files.galaxies_columns[0].require_weights_of(peers)
        files.require_columns(needs_density=(job.config.input.normalisation or UNCHOSEN) in ("density", "fixed"))
        if job.paths.shifted_randoms:
            job.files("shifted_randoms").require_columns(needs_density=False)
    except InputError as error:
        return Failure(error)
    return None


def _ranks(jobs: Sequence[SurveyJob], pool: Pool, requested: int | None) -> int:
    if pool.largest_group == 1 and requested is None:
        return 1
    first, files = jobs[0], jobs[0].files()
    one_file = dataclasses.replace(files, randoms=[files.randoms[0][:1]])
    plan = mesh_plan(one_file.randoms_sample(_TO_PLACE, refuse_radians=True)[0], first.config.bins.checked())
    mesh = f"{first.paths.name}: a mesh of {' x '.join(map(str, plan.fine))} cells"
    needs = MeshNeeds(mesh, plan.fine.x * plan.fine.y * plan.fine.z, plan.lattice.reach.z + 1, plan.working_bytes)
    return ranks_per_mesh(pool, needs, len(jobs), requested)


def _run(jobs: Sequence[SurveyJob], pool: Pool, ranks: int) -> dict[str, Failure]:
    ledger, failures, said = ledger_of(jobs[0].config), {}, set()
    for index, result in tracked(pool.results(measure_survey_job, jobs, ranks), len(jobs), "measuring"):
        paths = jobs[index].paths
        if isinstance(result, Failure) and isinstance(result.error, NormalisationError):
            raise result.error  # it holds for every survey
        if isinstance(result, Failure):
            failures[paths.name] = result
            ledger.record_failure(paths.name, str(result.error))
            continue
        found = result.measurement
        save_survey(ledger.measurement(paths.name), found, result.origin)
        ledger.clear_failure(paths.name)
        for doubt in (each for each in found.doubts if each not in said):
            said.add(doubt)
            log.warning("%s", doubt)
        if found.window.evidence and (account := found.window.evidence.weights) not in said:
            said.add(account)
            log.info("%s", account)
        how = f"{'painted' if result.randoms_were_painted else 'kept'} from {listing(paths.randoms, 2)}"
        say = log.debug if index else log.info  # the first speaks for the rest
        say("%s: %s galaxies, and %s randoms %s", paths.name, f"{found.galaxies:,}", f"{found.randoms:,}", how)
    _READY.clear()
    return failures
