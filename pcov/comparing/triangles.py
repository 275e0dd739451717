"""The rows of a bispectrum in a comparison. Each is a bin of its own, along the first side's count of its triangles."""

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.core.cuts import triangles_holding
from pcov.core.rows import Observable, Rows
from pcov.errors import InputError
from pcov.formats.matrices.row_labels import TRIANGLE, RowLabels


def compared_axes(rows: Rows) -> np.ndarray:
    """[row]."""
    return np.where(rows.is_triangle, TRIANGLE, rows.axis)


def compared_observables(rows: Rows) -> list[Observable]:
    return [
        each._replace(axis=TRIANGLE, axis_unit="") if rows.is_triangle[own[0]] else each
        for each, own in rows.by_observable.items()
    ]


def as_bins(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper edges of the triangles at these places. One at −1 is in no known bin."""
    lower = np.where(places < 0, np.nan, places + 0.5)
    return lower, lower + 1


def places_of(name: str, other: Rows | RowLabels, first_name: str, first: Rows) -> np.ndarray:
    """Of another side's triangles among the first's, or −1. Where its bins are known, they must be the same."""
    sides = other.centres if isinstance(other, Rows) else np.asarray(other.sides)
    places = triangles_holding(first, sides)
    if other.lower is not None and other.upper is not None and len(other.lower) == len(sides):
        is_same = np.isclose([other.lower, other.upper], first.edges[places, 0].T, rtol=FIVE_DIGITS, atol=0)
        places[~is_same.all(axis=0)] = -1
    if isinstance(other, Rows):
        places[~np.isclose(other.edges, first.edges[places], rtol=FIVE_DIGITS, atol=0).all(axis=(1, 2))] = -1
    found = places[places >= 0]
    if not len(found) or len(set(found)) < len(found):
        raise InputError(
            f"the rows cannot be matched: the triangles of {name}, with sides from {sides.min():.3g} to "
            f"{sides.max():.3g}, are not in the bins of {first_name}, which go from {first.reach}. Measure both with "
            "the same bins.triangles. If its sides are in k_f, give their table as --triangles (in Python, cut the "
            "first)"
        )
    return places
