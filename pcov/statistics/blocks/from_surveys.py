"""The joint covariance of any blocks of a survey's samples. One survey is the case of one name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pcov.config.request import Request
from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, Pair
from pcov.core.statistic import covariance_of
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.sources.survey.samples.measurement import SamplesMeasurement
from pcov.sources.survey.samples.naming import naming
from pcov.statistics.blocks.across_reconstruction import is_across, with_damped_rows_marked
from pcov.statistics.blocks.of_surveys import of_one_sample, of_overlapping
from pcov.statistics.blocks.piece import Fields
from pcov.statistics.blocks.plan import Block, about, checked_blocks, for_spectra
from pcov.statistics.blocks.statistic import BlocksInference, BlocksStatistic
from pcov.statistics.blocks.terms import BlockTerms
from pcov.statistics.correlation.plan import require_mesh_reaches, require_pairs
from pcov.statistics.survey_power.same_survey import common_redshift
from pcov.statistics.survey_power.several.joint_fit import has_modes_to_spare
from pcov.statistics.survey_power.statistic import SurveyInference, SurveyPower


class SamplesBlocks(BlocksStatistic):
    label = "blocks of samples"
    takes: ClassVar[type] = SamplesMeasurement
    of_power = SurveyPower()

    def check_ahead(self, setup: Any, count: int | None, request: Request) -> Sequence[str]:
        """`setup` has the bins of each sample. Which of them overlap is not yet known."""
        of_each = setup if isinstance(setup, Mapping) else {UNNAMED: setup}
        bins = next(iter(of_each.values()))
        _blocks(request, list(of_each), [(name, name) for name in of_each], bins)
        return self.of_power.check_ahead(bins, count, for_spectra(request))

    def infer(self, measurements: Sequence[Any], request: Request) -> BlocksInference:
        surveys = _alike([_as_samples(each, index) for index, each in enumerate(measurements)])
        caps = [[each for each in surveys if each.cap == cap] for cap in dict.fromkeys(each.cap for each in surveys)]
        caps = [_typical_first(cap) for cap in caps]
        surveys = [each for cap in caps for each in cap] if surveys[0].groups else surveys
        pairs = [pair for pair in surveys[0].pairs if all(_is_usual(pair, cap) for cap in caps)]
        blocks = _blocks(request, list(surveys[0].samples), pairs, surveys[0].bins)
        for block in blocks:
            with about(block.number):
                of_pair = [each.of_pair(block.pair) for each in surveys]  # which refuses samples that do not overlap
            if block.separations:
                require_pairs([each.name for each in surveys], [each.pair_counts for each in of_pair], "measure_survey")

        # Each sample is fitted alone first, for its spectrum, its bias and its checks.
        wanted = list(dict.fromkeys(block.pair for block in blocks))
        found, alone, requests = {}, {}, dict[float | None, Request]()
        for name in _involved(wanted, caps):
            own = [each.samples[name] for each in surveys]
            with naming(name):
                own_request = requests.setdefault(
                    common_redshift(own), replace(for_spectra(request), time=len(requests))
                )
                found[name] = self.of_power.infer(own, own_request)
                alone[name] = replace(
                    covariance_of(self.of_power, own, found[name]), settings=own_request.settings.recorded()
                )

        randoms_per_galaxy = request.settings.covariance.randoms_per_galaxy
        fields = [_fields(wanted, cap, index, found, randoms_per_galaxy) for index, cap in enumerate(caps)]
        first = next(iter(alone.values()))
        return BlocksInference(
            BlockTerms.of(blocks, fields), alone, first.boxes, first.made_from, min(map(len, caps)), randoms_per_galaxy
        )

    def finished(self, covariance: Covariance, findings: BlocksInference) -> Covariance:
        return with_damped_rows_marked(super().finished(covariance, findings))


class SamplesPower(SamplesBlocks):
    name = "power"
    label = "power of samples"


class SamplesCorrelation(SamplesBlocks):
    name = "correlation"
    label = "correlation of samples"


class SurveyBlocks(SamplesBlocks):
    label = "blocks of surveys"
    takes = SurveyMeasurement


def _blocks(request: Request, names: Sequence[str], pairs: Sequence[Pair], bins: SurveyBins) -> list[Block]:
    def k_edges(given: Sequence[float] | None) -> np.ndarray:
        return bins.hard_edges if given is None else bins.checked(given)

    blocks = checked_blocks(request.settings.covariance, names, pairs, bins.ells, k_edges)
    if any(block.separations for block in blocks):
        require_mesh_reaches(bins.k_max, "bins.k_max")
    return blocks


def _is_usual(pair: Pair, surveys: Sequence[SamplesMeasurement]) -> bool:
    """Whether it has rows without being asked for, as far as one cap's surveys can tell."""
    if pair[0] == pair[1]:
        return True
    if pair not in surveys[0].pairs or is_across(pair, surveys[0]):
        return False
    return has_modes_to_spare([each.of_pair(pair) for each in surveys])


