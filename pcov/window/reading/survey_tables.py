"""A survey's randoms or galaxies: which columns hold what, how each survey forms its weights, and their rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcov.errors import InputError
from pcov.inputs.columns import require_upright, size_in
from pcov.inputs.plain_table import PlainTable
from pcov.inputs.twins import is_like_a_weight, leaf, redshift_twins
from pcov.parallel.group import SOLO, Group
from pcov.window.reading.row_sample import RowSample, SurveyRows, taken
from pcov.window.reading.survey_values import impossible, is_possible

Names = Sequence[str | int]  # as the user gives them
Roles = dict[str, list[str]]  # as the file has them

SKY = ("ra", "dec", "z")
# DESI's NX is NZ times the completeness at that place, which is what its weighted randoms trace.
_USUAL = {
    "ra": ("ra", "right_ascension"),
    "dec": ("dec", "declination"),
    "z": ("redshift", "z"),
    "density": ("nx", "nz", "nbar", "ndens", "density"),
}
_FKP, _PLAIN = ("weight_fkp", "w_fkp", "fkp_weight"), ("weight", "weights", "w")
_WHOLE = ("weight_all_nofkp", "weight")  # eBOSS's and DESI's products of the factors
_FACTORS = ("weight_systot", "weight_cp", "weight_noz", "weight_comp", "weight_sys", "weight_zfail")
COLLISIONS = ("weight_cp", "weight_noz")  # eBOSS multiplies them, and BOSS takes their sum less 1
_OF_SYSTOT = ("weight_star", "weight_seeing")
_OF_DESI = ("nx", "ntile", "targetid")
# By the number of columns. The galaxies have a stellar mass after their redshift.
_PATCHY: dict[int, dict[str, Names]] = {
    7: {"ra": [0], "dec": [1], "z": [2], "density": [3], "systematic": [5, 6]},
    8: {"ra": [0], "dec": [1], "z": [2], "density": [4], "systematic": [6, 7]},
}

_NO_UNIT = ("", "-", "1", "none", "unitless", "dimensionless", "redshift")
_HOURS = ("h", "hr", "hour")
_WITH_H = {"position": ("Mpc", -1), "density": ("Mpc-3", 3)}  # pcov's units, and their powers of h
_SAME_WEIGHT = 0.02
_TO_COMPARE = 1000  # rows


@dataclass(frozen=True)
class SurveyColumns:
    table: PlainTable
    key: str  # the setting that names them
    roles: Roles
    scale_is_stated: bool  # the user named the completeness weights, and so vouches for their scale
    weight_is_stated: bool
    passed_over: Sequence[str]  # columns of weights that nothing accounts for
    not_needed: Sequence[str]  # those that are part of another, or that the user chose against
    other_redshifts: Sequence[str]  # columns that may be the observed one, where the user chose none

    @classmethod
    def of(cls, table: PlainTable, given: Mapping[str, Names], key: str, forms_fkp: bool = False) -> "SurveyColumns":
        """The columns for each role: those given, or else those with the usual names."""
        require_upright(table.catalogue)
        named = {
            role: [table.columns.name(each, f"{key}.{role}") for each in names]
            for role, names in (_of_patchy(table) | dict(given)).items()
        }
        roles = _places(table, named, key)
        roles |= _weights(table, roles, forms_fkp)
        used = {name for names in roles.values() for name in names}
        left = [name for name in table.names if is_like_a_weight(name) and table.find(name) and name not in used]
        accounted = left if "systematic" in given else [name for name in left if name in _held(table, used)]
        if "weight" in given:
            accounted = [*accounted, table.find(*_FKP) or ""]
        return cls(
            table,
            key,
            {role: names for role, names in roles.items() if names},
            "systematic" in given,
            "weight" in given,
            [name for name in left if name not in accounted],
            [name for name in left if name in accounted],
            [] if "z" in named or "position" in roles else redshift_twins(table.columns.widths, roles["z"][0]),
        )

    @property
    def section(self) -> str:
        return self.key.rpartition(".")[0]

    def require(self, role: str, meaning: str) -> None:
        if role not in self.roles:
            raise InputError(
                f"{self.table.files[0]} has no column for the {role} among {', '.join(self.table.names)}. "
                f"Set {self.key}.{role}{meaning}"
            )

    @property
    def collisions(self) -> list[str]:
        """WEIGHT_CP and WEIGHT_NOZ, if both are among the completeness weights."""
        factors = self.roles.get("systematic", [])
        found = [name for each in COLLISIONS if (name := self.table.find(each)) and name in factors]
        return found if len(found) == len(COLLISIONS) else []

    @property
    def has_fkp(self) -> bool:
        return self.table.find(*_FKP) in self.roles.get("weight", ())

    def require_weights_of(self, peers: Sequence["SurveyColumns"]) -> None:
        """Files of one kind, such as mocks, must all have an estimator's weight or none, and so for completeness."""
        for peer in peers:
            fewer = any(role in peer.roles and role not in self.roles for role in ("weight", "systematic"))
            if fewer or (peer.has_fkp and not self.has_fkp):
                own, theirs = (" x ".join(e.named("systematic") + e.named("weight")) or "1" for e in (self, peer))
                raise InputError(
                    f"{self.table.files[0]} has the weight {own}, but {peer.table.files[0]} has {theirs}. Write it "
                    "again with the columns that it lacks, or leave it out"
                )

    def require_one_redshift(self) -> None:
        """A twin does no harm if it is a copy. The first rows show that."""
        for twin in self.other_redshifts:
            (taken,) = self.roles["z"]
            first = self.table.chunks([taken, twin], self.key, lambda rows: range(min(rows, _TO_COMPARE)))
            if not all(np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True) for one, other in first):
                raise InputError(
                    f"{self.table.files[0]} has two redshifts that differ, {taken} and {twin}. If one is without the "
                    f"peculiar velocities, it gives real space: set {self.key}.z to the one that your estimator takes"
                )

    def named(self, role: str) -> list[str]:
        return [f"column {name}" if name.isdigit() else name for name in self.roles.get(role, ())]


