"""The keys of [covariance]: the bins and the survey that the result is for."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr

from pcov.edges import EdgeList, expand_edges
from pcov.errors import PcovError, SettingsError
from pcov.formats.measured.any_spectrum import read_measured
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.sections import Section
from pcov.window.mask import Mask
from pcov.window.reading.keys import RandomsSection
from pcov.window.reading.mask_file import read_mask
from pcov.window.target import Target

_SMALLEST_VOLUME = 1e3  # (Mpc/h)³; anything less was meant in (Gpc/h)³
_MOST_WEDGES = 10


def _three_sides(value: Any) -> Any:
    if value is not None and np.size(value) not in (1, 3):
        raise SettingsError("give one side, or three")
    return None if value is None else np.ravel(value).tolist()


def _randoms_keys(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


def _two_fields(value: Any) -> Any:
    """One name stands for that field with itself."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple) and len(names) not in (1, 2):
        raise SettingsError(f"a block is of one field or of two, not of {list(names)}: give one or two names")
    return [names[0], names[-1]] if isinstance(names, list | tuple) else names


def _wedge_edges(value: Any) -> Any:
    """A number stands for that many equal wedges."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        if not 1 <= int(value) <= _MOST_WEDGES:
            raise SettingsError(f"give from 1 to {_MOST_WEDGES} wedges, or their edges in |mu|")
        return np.linspace(0, 1, int(value) + 1).tolist()
    return expand_edges(value)


class BlockSection(Section):
    """One of [[covariance.blocks]]: some rows of the result."""

    statistic: Literal["power", "correlation", "bispectrum", "angular"] = "power"
    fields: Annotated[list[str] | None, BeforeValidator(_two_fields)] = None
    ells: list[int] | None = None
    edges: EdgeList = None
    wedges: Annotated[list[float] | None, BeforeValidator(_wedge_edges)] = None


class CovarianceSection(Section):
    statistic: str = "power"
    spectrum: str | None = None
    k_edges: EdgeList = None
    s_edges: EdgeList = None
    ell_edges: EdgeList = None
    subtract_noise: bool | None = None
    wedges: Annotated[list[float] | None, BeforeValidator(_wedge_edges)] = None
    randoms_per_galaxy: PositiveFloat | None = None
    volume: Annotated[float | None, Field(gt=0)] = None
    window: str = "cube"
    window_size: Annotated[list[PositiveFloat] | None, BeforeValidator(_three_sides)] = None
    mean_density: Literal["global", "local"] | None = None
    randoms: Annotated[RandomsSection | None, BeforeValidator(_randoms_keys)] = None
    mixing: bool | None = None
    box_volume: PositiveFloat | None = None
    pairs: list[list[str]] | None = None
    blocks: Annotated[list[BlockSection] | None, Field(min_length=1)] = None

    _measured_is_correlation: bool = PrivateAttr(False)

    @property
    def wanted_statistic(self) -> str:
        if self.blocks and self.statistic == "power":
            own = {each.statistic for each in self.blocks}
            return next((each for each in ("angular", "bispectrum") if each in own), "blocks")
        if self.statistic == "power" and (self.ell_edges is not None or self.subtract_noise):
            return "angular"
        is_implied = self.s_edges is not None or self._measured_is_correlation
        return "correlation" if is_implied and self.statistic == "power" else self.statistic

    def with_triangles(self) -> Self:
        """For boxes whose triangles are measured. Their result has the bispectrum, unless its rows are chosen."""
        is_chosen = self.blocks or "statistic" in self.model_fields_set
        return self if is_chosen else self.model_copy(update={"statistic": "bispectrum"})

    def wants_correlation(self, pair: Sequence[str] | None = None) -> bool:
        """Of this pair of fields, in either order; or of any."""

        def is_meant(fields: Sequence[str] | None) -> bool:
            return pair is None or fields is None or set(fields) == set(pair)

        if self.blocks:
            return any(each.statistic == "correlation" and is_meant(each.fields) for each in self.blocks)
        return self.wanted_statistic == "correlation" and (not self.pairs or any(map(is_meant, self.pairs)))

    def settle_statistic(self, root: Path) -> None:
        """The kind of the user's own measurement implies it. A file that cannot be read is left for the fit."""
        try:
            self._measured_is_correlation = isinstance(self.own_measurement(root), MeasuredCorrelation)
        except PcovError:
            return
        for key in ("k_edges", "s_edges", "ell_edges", "wedges", "pairs", "spectrum") if self.blocks else ():
            if getattr(self, key) is not None:
                raise SettingsError(
                    f"covariance.{key} cannot be set with covariance.blocks, where each block has its own fields and "
                    "edges: remove that key"
                )
        for key in ("wedges", "randoms_per_galaxy"):
            if getattr(self, key) is not None and not self.wants_correlation():
                raise SettingsError(f"covariance.{key} is for the correlation function: set covariance.s_edges too")

    def own_measurement(self, root: Path) -> MeasuredSpectrum | MeasuredCorrelation | None:
        return None if self.spectrum is None else read_measured(root / os.path.expanduser(self.spectrum))

    def own_spectrum(self, root: Path) -> MeasuredSpectrum | None:
        return own if isinstance(own := self.own_measurement(root), MeasuredSpectrum) else None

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
