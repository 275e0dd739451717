"""The table that says what each entry of a data vector is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcov.errors import SettingsError

Pair = tuple[str, str]
Limit = float | Sequence[float | None] | Mapping[Any, float | None] | None  # one number, or one for each multipole
UNNAMED = ""  # the field of a result that has only one
NO_MULTIPOLE = -1  # the `ell` of a wedge


class Observable(NamedTuple):
    statistic: str  # such as "power"
    symbol: str  # "P"
    unit: str  # "(Mpc/h)^3"
    axis: str  # what it is binned in: "k"
    axis_unit: str  # "h/Mpc"

    def from_to(self, *spans: tuple[float, float], digits: int = 3) -> str:
        """Such as "k = 0.02 to 0.1 and 0.2 to 0.3 h/Mpc". An axis with no unit counts, and is not rounded."""
        form, unit = ("g", "") if self.axis_unit == "1" else (f".{digits}g", f" {self.axis_unit}")
        return f"{self.axis} = {' and '.join(f'{lower:{form}} to {upper:{form}}' for lower, upper in spans)}{unit}"


class RowSection(NamedTuple):
    """One statistic of one pair of fields. It has a window and conventions of its own."""

    statistic: str
    pair: Pair


class Span(NamedTuple):
    """A range along an axis."""

    axis: str
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Rows:
    """Each column has an entry for every row. `rows["ell"]` is a column, and `rows[chosen]` a shorter table."""

    statistic: np.ndarray
    name: np.ndarray  # the symbol, with its multipole if it has any: "P2"
    fields: np.ndarray  # [row, 2]
    ell: np.ndarray
    wedge: np.ndarray  # [row, (lower, upper)] in |μ|. A multipole's is from 0 to 1
    axis: np.ndarray
    edges: np.ndarray  # [row, leg, (lower, upper)]. NaN for a leg that only other rows have
    centres: np.ndarray  # [row, leg]: the mean over the bin's modes
    axis_unit: np.ndarray
    unit: np.ndarray
    modes: np.ndarray  # k and −k both
    shot_noise: np.ndarray  # what is subtracted from the monopole of the row's spectrum
    reliable: np.ndarray
    theory_weight: np.ndarray  # the share of the row's connected term that is from theory, and not measured

    @classmethod
    def of(
        cls,
        observable: Observable,
        edges: Any,
        centres: Any,
        modes: Any,
        ell: Any = None,
        shot_noise: Any = 0.0,
        reliable: Any = True,
        theory_weight: Any = 0.0,
    ) -> "Rows":
        """`edges` are [row, 2] or [row, leg, 2]. A single value holds for every row."""
        count = len(edges)

        def column(values: Any, kind: type) -> np.ndarray:
            return np.broadcast_to(np.asarray(values, kind), count).copy()

        names = observable.symbol if ell is None else [f"{observable.symbol}{each}" for each in column(ell, int)]
        return cls(
            statistic=column(observable.statistic, str),
            name=column(names, str),
            fields=np.full((count, 2), UNNAMED),
            ell=column(0 if ell is None else ell, int),
            wedge=np.tile([0.0, 1.0], (count, 1)),
            axis=column(observable.axis, str),
            edges=np.array(edges, float).reshape(count, -1, 2),
            centres=np.array(centres, float).reshape(count, -1),
            axis_unit=column(observable.axis_unit, str),
            unit=column(observable.unit, str),
            modes=column(modes, np.asarray(modes).dtype.type),
            shot_noise=column(shot_noise, float),
            reliable=column(reliable, bool),
            theory_weight=column(theory_weight, float),
        )

    @classmethod
    def in_turn(cls, tables: Sequence["Rows"]) -> "Rows":
        tables = [each._with_legs(max(table.legs for table in tables)) for each in tables]
        return cls(**{name: np.concatenate([each[name] for each in tables]) for name in vars(tables[0])})

    @property
    def legs(self) -> int:
        """The most that any row has: 3 if there are triangles, and else 1."""
        return self.centres.shape[1]

    def _with_legs(self, legs: int) -> "Rows":
        padding = [(0, 0), (0, max(legs - self.legs, 0))]
        edges = np.pad(self.edges[:, :legs], [*padding, (0, 0)], constant_values=np.nan)
        return replace(self, edges=edges, centres=np.pad(self.centres[:, :legs], padding, constant_values=np.nan))

    @property
    def is_triangle(self) -> np.ndarray:
        return np.isfinite(self.centres).sum(axis=1) == 3

    def of_pair(self, pair: Pair) -> "Rows":
        return replace(self, fields=np.tile(pair, (len(self), 1)))

    def in_wedges(self, wedge: np.ndarray) -> "Rows":
        """The same rows, which must have no multipoles, as the means over these ranges of |μ|."""
        names = [f"{symbol}({lower:.3g}-{upper:.3g})" for symbol, (lower, upper) in zip(self.name, wedge, strict=True)]
        return replace(self, name=np.array(names), ell=np.full(len(self), NO_MULTIPOLE), wedge=np.array(wedge, float))

    @property
    def has_wedges(self) -> bool:
        return bool((self.ell == NO_MULTIPOLE).any())

    def __len__(self) -> int:
        return len(self.ell)

    def __getitem__(self, chosen: Any) -> Any:
        if isinstance(chosen, str):
            return self.columns[chosen] if chosen not in vars(self) else vars(self)[chosen]
        places = np.atleast_1d(np.arange(len(self))[chosen])
        rows = Rows(**{name: column[places] for name, column in vars(self).items()})
        return rows._with_legs(1) if self.legs > 1 and np.isnan(rows.centres[:, 1:]).all() else rows

    @property
    def centre(self) -> np.ndarray:
        """This and the next two are of the first leg."""
        return self.centres[:, 0]

    @property
    def lower(self) -> np.ndarray:
        return self.edges[:, 0, 0]

    @property
    def upper(self) -> np.ndarray:
        return self.edges[:, 0, 1]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Each with one dimension, as a data frame takes them."""
        flat = {name: column for name, column in vars(self).items() if column.ndim == 1}
        flat |= {"first_field": self.fields[:, 0], "second_field": self.fields[:, 1]}
        if self.has_wedges:
            flat |= {"mu_lower": self.wedge[:, 0], "mu_upper": self.wedge[:, 1]}
        for leg in range(self.legs):
            number = str(leg + 1) if leg else ""
            lower, upper = self.edges[:, leg].T
            flat |= {f"centre{number}": self.centres[:, leg], f"lower{number}": lower, f"upper{number}": upper}
        return flat

    @property
    def observable(self) -> Observable:
        """That of the first row. Only a result of several blocks has others: see `by_observable`."""
        symbol = re.sub(rf"({self.ell[0]}|\([-.0-9eEB]+\))$", "", self.name[0])
        return Observable(str(self.statistic[0]), symbol, str(self.unit[0]), str(self.axis[0]), str(self.axis_unit[0]))

    @property
    def by_observable(self) -> dict[Observable, np.ndarray]:
        """The places of each statistic's rows."""
        places = (np.flatnonzero(self.statistic == each) for each in dict.fromkeys(self.statistic.tolist()))
        return {self[own[0]].observable: own for own in places}

    @property
    def sections(self) -> dict[RowSection, np.ndarray]:
        """The places of each one's rows, which need not be together."""
        places: dict[RowSection, list[int]] = {}
        for place, (statistic, pair) in enumerate(zip(self.statistic.tolist(), self.fields.tolist(), strict=True)):
            places.setdefault(RowSection(statistic, tuple(pair)), []).append(place)
        return {section: np.array(own) for section, own in places.items()}

    @property
    def has_one_binning(self) -> bool:
        """They are of one statistic, and no row has an edge within another's bin."""
        edges = np.unique(self.edges[:, 0])
        steps = np.searchsorted(edges, self.upper) - np.searchsorted(edges, self.lower)
        return len(set(self.statistic)) == 1 and bool((steps == 1).all())

    @property
    def ells(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.ell.tolist()))

    @property
    def pairs(self) -> tuple[Pair, ...]:
        """Of named fields, in the rows' order."""
        return tuple(dict.fromkeys((first, second) for first, second in self.fields.tolist() if first != UNNAMED))

    @property
    def pair(self) -> np.ndarray | None:
        """Each row's place among those."""
        places = {pair: place for place, pair in enumerate(self.pairs)}
        return np.array([places[first, second] for first, second in self.fields.tolist()]) if places else None

    @property
    def bin(self) -> np.ndarray:
        """A number that rises with the bin. Rows share it if they differ only in their multipole or their fields."""
        statistic = np.unique(self.statistic, return_inverse=True)[1]
        edges = np.nan_to_num(self.edges.reshape(len(self), -1), nan=-1)
        return np.unique(np.column_stack([statistic, edges]), axis=0, return_inverse=True)[1].ravel()

    @property
    def overlap(self) -> np.ndarray:
        """[row, row]: how much of their bins two rows share, over the geometric mean of the widths."""
        shared = (self.statistic[:, None] == self.statistic).astype(float)
        for lower, upper in self.edges.transpose(1, 2, 0):
            common = (np.minimum.outer(upper, upper) - np.maximum.outer(lower, lower)).clip(0)
            shared *= np.nan_to_num(common / np.sqrt(np.outer(upper - lower, upper - lower)), nan=1.0)
        return shared

    @property
    def blocks(self) -> list[np.ndarray]:
        """The rows of each multipole of each pair, for as long as their bins rise. Triangles have any order."""
        labels = np.column_stack([self.statistic, self.name, self.fields])
        is_new = (labels[1:] != labels[:-1]).any(axis=1) | ((np.diff(self.lower) < 0) & ~self.is_triangle[1:])
        return np.split(np.arange(len(self)), 1 + np.flatnonzero(is_new))

    @property
    def reach(self) -> str:
        """Such as "k = 0.02 to 0.2 h/Mpc and s = 50 to 150 Mpc/h"."""
        return " and ".join(
            each.from_to((self.lower[own].min(), np.nanmax(self.edges[own])))
            for each, own in self.by_observable.items()
        )

    @property
    def contents(self) -> str:
        """Such as "P0, P2 of 3 pairs of fields in 9 bins"."""
        names = ", ".join(dict.fromkeys(self.name.tolist()))
        pairs = f" of {len(self.pairs)} pair{'s' * (len(self.pairs) > 1)} of fields" * bool(self.pairs)
        if triangles := int(self.is_triangle.sum()):
            return f"{names} in {len(self):,} rows, of which {triangles:,} are triangles"
        return f"{names}{pairs} in " + (f"{self.bin.max() + 1} bins" if self.has_one_binning else f"{len(self)} rows")

    def spans(self, chosen: np.ndarray) -> tuple[Span, ...]:
        """The unbroken ranges that the chosen rows cover."""
        spans: list[Span] = []
        for each in sorted(map(Span, *(column[chosen].tolist() for column in (self.axis, self.lower, self.upper)))):
            if spans and spans[-1].axis == each.axis and each.lower <= spans[-1].upper:
                each = each._replace(lower=spans[-1].lower, upper=max(each.upper, spans.pop().upper))
            spans.append(each)
        return tuple(spans)

    def touch(self, spans: Sequence[Span]) -> bool:
        """With any leg."""
        lowers, uppers = self.edges.T  # each [leg, row]
        return any(((self.axis == axis) & (lowers < upper) & (uppers > lower)).any() for axis, lower, upper in spans)

    def __repr__(self) -> str:
        lines = [f"<Rows: {len(self)}"]
        for rows in (self[block] for block in self.blocks[:6]):
            of = f" of {' x '.join(rows.pairs[0])}" if rows.pairs else ""
            lines.append(f"  {rows.name[0]}{of}: {len(rows)} from {rows.reach}, {rows.reliable.sum()} reliable")
        return "\n".join(lines + ["  ..."] * (len(self.blocks) > 6)) + ">"