def _is_bare(table: PlainTable) -> bool:
    return all(name.isdigit() for name in table.names)


def _of_patchy(table: PlainTable) -> dict[str, Names]:
    is_patchy = table.files[0].name.lower().startswith("patchy-mocks") and _is_bare(table)
    return _PATCHY.get(len(table.names), {}) if is_patchy else {}


def _places(table: PlainTable, given: Roles, key: str) -> Roles:
    roles = {role: [name] for role, usual in _USUAL.items() if (name := table.find(*usual))}
    roles |= {role: names for role, names in given.items() if names or role != "position"}
    if "position" not in given and not {"ra", "dec"} & set(roles):
        axes = [name for axis in "xyz" if (name := table.find(axis))]
        if len(axes) == 3:
            roles["position"] = axes
        elif vector := table.find("position", "positions", "pos"):
            roles["position"] = [vector]
    if "position" in roles:
        unwanted = {"ra", "dec"} | ({"z"} if "z" not in given and roles.get("z") == [table.find("z")] else set())
        return {role: names for role, names in roles.items() if role not in unwanted}
    for role in (role for role in SKY if not roles.get(role)):
        if _is_bare(table):
            example = ", ".join(
                f"{role} = {names[0] if len(names) == 1 else names}" for role, names in _PATCHY[7].items()
            )
            raise InputError(
                f"{table.files[0]} has {len(table.names)} columns without names, and none is given for {role}. Set "
                f"{key} by their numbers from 0: for Patchy's randoms, {{ {example} }}, with fkp_power = 1e4"
            )
        raise InputError(
            f"{table.files[0]} has no column for the {role} among {', '.join(table.names)}. Set {key}.{role}, or "
            f"{key}.position"
        )
    return roles


def _weights(table: PlainTable, given: Roles, forms_fkp: bool) -> Roles:
    """The estimator's `weight`, and the `systematic` ones that make up the density."""
    fkp, plain = table.find(*_FKP), None if forms_fkp else table.find(*_PLAIN)
    weight = given.get("weight", [name for name in [fkp or plain] if name])
    others = [each for each in weight if each != fkp]
    if "systematic" in given:
        return {"weight": weight, "systematic": given["systematic"]}
    if others:
        # An estimator takes one product of both kinds. Any other weight may hold the completeness already.
        return {"weight": [fkp], "systematic": others} if fkp and len(others) < len(weight) else {"weight": weight}
    whole = table.find(*_WHOLE) if fkp or forms_fkp else None
    return {"weight": weight, "systematic": [whole] if whole else [name for f in _FACTORS if (name := table.find(f))]}


