"""The keys of [input] and [bins], where each input is a periodic box."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr

from pcov.config import ConfigFile
from pcov.core.rows import UNNAMED
from pcov.direction import checked_multipoles, require_one_axis
from pcov.edges import EdgeList
from pcov.errors import SettingsError
from pcov.inputs.options import ReadOptions
from pcov.pairs.reach import Reach
from pcov.sections import Patterns, Section
from pcov.sources.named_fields import each_alone, one_spectrum
from pcov.spectra.triangles import Triangles
from pcov.theory.spectrum import Spectrum


@dataclasses.dataclass(frozen=True, kw_only=True)
class InputSection(ReadOptions):
    paths: Annotated[Patterns, Field(min_length=1)]
    exclude: Patterns = dataclasses.field(default_factory=list)
    allow_paired_fixed: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class FieldsInput(InputSection):
    """Its other keys are the defaults of each of its `fields`."""

    paths: Patterns = dataclasses.field(default_factory=list)
    fields: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class BinsSection(Section):
    soft: EdgeList = None
    hard: EdgeList = None
    ells: list[int] | None = None
    s_max: float | None = None
    triangles: EdgeList = None


class Config(ConfigFile):
    """Of boxes that have one field."""

    input: InputSection
    bins: BinsSection = BinsSection()

    def check_bins(self) -> None:
        checked_multipoles(self.bins.ells, self.input.line_of_sight)
        Reach.checked(self.bins.s_max)

    def completed(self) -> Self:
        if self.bins.triangles is None:
            return self
        try:
            Triangles.of(self.bins.triangles, self.bins.hard)
        except SettingsError as error:
            raise SettingsError(f"{self.path}: {error}") from None
        bins = self.bins.model_copy(update={"hard": self.bins.hard or self.bins.triangles})
        return self.model_copy(update={"bins": bins, "covariance": self.covariance.with_triangles()})

    @property
    def measured_statistics(self) -> list[str]:
        return list(dict.fromkeys(super().measured_statistics + ["bispectrum"] * bool(self.bins.triangles)))

    @property
    def reach(self) -> Reach:
        return Reach(self.bins.s_max, is_needed=self.covariance.wants_correlation())

    @property
    def fields(self) -> dict[str, "Config"]:
        return {UNNAMED: self}

    @property
    def inputs(self) -> Mapping[str, InputSection]:
        return {UNNAMED: self.input}

    @property
    def ells(self) -> tuple[int, ...]:
        return checked_multipoles(self.bins.ells, self.input.line_of_sight)

    def fiducial_power(self) -> Spectrum | None:
        return self.theory.fiducial_power.read(self.root, linear=False) if self.theory.fiducial_power else None


class FieldsConfig(ConfigFile):
    """Of boxes that have several fields."""

    input: FieldsInput
    bins: BinsSection = BinsSection()
    _fields: dict[str, Config] = PrivateAttr()

    @property
    def fields(self) -> dict[str, Config]:
        """For each, the configuration that would measure it alone."""
        return self._fields

    @property
    def inputs(self) -> Mapping[str, InputSection]:
        return {name: own.input for name, own in self._fields.items()}


def config_of_fields(path: Path, content: dict[str, Any]) -> FieldsConfig:
    config = FieldsConfig.of(path, content)
    if config.covariance.randoms and len(config.input.fields) > 1:
        raise own_windows(f"{path}: covariance.randoms")
    if config.covariance.spectrum:
        raise one_spectrum(f"{path}: covariance.spectrum")
    if config.bins.triangles is not None:
        raise SettingsError(f"{path}: bins.triangles is for boxes of one field: remove it, or take one field at a time")
    if config.theory.fiducial_power:
        raise SettingsError(f"{path}: theory.fiducial_power is for the paper's estimator of one field: remove it")
    config._fields = each_alone(path, content, _along_one_axis)
    return config


def _along_one_axis(path: Path, content: dict[str, Any]) -> Config:
    config = Config.of(path, content)
    require_one_axis(config.input.line_of_sight, "several fields are measured along one")
    return config


def own_windows(key: str) -> SettingsError:
    return SettingsError(
        f"{key} cannot be used with several fields of a box, which share one window. In a survey each tracer has its "
        "own window: measure the survey's samples with pcov.measure_samples, or with randoms in each "
        "[input.fields.NAME]. For boxes, use a shape or a mask as covariance.window, or take one tracer at a time"
    )