def squared(unit: str) -> str:
    """The unit of a covariance, from that of its rows."""
    if raised := re.fullmatch(r"(\(.*\))\^([0-9]+)", unit):
        return f"{raised[1]}^{2 * int(raised[2])}"
    return unit if unit == "1" else f"({unit})^2"


def places_among(pairs: Sequence[Pair], wanted: Any) -> list[int]:
    """Of the `wanted` pairs, whose two names may come in either order. One pair may be given by itself."""
    listed = ", ".join(map(str, pairs)) or "none, as this is the spectrum of one field"

    def is_pair(names: Any) -> bool:
        return isinstance(names, list | tuple) and len(names) == 2 and all(isinstance(each, str) for each in names)

    wanted = [wanted] if is_pair(wanted) else wanted
    if not (isinstance(wanted, list | tuple) and wanted and all(map(is_pair, wanted))):
        raise SettingsError(f"pairs = {wanted!r} is no list of pairs of names: choose among {listed}")
    known = [set(pair) for pair in pairs]
    for each in wanted:
        if set(each) not in known:
            raise SettingsError(f"there is no pair {tuple(each)}: choose among {listed}")
    places = [known.index(set(each)) for each in wanted]
    if len(set(places)) < len(places):
        raise SettingsError(f"pairs = {wanted!r} has one pair twice, in some order: give each once")
    return places


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise SettingsError(f"a field's name must be one line of text, not {name!r}: rename it")
    return name
