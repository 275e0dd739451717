"""Reading and measuring one cap of one survey, with all its samples. One sample is the case of one name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

from pcov.core.origin import Input
from pcov.core.parts import PartMaker
from pcov.core.rows import UNNAMED
from pcov.core.source import Measured, Note
from pcov.errors import InputError, SettingsError
from pcov.pairs.counts import PointSet
from pcov.pairs.survey_counts import CountedRandoms
from pcov.parallel.group import Group
from pcov.progress import listing
from pcov.sources.survey.keys import SkyConfig, SurveyConfig
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.sources.survey.measuring.from_points import RandomPoints, catalogue_of
from pcov.sources.survey.measuring.meshes import WeightedChunk
from pcov.sources.survey.measuring.painted_group import PaintedGroup, RandomsToPaint, painted_groups
from pcov.sources.survey.measuring.together import SampleToMeasure, measure_together, shared_galaxies
from pcov.sources.survey.paths import SurveyPaths
from pcov.sources.survey.samples.naming import naming, of_sample
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.normalisation import UNCHOSEN
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.keys import SurveyReading
from pcov.window.reading.row_sample import SurveyRows
from pcov.window.reading.survey_files import SurveyFiles
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints
from pcov.window.window import NormalisationError

TO_PLACE = 100_000  # randoms, which show well enough where a survey lies
_CUT_BOTH = "cut both with input.z_range"


class _ReadRandoms(NamedTuple):
    """One sample's. Surveys that have the same randoms share this."""

    points: RandomPoints
    weights_doubt: str | None


class _Ready(NamedTuple):
    randoms: dict[str, _ReadRandoms]
    groups: list[PaintedGroup]


