"""Which rows a cut keeps."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from pcov.core.rows import Limit, Rows, places_among
from pcov.errors import SettingsError

_NO_LIMIT = {"min": -math.inf, "max": math.inf}


def kept_rows(rows: Rows, limits: Mapping[str, Limit], ells: Any, pairs: Any, statistic: Any) -> np.ndarray:
    """Their places, in the new order. A limit such as `k_max` holds for every leg of the rows that are binned in k."""
    of_statistic = _of_statistic(rows, statistic)
    multipoles = _multipoles(rows[of_statistic].ells, ells)
    inside = of_statistic & np.isin(rows.ell, multipoles)
    limits = {name: limit for name, limit in limits.items() if limit is not None}
    for name, limit in limits.items():
        inside &= _within(rows, name, limit, multipoles)
    if not inside.any():
        asked = " and ".join(f"{name} = {limit}" for name, limit in limits.items())
        raise SettingsError(
            f"no bin is left by {asked}: they run from {rows.axis[0]} = {rows.centre.min():.4g} to "
            f"{rows.centre.max():.4g} {rows.axis_unit[0]}"
        )
    if pairs is None:
        return np.flatnonzero(inside)
    return np.concatenate([np.flatnonzero(inside & (rows.pair == place)) for place in places_among(rows.pairs, pairs)])


def _of_statistic(rows: Rows, statistic: Any) -> np.ndarray:
    held = list(dict.fromkeys(rows.statistic.tolist()))
    if statistic is None:
        return np.ones(len(rows), bool)
    if not isinstance(statistic, str) or statistic not in held:
        raise SettingsError(f"no row is of the statistic {statistic!r}: choose among {', '.join(held)}")
    return np.asarray(rows.statistic == statistic)


def _multipoles(held: tuple[int, ...], ells: Any) -> list[int]:
    wanted = list(held) if ells is None else np.array(ells, object).ravel().tolist()
    if not wanted or not all(isinstance(ell, Real) for ell in wanted) or wanted != [e for e in held if e in wanted]:
        raise SettingsError(f"ells = {wanted} cannot be cut from {list(held)}: choose among those, in order")
    return wanted


def _within(rows: Rows, name: str, limit: Any, multipoles: list[int]) -> np.ndarray:
    axis, _, end = name.rpartition("_")
    if axis not in rows.axis or end not in _NO_LIMIT:
        known = ", ".join(f"{each}_{side}" for each in dict.fromkeys(rows.axis.tolist()) for side in _NO_LIMIT)
        raise SettingsError(f"these rows have no {name}: their limits are {known}")
    by_multipole = _for_each_multipole(name, limit, multipoles, rows.ells)
    of_rows = np.array([by_multipole.get(ell, _NO_LIMIT[end]) for ell in rows.ell.tolist()])[:, None]
    beyond = rows.centres < of_rows if end == "min" else rows.centres > of_rows  # [row, leg]
    return (rows.axis != axis) | ~beyond.any(axis=1)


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
