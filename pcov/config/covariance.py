"""The keys of [covariance]: the bins and the survey that the result is for."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat

from pcov.config.edges import EdgeList
from pcov.errors import SettingsError
from pcov.inputs.mask import read_mask
from pcov.keys import Section
from pcov.survey.geometry import Survey
from pcov.survey.mask import Mask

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


class RandomsSection(Section):
    path: Annotated[str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)]
    galaxies: PositiveFloat
    columns: RandomsColumns = RandomsColumns()
    dataset: str | None = None
    z_range: Annotated[list[float] | None, Field(min_length=2, max_length=2)] = None
    shot_noise: PositiveFloat | None = None
    Omega_m: Annotated[float | None, Field(ge=0.05, le=1)] = None


def _randoms_keys(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class CovarianceSection(Section):
    k_edges: EdgeList = None
    volume: Annotated[float | None, Field(gt=0)] = None
    window: str = "cube"
    window_size: Annotated[list[PositiveFloat] | None, BeforeValidator(_three_sides)] = None
    mean_density: Literal["global", "local"] | None = None
    randoms: Annotated[RandomsSection | None, BeforeValidator(_randoms_keys)] = None

    def survey(self, root: Path, has_randoms: bool = False) -> Survey:
        """The randoms' window is left for the caller to put in."""
        if has_randoms or self.randoms:
            given = {"window": self.window.lower() != "cube", "window_size": self.window_size, "volume": self.volume}
            if key := next((key for key, value in given.items() if value), None):
                raise SettingsError(
                    f"covariance.{key} cannot be set with randoms, which give the survey's shape and volume "
                    "themselves: remove one of the two"
                )
            return Survey(k_edges=self.k_edges, local_mean=self.mean_density != "global")
        if self.volume is not None and self.volume < _SMALLEST_VOLUME:
            raise SettingsError(f"covariance.volume = {self.volume:g} is tiny: give it in (Mpc/h)^3, such as 1e9")
        return Survey(
            self._window(root),
            self.k_edges,
            self.volume,
            None if self.mean_density is None else self.mean_density == "local",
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
