"""Which rows a cut keeps."""

import math
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from pcov.arguments import a_path, is_path, numbers
from pcov.core.rows import NO_MULTIPOLE, Limit, Rows, places_among
from pcov.errors import SettingsError
from pcov.formats.matrices.text_matrix import read_triangles

_NO_LIMIT = {"min": -math.inf, "max": math.inf}
_BISPECTRUM = "bispectrum"
_ROUNDING = 1e-9  # a bin includes its lower edge


def kept_rows(rows: Rows, limits: Mapping[str, Limit], ells: Any, pairs: Any, statistic: Any) -> np.ndarray:
    """Their places, in the new order. A limit such as `k_max` holds for every leg of the rows that are binned in k."""
    of_pairs = [np.arange(len(rows))]
    if pairs is not None:
        of_pairs = [np.flatnonzero(rows.pair == place) for place in places_among(rows.pairs, pairs)]
    inside = _of_statistic(rows, statistic) & np.isin(np.arange(len(rows)), np.concatenate(of_pairs))
    _require_rows(rows, inside, of_pairs, {"statistic": statistic})
    inside &= np.isin(rows.ell, _multipoles(_in_order(rows.ell[inside]), ells))
    _require_rows(rows, inside, of_pairs, {"statistic": statistic, "ells": ells})

    chosen, limits = inside.copy(), {name: limit for name, limit in limits.items() if limit is not None}
    for name, limit in limits.items():
        inside &= _within(rows, name, limit, chosen)
    if not inside.any():
        asked = " and ".join(f"{name} = {limit}" for name, limit in limits.items())
        ranges = " and ".join(
            each.from_to((rows.centre[own].min(), rows.centre[own].max()), digits=4)
            for each, own in rows.by_observable.items()
        )
        raise SettingsError(f"no bin is left by {asked}: they run from {ranges}")
    _require_rows(rows, inside, of_pairs, limits)
    return np.concatenate([own[inside[own]] for own in of_pairs])


def _require_rows(rows: Rows, inside: np.ndarray, of_pairs: list[np.ndarray], cuts: Mapping[str, Any]) -> None:
    """A pair that was asked for must not go missing."""
    for own in (rows[places] for places in of_pairs if not inside[places].any()):
        asked = " and ".join(f"{name} = {value!r}" for name, value in cuts.items() if value is not None)
        raise SettingsError(
            f"no row of the pair {own.pairs[0]} is left by {asked}: it has {', '.join(dict.fromkeys(own.name))} from "
            f"{own.reach}. Change that cut, or leave the pair out"
        )


def _in_order(ell: np.ndarray) -> list[int]:
    """The multipoles rise, whatever the order of the blocks, and any wedges come last."""
    return sorted(set(ell.tolist()), key=lambda each: (each == NO_MULTIPOLE, each))


def _of_statistic(rows: Rows, statistic: Any) -> np.ndarray:
    held = list(dict.fromkeys(rows.statistic.tolist()))
    if statistic is None:
        return np.ones(len(rows), bool)
    if not isinstance(statistic, str) or statistic not in held:
        raise SettingsError(f"no row is of the statistic {statistic!r}: choose among {', '.join(held)}")
    return np.asarray(rows.statistic == statistic)


def _multipoles(held: list[int], ells: Any) -> list[int]:
    wanted = list(held) if ells is None else np.array(ells, object).ravel().tolist()
    if not wanted or not all(isinstance(ell, Real) for ell in wanted) or wanted != [e for e in held if e in wanted]:
        wedges = f" ({NO_MULTIPOLE} stands for the wedges)" * (NO_MULTIPOLE in held)
        raise SettingsError(f"ells = {wanted} cannot be cut from {held}{wedges}: choose among those, in order")
    return wanted