@dataclass(frozen=True, eq=False)
class SurveyJob:
    """Its dictionaries are by sample."""

    name: str
    config: SkyConfig
    paths: dict[str, SurveyPaths]
    bins: SurveyBins
    inputs: dict[str, Input]

    @property
    def cap(self) -> str:
        return next(iter(self.paths.values())).cap

    @property
    def setup(self) -> SurveyBins | dict[str, SurveyBins]:
        return self.bins if UNNAMED in self.paths else dict.fromkeys(self.paths, self.bins)

    def measure(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        try:
            return self._measured(parts, group, kept)
        except NormalisationError:
            raise
        except SettingsError as error:
            raise InputError(str(error)) from None  # the guards' verdicts are on this survey's files alone

    def _measured(self, parts: PartMaker, group: Group, kept: dict[str, Any]) -> Measured:
        samples = {}
        for field, own in self.config.fields.items():
            with naming(field):
                samples[field] = _ReadSample(field, own, self.paths[field], group)
        shared = shared_galaxies({field: each.galaxies for field, each in samples.items()})

        key = self._key_of_randoms(samples, group)
        if are_kept := all(group.gather(key in kept)):
            doubts = {}
            for field, sample in samples.items():
                with naming(field):
                    doubts[field] = sample.doubts(kept[key].randoms[field])
        else:
            kept.clear()
            kept[key], doubts = self._ready(samples, group)
        randoms, groups = kept[key]
        for field, painted in (each for ready in groups for each in ready.randoms.items()):
            with naming(field):
                require_stated_density(samples[field].galaxies, painted)
                require_own_redshift(self.config.inputs[field].redshift, painted.window.redshift, "input.redshift")

        to_measure = {field: each.to_measure(randoms[field]) for field, each in samples.items()}
        found = measure_together(groups, to_measure, shared, self.config.reach, parts)
        labelled = {
            field: samples[field].labelled(survey, randoms[field], doubts[field])
            for field, survey in found.samples.items()
        }
        notes = [note for field, survey in labelled.items() for note in self._notes(field, survey, are_kept)]
        if UNNAMED in labelled:
            return Measured(replace(labelled[UNNAMED], parts=found.parts), self.inputs, notes)
        return Measured(replace(found, samples=labelled, cap=self.cap, name=self.name), self.inputs, notes)

    def _key_of_randoms(self, samples: Mapping[str, "_ReadSample"], group: Group) -> str:
        """All that their meshes depend on."""
        of_each = {}
        for field, read in self.inputs.items():
            tables = samples[field].files.randoms[0]
            own = {self.config.name_of(file, like=read.name) for table in tables for file in table.files}
            of_each[field] = [mark for mark in read.marks if own.issuperset(mark.files)], read.settings
        return repr((of_each, self.bins, self.config.theory.cosmology, group.size, group.rank))

    def _ready(self, samples: Mapping[str, "_ReadSample"], group: Group) -> tuple[_Ready, dict[str, tuple[str, ...]]]:
        """And the doubts about these galaxies, which are judged before the long work."""
        randoms, to_paint, doubts = {}, {}, {}
        for field, sample in samples.items():
            with naming(field):
                randoms[field], to_paint[field] = sample.read_randoms()
                doubts[field] = sample.doubts(randoms[field])
        return _Ready(randoms, painted_groups(to_paint, self.bins, group)), doubts

    def _notes(self, field: str, survey: SurveyMeasurement, are_kept: bool) -> Iterator[Note]:
        assert survey.window.evidence is not None
        account = of_sample(field, str(survey.window.evidence.weights))
        how = f"{'kept' if are_kept else 'painted'} from {listing(self.paths[field].randoms, 2)}"
        counts = f"{survey.name}: {survey.galaxies:,} galaxies, and {survey.randoms:,} randoms {how}"
        yield from map(Note.doubt, survey.doubts)
        yield Note(account, account)
        yield Note(f"counts of {field}", of_sample(field, counts))


class _ReadSample:
    """One sample's files, of which the galaxies are read at once. Every rank of the group calls each method."""

    def __init__(self, field: str, config: SurveyConfig, paths: SurveyPaths, group: Group) -> None:
        self._field, self._keys, self._paths, self._group = field, config.input, paths, group
        self.files = paths.files(config)
        self._shifted = paths.files(config, "shifted_randoms") if paths.shifted_randoms else None
        self.galaxies = self.files.own_galaxies(refuse_radians=True)

    def read_randoms(self) -> tuple[_ReadRandoms, RandomsToPaint]:
        files, group = self.files, self._group
        sample, rows = files.randoms_sample(MOST_USED, refuse_radians=True, group=group)
        vetted = VettedRandoms.of(sample, _CUT_BOTH)
        points = RandomPoints(vetted, cache(lambda: CountedRandoms(_catalogue(files, group))))
        described = as_randoms(sample, rows, self._keys)
        to_paint = RandomsToPaint(described, _chunks(files, group), self.galaxies, self._shifted is not None)
        return _ReadRandoms(points, files.missing_fkp(rows)), to_paint

    def doubts(self, randoms: _ReadRandoms) -> tuple[str, ...]:
        """Raises if these galaxies are not those randoms'."""
        shifted = self._shifted
        moved = shifted.randoms_sample(TO_PLACE, refuse_radians=True, group=self._group)[0] if shifted else None
        return tuple(of_sample(self._field, doubt) for doubt in randoms.points.vetted.judge(self.galaxies, moved))

    def to_measure(self, randoms: _ReadRandoms) -> SampleToMeasure:
        shifted, group = self._shifted, self._group
        points = randoms.points._replace(shifted=partial(_catalogue, shifted, group) if shifted else None)
        return SampleToMeasure(self.galaxies, points, _chunks(shifted, group) if shifted else None, self._keys.shuffled)

    def labelled(self, survey: SurveyMeasurement, randoms: _ReadRandoms, doubts: tuple[str, ...]) -> SurveyMeasurement:
        """With what only the files can say."""
        assert survey.window.evidence is not None
        account, doubt = self.files.account(), self.files.unused_weights() or randoms.weights_doubt
        evidence = replace(survey.window.evidence, count_is_read=True, weights=account, weights_doubt=doubt)
        window = replace(survey.window, evidence=evidence)
        return replace(survey, window=window, cap=self._paths.cap, name=self._paths.name, doubts=doubts)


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
