"""The surveys that a configuration is about: the data, or mocks. Each cap is a job of its own."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from pcov.config import Analysis
from pcov.core.origin import Input, Origin
from pcov.core.rows import UNNAMED
from pcov.core.source import Job, Needs, Shelf, Source, StaleError
from pcov.errors import InputError, PcovError
from pcov.pairs.reach import reach_of
from pcov.sources.finding import FieldFinder
from pcov.sources.survey.job import SurveyJob
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.sources.survey.paths import RANDOMS_KEYS, SurveyPaths
from pcov.sources.survey.shifted_files import require_own_shifted, sharers_of_shifted
from pcov.sources.survey.stated_facts import require_own_redshift
from pcov.window.normalisation import BY_COLUMN, UNCHOSEN
from pcov.window.reading.survey_tables import SurveyColumns

_NOT_MEASURED = {"paths", "exclude", "redshift", "shuffled", *RANDOMS_KEYS}  # the files themselves are compared
_PEERS = 3  # surveys, with whose weights each is compared


class SurveySource(Source):
    noun = "surveys"
    revision = 1
    config: SurveyConfig

    def __init__(self, config: SurveyConfig, shelf: Shelf) -> None:
        self.config, self._shelf = config, shelf

    @property
    def makes(self) -> type:
        return SurveyMeasurement

    @cached_property
    def surveys(self) -> dict[str, SurveyPaths]:
        """Without any randoms that input.paths happens to match."""
        names = FieldFinder(self.config, self._shelf, UNNAMED).names(self.config.input.exclude, self._shelf.excluded)
        found = [SurveyPaths.of(self.config, name) for name in names]
        randoms = self._places([path for each in found for path in each.randoms + each.shifted_randoms])
        if not (galaxies := {each.name: each for each in found if not self._places([each.name]) & randoms}):
            raise InputError("input.randoms matches every file of input.paths: give the galaxies' files there")
        return galaxies

    def _places(self, paths: Sequence[str]) -> set[str]:
        return {os.path.realpath(self.config.located(path)) for path in paths}

    @property
    def names(self) -> list[str]:
        return list(self.surveys)

    def files_of(self, name: str) -> dict[str, str]:
        return {UNNAMED: name}

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """What a measurement depends on, apart from its files and its bins."""
        config = self.config
        keys = config.input.model_dump(mode="json", exclude=_NOT_MEASURED, exclude_defaults=True)
        settings = {f"input.{key}": value for key, value in keys.items()}
        settings["input.shifted_randoms"] = config.input.shifted_randoms is not None
        if (cosmology := config.theory.cosmology) and config.input.Omega_m is None:
            settings["theory.cosmology"] = [cosmology.Omega_m, cosmology.Omega_k, cosmology.w0, cosmology.wa]
        return settings

    def jobs(self, names: Sequence[str], like: SurveyMeasurement | None) -> tuple[list[Job], dict[str, Exception]]:
        keys = self.config.input
        require_own_redshift(keys.redshift, None, "input.redshift", keys.z_range)
        bins = like.bins if like else self.config.bins.checked()
        jobs, failures = list[SurveyJob](), dict[str, Exception]()
        for name in names:
            try:
                jobs.append(self._job(self.surveys[name], bins))
            except InputError as error:
                failures[name] = error
        jobs.sort(key=lambda job: job.paths.randoms)  # so that shared randoms are painted once
        return list(jobs), failures

    def _job(self, paths: SurveyPaths, bins: SurveyBins) -> SurveyJob:
        """With all that its headers can show to be wrong."""
        config = self.config
        paths.require_randoms(config)
        require_own_shifted(config, paths, self._sharers)
        files = paths.files(config)
        files.galaxies_columns[0].require_weights_of(self._peers)
        paths.require_columns(config)
        every_file = files.files + (paths.files(config, "shifted_randoms").files if paths.shifted_randoms else [])
        h = files.cosmology.h if files.cosmology and files.takes_h_from_cosmology else None
        read = Input(
            paths.name,
            [config.name_of(file, like=paths.name) for file in files.galaxies[0].files],
            [config.mark_of([file], like=paths.name) for file in dict.fromkeys(every_file)],
            self._settings,
            {"h": h} | {key: list(getattr(paths, key)) for key in RANDOMS_KEYS},
        )
        return SurveyJob(config, paths, bins, {UNNAMED: read})

    @cached_property
    def _sharers(self) -> dict[str, list[str]]:
        return sharers_of_shifted(self.config, list(self.surveys.values()))

    @cached_property
    def _peers(self) -> list[SurveyColumns]:
        """The galaxies' columns in the first few. One that cannot be read is reported in its own turn."""
        peers = []
        for paths in list(self.surveys.values())[:_PEERS]:
            with contextlib.suppress(InputError, OSError):
                paths.require_randoms(self.config)
                peers += paths.files(self.config).galaxies_columns
        return peers

    def needs(self, jobs: Sequence[SurveyJob], is_alone: bool) -> Needs | None:
        """It takes a pass over some randoms. A job whose randoms are bad fails in its own turn."""
        by_cap: dict[str, Needs] = {}
        for job in (job for job in jobs if not is_alone and job.paths.cap not in by_cap):
            with contextlib.suppress(PcovError, OSError):
                by_cap[job.paths.cap] = job.needs()
        return max(by_cap.values(), key=lambda each: each.bytes_on(1), default=None)

    def as_wanted(self, name: str, measurement: SurveyMeasurement, origin: Origin) -> SurveyMeasurement:
        config, read = self.config, origin.inputs[UNNAMED]
        before, now = _as_measured(read.settings), _as_measured(self._settings)
        for key in sorted(key for key in now | before if now.get(key) != before.get(key)):
            raise StaleError(f"{key} changed")
        if read.reading["h"] not in (None, config.theory.cosmology and config.theory.cosmology.h):
            raise StaleError("h changed, in theory.cosmology")
        for key in RANDOMS_KEYS:
            still_there = set(filter(os.path.exists, self._places(read.reading[key])))
            if self._places(getattr(self.surveys[name], key)) != still_there:
                raise StaleError(f"input.{key} matches other files")
        if lacking := measurement.bins.lacks(config.bins.checked()):
            raise StaleError(f"bins.{lacking} changed")
        if config.input.shuffled and measurement.window.cone is None:
            raise StaleError("input.shuffled is set, which an earlier release did not measure it for")
        return self._relabelled(measurement.with_bins(measurement.bins.narrowed_to(config.bins.checked())))

    def _relabelled(self, survey: SurveyMeasurement) -> SurveyMeasurement:
        """With the keys that act only in the fit."""
        keys = self.config.input
        if (wanted := keys.normalisation or UNCHOSEN) in BY_COLUMN and (used := survey.window.normalisation):
            named = replace(used, name=str(wanted), chosen=keys.normalisation is not None)
            survey = replace(survey, window=replace(survey.window, normalisation=named))
        if evidence := survey.window.evidence:
            survey = replace(survey, window=survey.window.with_shuffling(evidence.redshifts, keys.shuffled))
        return survey if keys.redshift is None else replace(survey, redshift=keys.redshift)

    def shortfall(self, measurement: SurveyMeasurement) -> str | None:
        wanted = self.config.reach
        return wanted.shortfall(measurement.pair_counts, wanted.least_on_the_sky)

    def could_gain(self, measurement: SurveyMeasurement) -> str | None:
        return "too little for a window matrix" if measurement.window.cone is None else None

    def in_effect(self, measurement: SurveyMeasurement) -> dict[str, Any]:
        used, bins = measurement.window.normalisation, self.config.bins.checked()
        return {
            "input.redshift": measurement.redshift if self.config.input.redshift else None,
            "input.normalisation": used and used.name,
            # An earlier release's measurement has none, so that a result is outdated once that is measured again.
            **({"input.shuffled": measurement.window.shuffled} if measurement.window.cone else {}),
            "bins.ells": list(bins.ells),
            "bins.k_max": bins.k_max,
            "bins.q_max": bins.q_max,
            # Only the correlation function is outdated by more pairs.
            **({"bins.s_max": reach_of(measurement.pair_counts)} if self.config.reach.is_needed else {}),
        }

    def analysis(self, measurements: Sequence[SurveyMeasurement], origins: Sequence[Origin]) -> Analysis:
        config, keys, covariance = self.config, self.config.input, self.config.covariance
        for survey in measurements:
            require_own_redshift(keys.redshift, survey.window.redshift, "input.redshift", keys.z_range)
            survey.window.require_normalisation("input.normalisation", covariance.mean_density != "global")
        wanted = config.bins.checked()
        has_bins = covariance.k_edges or covariance.s_edges or covariance.spectrum
        if has_bins or all(each.bins == wanted for each in measurements):
            return config
        # The measured bins reach a little further than is wanted now.
        covariance = covariance.model_copy(update={"k_edges": wanted.hard_edges.tolist()})
        return config.model_copy(update={"covariance": covariance})


def _as_measured(settings: dict[str, Any]) -> dict[str, Any]:
    """The normalisations that take A from the density column differ only in the fit."""
    return {key: value for key, value in settings.items() if not (key == "input.normalisation" and value in BY_COLUMN)}
