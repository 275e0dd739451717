"""What one sample's measurements depend on, in every cap and mock: its keys and its files."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pcov.core.origin import Input
from pcov.core.source import StaleError
from pcov.errors import InputError
from pcov.sources.survey.keys import SurveyConfig
from pcov.sources.survey.paths import RANDOMS_KEYS, SurveyPaths, places
from pcov.sources.survey.shifted_files import require_own_shifted, sharers_of_shifted
from pcov.window.normalisation import BY_COLUMN
from pcov.window.reading.survey_tables import SurveyColumns

_NOT_MEASURED = {"paths", "exclude", "redshift", "shuffled", *RANDOMS_KEYS}  # the files themselves are compared
_PEERS = 3  # surveys, with whose weights each is compared


@dataclass(frozen=True, eq=False)
class SampleInputs:
    config: SurveyConfig  # that would measure it alone
    surveys: Sequence[SurveyPaths]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What a measurement depends on, apart from its files and its bins."""
        config = self.config
        keys = config.input.model_dump(mode="json", exclude=_NOT_MEASURED, exclude_defaults=True)
        settings = {f"input.{key}": value for key, value in keys.items()}
        settings["input.shifted_randoms"] = config.input.shifted_randoms is not None
        if (cosmology := config.theory.cosmology) and config.input.Omega_m is None:
            settings["theory.cosmology"] = [cosmology.Omega_m, cosmology.Omega_k, cosmology.w0, cosmology.wa]
        return settings

    def input_of(self, paths: SurveyPaths) -> Input:
        """One survey's. It raises all that the headers can show to be wrong."""
        config = self.config
        paths.require_randoms(config)
        require_own_shifted(config, paths, self._sharers)
        files = paths.files(config)
        files.galaxies_columns[0].require_weights_of(self._peers)
        paths.require_columns(config)
        every_file = files.files + (paths.files(config, "shifted_randoms").files if paths.shifted_randoms else [])
        h = files.cosmology.h if files.cosmology and files.takes_h_from_cosmology else None
        return Input(
            paths.name,
            [config.name_of(file, like=paths.name) for file in files.galaxies[0].files],
            [config.mark_of([file], like=paths.name) for file in dict.fromkeys(every_file)],
            self.settings,
            {"h": h} | {key: list(getattr(paths, key)) for key in RANDOMS_KEYS},
        )

    @cached_property
    def _sharers(self) -> dict[str, list[str]]:
        return sharers_of_shifted(self.config, self.surveys)

    @cached_property
    def _peers(self) -> list[SurveyColumns]:
        """The galaxies' columns in the first few. One that cannot be read is reported in its own turn."""
        peers = []
        for paths in self.surveys[:_PEERS]:
            with contextlib.suppress(InputError, OSError):
                paths.require_randoms(self.config)
                peers += paths.files(self.config).galaxies_columns
        return peers

    def require_as_read(self, paths: SurveyPaths, read: Input) -> None:
        """Raises StaleError if the keys now ask for something else."""
        config = self.config
        if read.name != paths.name:
            raise StaleError("input.paths matches another file")
        before, now = _as_measured(read.settings), _as_measured(self.settings)
        for key in sorted(key for key in now | before if now.get(key) != before.get(key)):
            raise StaleError(f"{key} changed")
        if read.reading["h"] not in (None, config.theory.cosmology and config.theory.cosmology.h):
            raise StaleError("h changed, in theory.cosmology")
        for key in RANDOMS_KEYS:
            still_there = set(filter(os.path.exists, places(config, read.reading[key])))
            if places(config, getattr(paths, key)) != still_there:
                raise StaleError(f"input.{key} matches other files")


def _as_measured(settings: dict[str, Any]) -> dict[str, Any]:
    """The normalisations that take A from the density column differ only in the fit."""
    return {key: value for key, value in settings.items() if not (key == "input.normalisation" and value in BY_COLUMN)}