def _held(table: PlainTable, used: set[str]) -> set[str | None]:
    """The columns that are known to be part of those used, or to be other versions of them."""
    held: set[str | None] = set()
    if (desi := table.find("weight")) and desi in used and table.find(*_OF_DESI):
        held |= {name for name in table.names if leaf(name).upper().startswith("WEIGHT_")} - {table.find(*_FKP)}
    if (eboss := table.find("weight_all_nofkp")) and eboss in used:
        held |= {table.find(each) for each in (*_FACTORS, *_OF_SYSTOT)}
    if (systot := table.find("weight_systot")) and systot in used:
        held |= {table.find(each) for each in _OF_SYSTOT}
    return held


@dataclass(frozen=True)
class SurveyReader:
    """Gives rows in pcov's units."""

    z_range: Sequence[float] | None = None
    h: float | None = None
    fkp_power: float | None = None
    rule: Literal["boss", "eboss"] = "eboss"  # for WEIGHT_CP and WEIGHT_NOZ

    def sample(self, tables: Sequence[SurveyColumns], most: float = np.inf, group: Group = SOLO) -> SurveyRows:
        """At most `most` rows, each as likely as any other. Every rank of the group calls this, and gets the same."""
        sample, roles = RowSample(most, group), None
        for columns in tables:
            for chunk, wanted in self._chunks(columns, sample.share_of_next_table):
                if chunk.keys() != (roles := roles or chunk.keys()):
                    first, other = (each.table.files[0] for each in (tables[0], columns))
                    raise InputError(f"{other} has other columns than {first}: give files of one kind")
                sample.offer(chunk, wanted)
        if (rows := sample.rows()) is None:
            what = "galaxies" if "galaxy" in tables[0].key else "randoms"
            where = " in z_range" if self.z_range else " of any weight"
            raise InputError(f"{tables[0].table.files[0]} has no {what}{where}: check {tables[0].section}")
        return rows

    def every_row(self, tables: Sequence[SurveyColumns], share: Callable[[int], range]) -> Iterator[SurveyRows]:
        """In chunks. `share` gives the rows to read of each table, from their number."""
        for chunk, wanted in (each for columns in tables for each in self._chunks(columns, share)):
            if wanted.any():
                yield chunk if wanted.all() else taken(chunk, wanted)

    def _chunks(self, columns: SurveyColumns, share: Callable[[int], range]) -> Iterator[tuple[SurveyRows, np.ndarray]]:
        """Each with the rows that are used. The others may hold anything."""
        table, roles = columns.table, columns.roles
        if self.z_range:
            columns.require("z", f", for {columns.section}.z_range to cut")
        units = {role: [self._unit(columns, role, name) for name in names] for role, names in roles.items()}
        summed = columns.collisions if self.rule == "boss" else []
        names = [*(name for names in roles.values() for name in names), *summed]
        for rows, arrays in table.numbered_chunks(names, columns.key, share):
            each = iter(arrays)
            parts = {role: _joined(columns, role, [next(each) * unit for unit in units[role]]) for role in roles}
            with np.errstate(all="ignore"):
                chunk = {role: v if role == "position" else v.prod(axis=1, dtype=float) for role, v in parts.items()}
                chunk.setdefault("systematic", np.ones(len(rows)))
                if summed:
                    close_pair, failure = each
                    product, total = close_pair * failure, np.maximum(close_pair + failure - 1.0, 0)
                    chunk["systematic"] *= np.divide(total, product, out=np.zeros(len(total)), where=product > 0)
                wanted = self._used(columns, parts, rows) & (chunk["systematic"] > 0)
                chunk = self._with_fkp(columns, chunk, wanted)
            yield chunk | {"row": np.arange(rows.start, rows.stop)}, wanted

    def _used(self, columns: SurveyColumns, parts: SurveyRows, rows: range) -> np.ndarray:
        """Those in z_range and not vetoed, which must then be sound."""
        used = np.ones(len(rows), bool)
        if "systematic" in parts:
            used &= (parts["systematic"] != 0).all(axis=1)  # Patchy keeps its vetoed rows
        if self.z_range:
            used &= (self.z_range[0] <= parts["z"][:, 0]) & (parts["z"][:, 0] < self.z_range[1])
        for role, values in parts.items():
            if (sound := is_possible(role, values)).all():
                continue
            faulty = ~sound.all(axis=1)
            if "weight" in parts:
                used &= ~(faulty & (parts["weight"] == 0).any(axis=1))
            if len(places := np.flatnonzero(faulty & used)):
                raise impossible(_called(columns, role), columns.key, role, values, rows, places)
        return used

    def _with_fkp(self, columns: SurveyColumns, chunk: SurveyRows, wanted: np.ndarray) -> SurveyRows:
        """w = 1/(1 + n P) gives either of w and n from the other."""
        if (power := self.fkp_power) is None:
            return chunk
        weight = chunk["weight"][wanted] if "weight" in chunk else None
        if "density" not in chunk:
            if weight is None or not power or not ((weight > 0) & (weight <= 1)).all():
                columns.require("density", ", from which fkp_power forms the weight")
            return chunk | {"density": (1 / chunk["weight"] - 1) / power}
        formed = 1 / (1 + power * chunk["density"])
        if weight is not None and len(weight) and np.median(np.abs(weight / formed[wanted] - 1)) > _SAME_WEIGHT:
            raise InputError(
                f"{columns.table.files[0]}: {' x '.join(columns.named('weight'))} is not the weight that fkp_power = "
                f"{power:g} gives. Remove that key to use the column, or set {columns.key}.weight = [] to use the key"
            )
        return {"weight": formed} | chunk

    def _unit(self, columns: SurveyColumns, role: str, name: str) -> float:
        """What takes a column to degrees, Mpc/h or (h/Mpc)³, going by the unit that its file states."""
        table, header = columns.table, columns.table.catalogue.header
        if (stated := _stated_unit(columns, role, name)) is None:
            return 1.0
        said = f"{table.files[0]} has its {role} ({name}) in {stated!r}"
        if role in ("ra", "dec") and (degrees := _in_degrees(stated)):
            return degrees
        if role in _WITH_H:
            base, wanted = _WITH_H[role]
            size, power = size_in(stated, base) or (0.0, None)
            if power == wanted:
                return size
            if power == 0 and (h := self.h or header.h):
                return size * h**-wanted
            if power == 0:
                raise InputError(f"{said}, without h: set {columns.section}.h, or theory.cosmology")
        usual = {"position": "Mpc/h", "density": "(h/Mpc)^3", "z": "no unit, as z and not cz"}.get(role, "degrees")
        raise InputError(f"{said}, which is not known for that: check {columns.key}.{role}, or write it in {usual}")


