"""What is known of a matrix's rows: their multipoles or wedges, their bins and the mean.

`k` stands for s too, and `power` for ξ. A wedge takes a multipole's place, with an `ell` of −1, −2 and so on.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcov.formats.matrices.components import ANGULAR_AXIS
from pcov.formats.matrices.heading_units import LengthUnit, units_in

# By what each may be called, in lower case.
_ROW_NAMES = {
    "ell": ("ell", "ells", "l", "multipole", "pole"),
    "lower": ("lower",),
    "upper": ("upper",),
    "edges": ("edges",),
    "power": ("power", "p", "pk", "mean", "pkmean", "meanpk", "pmean", "pell", "pl", "spectrum"),
    "modes": ("modes", "nmodes"),
    "pair": ("pair",),
}
_OF_BANDS = _ROW_NAMES | {"ell": ("component",), "k": ("ell",), "power": ("mean", "c", "cl")}
_OF_BANDS |= {"lower": ("lower", "ellmin"), "upper": ("upper", "ellmax"), "edges": ("elledges",)}
_AFTER_AXIS = {
    "k": ("", "mean", "eff", "avg", "mid", "cen", "center", "centre", "central"),
    "lower": ("min", "lo", "low"),
    "upper": ("max", "hi", "high", "up"),
    "edges": ("edges",),
}
_AXES = {"k": "k", "s": "s", "r": "s"}  # by their letters
_OF_AXIS = {"k": ("k", "k_edges", "power"), "s": ("s", "s_edges", "correlation")}  # as pcov's exports name them
_OF_XI = ("xi", "ximean", "meanxi", "xiell", "xil")
_ONE_MULTIPOLE = re.compile(r"(?:mean)?(?:p|pk|power|pell|xi|corr)(\d)[ks]?(?:mean)?|(?:pk?|xi)?(mono|quad|hexa)[a-z]*")
BY_WORD = {"mono": 0, "quad": 2, "hexa": 4}
SIDES = ("k1", "k2", "k3")  # of a triangle
TRIANGLE = "triangle"  # stands for the axis of a bispectrum's rows, which have no one k
_OF_BINS = ("k", "lower", "upper", "modes")
_OF_ROWS = (*_OF_BINS, "ell", "power", "pair", "shot_noise")


def plain_name(name: str) -> str:
    return "".join(filter(str.isalnum, name.partition("[")[0].partition("(")[0])).lower()


def wedge_labels(wedge: np.ndarray, ell: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """From each row's range of |μ|: its `ell`, and the distinct ranges, if any.

    Multipoles may be among them, as rows with an `ell` of their own and the whole range.
    """
    labels = np.full(len(wedge), -1) if ell is None or len(ell) != len(wedge) else ell.astype(int)
    is_wedge = (labels < 0) | (wedge != [0, 1]).any(axis=1)
    wedges, place = np.unique(wedge[is_wedge], axis=0, return_inverse=True)
    labels[is_wedge] = -1 - place.ravel()
    return labels, wedges if len(wedges) else None


def along_one_axis(arrays: dict[str, np.ndarray], axis: str) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """pcov's exports of P with ξ have NaN for k in the rows of ξ, and for s in those of P.

    This gives the columns for the rows along one axis, and those rows' places. Any other arrays stay as they are.
    """
    if not all(name in arrays and arrays[name].dtype.kind == "f" and np.isnan(arrays[name]).any() for name in _OF_AXIS):
        return arrays, None
    axis = axis if axis in _OF_AXIS else "k"
    is_kept = np.isfinite(arrays[axis])
    others = [name for each, names in _OF_AXIS.items() if each != axis for name in names]
    columns = {name: each[is_kept] if each.shape == is_kept.shape else each for name, each in arrays.items()}
    return {name: each for name, each in columns.items() if name not in others}, np.flatnonzero(is_kept)


def _row_names(plain: Collection[str]) -> tuple[str | None, dict[str, tuple[str, ...]]]:
    """The axis that these names show, and what each role is then called."""
    for letter, axis in _AXES.items():
        of_bins = {role: tuple(letter + end for end in ends) for role, ends in _AFTER_AXIS.items()}
        if any(name in plain for names in of_bins.values() for name in names):
            names = _ROW_NAMES | {role: _ROW_NAMES.get(role, ()) + own for role, own in of_bins.items()}
            names["edges"] = names["edges"][::-1]
            return axis, names | ({"power": (*_OF_XI, "mean")} if axis == "s" else {})
    return None, _ROW_NAMES | {"power": _ROW_NAMES["power"] + _OF_XI}


@dataclass(frozen=True, eq=False)
class RowLabels:
    """Each has a value for every row; or, where all multipoles have the same bins, for every bin or multipole."""

    ell: np.ndarray | None = None
    k: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    power: np.ndarray | None = None  # in any shape
    modes: np.ndarray | None = None
    pair: np.ndarray | None = None  # of several spectra, which each row is of
    shot_noise: np.ndarray | None = None  # of the row's spectrum
    poles: dict[int, np.ndarray] = field(default_factory=dict)  # the spectrum, if each multipole has a column
    k_unit: LengthUnit | None = None
    power_unit: LengthUnit | None = None
    unread: tuple[str, ...] = ()  # columns whose meaning is not known
    axis: str | None = None  # "k" or "s", if that is stated
    wedges: np.ndarray | None = None  # [wedge, (lower, upper)] in |μ|
    sides: np.ndarray | None = None  # [row, 3], if any row is a triangle's. The others have NaN

    @classmethod
    def named(cls, arrays: dict[str, np.ndarray]) -> "RowLabels":
        """From any of the arrays that have a usual name."""
        numbers = {name: values.real for name, values in arrays.items() if values.dtype.kind in "iufc"}
        plain = {plain_name(name): values for name, values in numbers.items()}
        axis, row_names = (ANGULAR_AXIS, _OF_BANDS) if {"component", "ell"} <= set(plain) else _row_names(plain)
        found = {role: plain[name] for role, names in row_names.items() for name in names[::-1] if name in plain}
        poles = {
            int(pole[1]) if pole[1] else BY_WORD[pole[2]]: values
            for name, values in plain.items()
            if (pole := _ONE_MULTIPOLE.fullmatch(name)) and values.ndim == 1
        }
        mu = [plain[name] for name in ("mulower", "muupper") if name in plain]
        sides = [plain[name] for name in SIDES if name in plain]
        known = [id(values) for values in (*found.values(), *poles.values(), *mu, *sides)]
        unread = tuple(name for name, values in numbers.items() if values.ndim and id(values) not in known)
        edges, power, k = found.pop("edges", None), found.pop("power", None), found.get("k", np.empty(0))
        bins_first = k.ndim == 2 and np.ptp(k[0]) < np.ptp(k[:, 0])  # k[bin, multipole]
        of_rows: dict[str, Any] = {role: (values.T if bins_first else values).ravel() for role, values in found.items()}
        if len(mu) == 2:
            of_rows["ell"], of_rows["wedges"] = wedge_labels(np.column_stack(mu), of_rows.get("ell"))
        if len(sides) == 3 and len({each.shape for each in sides}) == 1 and sides[0].ndim == 1:
            of_rows["sides"], power = np.column_stack(sides), plain.get("mean", power)
        labels = cls(power=power, poles=poles, unread=unread, axis=axis, **of_rows)
        edges = None if {"lower", "upper"} <= set(found) else edges  # each multipole may have its own bins
        return labels.with_edges(edges).with_units("\n".join(numbers))

    @property
    def along(self) -> np.ndarray | None:
        """What rises from bin to bin."""
        return self.k if self.lower is None else self.lower

    @property
    def are_located(self) -> bool:
        return self.along is not None or self.sides is not None

    @property
    def size(self) -> int:
        """The number of rows or bins that have a k."""
        return 0 if self.along is None else len(self.along)

    @property
    def edges(self) -> np.ndarray | None:
        """The distinct ones, rising."""
        return None if self.lower is None or self.upper is None else np.union1d(self.lower, self.upper)

    @property
    def has_spectrum(self) -> bool:
        return self.power is not None or bool(self.poles)

    def with_edges(self, edges: np.ndarray | None) -> "RowLabels":
        """A rising list of them, or a lower and an upper one for each bin."""
        if edges is None:
            return self
        lower, upper = edges.T if edges.ndim == 2 and edges.shape[1] == 2 else (edges.ravel()[:-1], edges.ravel()[1:])
        return replace(self, lower=lower, upper=upper)

    def with_units(self, heading: str) -> "RowLabels":
        """Where it has none yet."""
        k_unit, power_unit = units_in(heading)
        return replace(self, k_unit=self.k_unit or k_unit, power_unit=self.power_unit or power_unit)

    def updated(self, other: "RowLabels") -> "RowLabels":
        """The other's bins and its spectrum, if it has any, replace these."""
        own = self if other.k is None else replace(self, lower=None, upper=None)
        own = replace(own, power=None, poles=other.poles) if other.has_spectrum else own
        roles = (*_OF_ROWS, "k_unit", "power_unit", "axis", "wedges", "sides")
        given = {role: values for role in roles if (values := vars(other)[role]) is not None}
        return replace(own, unread=self.unread + other.unread, **given)

    def for_each_row(self, size: int) -> "RowLabels":
        """What is given for each bin or multipole is spelt out, as far as it fits a matrix of that size."""

        def tiled(values: np.ndarray | None) -> Any:
            return np.resize(values, size) if values is not None and len(values) and not size % len(values) else values

        rows = replace(self, **{role: tiled(vars(self)[role]) for role in (*_OF_BINS, "shot_noise")})
        if self.along is None or not self.size or size % self.size:
            return rows
        bins = 1 + int(np.argmax(np.append(np.diff(self.along) <= 0, True)))
        ell = self.ell
        if ell is None and len(self.poles) * bins == size:
            ell = np.array(list(self.poles))
        if ell is not None and len(ell):
            ell = tiled(ell) if len(ell) == self.size > bins else ell
            ell = np.repeat(ell, bins) if ell is not None and len(ell) * bins == size else ell
        poles = {each: np.resize(pole, size) if len(pole) == self.size else pole for each, pole in self.poles.items()}
        return replace(rows, ell=ell, power=flat_power(self.power, size, bins), poles=poles)

    def cut(self, kept: np.ndarray, size: int) -> "RowLabels":
        """Only what has a value for each of `size` rows is cut."""

        def of_kept(values: np.ndarray) -> Any:
            return values[kept] if values.shape == (size,) else values

        given = {role: of_kept(values) for role in _OF_ROWS if (values := vars(self)[role]) is not None}
        given["sides"] = self.sides[kept] if self.sides is not None and len(self.sides) == size else self.sides
        return replace(self, poles={ell: of_kept(pole) for ell, pole in self.poles.items()}, **given)

    @classmethod
    def in_turn(cls, spectra: Sequence["RowLabels"]) -> "RowLabels":
        """Of several spectra, each of which is spelt out for its own rows."""
        joined: dict[str, Any] = {}
        for role in _OF_ROWS:
            parts = [vars(each)[role] for each in spectra]
            joined[role] = None if any(part is None for part in parts) else np.concatenate(parts)
        joined["pair"] = np.repeat(range(len(spectra)), [each.size for each in spectra])
        ells = [ell for ell in spectra[0].poles if all(ell in each.poles for each in spectra)]
        poles = {ell: np.concatenate([each.poles[ell] for each in spectra]) for ell in ells}
        return replace(spectra[0], poles=poles, **joined)

    @classmethod
    def of_wedges(cls, mu_edges: np.ndarray) -> "RowLabels":
        ell, wedges = wedge_labels(np.column_stack([mu_edges[:-1], mu_edges[1:]]))
        return cls(ell, axis="s", wedges=wedges)


def flat_power(power: np.ndarray | None, size: int, bins: int) -> np.ndarray | None:
    """In the order of the rows, from [multipole, bin], [bin, multipole], or a spectrum for each mock.

    It is left as it is where its shape does not tell.
    """
    if power is None or (power := np.atleast_1d(np.squeeze(power))).ndim == 1:
        return power
    if power.size > size and power[0].size == size:
        return flat_power(power.mean(axis=0), size, bins)
    bins_first, bins_last = power.shape[0] == bins, power.shape[-1] == bins
    if power.size != size or bins_first == bins_last:
        return power
    return power.ravel() if bins_last else np.moveaxis(power, 0, -1).ravel()
