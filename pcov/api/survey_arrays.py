"""Checking and measuring samples that are given as arrays. Their randoms are painted once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

from pcov.api.survey_samples import Sample
from pcov.errors import SettingsError
from pcov.pairs.reach import Reach
from pcov.pairs.survey_counts import CountedRandoms
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.from_points import RandomPoints, catalogue_of
from pcov.sources.survey.measuring.meshes import chunks_of
from pcov.sources.survey.measuring.painted_group import PaintedGroup, RandomsToPaint, painted_groups
from pcov.sources.survey.measuring.together import SampleToMeasure, measure_together, shared_galaxies
from pcov.sources.survey.samples.measurement import SamplesMeasurement
from pcov.sources.survey.samples.naming import naming, of_sample
from pcov.sources.survey.stated_facts import require_own_redshift, require_stated_density
from pcov.window.randoms import MOST_USED, Randoms
from pcov.window.reading.given_arrays import checked_column, checked_positions, shaped_positions
from pcov.window.vetting.vetted_randoms import VettedRandoms
from pcov.window.weighted_points import WeightedPoints

# The meshes last as long as their randoms do.
_PAINTED: WeakKeyDictionary[Randoms, tuple[Any, list[PaintedGroup]]] = WeakKeyDictionary()
_VETTED: WeakKeyDictionary[Randoms, VettedRandoms] = WeakKeyDictionary()
_COUNTED: WeakKeyDictionary[Randoms, CountedRandoms] = WeakKeyDictionary()


class _Checked(NamedTuple):
    galaxies: WeightedPoints
    randoms: Randoms
    shifted: WeightedPoints | None
    redshift: float | None
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, sample: Sample, field: str, redshift: float | None) -> "_Checked":
        if not isinstance(randoms := sample.randoms, Randoms):
            raise SettingsError(
                f"randoms must be a pcov.Randoms, not {type(randoms).__name__}: wrap your arrays in one"
            )
        redshift = sample.redshift if redshift is None else redshift
        if redshift is not None and not (isinstance(redshift, Real) and 0 <= redshift < 30):
            raise SettingsError(f"redshift is the survey's effective one, such as 0.5, not {redshift!r}")
        galaxies = _points(str(sample.name) or "the galaxies", sample.positions, sample.weights, sample.systematic)
        shifted = _shifted(sample.shifted_randoms, randoms)
        if randoms not in _VETTED:
            _VETTED[randoms] = VettedRandoms.of(randoms.points.sampled(MOST_USED), "cut both to the same redshifts")
        doubts = _VETTED[randoms].judge(galaxies, shifted.sampled(MOST_USED) if shifted else None)
        return cls(galaxies, randoms, shifted, redshift, tuple(of_sample(field, doubt) for doubt in doubts))

    def to_paint(self) -> RandomsToPaint:
        chunks = chunks_of(self.randoms.points, density=self.randoms.stated_density)
        return RandomsToPaint(self.randoms, chunks, self.galaxies, self.shifted is not None)

    def to_measure(self) -> SampleToMeasure:
        read_shifted = partial(catalogue_of, [(0, self.shifted)]) if self.shifted else None
        points = RandomPoints(_VETTED[self.randoms], partial(_counted, self.randoms), read_shifted)
        chunks = chunks_of(self.shifted) if self.shifted else None
        return SampleToMeasure(self.galaxies, points, chunks, self.randoms.shuffled)


def measured_samples(
    samples: Mapping[str, Sample], bins: SurveyBins, reach: Reach, redshift: float | None = None
) -> SamplesMeasurement:
    checked = {}
    for field, sample in samples.items():
        with naming(field):
            checked[field] = _Checked.of(sample, field, redshift)
    shared = shared_galaxies({field: each.galaxies for field, each in checked.items()})
    groups = _painted(checked, bins)
    for field, ready in ((field, ready) for group in groups for field, ready in group.randoms.items()):
        with naming(field):
            require_stated_density(checked[field].galaxies, ready)
            require_own_redshift(checked[field].redshift, ready.window.redshift, "redshift")

    found = measure_together(
        groups, {field: each.to_measure() for field, each in checked.items()}, shared, lambda _: reach
    )
    labelled = {
        field: replace(
            survey,
            redshift=survey.redshift if checked[field].redshift is None else checked[field].redshift,
            cap=str(samples[field].cap),
            name=str(samples[field].name),
            doubts=checked[field].doubts,
        )
        for field, survey in found.samples.items()
    }
    return replace(found, samples=labelled)


def _painted(samples: Mapping[str, _Checked], bins: SurveyBins) -> list[PaintedGroup]:
    """They are kept with the first sample's randoms, for as long as the same samples come again."""
    first = next(iter(samples.values())).randoms
    made_from = bins, [(field, ref(each.randoms), each.shifted is None) for field, each in samples.items()]
    if first not in _PAINTED or _PAINTED[first][0] != made_from:
        _PAINTED.pop(first, None)
        _PAINTED[first] = made_from, painted_groups({field: each.to_paint() for field, each in samples.items()}, bins)
    return _PAINTED[first][1]


def _counted(randoms: Randoms) -> CountedRandoms:
    if randoms not in _COUNTED:
        _COUNTED[randoms] = CountedRandoms(catalogue_of([(0, randoms.points)]))
    return _COUNTED[randoms]


def _points(name: str, positions: Any, weights: Any, systematic: Any) -> WeightedPoints:
    places = shaped_positions(name, positions)
    if not len(places):
        raise SettingsError(f"{name}: there are no positions: check the catalogue, and any cut")
    given = {"weights": weights, "systematic": systematic}
    points = WeightedPoints(name, places, *(checked_column(name, *each, len(places)) for each in given.items()))
    checked_positions(name, places, used=points.whole_weights > 0)
    return points.with_any_weight()


def _shifted(given: Any, randoms: Randoms) -> WeightedPoints | None:
    if given is None or isinstance(given, Randoms):
        return given.points if given else None
    given = shaped_positions("shifted_randoms", given)
    if len(given) != len(randoms.positions):
        raise SettingsError(
            f"shifted_randoms has {len(given):,} rows, and the randoms {len(randoms.positions):,}: give a new position "
            "for each, or a pcov.Randoms with weights of its own"
        )
    return _points("the shifted randoms", given, randoms.weights, randoms.systematic)
