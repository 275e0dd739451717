"""The skies that a configuration is about. One map is the case of one name."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from pcov.config import Analysis
from pcov.core.origin import Input, Origin
from pcov.core.source import Job, Needs, Shelf, Source, StaleError
from pcov.errors import InputError, SettingsError
from pcov.progress import log
from pcov.sources.maps.estimator import checked_setup, working_bytes
from pcov.sources.maps.job import MapFiles, SkyJob
from pcov.sources.maps.keys import MapConfig, MapInput, NamedMapsConfig
from pcov.sources.maps.labels import checked_labels
from pcov.sources.maps.measurement import MapLabels, MapsMeasurement, SkySetup
from pcov.sources.maps.vetting import require_nside
from pcov.sources.pairing import Files, Pairing

_NOT_MEASURED_WITH = {"paths", "exclude", "beam", "kind", "redshifts"}


class _SkyPairing(Pairing):
    job_noun, jobs_noun, field_noun = "sky", "skies", "map"


class MapSource(Source):
    noun = "skies"
    revision = 1
    makes = MapsMeasurement
    config: MapConfig | NamedMapsConfig

    def __init__(self, config: MapConfig | NamedMapsConfig, shelf: Shelf) -> None:
        self.config, self._shelf = config, shelf
        self._labels: dict[SkySetup, tuple[MapLabels, ...]] = {}

    @cached_property
    def _skies(self) -> dict[str, Files]:
        return _SkyPairing(self.config, self._shelf).jobs()

    @property
    def names(self) -> list[str]:
        return list(self._skies)

    def files_of(self, name: str) -> Files:
        return self._skies[name]

    def jobs(self, names: Sequence[str], like: MapsMeasurement | None) -> tuple[list[Job], dict[str, Exception]]:
        jobs, failures = list[SkyJob](), dict[str, Exception]()
        for name in names:
            try:
                jobs.append(self._job(name, like or (jobs[0] if jobs else None)))
            except InputError as error:
                failures[name] = error
        for files in jobs[0].files if jobs else ():
            log.info("%s: a map of spin %d and nside %d", files.first.path, files.spin, files.first.nside)
        return list(jobs), failures

    def _job(self, name: str, like: MapsMeasurement | SkyJob | None) -> SkyJob:
        config, paths = self.config, self.files_of(name)
        files = [MapFiles.of(paths[field], keys, config.located) for field, keys in config.inputs.items()]
        nside, first = (like.setup.nside, like.name) if like else (files[0].first.nside, name)
        inputs = {}
        for (field, keys), own in zip(config.inputs.items(), files, strict=True):
            require_nside(str(own.first.path), own.first.nside, first, nside)
            marks = [config.mark_of([path], like=paths[field]) for path in own.paths]
            inputs[field] = Input(paths[field], list(marks[0].files), marks, _measured_with(keys))
        setup = self._setup([each.spin for each in files], nside)
        return SkyJob(name, files, setup, self._labelled(setup), inputs)

    def _setup(self, spins: Sequence[int], nside: int) -> SkySetup:
        bins = self.config.bins
        try:
            return checked_setup(list(self.config.inputs), spins, nside, bins.ell_max, bins.iterations, bins.b_modes)
        except SettingsError as error:
            raise SettingsError(f"bins.{error}") from None

    def _labelled(self, setup: SkySetup) -> tuple[MapLabels, ...]:
        if setup not in self._labels:
            self._labels[setup] = tuple(
                checked_labels(
                    name or "the map", spin, setup.ell_max, keys.beam, keys.kind, keys.redshifts, self.config.located
                )
                for (name, keys), spin in zip(self.config.inputs.items(), setup.spins, strict=True)
            )
        return self._labels[setup]

    def needs(self, jobs: Sequence[SkyJob], is_alone: bool) -> Needs:
        """A sky is never shared among ranks."""
        setup, masks = jobs[0].setup, len({(each.mask, each.noise) for each in jobs[0].files})
        described = f"{jobs[0].name}: {len(setup.names)} map(s) of nside {setup.nside}"
        return Needs(described, 0, 1, lambda _: working_bytes(setup, masks), "use fewer or coarser maps")

    def as_wanted(self, name: str, measurement: MapsMeasurement, origin: Origin) -> MapsMeasurement:
        files, setup = self.files_of(name), measurement.setup
        if {field: each.name for field, each in origin.inputs.items()} != files or list(setup.names) != list(files):
            raise StaleError("its maps, or their files, are others")
        for field, keys in self.config.inputs.items():
            before, now = origin.inputs[field].settings, _measured_with(keys)
            for key in (key for key in before | now if before.get(key) != now.get(key)):
                raise StaleError(f"{key} changed")
        if self._setup(setup.spins, setup.nside) != setup:
            raise StaleError("the keys of [bins] changed")
        return replace(measurement, labels=self._labelled(setup))

    def shortfall(self, measurement: MapsMeasurement) -> None:
        return None

    def could_gain(self, measurement: MapsMeasurement) -> None:
        return None

    def in_effect(self, measurement: MapsMeasurement) -> dict[str, Any]:
        def digests(name: str) -> list[str | None]:
            arrays = (getattr(each, name) for each in measurement.labels)
            return [None if each is None else hashlib.sha256(each.tobytes()).hexdigest()[:16] for each in arrays]

        kinds = [each.kind for each in measurement.labels]
        return {"input.beam": digests("beam"), "input.redshifts": digests("redshifts"), "input.kind": kinds}

    def analysis(self, measurements: Sequence[MapsMeasurement], origins: Sequence[Origin]) -> Analysis:
        return self.config


def _measured_with(keys: MapInput) -> dict[str, Any]:
    given = keys.model_dump(mode="json", exclude=_NOT_MEASURED_WITH, exclude_defaults=True)
    return {f"input.{key}": value for key, value in given.items()}
