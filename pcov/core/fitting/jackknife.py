"""Errors of statistics that are functions of sums over boxes."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add, sub
from typing import Any, NamedTuple, TypeVar

import numpy as np

FEWEST_BOXES_FOR_JACKKNIFE = 10  # to stand alone: with fewer it is itself uncertain by over a quarter
SIGNIFICANT = 4.0  # sigma; a run makes many comparisons, and a false alarm teaches users to ignore the rest
FALSE_ALARM = math.erfc(SIGNIFICANT / math.sqrt(2))

# Both are named tuples of arrays.
Sums = TypeVar("Sums", bound=tuple)
Statistics = TypeVar("Statistics", bound=tuple)


class WithError(NamedTuple):
    value: float
    error: float


def _like(named: Any, fields: Iterable[Any]) -> Any:
    return type(named)(*fields)


def summed(per_box: Iterable[Sums]) -> Sums:
    """They need not all be in memory at once."""
    return reduce(lambda total, own: _like(total, map(add, total, own)), per_box)


def without(total: Sums, own: Sums) -> Sums:
    return _like(total, map(sub, total, own))


def jackknife(solve: Callable[[Sums], Statistics], per_box: Sequence[Sums]) -> tuple[Statistics, Statistics]:
    """The statistics of all the boxes' sums, and their leave-one-out errors. One box gives errors of 0."""
    total = summed(per_box)
    value = solve(total)
    left_out = [solve(without(total, box)) for box in per_box] if len(per_box) > 1 else [value]
    errors = (math.sqrt(len(per_box) - 1) * np.std(each, axis=0) for each in zip(*left_out, strict=True))
    return value, _like(value, errors)