def _stated_unit(columns: SurveyColumns, role: str, name: str) -> str | None:
    stated, header = (columns.table.unit(name) or "").strip(), columns.table.catalogue.header
    if stated.lower() not in _NO_UNIT and role not in ("weight", "systematic"):
        return stated
    return f"{header.unit:g} Mpc{'/h' * header.per_h}" if role == "position" and header.unit else None


def lacks_h(columns: SurveyColumns) -> bool:
    """Whether a length or a density is stated without h."""
    units = (
        (_stated_unit(columns, role, name), base)
        for role, (base, _) in _WITH_H.items()
        for name in columns.roles.get(role, ())
    )
    return any(unit and (size := size_in(unit, base)) and size[1] == 0 for unit, base in units)


def _in_degrees(unit: str) -> float | None:
    from astropy import units

    name = unit.lower().removesuffix("s").replace("°", "deg")
    try:
        return float(units.Unit("hourangle" if name in _HOURS else name).to("deg"))
    except (ValueError, units.UnitsError):
        return None


def _joined(columns: SurveyColumns, role: str, arrays: list[np.ndarray]) -> np.ndarray:
    """Coordinates or factors, side by side."""
    values = np.column_stack(arrays)
    if values.shape[1] != (width := 3 if role == "position" else len(arrays)):
        raise InputError(
            f"{_called(columns, role)} has {values.shape[1]} numbers a row, not {width}: check {columns.key}.{role}"
        )
    return values


def _called(columns: SurveyColumns, role: str) -> str:
    return f"{columns.table.files[0]}: the {role} ({', '.join(columns.named(role))})"
