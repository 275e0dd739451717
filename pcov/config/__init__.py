"""The keys that every source shares: in a configuration file, or as keywords in Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Self

from pydantic import PrivateAttr

from pcov.config.covariance_keys import CovarianceSection
from pcov.config.fit_keys import FitOptions
from pcov.config.theory_keys import TheorySection
from pcov.errors import SettingsError
from pcov.inputs.marks import Mark, fingerprint
from pcov.sections import Section, validated


class Analysis(Section):
    """The settings that act on finished measurements."""

    theory: TheorySection = TheorySection()
    fit: FitOptions = FitOptions()
    covariance: CovarianceSection = CovarianceSection()

    def recorded(self) -> dict[str, Any]:
        """As kept with a result; a key that is not set is None."""
        return self.model_dump(mode="json")


class Paths(Protocol):
    """What the [input] of every source has."""

    @property
    def paths(self) -> list[str]: ...

    @property
    def exclude(self) -> list[str]: ...


class ConfigFile(Analysis):
    """A source adds its own [input] and [bins]."""

    output: str = "out"
    _path: Path = PrivateAttr()

    @classmethod
    def of(cls, path: Path, content: dict[str, Any]) -> Self:
        config = validated(cls, content, f"{path}: ")
        config._path = path
        config.covariance.settle_statistic(path.parent)
        try:
            config.check_bins()
        except SettingsError as error:
            raise SettingsError(f"{path}: bins.{error}") from None
        return config.completed()

    def check_bins(self) -> None:
        """Raise if they contradict the other keys."""

    def completed(self) -> Self:
        """With what one key implies for another."""
        return self

    @property
    def measured_statistics(self) -> list[str]:
        """Those whose parts are measured: the one that is wanted, and any other that [bins] asks for."""
        return [self.covariance.wanted_statistic]

    @property
    def path(self) -> Path:
        return self._path

    @property
    def root(self) -> Path:
        """Where relative paths start."""
        return self._path.parent

    def located(self, name: str) -> Path:
        return self.root / os.path.expanduser(name)

    def name_of(self, file: Path, like: str) -> str:
        """A file, spelt as the name `like` is: from this folder, or in full."""
        relative = file.is_relative_to(self.root) and not os.path.isabs(like)
        return str(file.relative_to(self.root) if relative else file)

    def mark_of(self, files: Sequence[Path], like: str) -> Mark:
        return Mark([self.name_of(file, like) for file in files], fingerprint(files))

    @property
    def inputs(self) -> Mapping[str, Paths]:
        """By field."""
        raise NotImplementedError

    @property
    def patterns(self) -> list[str]:
        return [pattern for each in self.inputs.values() for pattern in each.paths]
