"""The configuration file, and the same settings given as keywords in Python."""

import dataclasses
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from pcov.config.covariance_keys import CovarianceSection, one_spectrum
from pcov.config.edges import EdgeList
from pcov.config.theory_keys import TheorySection
from pcov.direction import checked_multipoles, require_one_axis
from pcov.errors import SettingsError
from pcov.formats.text.toml import read_toml
from pcov.inputs.options import ReadOptions
from pcov.inputs.power_spectra import linear_power
from pcov.sections import Patterns, Section, known_keys, validated
from pcov.sources.box.measuring.joint_estimator import checked_name
from pcov.sources.survey.keys import SurveyBinsSection, SurveyInput
from pcov.statistics.box_power.fields.plan import own_windows
from pcov.statistics.power.fit import FitOptions
from pcov.theory.boltzmann import Solver, solve
from pcov.theory.spectrum import Spectrum
from pcov.window.normalisation import OF_PROGRAM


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


class Analysis(Section):
    """The settings that act on finished measurements."""

    theory: TheorySection = TheorySection()
    fit: FitOptions = FitOptions()
    covariance: CovarianceSection = CovarianceSection()

    def recorded(self) -> dict[str, Any]:
        """As kept with a result; a key that is not set is None."""
        return self.model_dump(mode="json")


class ConfigFile(Analysis):
    """What the configurations of boxes and of surveys share."""

    output: str = "out"
    input: InputSection | SurveyInput
    _path: Path = PrivateAttr()

    @property
    def path(self) -> Path:
        return self._path

    @property
    def root(self) -> Path:
        """Where relative paths start."""
        return self._path.parent

    def located(self, name: str) -> Path:
        return self.root / os.path.expanduser(name)

    def linear_power(self, redshift: float | None, tracers: bool = False, solver: Solver = solve) -> Spectrum | None:
        table = self.theory.linear_power
        return linear_power(table.read(self.root) if table else None, self.theory.cosmology, redshift, tracers, solver)


class SurveyConfig(ConfigFile):
    input: SurveyInput
    bins: SurveyBinsSection = SurveyBinsSection()

    def with_the_spectrums_normalisation(self) -> "SurveyConfig":
        """Unless one is set, surveys are measured in that of the program which measured covariance.spectrum."""
        if self.input.normalisation is not None or (spectrum := self.covariance.own_spectrum(self.root)) is None:
            return self
        keys = self.input.model_copy(update={"normalisation": OF_PROGRAM[spectrum.program]})
        return self.model_copy(update={"input": keys})


class Config(ConfigFile):
    """Of boxes."""

    input: InputSection
    bins: BinsSection = BinsSection()

    @classmethod
    def load(cls, path: Path) -> "Config":
        if not isinstance(config := load_config(path), Config):
            raise SettingsError(f"{path} sets input.randoms or input.fields, but this needs boxes of one field")
        return config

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


AnyConfig = Config | FieldsConfig | SurveyConfig


def load_config(path: Path) -> AnyConfig:
    content = read_toml(path)
    has_fields = isinstance(content.get("input"), dict) and "fields" in content["input"]
    return _of_fields(path, content) if has_fields else _of_one_tracer(path, content)


def _of_fields(path: Path, content: dict[str, Any]) -> FieldsConfig:
    defaults = {key: value for key, value in content["input"].items() if key != "fields"}
    given = content["input"]["fields"]
    if any(
        isinstance(keys, dict) and "randoms" in keys
        for keys in [defaults, *(given.values() if isinstance(given, dict) else ())]
    ):
        raise own_windows(f"{path}: input.randoms")
    config = validated(FieldsConfig, content, f"{path}: ")
    config._path, config._fields = path, {}
    if config.covariance.randoms and len(given) > 1:
        raise own_windows(f"{path}: covariance.randoms")
    if config.covariance.spectrum:
        raise one_spectrum(f"{path}: covariance.spectrum")
    if config.theory.fiducial_power:
        raise SettingsError(f"{path}: theory.fiducial_power is for the paper's estimator of one field: remove it")
    for name, keys in given.items():
        try:
            own = _of_one_tracer(path, content | {"input": defaults | keys})
            require_one_axis(getattr(own.input, "line_of_sight", None), "several fields are measured along one")
        except SettingsError as error:
            raise SettingsError(f"{path}: in [input.fields.{name}], {str(error).removeprefix(f'{path}: ')}") from None
        assert isinstance(own, Config)
        config._fields[checked_name(name)] = own
    return config


def _of_one_tracer(path: Path, content: dict[str, Any]) -> Config | SurveyConfig:
    given = [
        f"{name}.{key}" for name in ("input", "bins") if isinstance(keys := content.get(name), dict) for key in keys
    ]
    of_surveys, of_boxes = set(known_keys(SurveyConfig)), set(known_keys(Config))
    if "input.randoms" not in given and (key := next((key for key in given if key in of_surveys - of_boxes), None)):
        raise SettingsError(f"{path}: {key} is for surveys: set input.randoms to their randoms, or remove it for boxes")
    if "input.randoms" in given and (key := next((key for key in given if key in of_boxes - of_surveys), None)):
        raise SettingsError(
            f"{path}: {key} is for boxes, but input.randoms makes each input a survey: remove one of the two. To give "
            "boxes the shape of a survey, set covariance.randoms"
        )
    config: Config | SurveyConfig
    config = (
        validated(SurveyConfig, content, f"{path}: ")
        if "input.randoms" in given
        else validated(Config, content, f"{path}: ")
    )
    config._path = path
    try:
        _ = config.bins.checked() if isinstance(config, SurveyConfig) else config.ells
    except SettingsError as error:
        raise SettingsError(f"{path}: bins.{error}") from None
    return config.with_the_spectrums_normalisation() if isinstance(config, SurveyConfig) else config
