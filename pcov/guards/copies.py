"""Rows that are copies of others, and heaps of rows at a placeholder."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

FEWEST = 20  # rows that count as evidence
_MIXER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, whose multiples spread evenly
# A heap has this many times the rows of the value that is so far down the list. Rounded values, lattices and
# redshifts that randoms took from galaxies are all shared, but evenly.
_HEAP, _RIVAL = 10, 8
_STRAYS = 0.0025  # of the rows, such as stars that were all given one redshift, do no harm


def digests_of(columns: Iterable[np.ndarray], digests: np.ndarray) -> np.ndarray:
    """Each row's, with these floats mixed in. They are as wide as the digests."""
    for column in columns:
        digests = (digests ^ column.view(digests.dtype)) * (_MIXER >> 64 - 8 * digests.itemsize)
        digests ^= digests >> 4 * digests.itemsize
    return digests


def rounded_digests(coordinates: np.ndarray, step: float) -> np.ndarray:
    """Of places, as (3, N). Nearly all that differ by far less than `step` share one."""
    rounded = (np.rint(np.divide(each, step, dtype=float)) + 0.0 for each in coordinates)  # the sum makes −0 into 0
    return digests_of(rounded, np.zeros(coordinates.shape[1], np.uint64))


@dataclass(frozen=True, eq=False)
class Heap:
    axes: list[int]  # along which the rows share a value
    members: np.ndarray  # their places in the sample


def heap_in(coordinates: np.ndarray, step: float) -> Heap | None:
    """Rows at one place, or else with one value of a coordinate. `coordinates` are an even sample's, as (3, N)."""
    if len(members := _commonest(rounded_digests(coordinates, step), _HEAP)):
        return Heap([0, 1, 2], members)
    # A sheet adds power to few modes, so it takes more rows to matter.
    least = max(np.sqrt(coordinates.shape[1]) / 2, _STRAYS * coordinates.shape[1])
    sheets = [_commonest(np.rint(each / step), least) for each in coordinates]
    if len(members := max(sheets, key=len)):
        return Heap([axis for axis in range(3) if np.isin(members, sheets[axis]).mean() > 0.9], members)
    return None


def _commonest(values: np.ndarray, least: float) -> np.ndarray:
    """The rows that have the commonest value, if they are a heap."""
    distinct, times = np.unique(values, return_counts=True)
    if len(distinct) < 2 * _RIVAL or times.max() <= max(least, _HEAP * np.partition(times, -_RIVAL)[-_RIVAL]):
        return np.zeros(0, int)
    return np.flatnonzero(values == distinct[times.argmax()])


def copied(rows: np.ndarray, digests: np.ndarray) -> tuple[str, bool] | None:
    """How rows repeat, and whether that is certain to be a fault. Equal rows have equal digests.

    Objects that merely share a place come in ones, twos and threes, and at any distance in the file.
    """
    order = np.lexsort((rows, digests))
    rows, repeats = rows[order], digests[order][1:] == digests[order][:-1]
    if repeats.sum() < FEWEST:
        return None
    times = np.diff(np.flatnonzero(np.r_[True, ~repeats, True]))
    if len(times) >= FEWEST and (common := np.gcd.reduce(times)) > 1:
        return f"has every row {common} times over", True
    apart = repeats & (np.diff(rows) > 1)
    lags, counts = np.unique(np.diff(rows)[apart], return_counts=True)
    if counts.max(initial=0) >= max(FEWEST, apart.sum() / 10):
        in_run = apart & (np.diff(rows) == (lag := lags[counts.argmax()]))
        if len(np.unique(digests[order][1:][in_run])) >= FEWEST:
            return f"has a run of rows, from about row {rows[:-1][in_run].min():,}, again {lag:,} rows later", True
    once, twice, more = (times == 1).sum(), (times == 2).sum(), (times > 2).sum()
    if twice >= max(FEWEST, len(times) / 100) and 10 * more * once < twice**2 and 10 * more < twice:
        return f"has {twice / len(times):.0%} of its objects twice, alike in all that is read", False
    return None
