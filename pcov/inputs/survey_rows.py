"""The rows of a survey's randoms or galaxies, from any tables, in pcov's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcov.errors import InputError
from pcov.inputs.column_units import size_in
from pcov.inputs.survey_columns import SurveyColumns

Rows = dict[str, np.ndarray]  # by role; "file" counts the tables

_SEED = list(b"sample of randoms")  # not a small number, with which the randoms may themselves have been drawn
_KEY = "covariance.randoms"
_NO_UNIT = ("", "-", "1", "none", "unitless", "dimensionless", "redshift")
_HOURS = ("h", "hr", "hour")
_WITH_H = {"position": ("Mpc", -1), "density": ("Mpc-3", 3)}  # pcov's units, and their powers of h
_SAME_WEIGHT = 0.02


@dataclass(frozen=True)
class RowReader:
    z_range: Sequence[float] | None = None
    h: float | None = None
    fkp_power: float | None = None
    rule: Literal["boss", "eboss"] = "eboss"  # for WEIGHT_CP and WEIGHT_NOZ

    def sample(self, tables: Sequence[SurveyColumns], most: float = np.inf) -> Rows:
        """At most `most` rows, each as likely as any other, so that memory does not grow with the tables."""
        random, limit, kept = np.random.default_rng(_SEED), 1.0, list[Rows]()
        for index, columns in enumerate(tables):
            for chunk in self._chunks(columns):
                count = len(chunk["systematic"])
                chunk |= {"lot": random.random(count), "file": np.full(count, index, np.int16)}
                wanted = (chunk["lot"] <= limit) & (chunk["systematic"] > 0)  # Patchy keeps its vetoed rows
                if self.z_range:
                    wanted &= (self.z_range[0] <= chunk["z"]) & (chunk["z"] < self.z_range[1])
                if kept and chunk.keys() != kept[0].keys():
                    first, other = (each.table.files[0] for each in (tables[0], columns))
                    raise InputError(f"{other} has other columns than {first}: give files of one kind")
                kept.append({role: values[wanted] for role, values in chunk.items()})
                if sum(len(part["lot"]) for part in kept) > 1.5 * most:
                    kept = [_lowest_lots(kept, most)]
                    limit = kept[0]["lot"].max()
        if not any(len(part["lot"]) for part in kept):
            what = "galaxies" if "galaxy" in tables[0].key else "randoms"
            where = " in z_range" if self.z_range else " of any weight"
            raise InputError(f"{tables[0].table.files[0]} has no {what}{where}: check {_KEY}")
        return _lowest_lots(kept, most)

    def _chunks(self, columns: SurveyColumns) -> Iterator[Rows]:
        table, roles = columns.table, columns.roles
        if self.z_range:
            columns.require("z", f", for {_KEY}.z_range to cut")
        units = {role: [self._unit(columns, role, name) for name in names] for role, names in roles.items()}
        summed = columns.collisions if self.rule == "boss" else []
        for arrays in table.chunks([*(name for names in roles.values() for name in names), *summed], columns.key):
            each = iter(arrays)
            chunk = {role: _joined(columns, role, [next(each) * unit for unit in units[role]]) for role in roles}
            chunk.setdefault("systematic", np.ones(len(arrays[0])))
            if summed:
                close_pair, failure = each
                product, total = close_pair * failure, np.maximum(close_pair + failure - 1.0, 0)
                chunk["systematic"] *= np.divide(total, product, out=np.zeros(len(total)), where=product > 0)
            yield self._with_fkp(columns, chunk)

    def _with_fkp(self, columns: SurveyColumns, chunk: Rows) -> Rows:
        """w = 1/(1 + n P) gives either of w and n from the other."""
        if (power := self.fkp_power) is None:
            return chunk
        if "density" not in chunk:
            if "weight" not in chunk or not power or not ((chunk["weight"] > 0) & (chunk["weight"] <= 1)).all():
                columns.require("density", ", from which fkp_power forms the weight")
            return chunk | {"density": (1 / chunk["weight"] - 1) / power}
        formed = 1 / (1 + power * chunk["density"])
        if "weight" in chunk and np.median(np.abs(chunk["weight"] / formed - 1)) > _SAME_WEIGHT:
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
                raise InputError(f"{said}, without h: set {_KEY}.h, or theory.cosmology")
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
    """Coordinates side by side; factors multiplied."""
    values, key = np.column_stack(arrays), f"{columns.key}.{role}"
    called = f"{columns.table.files[0]}: the {role} ({', '.join(columns.named(role))})"
    if values.shape[1] != (width := 3 if role == "position" else len(arrays)):
        raise InputError(f"{called} has {values.shape[1]} numbers a row, not {width}: check {key}")
    if not np.isfinite(values).all():
        raise InputError(f"{called} holds NaN or infinity: remove those rows")
    if role in ("density", "weight", "systematic") and (values < 0).any():
        raise InputError(f"{called} holds negative values: remove those rows, or check {key}")
    return values if role == "position" else values.prod(axis=1, dtype=float)


def _lowest_lots(parts: list[Rows], most: float) -> Rows:
    lots = np.concatenate([part["lot"] for part in parts])
    wanted = lots < (np.partition(lots, int(most))[int(most)] if len(lots) > most else np.inf)
    return {role: np.concatenate([part[role] for part in parts])[wanted] for role in parts[0]}
