"""The memory that one survey's measuring takes, from a glance at its randoms."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pcov.core.source import Needs
from pcov.pairs.counts import CLOSE
from pcov.pairs.gathering import bytes_on_the_sky
from pcov.sources.survey.job import TO_PLACE, SurveyJob
from pcov.sources.survey.measuring.meshes import MeshPlan
from pcov.sources.survey.measuring.painted_randoms import mesh_plan
from pcov.window.reading.survey_files import SurveyFiles
from pcov.window.several.grouping import overlapping


def needs_of(job: SurveyJob) -> Needs:
    """Samples that overlap are held together. Their groups are measured in turn, once all the randoms are painted."""
    files = {field: paths.files(job.config.fields[field]) for field, paths in job.paths.items()}
    groups = list(_groups(job, files))

    def for_meshes(ranks: int) -> float:
        of_randoms = [count * _of_randoms(plan) / ranks for plan, count in groups]
        at_work = [count * plan.working_bytes(ranks) for plan, count in groups]  # with the group's own randoms
        return sum(of_randoms) + max(whole - held for whole, held in zip(at_work, of_randoms, strict=True))

    plan, count = max(groups, key=lambda group: group[1] * group[0].working_bytes())
    meshes = Needs(
        f"{job.name}: a mesh of {' x '.join(map(str, plan.fine))} cells" + f" for {count} samples" * (count > 1),
        math.prod(plan.fine),
        min(each.lattice.reach.z for each, _ in groups) + 1,
        for_meshes,
        "use fewer samples, or " * (len(files) > 1) + "lower bins.k_max",
    )
    counted = {field: _count(each) for field, each in files.items() if _has_wide_pairs(job, field)}
    if not counted:
        return meshes
    for_pairs = sum(bytes_on_the_sky(counted[field], bool(job.paths[field].shifted_randoms)) for field in counted)
    return meshes._replace(
        described=f"{meshes.described}, with the pairs of about {sum(counted.values()):,} randoms,",
        bytes_on=lambda ranks: for_meshes(ranks) + for_pairs,
        remedy=f"{meshes.remedy}; or set bins.s_max = {CLOSE:g}, which is enough for the covariance",
    )


def _groups(job: SurveyJob, files: dict[str, SurveyFiles]) -> Iterator[tuple[MeshPlan, int]]:
    """Each one's mesh, and the number of samples on it."""
    randoms = {field: _first(each).randoms_sample(TO_PLACE, refuse_radians=True)[0] for field, each in files.items()}
    for pairs in overlapping(randoms):
        members = [randoms[field] for field, partner in pairs if field == partner]
        yield mesh_plan(members, job.bins), len(members)


def _of_randoms(plan: MeshPlan) -> float:
    """The bytes of one sample's painted randoms, which are in single precision."""
    return 4.0 * (math.prod(plan.fine) + 2 * math.prod(plan.coarse) + math.prod(plan.normalising))


def _has_wide_pairs(job: SurveyJob, field: str) -> bool:
    return any(job.config.reach((field, partner)).least_on_the_sky > CLOSE for partner in job.paths)


def _first(files: SurveyFiles) -> SurveyFiles:
    """With one file of randoms, which stands for them all."""
    return replace(files, randoms=[files.randoms[0][:1]])


def _count(files: SurveyFiles) -> int:
    return sum(len(points.positions) for points, _ in _first(files).every_random(range)) * len(files.randoms_columns)
