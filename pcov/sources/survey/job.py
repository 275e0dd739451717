"""Reading and measuring one survey."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

from pcov.core.origin import Input
from pcov.core.parts import PartMaker
from pcov.core.rows import UNNAMED
from pcov.core.source import Measured, Needs, Note
from pcov.errors import InputError, SettingsError
from pcov.pairs.counts import CLOSE, PointSet
from pcov.pairs.gathering import bytes_on_the_sky
from pcov.pairs.survey_counts import CountedRandoms
from pcov.parallel.group import Group
from pcov.progress import listing
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.from_points import RandomPoints, catalogue_of
from pcov.sources.survey.measuring.meshes import WeightedChunk
from pcov.sources.survey.measuring.painted_group import PaintedGroup, RandomsToPaint, painted_groups
from pcov.sources.survey.measuring.painted_randoms import mesh_plan
from pcov.sources.survey.measuring.together import SampleToMeasure, measure_together
from pcov.sources.survey.paths import SurveyPaths
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.normalisation import UNCHOSEN
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.keys import SurveyReading
from pcov.window.reading.row_sample import SurveyRows
from pcov.window.reading.survey_files import SurveyFiles
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import NormalisationError

_TO_PLACE = 100_000  # randoms, which show well enough where a survey lies
_CUT_BOTH = "cut both with input.z_range"


class _Ready(NamedTuple):
    groups: list[PaintedGroup]
    points: RandomPoints
    weights_doubt: str | None


@dataclass(frozen=True, eq=False)
class SurveyJob:
    config: SurveyConfig
    paths: SurveyPaths
    bins: SurveyBins
    inputs: dict[str, Input]

    @property
    def name(self) -> str:
        return self.paths.name

    @property
    def setup(self) -> SurveyBins:
        return self.bins

    def needs(self) -> Needs:
        files = self.paths.files(self.config)
        one_file = replace(files, randoms=[files.randoms[0][:1]])
        plan = mesh_plan([one_file.randoms_sample(_TO_PLACE, refuse_radians=True)[0]], self.bins)
        mesh = Needs(
            f"{self.name}: a mesh of {' x '.join(map(str, plan.fine))} cells",
            plan.fine.x * plan.fine.y * plan.fine.z,
            plan.lattice.reach.z + 1,
            plan.working_bytes,
            "lower bins.k_max",
        )
        if self.config.reach.least_on_the_sky == CLOSE:
            return mesh
        randoms = sum(len(points.positions) for points, _ in one_file.every_random(range)) * len(files.randoms_columns)
        for_pairs = bytes_on_the_sky(randoms, reconstructed=bool(self.paths.shifted_randoms))
        return mesh._replace(
            described=f"{mesh.described}, with the pairs of about {randoms:,} randoms,",
            bytes_on=lambda ranks: plan.working_bytes(ranks) + for_pairs,
            remedy=f"{mesh.remedy}; or set bins.s_max = {CLOSE:g}, which is enough for the covariance",
        )

    def measure(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        try:
            return self._measured(parts, group, kept)
        except NormalisationError:
            raise
        except SettingsError as error:
            raise InputError(str(error)) from None  # the guards' verdicts are on this survey's files alone

    def _measured(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        config, paths = self.config, self.paths
        files = paths.files(config)
        shifted = paths.files(config, "shifted_randoms") if paths.shifted_randoms else None
        galaxies = files.own_galaxies(refuse_radians=True)
        moved = shifted.randoms_sample(_TO_PLACE, refuse_radians=True, group=group)[0] if shifted else None

        key = self._key_of_randoms(files, group)
        if are_kept := all(group.gather(key in kept)):
            doubts = kept[key].points.vetted.judge(galaxies, moved)
            require_stated_density(galaxies, kept[key].groups[0].randoms[UNNAMED])
        else:
            kept.clear()
            kept[key], doubts = self._ready(files, galaxies, moved, group)
        randoms = kept[key].groups[0].randoms[UNNAMED]
        require_own_redshift(config.input.redshift, randoms.window.redshift, "input.redshift")

        points = kept[key].points._replace(shifted=partial(_catalogue, shifted, group) if shifted else None)
        sample = SampleToMeasure(galaxies, points, _chunks(shifted, group) if shifted else None, config.input.shuffled)
        together = measure_together(kept[key].groups, {UNNAMED: sample}, {}, lambda _: config.reach, parts)
        found = together.samples[UNNAMED]
        assert found.window.evidence is not None
        account, doubt = files.account(), files.unused_weights() or kept[key].weights_doubt
        evidence = replace(found.window.evidence, count_is_read=True, weights=account, weights_doubt=doubt)
        window = replace(found.window, evidence=evidence)
        found = replace(found, window=window, cap=paths.cap, name=paths.name, doubts=doubts, parts=together.parts)
        how = f"{'kept' if are_kept else 'painted'} from {listing(paths.randoms, 2)}"
        counts = f"{paths.name}: {found.galaxies:,} galaxies, and {found.randoms:,} randoms {how}"
        return Measured(found, self.inputs, [*map(Note.doubt, doubts), Note(account, account), Note("counts", counts)])

    def _key_of_randoms(self, files: SurveyFiles, group: Group) -> str:
        """All that their meshes depend on."""
        read = self.inputs[UNNAMED]
        own = {self.config.name_of(file, like=self.name) for table in files.randoms[0] for file in table.files}
        marks = [mark for mark in read.marks if own.issuperset(mark.files)]
        return repr((marks, read.settings, self.bins, self.config.theory.cosmology, group.size, group.rank))

    def _ready(
        self, files: SurveyFiles, galaxies: WeightedPoints, moved: WeightedPoints | None, group: Group
    ) -> tuple[_Ready, tuple[str, ...]]:
        """And the doubts about these galaxies, which are judged before the long work."""
        sample, rows = files.randoms_sample(MOST_USED, refuse_radians=True, group=group)
        vetted = VettedRandoms.of(sample, _CUT_BOTH)
        doubts = vetted.judge(galaxies, moved)
        described = as_randoms(sample, rows, self.config.input)
        to_paint = RandomsToPaint(described, _chunks(files, group), galaxies, moved is not None)
        points = RandomPoints(vetted, cache(lambda: CountedRandoms(_catalogue(files, group))))
        return _Ready(painted_groups({UNNAMED: to_paint}, self.bins, group), points, files.missing_fkp(rows)), doubts


def as_randoms(points: WeightedPoints, rows: SurveyRows, keys: SurveyReading) -> Randoms:
    return Randoms(
        points.positions,
        rows.get("density"),
        points.weights,
        normalisation=keys.normalisation or UNCHOSEN,
        systematic=points.systematic,
        redshifts=rows.get("z"),
        shuffled=keys.shuffled,
        name=points.name,
    )


def _catalogue(files: SurveyFiles, group: Group) -> PointSet:
    """Every random, on every rank. Each reads its share."""
    one_by_one = (replace(files, randoms=[[table]]) for tables in files.randoms for table in tables)
    shares = ((file, points) for file, each in enumerate(one_by_one) for points, _ in each.every_random(group.share))
    return catalogue_of(shares, group)


def _chunks(files: SurveyFiles, group: Group) -> Iterator[WeightedChunk]:
    """This rank's share of every random."""
    for points, rows in files.every_random(group.share):
        density = rows.get("density")
        yield WeightedChunk(
            points.positions, points.whole_weights, None if density is None else density * points.weights
        )
