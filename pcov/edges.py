"""The ways to give the edges of bins."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pcov.arguments import one_or_several
from pcov.binning import LARGEST_NUMBER
from pcov.errors import SettingsError

_MOST_EDGES = 100_000
_ROUNDING = 1e-7


def expand_edges(edges: Any) -> Any:
    """Spell out { start, stop, step } or { start, stop, bins, spacing }, where stop is the last edge."""
    if isinstance(edges, np.ndarray | range):
        return np.asarray(edges).tolist()
    if not isinstance(edges, Mapping):
        return edges
    if vast := [
        key for key, value in edges.items() if isinstance(value, int | float) and not abs(value) < LARGEST_NUMBER
    ]:
        raise SettingsError(f"the edges' {vast[0]} is vast or not finite: give a number of a usable size")
    if {"bins", "spacing"} & set(edges):
        return _counted_edges(edges)
    if set(edges) != {"start", "stop", "step"} or not all(isinstance(v, int | float) for v in edges.values()):
        raise SettingsError(f"a range of edges takes the numbers start, stop and step, not {dict(edges)}")
    start, stop, step = edges["start"], edges["stop"], edges["step"]
    if not (step > 0 and 0 < (stop - start) / step < _MOST_EDGES):
        raise SettingsError("the edges must rise: give start below stop, and a positive step of a usable size")
    steps = (stop - start) / step
    if abs(steps - round(steps)) > 1e-4:
        lower, upper = (start + step * whole(steps) for whole in (math.floor, math.ceil))
        raise SettingsError(
            f"stop is the last edge, but steps of {step:g} from {start:g} miss {stop:g}: use {lower:.9g} or {upper:.9g}"
        )
    return np.linspace(start, stop, round(steps) + 1).tolist()


def _counted_edges(edges: Mapping[str, Any]) -> list[float]:
    start, stop, bins, spacing = (edges.get(key) for key in ("start", "stop", "bins", "spacing"))
    numbers = isinstance(start, int | float) and isinstance(stop, int | float) and isinstance(bins, int)
    if not numbers or spacing not in (None, "linear", "log") or set(edges) - {"start", "stop", "bins", "spacing"}:
        raise SettingsError(
            f'edges by their number are given as {{ start = 0.01, stop = 0.3, bins = 20, spacing = "log" }}, or '
            f'"linear", not {dict(edges)}'
        )
    start, stop, bins = edges["start"], edges["stop"], edges["bins"]
    if not (0 < bins < _MOST_EDGES and start < stop and (start > 0 or spacing != "log")):
        raise SettingsError("the edges must rise: give start below stop, above 0 for a log spacing, and 1 bin or more")
    return (np.geomspace if spacing == "log" else np.linspace)(start, stop, bins + 1).tolist()


EdgeList = Annotated[list[float] | None, BeforeValidator(expand_edges)]


def given_edges(name: str, edges: Any) -> Any:
    """From Python: None, or a list of numbers."""
    return None if edges is None else listed_edges(name, edges)


def listed_edges(name: str, edges: Any) -> list[float]:
    """Whether they rise, and are of a usable size, is for their user to say."""
    listed = one_or_several(expand_edges(edges))
    if len(listed) < 2 or not all(isinstance(each, Real) for each in listed):
        raise SettingsError(f"{name} must be a list of two edges or more, or a range of them: correct it")
    return listed


def all_edges(of_each: Sequence[np.ndarray]) -> np.ndarray:
    """Those of the bins from which any of these can be made. Two that differ only by rounding are one."""
    edges = np.unique(np.concatenate(of_each))
    return edges[np.append(True, np.diff(edges) > _ROUNDING * edges[1:])]
