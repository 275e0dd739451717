"""The configuration file, and the same settings given as keywords in Python."""

import dataclasses
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr

from pcov.config.checking import Section, validated
from pcov.config.covariance_keys import CovarianceSection
from pcov.config.edges import EdgeList
from pcov.config.theory_keys import TheorySection
from pcov.direction import checked_multipoles
from pcov.errors import SettingsError
from pcov.formats.text.toml import read_toml
from pcov.inference.fit import FitOptions
from pcov.inputs.options import ReadOptions
from pcov.inputs.power_spectra import linear_power
from pcov.theory.boltzmann import Solver, solve
from pcov.theory.spectrum import Spectrum

Patterns = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class InputSection(ReadOptions):
    paths: Annotated[Patterns, Field(min_length=1)]
    exclude: Patterns = dataclasses.field(default_factory=list)
    allow_paired_fixed: bool = False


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


class Config(Analysis):
    output: str = "out"
    input: InputSection
    bins: BinsSection = BinsSection()
    _path: Path = PrivateAttr()

    @classmethod
    def load(cls, path: Path) -> "Config":
        config = validated(cls, read_toml(path), f"{path}: ")
        config._path = path
        try:
            checked_multipoles(config.bins.ells, config.input.line_of_sight)
        except SettingsError as error:
            raise SettingsError(f"{path}: bins.{error}") from None
        return config

    @property
    def path(self) -> Path:
        return self._path

    @property
    def ells(self) -> tuple[int, ...]:
        return checked_multipoles(self.bins.ells, self.input.line_of_sight)

    @property
    def root(self) -> Path:
        """Where relative paths start."""
        return self._path.parent

    def located(self, name: str) -> Path:
        return self.root / os.path.expanduser(name)

    def linear_power(self, redshift: float | None, tracers: bool = False, solver: Solver = solve) -> Spectrum | None:
        table = self.theory.linear_power
        return linear_power(table.read(self.root) if table else None, self.theory.cosmology, redshift, tracers, solver)

    def fiducial_power(self) -> Spectrum | None:
        return self.theory.fiducial_power.read(self.root, linear=False) if self.theory.fiducial_power else None
