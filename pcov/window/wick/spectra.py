"""The spectra of some fields, each in parts that have their own windows."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

Pair = tuple[str, str]
Value = TypeVar("Value")


class SpectrumPart(NamedTuple):
    """The clustering of a pair of fields, or its shot noise."""

    end: int  # the place of its window among the `Ends`
    spectrum: np.ndarray | None = None  # [multipole, k]
    white: float = 0.0  # which it has at every k, besides
    lost: np.ndarray | None = None  # what shuffled redshifts take from it, in every direction


def in_either_order(values: Mapping[Pair, Value], pair: Pair) -> Value | None:
    """None for two fields that do not overlap."""
    return values.get(pair, values.get(pair[::-1]))


def direct(one: Pair, other: Pair) -> tuple[Pair, Pair]:
    """For the rows AB and CD: the spectra AC and BD. The lines of sight, which A and C have, are at one end."""
    return (one[0], other[0]), (one[1], other[1])


def crossed(one: Pair, other: Pair) -> tuple[Pair, Pair]:
    """AD and BC, with a line of sight at each end."""
    return (one[0], other[1]), (one[1], other[0])


def wick_products(one: Pair, other: Pair) -> dict[tuple[Pair, Pair], float]:
    """Equation (J5), where the line of sight does not matter: how often each two spectra go with the two rows.

    Either spectrum may go with either row, and each way counts half. One field has its own with itself, twice.
    """
    products = [direct(one, other), crossed(one, other)]
    both_ways = [(first, second) for each in products for first, second in (each, each[::-1])]
    counts = Counter((_sorted(first), _sorted(second)) for first, second in both_ways)
    return {spectra: count / 2 for spectra, count in counts.items()}


def _sorted(pair: Pair) -> Pair:
    return min(pair), max(pair)


def in_parts(
    ends: tuple[int, int],
    clustering: np.ndarray,
    white: float,
    moved: np.ndarray | None = None,
    lost: np.ndarray | None = None,
) -> list[SpectrumPart]:
    """A spectrum's parts, under the windows of its clustering and of its noise. That share of it is `moved` noise."""
    if moved is not None:
        return [
            SpectrumPart(ends[0], (1 - moved) * clustering, lost=lost),
            SpectrumPart(ends[1], moved * clustering, white),
        ]
    return [SpectrumPart(ends[0], clustering, lost=lost)] + [SpectrumPart(ends[1], white=white)] * bool(white)
