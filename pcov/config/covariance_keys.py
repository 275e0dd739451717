"""The keys of [covariance]: the bins and the survey that the result is for."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from pcov.config.edges import EdgeList
from pcov.errors import SettingsError
from pcov.formats.measured.any_spectrum import read_measured_spectrum
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.sections import Section
from pcov.window.mask import Mask
from pcov.window.normalisation import checked_normalisation
from pcov.window.randoms import MOST_GALAXIES
from pcov.window.reading.mask_file import read_mask
from pcov.window.target import Target

_SMALLEST_VOLUME = 1e3  # (Mpc/h)³; anything less was meant in (Gpc/h)³


def _three_sides(value: Any) -> Any:
    if value is not None and np.size(value) not in (1, 3):
        raise SettingsError("give one side, or three")
    return None if value is None else np.ravel(value).tolist()


ColumnNames = Annotated[
    list[str | int] | None, BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
]
OneColumn = Annotated[ColumnNames, Field(min_length=1, max_length=1)]


class RandomsColumns(Section):
    ra: OneColumn = None
    dec: OneColumn = None
    z: OneColumn = None
    position: ColumnNames = None
    density: OneColumn = None
    weight: ColumnNames = None
    systematic: ColumnNames = None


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


def one_spectrum(key: str) -> SettingsError:
    return SettingsError(f"{key} is one spectrum, but named fields have one for each pair: give its bins as k_edges")


def _randoms_keys(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class CovarianceSection(Section):
    spectrum: str | None = None
    k_edges: EdgeList = None
    volume: Annotated[float | None, Field(gt=0)] = None
    window: str = "cube"
    window_size: Annotated[list[PositiveFloat] | None, BeforeValidator(_three_sides)] = None
    mean_density: Literal["global", "local"] | None = None
    randoms: Annotated[RandomsSection | None, BeforeValidator(_randoms_keys)] = None
    mixing: bool | None = None
    box_volume: PositiveFloat | None = None
    pairs: list[list[str]] | None = None

    def own_spectrum(self, root: Path) -> MeasuredSpectrum | None:
        return None if self.spectrum is None else read_measured_spectrum(root / os.path.expanduser(self.spectrum))

    def of_own_galaxies(self) -> Target:
        """For surveys that are measured themselves."""
        given = {"window": self.window.lower() != "cube", "window_size": self.window_size, "volume": self.volume}
        if key := next((key for key, value in (given | {"randoms": self.randoms}).items() if value), None):
            raise SettingsError(
                f"covariance.{key} gives boxes the shape of a survey, but these measurements are of surveys, which "
                "have their own: remove that key"
            )
        if self.mixing is False:
            raise SettingsError("covariance.mixing is for a cube or a sphere. A survey always mixes modes: remove it")
        return Target(
            k_edges=self.k_edges, local_mean=self.mean_density != "global", box_volume=self.box_volume, pairs=self.pairs
        )

    def survey(self, root: Path, has_randoms: bool = False) -> Target:
        """The randoms' window is left for the caller to put in."""
        is_shape = self.window.lower() in ("cube", "sphere") and not (has_randoms or self.randoms)
        if not is_shape and self.mixing == (self.window.lower() == "periodic"):
            raise SettingsError(
                "covariance.mixing is for a cube or a sphere. Masks and randoms always mix modes, and a periodic box "
                "never does: remove that key"
            )
        if has_randoms or self.randoms:
            given = {"window": self.window.lower() != "cube", "window_size": self.window_size, "volume": self.volume}
            if key := next((key for key, value in given.items() if value), None):
                raise SettingsError(
                    f"covariance.{key} cannot be set with randoms, which give the survey's shape and volume "
                    "themselves: remove one of the two"
                )
            return Target(
                k_edges=self.k_edges,
                local_mean=self.mean_density != "global",
                box_volume=self.box_volume,
                pairs=self.pairs,
            )
        if self.volume is not None and self.volume < _SMALLEST_VOLUME:
            raise SettingsError(f"covariance.volume = {self.volume:g} is tiny: give it in (Mpc/h)^3, such as 1e9")
        return Target(
            self._window(root),
            self.k_edges,
            self.volume,
            None if self.mean_density is None else self.mean_density == "local",
            self.mixing,
            self.box_volume,
            self.pairs,
        )

    def _window(self, root: Path) -> str | Mask:
        if self.window.lower() in ("cube", "sphere", "periodic"):
            if self.window_size is not None:
                raise SettingsError(
                    f"covariance.window_size is for a mask: size a {self.window} with covariance.volume"
                )
            return self.window.lower()
        weights = read_mask(root / os.path.expanduser(self.window))
        if self.volume is not None:
            raise SettingsError("covariance.volume cannot be set with a mask, which has its own: remove that key")
        if self.window_size is None:
            raise SettingsError(
                f"the mask {self.window} needs covariance.window_size: its side, or its three, in Mpc/h"
            )
        if len(self.window_size) == 1 and len(set(weights.shape)) > 1:
            raise SettingsError(
                f"the mask {self.window} has the shape {weights.shape}: give three sides in covariance.window_size"
            )
        return Mask(weights, np.broadcast_to(self.window_size, 3))
