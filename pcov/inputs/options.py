"""What the user says about the files: the keys of [input], apart from the paths."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from pcov.assignment import canonical_assignment
from pcov.errors import SettingsError

# name → (in Mpc, or in Mpc/h; whether it is per h)
LENGTH_UNITS = {"Mpc/h": (1.0, True), "kpc/h": (1e-3, True), "Mpc": (1.0, False), "kpc": (1e-3, False)}


@dataclass(frozen=True)
class ReadOptions:
    box_size: float | None = None
    assignment: str | None = None
    redshift: float | None = None
    length_unit: str | None = None
    h: float | None = None
    # Meshes:
    dataset: str | None = None
    quantity: Literal["contrast", "density"] | None = None
    # Snapshots:
    nmesh: int | None = None
    particle_types: list[int] | None = None
    interlace: bool = False

    def __post_init__(self) -> None:
        if self.assignment is not None:
            object.__setattr__(self, "assignment", canonical_assignment(self.assignment))
        if self.length_unit is not None:
            spelt = {name.lower(): name for name in LENGTH_UNITS}.get(self.length_unit.strip().lower())
            if spelt is None:
                raise SettingsError(f"length_unit {self.length_unit!r} is not one of {', '.join(LENGTH_UNITS)}")
            object.__setattr__(self, "length_unit", spelt)
        if self.box_size is not None and not 0 < self.box_size < math.inf:
            raise SettingsError(f"box_size must be a positive length in Mpc/h, not {self.box_size}")
        if self.redshift is not None and not -1 < self.redshift < math.inf:
            raise SettingsError(f"redshift must be above -1, not {self.redshift}")
        if self.h is not None and not 0 < self.h < 2:
            raise SettingsError(f"h is H0 / (100 km/s/Mpc), about 0.7, not {self.h}")
        if self.nmesh is not None and not (isinstance(self.nmesh, Integral) and self.nmesh >= 4):
            raise SettingsError(f"nmesh must be a whole number from 4 up, not {self.nmesh}")
        if self.quantity not in (None, "contrast", "density"):
            raise SettingsError(f'quantity is "contrast" or "density", not {self.quantity!r}')