def _within(rows: Rows, name: str, limit: Any, chosen: np.ndarray) -> np.ndarray:
    """A list has a limit for each multipole that the `chosen` rows have along this axis."""
    axis, _, end = name.rpartition("_")
    if axis not in rows.axis or end not in _NO_LIMIT:
        known = ", ".join(f"{each}_{side}" for each in dict.fromkeys(rows.axis.tolist()) for side in _NO_LIMIT)
        raise SettingsError(f"these rows have no {name}: their limits are {known}")
    along = rows.axis == axis
    if not (along & chosen).any():
        return chosen
    is_own = rows.statistic == _BISPECTRUM
    if isinstance(limit, Mapping) and _BISPECTRUM in limit and is_own.any():
        others = {key: value for key, value in limit.items() if key != _BISPECTRUM}
        of_triangles = _within(rows, name, {0: limit[_BISPECTRUM]}, chosen)
        return np.where(is_own, of_triangles, _within(rows, name, others, chosen))
    by_multipole = _for_each_multipole(name, limit, _in_order(rows.ell[along & chosen]), rows[along].ells)
    of_rows = np.array([by_multipole.get(ell, _NO_LIMIT[end]) for ell in rows.ell.tolist()])[:, None]
    beyond = rows.centres < of_rows if end == "min" else rows.centres > of_rows  # [row, leg]
    return ~along | ~beyond.any(axis=1)


def _for_each_multipole(name: str, limit: Any, multipoles: list[int], held: tuple[int, ...]) -> dict[int, float]:
    limit = limit.tolist() if isinstance(limit, np.ndarray) else limit
    if isinstance(limit, Mapping):
        given = dict(limit)
    elif isinstance(limit, list | tuple):
        given = dict(zip(multipoles, limit, strict=True)) if len(limit) == len(multipoles) else {None: None}
    else:
        given = dict.fromkeys(multipoles, limit)
    numbers = {ell: value for ell, value in given.items() if value is not None}
    if set(given) - set(held) or not all(isinstance(each, Real) and not math.isnan(each) for each in numbers.values()):
        raise SettingsError(
            f"{name} = {limit!r} is no limit: give one number, or one for each of the multipoles {multipoles}, or "
            f"name some of them, as in {{{multipoles[-1]}: 0.1}}"
        )
    return numbers


def with_triangles(rows: Rows, kept: np.ndarray, listed: Any, unit: float) -> np.ndarray:
    """The `kept` places, with those of the user's triangles where the others were. `unit` is k_f, in h/Mpc."""
    is_triangle = rows.is_triangle[kept]
    if not is_triangle.any():
        raise SettingsError("`triangles` chooses among the rows of a bispectrum, and there are none here: leave it out")
    name = os.fspath(listed) if is_path(listed) else "`triangles`"
    sides = read_triangles(a_path("triangles", listed)) if is_path(listed) else numbers("triangles", listed)
    if sides.ndim != 2 or sides.shape[1] != 3 or not len(sides):
        raise SettingsError(f"{name} has the shape {sides.shape}: give three sides for each triangle, in units of k_f")

    places = triangles_holding(rows, unit * sides)
    for line in np.flatnonzero(places < 0)[:1]:
        raise SettingsError(
            f"triangle {line + 1} of {name}, {sides[line].tolist()}, is not one of this result's. Those have legs from "
            f"{rows[rows.is_triangle].lower.min() / unit:g} to {np.nanmax(rows.edges[rows.is_triangle]) / unit:g} k_f, "
            f"in bins whose centres close. Give the sides in units of k_f = {unit:.5g} h/Mpc, or leave it out"
        )
    if len(twice := np.flatnonzero(np.bincount(places) > 1)):
        first, second, *_ = np.flatnonzero(places == twice[0]) + 1
        raise SettingsError(
            f"triangles {first} and {second} of {name} lie in the same three bins: give each once, or measure with "
            "your own bins in bins.triangles"
        )
    if not len(places := places[np.isin(places, kept)]):
        raise SettingsError(f"the other cuts leave none of the triangles of {name}: loosen them")
    return np.insert(kept[~is_triangle], int(is_triangle.argmax()), places)


def triangles_holding(rows: Rows, sides: np.ndarray) -> np.ndarray:
    """The place of the row in whose bins each of `sides[triangle, 3]` lies, or −1. Their order is free."""
    own = np.flatnonzero(rows.is_triangle)
    edges = np.unique(rows.edges[own])
    places = dict(zip(map(tuple, np.searchsorted(edges, rows.edges[own, :, 0]).tolist()), own.tolist(), strict=True))
    bins = np.searchsorted(edges, np.sort(sides) * (1 + _ROUNDING)) - 1
    return np.array([places.get(tuple(each), -1) for each in bins.tolist()])