def _as_samples(survey: SurveyMeasurement | SamplesMeasurement, index: int) -> SamplesMeasurement:
    """Each sample goes by the name and the cap of its survey."""
    name = survey.name or f"survey {index}"
    if isinstance(survey, SurveyMeasurement):
        survey = SamplesMeasurement({UNNAMED: survey}, cap=survey.cap)
    samples = {field: replace(each, name=name, cap=survey.cap) for field, each in survey.samples.items()}
    return replace(survey, samples=samples, name=name)


def _alike(surveys: list[SamplesMeasurement]) -> list[SamplesMeasurement]:
    first_of_cap: dict[str, SamplesMeasurement] = {}
    for each in surveys:
        if list(each.samples) != list(surveys[0].samples):
            raise SettingsError(
                f"{each.name} has the samples {', '.join(each.samples)}, but {surveys[0].name} has "
                f"{', '.join(surveys[0].samples)}: give every cap and every mock the same samples, in the same order"
            )
        if each.pairs != (first := first_of_cap.setdefault(each.cap, each)).pairs:
            raise SettingsError(
                f"other samples overlap in {each.name} than in {first.name}: give mocks of one footprint. Two caps "
                "are told apart by NGC and SGC in their files' names (in Python, by `cap`)"
            )
    return surveys


def _typical_first(surveys: list[SamplesMeasurement]) -> list[SamplesMeasurement]:
    """A cap takes its first mock's windows. With shuffled redshifts each has its own, whose overlaps vary by much."""
    if not (surveys[0].groups and any(each.window.shuffled for each in surveys[0].samples.values())):
        return surveys
    volumes = np.log([[each.of_pair(pair).window.volume for pair in each.pairs] for each in surveys])
    weights = np.log([[each.of_pair(pair).normalisation for pair in each.pairs] for each in surveys])
    facts = np.hstack([volumes, weights - weights.mean(axis=1, keepdims=True)])
    typical = int(np.linalg.norm(facts - facts.mean(axis=0), axis=1).argmin())
    return [surveys[typical], *surveys[:typical], *surveys[typical + 1 :]]


def _involved(wanted: Sequence[Pair], caps: Sequence[Sequence[SamplesMeasurement]]) -> list[str]:
    """The samples that have rows, and those in the reference field of any that are fitted together."""
    names = {name for pair in wanted for name in pair}
    for first, *_ in caps:
        for group in first.groups:
            names |= set(group.window.samples) if _is_fitted_together(wanted, first, group.window.samples) else set()
    return [name for name in caps[0][0].samples if name in names]


def _is_fitted_together(wanted: Sequence[Pair], survey: SamplesMeasurement, group: Sequence[str]) -> bool:
    """A sample that alone has rows keeps its own fit, unless it is reconstructed and so may need its original's."""
    with_rows = [name for name in group if any(name in pair for pair in wanted)]
    return len(with_rows) > 1 or any(survey.samples[name].reconstructed for name in with_rows)


def _fields(
    wanted: Sequence[Pair],
    surveys: Sequence[SamplesMeasurement],
    cap: int,
    found: Mapping[str, SurveyInference],
    randoms_per_galaxy: float | None,
) -> list[Fields]:
    """Of one cap."""
    fields, left = [], dict.fromkeys(name for pair in wanted for name in pair)
    for groups in zip(*(each.groups for each in surveys), strict=True):
        if _is_fitted_together(wanted, surveys[0], names := groups[0].window.samples):
            own = {name: found[name].caps[cap].findings for name in names}
            plans = {name: found[name].plan for name in names}
            pairs = [pair for pair in wanted if pair[0] in names]
            fields.append(of_overlapping(pairs, own, groups, plans, randoms_per_galaxy))
            left = {name: None for name in left if name not in names}
    alone = [of_one_sample(name, found[name].caps[cap].findings, found[name].plan, randoms_per_galaxy) for name in left]
    return fields + alone
