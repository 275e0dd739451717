"""The keys that say how galaxies and randoms are read."""

import os
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from pcov.errors import SettingsError
from pcov.sections import Section
from pcov.window.normalisation import checked_normalisation
from pcov.window.randoms import MOST_GALAXIES

SomeColumns = Annotated[
    list[str | int] | None, BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
]


OneColumn = Annotated[SomeColumns, Field(min_length=1, max_length=1)]


class RandomsColumns(Section):
    ra: OneColumn = None
    dec: OneColumn = None
    z: OneColumn = None
    position: SomeColumns = None
    density: OneColumn = None
    weight: SomeColumns = None
    systematic: SomeColumns = None


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_as_text(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def checked_paths(value: Any) -> str | list[str]:
    paths = _as_text(value)
    if not (paths and all(isinstance(each, str) and each for each in (paths if isinstance(paths, list) else [paths]))):
        raise SettingsError(f"give a path or a glob, or a list of them, not {value!r}")
    return paths


def _counts_or_paths(value: Any) -> Any:
    value = _as_text(value.tolist() if isinstance(value, np.ndarray) else value)
    try:
        counts = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        if isinstance(value, str | list):
            return checked_paths(value)
        counts = np.array(np.nan)
    if counts.ndim > 1 or not counts.size or not ((counts >= 1) & (counts < MOST_GALAXIES)).all():
        raise SettingsError(
            f"give the number of galaxies that the survey has, or the path of their file, not {value!r}"
        )
    return counts.tolist()


class SurveyReading(Section):
    """How a survey's files are read."""

    columns: RandomsColumns = RandomsColumns()
    dataset: str | None = None
    z_range: Annotated[list[float] | None, Field(min_length=2, max_length=2)] = None
    Omega_m: Annotated[float | None, Field(ge=0.05, le=1)] = None
    normalisation: Annotated[
        str | float | None, BeforeValidator(lambda value: None if value is None else checked_normalisation(value))
    ] = None
    fkp_power: Annotated[float | None, Field(ge=0, le=1e8)] = None
    galaxy_columns: RandomsColumns = RandomsColumns()
    weight_rule: Literal["boss", "eboss"] | None = None
    h: Annotated[float | None, Field(gt=0.1, lt=2)] = None
    shuffled: bool | None = None


class RandomsSection(SurveyReading):
    path: Annotated[str | list[str], BeforeValidator(checked_paths)]
    galaxies: Annotated[float | list[float] | str | list[str], BeforeValidator(_counts_or_paths)]
    shot_noise: PositiveFloat | None = None

    @model_validator(mode="after")
    def _a_count_for_each_path(self) -> "RandomsSection":
        if isinstance(self.galaxies, list) and not self.galaxy_paths and len(self.galaxies) != len(self.paths):
            raise SettingsError(
                f"`galaxies` has {len(self.galaxies)} counts, but `path` has {len(self.paths)} entries: give one count "
                "for all, or a list with a path or a glob for each cap"
            )
        return self

    @property
    def paths(self) -> list[str]:
        return patterns_in(self.path)

    @property
    def galaxy_paths(self) -> list[str]:
        return patterns_in(self.galaxies)


def patterns_in(value: Any) -> list[str]:
    """The paths or globs that a key of the randoms holds."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]
