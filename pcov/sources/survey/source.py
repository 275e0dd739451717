"""The surveys that a configuration is about: the data, or mocks. Each cap is a job, with all its samples."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

from pcov.config import Analysis
from pcov.config.covariance_keys import CovarianceSection
from pcov.core.origin import Origin
from pcov.core.rows import UNNAMED, Pair
from pcov.core.source import Job, Needs, Shelf, Source, StaleError
from pcov.errors import InputError, PcovError, SettingsError
from pcov.pairs.reach import reach_of
from pcov.progress import log
from pcov.sources.pairing import listed
from pcov.sources.survey.job import SurveyJob
from pcov.sources.survey.keys import SkyConfig
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.sources.survey.needs import needs_of
from pcov.sources.survey.paths import SurveyPaths, places
from pcov.sources.survey.sample_inputs import SampleInputs
from pcov.sources.survey.samples.labelling import relabelled
from pcov.sources.survey.samples.measurement import SamplesMeasurement
from pcov.sources.survey.samples.naming import naming, of_sample
from pcov.sources.survey.samples.pairing import PairingByCap
from pcov.sources.survey.stated_facts import require_own_redshift

AnySurvey = SurveyMeasurement | SamplesMeasurement


def _as_samples(measurement: AnySurvey) -> SamplesMeasurement:
    """One sample is the case of one name."""
    return measurement if isinstance(measurement, SamplesMeasurement) else SamplesMeasurement({UNNAMED: measurement})


class SurveySource(Source):
    noun = "surveys"
    revision = 1
    config: SkyConfig

    def __init__(self, config: SkyConfig, shelf: Shelf) -> None:
        self.config, self._shelf = config, shelf

    @property
    def makes(self) -> type:
        return SurveyMeasurement if UNNAMED in self.config.fields else SamplesMeasurement

    @cached_property
    def surveys(self) -> dict[str, dict[str, SurveyPaths]]:
        """By job, and then by sample."""
        return PairingByCap(self.config, self._shelf).surveys()

    @cached_property
    def _samples(self) -> dict[str, SampleInputs]:
        return {
            field: SampleInputs(own, [paths[field] for paths in self.surveys.values()])
            for field, own in self.config.fields.items()
        }

    @property
    def names(self) -> list[str]:
        return list(self.surveys)

    def files_of(self, name: str) -> dict[str, str]:
        return {field: paths.name for field, paths in self.surveys[name].items()}

    def jobs(self, names: Sequence[str], like: AnySurvey | None) -> tuple[list[Job], dict[str, Exception]]:
        for field, keys in self.config.inputs.items():
            with naming(field):
                require_own_redshift(keys.redshift, None, "input.redshift", keys.z_range)
        bins = like.bins if like else self.config.bins.checked()
        jobs, failures = list[SurveyJob](), dict[str, Exception]()
        for name in names:
            try:
                jobs.append(self._job(name, bins))
            except InputError as error:
                failures[name] = error
        # So that shared randoms are painted once.
        jobs.sort(key=lambda job: [paths.randoms for paths in job.paths.values()])
        return list(jobs), failures

    def _job(self, name: str, bins: SurveyBins) -> SurveyJob:
        paths, inputs = self.surveys[name], {}
        if len(paths) > 1:
            log.debug("survey: %s", listed(self.files_of(name)))
        self._require_distinct(paths)
        for field, sample in self._samples.items():
            with naming(field):
                inputs[field] = sample.input_of(paths[field])
        return SurveyJob(name, self.config, paths, bins, inputs)

    def _require_distinct(self, paths: Mapping[str, SurveyPaths]) -> None:
        """As far as the keys can tell. The galaxies themselves are compared once they are read."""
        for one, other in combinations(paths, 2):
            is_one_file = len(places(self.config, [paths[one].name, paths[other].name])) == 1
            if is_one_file and self._samples[one].settings == self._samples[other].settings:
                raise SettingsError(
                    f"the samples {one} and {other} are one catalogue given twice, as both read {paths[one].name} with "
                    "the same keys: give each its own paths, z_range or columns, or leave one out"
                )

    def needs(self, jobs: Sequence[SurveyJob], is_alone: bool) -> Needs | None:
        """It takes a pass over some randoms. A job whose randoms are bad fails in its own turn."""
        by_cap: dict[str, Needs] = {}
        for job in (job for job in jobs if not is_alone and job.cap not in by_cap):
            with contextlib.suppress(PcovError, OSError):
                by_cap[job.cap] = needs_of(job)
        return max(by_cap.values(), key=lambda each: each.bytes_on(1), default=None)

    def as_wanted(self, name: str, measurement: AnySurvey, origin: Origin) -> AnySurvey:
        stored, keys, bins = _as_samples(measurement), self.config.inputs, self.config.bins.checked()
        if list(stored.samples) != list(keys):
            raise StaleError(f"input.fields changed, from {', '.join(stored.samples)}")
        for field, sample in self._samples.items():
            try:
                sample.require_as_read(self.surveys[name][field], origin.inputs[field])
            except StaleError as error:
                raise StaleError(of_sample(field, str(error))) from None
        if lacking := stored.bins.lacks(bins):
            raise StaleError(f"bins.{lacking} changed")
        if any(keys[field].shuffled and each.window.cone is None for field, each in stored.samples.items()):
            raise StaleError("input.shuffled is set, which an earlier release did not measure it for")
        wanted = relabelled(stored.with_bins(stored.bins.narrowed_to(bins)), keys)
        return wanted.samples.get(UNNAMED, wanted)

    def shortfall(self, measurement: AnySurvey) -> str | None:
        for pair, survey in _by_pair(measurement).items():
            wanted = self.config.reach(pair)
            if lack := wanted.shortfall(survey.pair_counts, wanted.least_on_the_sky):
                return f"{' x '.join(pair)}: " * (UNNAMED not in pair) + lack
        return None

    def could_gain(self, measurement: AnySurvey) -> str | None:
        samples = _as_samples(measurement).samples.values()
        return "too little for a window matrix" if any(each.window.cone is None for each in samples) else None

    def in_effect(self, measurement: AnySurvey) -> dict[str, Any]:
        bins = self.config.bins.checked()
        effect: dict[str, Any] = {"bins.ells": list(bins.ells), "bins.k_max": bins.k_max, "bins.q_max": bins.q_max}
        for field, survey in _as_samples(measurement).samples.items():
            section, used = "input" + f".fields.{field}" * (field != UNNAMED), survey.window.normalisation
            effect[f"{section}.redshift"] = survey.redshift if self.config.inputs[field].redshift else None
            effect[f"{section}.normalisation"] = used and used.name
            # An earlier release's measurement has none, so that a result is outdated once that is measured again.
            if survey.window.cone:
                effect[f"{section}.shuffled"] = survey.window.shuffled
        # Only the correlation function is outdated by more pairs.
        if self.config.covariance.wants_correlation():
            reaches = [reach_of(survey.pair_counts) for survey in _by_pair(measurement).values()]
            effect["bins.s_max"] = reaches if len(reaches) > 1 else reaches[0]
        return effect

    def analysis(self, measurements: Sequence[AnySurvey], origins: Sequence[Origin]) -> Analysis:
        config, keys, covariance = self.config, self.config.inputs, self.config.covariance
        for field, survey in (each for found in measurements for each in _as_samples(found).samples.items()):
            with naming(field):
                require_own_redshift(
                    keys[field].redshift, survey.window.redshift, "input.redshift", keys[field].z_range
                )
                survey.window.require_normalisation("input.normalisation", covariance.mean_density != "global")
        wanted = config.bins.checked()
        if all(each.bins == wanted for each in measurements):
            return config
        # The measured bins reach a little further than is wanted now.
        return config.model_copy(update={"covariance": _with_default_edges(covariance, wanted.hard_edges.tolist())})


def _by_pair(measurement: AnySurvey) -> dict[Pair, SurveyMeasurement]:
    samples = _as_samples(measurement)
    return {pair: samples.of_pair(pair) for pair in samples.pairs}


def _with_default_edges(covariance: CovarianceSection, k_edges: list[float]) -> CovarianceSection:
    """For each spectrum that has no bins of its own."""
    if covariance.blocks:
        blocks = [
            each.model_copy(update={"edges": k_edges}) if each.statistic == "power" and not each.edges else each
            for each in covariance.blocks
        ]
        return covariance.model_copy(update={"blocks": blocks})
    has_bins = covariance.k_edges or covariance.s_edges or covariance.spectrum
    return covariance if has_bins else covariance.model_copy(update={"k_edges": k_edges})
