"""The units that a table states for its columns."""

import dataclasses
import re
import warnings
from collections.abc import Mapping
from functools import cache

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT, VelocityUnit
from pcov.inputs.options import ReadOptions

# To astropy h is an hour, and its littleh takes a second to import. The mole, which no catalogue uses, stands in.
_H = "mol"
_SPELLINGS = {
    **dict.fromkeys(["littleh", "h"], _H),
    **dict.fromkeys(["solmass", "msun", "msol", "m☉", "m⊙"], "solMass"),
    **{name.lower(): name for name in ("Gpc", "Mpc", "kpc", "pc", "km", "cm", "kg", "m", "s", "g")},
}
_WORD = re.compile("|".join(_SPELLINGS))
_ORNAMENT = re.compile(r"\(?(comoving|peculiar)\)?|[$_\\{}]|(?<=m) (?=sun)")
_RAISED = re.compile(r"\(([^()]*)\)(?:\^|\*\*)?(-?[0-9])?")  # as in (h/Mpc)^3, which astropy does not take


def _bare_unit(unit: str) -> str:
    return _ORNAMENT.sub("", unit.lower()).strip()


@cache
def size_in(unit: str, base: str) -> tuple[float, int] | None:
    """The size and the power of h of a unit such as "h^-1 kpc", in one such as "Mpc". None if it is no such unit."""
    from astropy import units

    text, exponent = _bare_unit(unit), 1
    if raised := _RAISED.fullmatch(text):
        text, exponent = raised[1], int(raised[2] or 1)
    # Blanks part the words, but astropy allows none before a power or beside another sign.
    text = re.sub(r" +(?=[-^⁻²³*.)])|(?<=[*.(]) +", "", _WORD.sub(lambda word: f" {_SPELLINGS[word[0]]}", text))
    try:
        with warnings.catch_warnings(action="ignore"):
            ratio = (units.Unit(text.strip()) ** exponent / units.Unit(base)).decompose()
    except (ValueError, TypeError, units.UnitsError):
        return None
    powers = dict(zip(map(str, ratio.bases), ratio.powers, strict=True))
    power = powers.pop(_H, 0)
    return None if powers or power % 1 else (float(f"{ratio.scale:.12g}"), int(power))


def stated_unit(catalogue: StoredCatalogue, name: str) -> str | None:
    units = {each.unit for table in catalogue.tables if (each := table.columns.get(name)) and each.unit}
    if len(units) > 1:
        raise InputError(f"{catalogue.path} has parts with {name} in different units, {sorted(units)}: convert them")
    return next(iter(units), None)


def with_stated_units(
    catalogue: StoredCatalogue, roles: Mapping[str, list[str]], options: ReadOptions
) -> StoredCatalogue:
    header = catalogue.header

    def stated(role: str, base: str) -> tuple[str, float, int | None] | None:
        """The unit as it is spelt, its size, and its power of h, which is None if it is not understood."""
        units = sorted({unit for name in roles.get(role, ()) if _bare_unit(unit := stated_unit(catalogue, name) or "")})
        if len({size_in(unit, base) for unit in units}) > 1:
            raise InputError(f"{catalogue.path} has its {role} columns in different units, {units}: convert them")
        if not units:
            return None
        size, power = size_in(units[0], base) or (0.0, None)
        return units[0], size, power

    if (length := stated("position", "Mpc")) and header.unit is None:
        name, size, power = length
        if power in (0, -1):
            header = dataclasses.replace(header, unit=size, per_h=power == -1, unit_source="its columns' unit")
        elif options.length_unit is None:
            raise InputError(f"{catalogue.path} has positions in {name!r}, which is not known: set input.length_unit")
    if (speed := stated("velocity", "cm/s")) and header.velocity is None:
        name, size, power = speed
        if power == 0:
            header = dataclasses.replace(header, velocity=VelocityUnit.of(size))
        elif (length_of_shift := size_in(name, "Mpc")) not in (None, (1, -1)):
            raise InputError(f"{catalogue.path} has shifts in {name!r} for velocities: convert them to Mpc/h")
        elif options.velocity_unit is None or (length_of_shift and options.velocity_unit != "Mpc/h"):
            raise InputError(
                f'{catalogue.path} has velocities in {name!r}: set input.velocity_unit to "Mpc/h" if they are '
                'shifts, or to "km/s"'
            )
    if mass := stated("mass", "solMass"):
        _, size, power = mass
        h = 1.0 if power == -1 else (options.h or header.h) if power == 0 else None
        header = dataclasses.replace(header, mass_unit=h and size * h * PLAIN_MASS_UNIT)
    return dataclasses.replace(catalogue, header=header)
