"""Which columns of a catalogue hold what, and in which units."""

import dataclasses
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.formats.header import PLAIN_MASS_UNIT, VelocityUnit
from pcov.inputs.options import COLUMN_WIDTHS, ReadOptions
from pcov.inputs.twins import is_like_a_weight, shifted_twins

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


def _along_axes(*patterns: str) -> list[list[str]]:
    return [[pattern.format(axis) for axis in "xyz"] for pattern in patterns]


def _single(*names: str) -> list[list[str]]:
    return [[name] for name in names]


# Tried in this order for what neither input.columns nor the format names.
_USUAL = {
    "position": _single("position")
    + _along_axes("{}", "pos_{}", "{}_pos", "position_{}", "halo_{}")
    + _single("pos", "positions", "coordinates", "xyz")
    + [["0", "1", "2"]],
    "velocity": _single("velocity")
    + _along_axes("v{}", "vel_{}", "{}_vel", "velocity_{}", "halo_v{}")
    + _single("vel", "velocities"),
    "mass": _single("mass", "masses", "m", "mvir", "halo_mass", "mhalo", "halo_mvir"),
    "weight": _single("weight", "weights"),
    "parent": _single("pid", "upid", "parent_id", "halo_upid", "halo_pid"),
    "host": _single("is_host", "is_central"),
}
_MOST_LISTED = 30


