"""The keys of [input], where each survey has several named samples."""

import math
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from pcov.errors import SettingsError
from pcov.sections import Patterns
from pcov.sources.named_fields import each_alone, one_spectrum
from pcov.sources.survey.keys import RandomsPaths, SampleKeys, SkyConfig, SurveyConfig
from pcov.window.normalisation import UNCHOSEN

_ROUNDING = 1e-4  # of Omega_m or h, as they are usually typed


class SamplesInput(SampleKeys):
    """Its other keys are the defaults of each of its `fields`."""

    paths: Patterns = Field(default_factory=list)
    randoms: RandomsPaths | None = None
    fields: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class SamplesConfig(SkyConfig):
    """Of surveys that have named samples."""

    input: SamplesInput
    _fields: dict[str, SurveyConfig] = PrivateAttr()

    @property
    def fields(self) -> Mapping[str, SurveyConfig]:
        return self._fields


def config_of_samples(path: Path, content: dict[str, Any]) -> SamplesConfig:
    config = SamplesConfig.of(path, content)
    if config.covariance.spectrum:
        raise one_spectrum(f"{path}: covariance.spectrum")
    config._fields = each_alone(path, content, SurveyConfig.of)
    for (one, first), (other, second) in combinations(config.fields.items(), 2):
        both = f"{path}: the samples {one} and {other}"
        _require_one_cosmology(both, first, second)
        _require_one_normalisation(both, first, second)
    return config


def _require_one_cosmology(both: str, first: SurveyConfig, second: SurveyConfig) -> None:
    def omega_m(own: SurveyConfig) -> float | None:
        return own.input.Omega_m or (own.theory.cosmology.Omega_m if own.theory.cosmology else None)

    stated = {"Omega_m": (omega_m(first), omega_m(second)), "h": (first.input.h, second.input.h)}
    for key, (one, other) in stated.items():
        if one and other and not math.isclose(one, other, abs_tol=_ROUNDING):
            raise SettingsError(
                f"{both} have other fiducial cosmologies, with {key} = {one:g} and {other:g}, so one galaxy would lie "
                f"at two distances: set {key} once, in [input]"
            )


def _require_one_normalisation(both: str, first: SurveyConfig, second: SurveyConfig) -> None:
    """Each sample may have a number of its own."""
    given = (each.input.normalisation or UNCHOSEN for each in (first, second))
    one, other = (f'"{each}"' if isinstance(each, str) else "a number" for each in given)
    if one != other:
        raise SettingsError(
            f"{both} have other normalisations, {one} and {other}, so their cross spectrum has none: set normalisation "
            "once, in [input]"
        )
