"""Which columns of a survey's randoms or galaxies hold what, and how each survey forms its weights."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pcov.errors import InputError
from pcov.inputs.columns import ColumnNames
from pcov.inputs.plain_table import PlainTable

Names = Sequence[str | int]  # as the user gives them
Roles = dict[str, list[str]]  # as the file has them

SKY = ("ra", "dec", "z")
# DESI's NX is NZ times the completeness at that place, which is what its weighted randoms trace.
_USUAL = {
    "ra": ("ra", "right_ascension"),
    "dec": ("dec", "declination"),
    "z": ("redshift", "z"),
    "density": ("nx", "nz", "nbar", "density"),
}
_FKP, _PLAIN = ("weight_fkp", "w_fkp", "fkp_weight"), ("weight", "weights", "w")
_WHOLE = ("weight_all_nofkp", "weight")  # eBOSS's and DESI's products of the factors
_FACTORS = ("weight_systot", "weight_cp", "weight_noz", "weight_comp", "weight_sys", "weight_zfail")
COLLISIONS = ("weight_cp", "weight_noz")  # eBOSS multiplies them, and BOSS takes their sum less 1
_OF_SYSTOT = ("weight_star", "weight_seeing")
_OF_DESI = ("nx", "ntile", "targetid")
_LIKE_A_WEIGHT = re.compile(r"weight|^w$|^w_|_w$|^w(s|c|t|gt|ei|sys|comp|cp|noz|fkp|tot)$", re.IGNORECASE)
# By the number of columns. The galaxies have a stellar mass after their redshift.
_PATCHY: dict[int, dict[str, Names]] = {
    7: {"ra": [0], "dec": [1], "z": [2], "density": [3], "systematic": [5, 6]},
    8: {"ra": [0], "dec": [1], "z": [2], "density": [4], "systematic": [6, 7]},
}


@dataclass(frozen=True)
class SurveyColumns:
    table: PlainTable
    key: str  # the setting that names them
    roles: Roles
    scale_is_stated: bool  # the user named the completeness weights, and so vouches for their scale
    weight_is_stated: bool
    passed_over: Sequence[str]  # columns of weights that nothing accounts for
    not_needed: Sequence[str]  # those that are part of another, or that the user chose against

    @classmethod
    def of(cls, table: PlainTable, given: Mapping[str, Names], key: str, forms_fkp: bool = False) -> "SurveyColumns":
        """The columns for each role: those given, or else those with the usual names."""
        layout = ColumnNames.of(table.catalogue)
        named = {
            role: [layout.name(each, f"{key}.{role}") for each in names]
            for role, names in (_of_patchy(table) | dict(given)).items()
        }
        roles = _places(table, named, key)
        roles |= _weights(table, roles, forms_fkp)
        used = {name for names in roles.values() for name in names}
        left = [name for name in table.names if _LIKE_A_WEIGHT.search(name) and table.find(name) and name not in used]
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
        )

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

    def named(self, role: str) -> list[str]:
        return [f"column {name}" if name.isdigit() else name for name in self.roles.get(role, ())]


def _is_bare(table: PlainTable) -> bool:
    return all(name.isdigit() for name in table.names)


def _of_patchy(table: PlainTable) -> dict[str, Names]:
    is_patchy = table.files[0].name.lower().startswith("patchy-mocks") and _is_bare(table)
    return _PATCHY.get(len(table.names), {}) if is_patchy else {}


def _places(table: PlainTable, given: Roles, key: str) -> Roles:
    roles = {role: [name] for role, usual in _USUAL.items() if (name := table.find(*usual))}
    roles |= given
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
        held |= {name for name in table.names if name.upper().startswith("WEIGHT_")} - {table.find(*_FKP)}
    if (eboss := table.find("weight_all_nofkp")) and eboss in used:
        held |= {table.find(each) for each in (*_FACTORS, *_OF_SYSTOT)}
    if (systot := table.find("weight_systot")) and systot in used:
        held |= {table.find(each) for each in _OF_SYSTOT}
    return held