@dataclass(frozen=True)
class ColumnNames:
    """All that the choice takes from a file. It is kept with a measurement, which may outlive the file."""

    path: Path
    widths: Mapping[str, int]  # in the file's order. Columns without names go by their numbers
    numbered: bool
    stated: Mapping[str, list[str]]  # by the format
    broken: Mapping[str, str] = field(default_factory=dict)  # as in `StoredTable`

    @classmethod
    def of(cls, catalogue: StoredCatalogue) -> "ColumnNames":
        first = max(catalogue.tables, key=lambda table: len(table.columns))
        widths = {name: column.width for name, column in first.columns.items()}
        return cls(catalogue.path, widths, catalogue.numbered, catalogue.roles, first.broken)

    @property
    def names_its_positions(self) -> bool:
        return "position" in self.stated or self._usual("position")[:1] not in ([], ["0"])

    def roles(self, options: ReadOptions) -> dict[str, list[str]]:
        """The names of the columns for each role that has any."""
        stated = {role: names for role, names in self.stated.items() if names and set(names) <= self.widths.keys()}
        roles = {role: self._usual(role) for role in _USUAL} | stated
        self._require_none_lost(roles, options)
        for role, given in (options.columns or {}).items():
            roles[role] = [self.name(each, f"input.columns.{role}") for each in given]
        if not roles["position"]:
            raise InputError(
                f"{self.path} is a table and no cubic mesh, with {self._listed()}: say which hold the positions, as "
                'with input.columns = { position = [0, 1, 2] } or { position = ["X", "Y", "Z"] }'
                + ". If it is a survey on the sky, set input.randoms"
                * bool(self.like("ra") and self.like("dec"))
            )
        roles = {role: names for role, names in roles.items() if names}
        for role, names in roles.items():
            if (found := sum(self.widths[name] for name in names)) != (wanted := COLUMN_WIDTHS.get(role, 1)):
                raise InputError(
                    f"{self.path}: a {role} is {wanted} number(s), but {names} hold {found} a row. Correct "
                    f"input.columns.{role}"
                )
        moving = roles["position"] + roles.get("velocity", [])
        if repeated := [name for name in moving if moving.count(name) > 1]:
            raise InputError(f"{self.path}: column {repeated[0]} is taken for two things. Correct input.columns")
        return roles

    def passed_over(self, roles: Mapping[str, list[str]], options: ReadOptions) -> list[str]:
        """Doubts about columns that could have been meant, for the roles that neither a key nor the format fills."""
        settled, doubts = {*(options.columns or ()), *self.stated}, []
        if options.shifted and "position" not in settled and (twins := shifted_twins(self.widths, roles["position"])):
            raise InputError(
                f"{self.path} has {', '.join(twins)} beside {', '.join(roles['position'])}, and shifted = true does "
                "not say which are in redshift space: name the three to use as input.columns.position"
            )
        used = {name for names in roles.values() for name in names}
        rivals = {
            role: [name for names in self._all_usual(role) for name in names] for role in ("position", "velocity")
        }
        rivals["mass"] = [name for (name,) in self._all_usual("mass")] if options.min_mass else []
        rivals["weight"] = [name for name, width in self.widths.items() if width == 1 and is_like_a_weight(name)]
        for role, names in rivals.items():
            if role not in settled and (left := [name for name in dict.fromkeys(names) if name not in used]):
                taken = f"{', '.join(roles[role])} is taken" if role in roles else "none is taken"
                doubts.append(
                    f"{self.path} has {', '.join(left)}, which could be the {role}, but {taken}: set "
                    f"input.columns.{role} to what is meant" + ", or to []" * (role == "weight")
                )
        return doubts

    def _require_none_lost(self, roles: Mapping[str, list[str]], options: ReadOptions) -> None:
        """A column that would be taken by its name must not be passed over because it cannot be read."""
        unused = ["mass"] * (options.min_mass is None) + ["host"] * (not options.hosts_only)
        for role in (role for role in _USUAL if not roles[role] and role not in [*unused, *(options.columns or ())]):
            names = [name for each in (self.stated.get(role, []), *_USUAL[role]) for name in each]
            self.require_unbroken(names, f", or set input.columns.{role} to [] or to other columns")
            if role != "weight":
                continue
            if len(twins := [own for own in self.widths if _bare_leaf(own) in names]) > 1:
                raise InputError(
                    f"{self.path}: the columns {' and '.join(twins)} could each be the weight. Set "
                    "input.columns.weight to one of them, or to [] to go without"
                )
            if (own := next(filter(None, map(self.like, names)), None)) and not self.widths[own]:
                raise InputError(
                    f"{self.path}: column {own} is blank, or holds no plain numbers. Mend it, or set "
                    "input.columns.weight = [] to go without"
                )

    def require_unbroken(self, names: Iterable[str], remedy: str = "") -> None:
        wanted = set(map(_bare, names))
        for own, fault in self.broken.items():
            if {_bare(own), _bare_leaf(own)} & wanted:
                raise InputError(fault + remedy)

    def _usual(self, role: str) -> list[str]:
        return next(self._all_usual(role), [])

    def _all_usual(self, role: str) -> Iterator[list[str]]:
        for names in _USUAL[role]:
            if names[0].isdigit() and len(self.widths) != len(names):
                continue  # in a wider array, the first columns could be anything
            found = [own for name in names if (own := self.like(name))]
            if len(found) == len(names) and sum(self.widths[own] for own in found) == COLUMN_WIDTHS[role]:
                yield found

    def like(self, name: str) -> str | None:
        """The column of this name; or the only one that has it in another case or spacing, or within a group."""
        if name in self.widths and sum(own.lower() == name.lower() for own in self.widths) == 1:
            return name
        for spelling in (str.lower, _bare, _bare_leaf):
            if matches := [own for own in self.widths if spelling(own) in (name.lower(), _bare(name))]:
                return matches[0] if len(matches) == 1 else None
        return None

    def name(self, given: str | int, key: str) -> str:
        """The column that the setting `key` means."""
        names = list(self.widths)
        if isinstance(given, int):
            found = names[given] if self.numbered and given < len(names) else None
        else:
            found = given.lstrip("/") if given.lstrip("/") in names else self.like(given)
        if found is not None and not self.widths[found]:
            raise InputError(f"{self.path}: column {found} does not hold plain numbers. Correct {key}")
        if found is not None:
            return found
        self.require_unbroken([str(given).lstrip("/")])
        how = "numbers count from 0" if self.numbered else "these have no order, so give names"
        raise InputError(
            f"{self.path} has no column {given!r}, but {self._listed()}: correct {key}"
            + f" ({how})" * isinstance(given, int)
        )

    def _listed(self) -> str:
        names = list(self.widths)
        if names == list(map(str, range(len(names)))):
            return f"{len(names)} columns without names"
        return "the columns " + ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)


def require_upright(catalogue: StoredCatalogue) -> None:
    """np.save(path, [x, y, z]) gives a row to each coordinate, and a column to each object."""
    columns = max((table.columns for table in catalogue.tables), key=len)
    shapes = [(each.rows, each.width) for name, each in columns.items() if [_bare_leaf(name)] in _USUAL["position"]]
    if columns and all(map(str.isdigit, columns)):
        shapes = [(next(iter(columns.values())).rows, len(columns))]
    for rows, width in shapes:
        if 0 < rows < width and width > _MOST_LISTED:
            raise InputError(
                f"{catalogue.path} has {rows} rows of {width:,} numbers, so each object seems to be a column: "
                "transpose the array, to a row for each object, as np.column_stack([x, y, z]) gives"
            )


def _bare(name: str) -> str:
    return name.lower().replace("_", "").replace(" ", "")


def _bare_leaf(name: str) -> str:
    return _bare(name.rpartition("/")[2])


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
