"""Which columns of a catalogue hold what."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue
from pcov.inputs.options import COLUMN_WIDTHS, ReadOptions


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
    "parent": _single("pid", "upid", "parent_id"),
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
    broken: Mapping[str, str] = field(default_factory=dict)  # as in `Table`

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

    def _require_none_lost(self, roles: Mapping[str, list[str]], options: ReadOptions) -> None:
        """A column that would be taken by its name must not be passed over because it cannot be read."""
        unused = ["mass"] * (options.min_mass is None) + ["host"] * (not options.hosts_only)
        for role in (role for role in _USUAL if not roles[role] and role not in [*unused, *(options.columns or ())]):
            names = [name for each in (self.stated.get(role, []), *_USUAL[role]) for name in each]
            self.require_unbroken(names, f", or set input.columns.{role} to [] or to other columns")
            if (
                role == "weight"
                and len(twins := [own for own in self.widths if _bare(own.rpartition("/")[2]) in names]) > 1
            ):
                raise InputError(
                    f"{self.path}: the columns {' and '.join(twins)} could each be the weight. Set "
                    "input.columns.weight to one of them, or to [] to go without"
                )
            if role == "weight" and (own := next(filter(None, map(self.like, names)), None)) and not self.widths[own]:
                raise InputError(
                    f"{self.path}: column {own} is blank, or holds no plain numbers. Mend it, or set "
                    "input.columns.weight = [] to go without"
                )

    def require_unbroken(self, names: Iterable[str], remedy: str = "") -> None:
        wanted = set(map(_bare, names))
        for own, fault in self.broken.items():
            if {_bare(own), _bare(own.rpartition("/")[2])} & wanted:
                raise InputError(fault + remedy)

    def _usual(self, role: str) -> list[str]:
        for names in _USUAL[role]:
            if names[0].isdigit() and len(self.widths) != len(names):
                continue  # in a wider array, the first columns could be anything
            found = [own for name in names if (own := self.like(name))]
            if len(found) == len(names) and sum(self.widths[own] for own in found) == COLUMN_WIDTHS[role]:
                return found
        return []

    def like(self, name: str) -> str | None:
        """The column of this name; or the only one that has it in another case or spacing, or within a group."""
        if name in self.widths and sum(own.lower() == name.lower() for own in self.widths) == 1:
            return name
        for spelling in (str.lower, _bare, lambda own: _bare(own.rpartition("/")[2])):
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


def _bare(name: str) -> str:
    return name.lower().replace("_", "").replace(" ", "")
