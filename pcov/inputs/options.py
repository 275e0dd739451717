"""What the user says about the files: the keys of [input], apart from the paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from pcov.binning import MOST_CELLS, check_box_size
from pcov.direction import canonical_line_of_sight, require_one_axis
from pcov.errors import SettingsError
from pcov.formats.header import LENGTH_UNITS, spelt_as_in
from pcov.painting.assignment import canonical_assignment

BOX_UNIT = "box"  # the length_unit of positions that are fractions of the box
VELOCITY_UNITS = ("km/s", "Mpc/h")
COLUMN_WIDTHS = {"position": 3, "velocity": 3, "mass": 1, "weight": 1, "parent": 1, "host": 1}
CATALOGUE_KEYS = ("columns", "velocity_unit", "min_mass", "hosts_only", "keep_fraction")


@dataclass(frozen=True)
class ReadOptions:
    box_size: float | None = None
    assignment: str | None = None
    redshift: float | None = None
    length_unit: str | None = None
    h: float | None = None
    dataset: str | None = None
    # Meshes:
    quantity: Literal["contrast", "density"] | None = None
    # What is painted:
    nmesh: int | None = None
    particle_types: list[int] | None = None
    interlace: bool = False
    # Redshift space:
    line_of_sight: str | None = None
    shifted: bool | None = None
    # Catalogues:
    velocity_unit: str | None = None
    columns: dict[str, Any] | None = None
    min_mass: float | None = None
    hosts_only: bool | None = None
    keep_fraction: float | None = None

    def __post_init__(self) -> None:
        if self.assignment is not None:
            object.__setattr__(self, "assignment", canonical_assignment(self.assignment))
        for key, units in (("length_unit", [*LENGTH_UNITS, BOX_UNIT]), ("velocity_unit", VELOCITY_UNITS)):
            if (given := getattr(self, key)) is not None:
                if (spelt := spelt_as_in(units, given)) is None:
                    raise SettingsError(f"{key} {given!r} is not one of {', '.join(units)}")
                object.__setattr__(self, key, spelt)
        object.__setattr__(self, "line_of_sight", canonical_line_of_sight(self.line_of_sight))
        if self.shifted:
            require_one_axis(self.line_of_sight, "shifted = true says that they are shifted already")
        if self.shifted and not self.line_of_sight:
            raise SettingsError("shifted = true needs the axis along which they were shifted: set line_of_sight")
        if self.columns is not None:
            object.__setattr__(self, "columns", _as_lists(self.columns))
        if self.box_size is not None:
            check_box_size(self.box_size)
        if self.redshift is not None and not -1 < self.redshift < 1e4:
            raise SettingsError(f"redshift must be above -1 and below 10,000, not {self.redshift}")
        if self.h is not None and not 0.01 < self.h < 2:
            raise SettingsError(f"h is H0 / (100 km/s/Mpc), about 0.7, not {self.h}")
        if self.nmesh is not None and not (isinstance(self.nmesh, Integral) and 4 <= self.nmesh <= MOST_CELLS):
            raise SettingsError(f"nmesh must be a whole number from 4 up to {MOST_CELLS:,}, not {self.nmesh}")
        if self.min_mass is not None and not (isinstance(self.min_mass, Real) and 1e3 < self.min_mass < 1e20):
            raise SettingsError(
                f"min_mass is a mass in Msun/h, such as 1e13, and no logarithm: correct {self.min_mass!r}"
            )
        if self.keep_fraction is not None and not (
            isinstance(self.keep_fraction, Real) and 0 < self.keep_fraction <= 1
        ):
            raise SettingsError(f"keep_fraction must be above 0 and at most 1, not {self.keep_fraction!r}")
        for key in ("hosts_only", "shifted"):
            if getattr(self, key) not in (None, True, False):
                raise SettingsError(f"{key} is true or false, not {getattr(self, key)!r}")
        if self.quantity not in (None, "contrast", "density"):
            raise SettingsError(f'quantity is "contrast" or "density", not {self.quantity!r}')


def _as_lists(columns: Mapping[str, Any]) -> dict[str, list[str | int]]:
    if not isinstance(columns, Mapping):
        raise SettingsError(f'columns is a table such as {{ position = ["X", "Y", "Z"] }}, not {columns!r}')
    lists = {}
    for role, given in columns.items():
        if role not in COLUMN_WIDTHS:
            raise SettingsError(f"columns takes only {', '.join(COLUMN_WIDTHS)}, not {role}")
        each = list(given) if isinstance(given, list | tuple | range) else [given]
        if not all(isinstance(one, str) or str(one).isdecimal() for one in each):
            raise SettingsError(f"columns.{role} takes names, or numbers from 0 up, not {given!r}")
        lists[role] = [one if isinstance(one, str) else int(one) for one in each]
    return lists
