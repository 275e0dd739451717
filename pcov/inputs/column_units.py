"""The units that a table states for its columns."""

import dataclasses
import re
from collections.abc import Mapping

from pcov.errors import InputError
from pcov.inputs.base import Catalogue
from pcov.inputs.header import PLAIN_MASS_UNIT, VelocityUnit
from pcov.inputs.options import LENGTH_UNITS, ReadOptions, spelt_as_in

_SPEEDS = {"km/s": 1e5, "m/s": 1e2, "cm/s": 1.0}
_MASS = re.compile(r"(?:1e\+?([0-9]+)|10\+?([0-9]+))?(?:msun|msol|solmass|m☉|m⊙)(/h)?")


def _plain(unit: str) -> str:
    """FITS, astropy and people write Mpc/h as "Mpc h-1", "Mpc / littleh" and "h^-1 Mpc"."""
    text = re.sub(r"[\s^*{}()$_.\\]|little|comoving|peculiar", "", unit.lower()).replace("⁻¹", "-1")
    return re.sub(r"([hs])-1$", r"/\1", re.sub(r"^(1e\+?[0-9]+|10\+?[0-9]+|)h-1(.+)", r"\1\2/h", text))


def with_stated_units(catalogue: Catalogue, roles: Mapping[str, list[str]], options: ReadOptions) -> Catalogue:
    columns, header = max((table.columns for table in catalogue.tables), key=len), catalogue.header

    def stated(role: str) -> str | None:
        units = {_plain(unit) for name in roles.get(role, ()) if (unit := columns[name].unit)}
        if len(units) > 1:
            raise InputError(
                f"{catalogue.path} has its {role} columns in different units, {sorted(units)}: convert them"
            )
        return next(iter(units), None)

    if (length := stated("position")) and header.unit is None:
        if name := spelt_as_in(LENGTH_UNITS, length):
            unit, per_h = LENGTH_UNITS[name]
            header = dataclasses.replace(header, unit=unit, per_h=per_h, unit_source="its columns' unit")
        elif options.length_unit is None:
            raise InputError(f"{catalogue.path} has positions in {length!r}, which is not known: set input.length_unit")
    if (speed := stated("velocity")) and header.velocity is None:
        if speed in _SPEEDS:
            header = dataclasses.replace(header, velocity=VelocityUnit.of(_SPEEDS[speed]))
        elif options.velocity_unit is None or (speed == "mpc/h" and options.velocity_unit != "Mpc/h"):
            raise InputError(
                f'{catalogue.path} has velocities in {speed!r}: set input.velocity_unit to "Mpc/h" if they are '
                'shifts, or to "km/s"'
            )
    if mass := stated("mass"):
        match = _MASS.fullmatch(mass)
        h = match and (1.0 if match[3] else options.h or header.h)
        size = 10 ** int(match[1] or match[2] or 0) * h * PLAIN_MASS_UNIT if match and h else None
        header = dataclasses.replace(header, mass_unit=size)
    return dataclasses.replace(catalogue, header=header)
