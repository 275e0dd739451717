"""The keys of [theory]."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_serializer

from pcov.errors import SettingsError
from pcov.formats.text.power_table import read_spectrum
from pcov.sections import Section
from pcov.theory.cosmology import NAMED, Cosmology
from pcov.theory.spectrum import Spectrum


def _named_cosmology(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lower() not in NAMED:
        raise SettingsError(
            f'{value!r} is not known: use "quijote" or "abacus", or give Omega_m, Omega_b, h, n_s and sigma8'
        )
    return NAMED[value.lower()]


class SpectrumFile(Section):
    """A spectrum's file: just its path, or with the units if they are not h/Mpc and (Mpc/h)³."""

    path: str
    units: Literal["Mpc/h", "Mpc"] = "Mpc/h"
    h: Annotated[float | None, Field(gt=0, lt=2)] = None

    def read(self, root: Path, linear: bool = True) -> Spectrum:
        if (self.units == "Mpc") != (self.h is not None):
            raise SettingsError(f'{self.path}: units = "Mpc" and h go together: give both or neither')
        return read_spectrum(root / os.path.expanduser(self.path), self.h, linear=linear)


TableKey = Annotated[
    SpectrumFile | None, BeforeValidator(lambda value: {"path": value} if isinstance(value, str) else value)
]


class TheorySection(Section):
    linear_power: TableKey = None
    cosmology: Annotated[Cosmology | None, BeforeValidator(_named_cosmology)] = None
    fiducial_power: TableKey = None

    @field_serializer("cosmology")
    def _stated(self, cosmology: Cosmology | None) -> dict[str, Any] | None:
        """Without the defaults, so that a parameter added by a later release outdates no result."""
        return None if cosmology is None else cosmology.stated()
