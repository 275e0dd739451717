"""A covariance matrix from elsewhere, with whatever its file says of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.row_labels import TRIANGLE, plain_name
from pcov.formats.matrices.row_labels import RowLabels as RowLabels

SAMPLES = ("samples", "nsamples", "nmocks", "nmock", "mocks", "nobs", "nsims", "nrealisations", "nrealizations")
BLOCKS = "blocks"  # under which pcov's exports list each one's own conventions, as JSON
_IMAGINARY = 1e-3  # of a variance: rounding leaves far less


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    name: str
    matrix: np.ndarray  # it may be mapped from a file that is past the memory
    rows: RowLabels = field(default_factory=RowLabels)
    samples: float | None = None  # infinite for a matrix with no noise
    shot_noise: float | None = None
    conventions: dict[str, Any] = field(default_factory=dict)  # as pcov's exports state them
    pairs: Sequence[Sequence[str]] = ()  # for each spectrum: its two fields, or none if the file does not name them
    labels: Sequence[str] = ()  # for each spectrum: what the file calls it, if that is not its fields' names
    places: np.ndarray | None = None  # of these rows in the file's matrix, if that has others too
    is_export: bool = False  # of a result of pcov
    is_chosen: bool = False  # its spectra are those that the user named, in that order
    is_rascalcs: bool = False  # so any two tracers are in the order 11, 12, 22
    notes: tuple[str, ...] = ()
    whole: np.ndarray | None = None  # the file's matrix, in which these rows have their `places`
    left_out: tuple[str, ...] = ()  # a note on its other rows

    def cut(self, kept: np.ndarray) -> "StoredMatrix":
        size = len(self.matrix)
        rows = self.rows.for_each_row(size).cut(kept, size)
        return replace(self, matrix=self.matrix[np.ix_(kept, kept)], rows=rows, places=None, whole=None)

    def with_only(self, kept: np.ndarray | None) -> "StoredMatrix":
        """Where its `rows` are only those that are kept, of an export of P with ξ."""
        if kept is None:
            return self
        other = "power spectra" if self.rows.axis == "s" else "correlation functions"
        note = f"{self.name} also holds {other}, which are not compared."
        return replace(self, matrix=self.matrix[np.ix_(kept, kept)], places=kept, whole=self.matrix, left_out=(note,))

    def of_one_kind(self, of_triangles: bool) -> "StoredMatrix":
        """Where some of its rows are a bispectrum's: those, or else the others. One that has only those keeps them."""
        if (sides := self.rows.sides) is None or len(sides) != len(self.matrix):
            return self
        is_triangle = np.isfinite(sides).all(axis=1)
        if not is_triangle.any():
            return replace(self, rows=replace(self.rows, sides=None))
        of_triangles |= bool(is_triangle.all())
        kept = np.flatnonzero(is_triangle == of_triangles)
        rows = self.rows.cut(kept, len(sides))
        rows = replace(rows, axis=TRIANGLE) if of_triangles else replace(rows, sides=None)
        note = (
            f"{self.name} also holds {'a power spectrum' if of_triangles else 'a bispectrum'}, which is not compared."
        )
        left_out = (note,) * (len(kept) < len(sides))
        return replace(
            self, matrix=self.matrix[np.ix_(kept, kept)], rows=rows, places=kept, whole=self.matrix, left_out=left_out
        )


def is_pcovs_export(stated: Mapping[str, Any]) -> bool:
    return str(stated.get("creator")).startswith("pcov ")


def stated_samples(stated: Mapping[str, Any]) -> float | None:
    """DESI's pipeline gives an analytic matrix a number that is not positive."""
    numbers = {plain_name(key): value for key, value in stated.items() if isinstance(value, int | float)}
    samples = next((numbers[key] for key in SAMPLES if key in numbers), None)
    return math.inf if samples is not None and samples <= 0 else samples


def square(name: str, values: np.ndarray) -> np.ndarray:
    """From a matrix, or from its entries in one list."""
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name} holds values of the type {values.dtype}: give a matrix of real numbers")
    values, side = np.squeeze(values), round(values.size**0.5)
    if values.ndim < 2 and side**2 == values.size > 0:
        values = values.reshape(side, side)
    if values.ndim != 2 or len(values) != values.shape[1] or not values.size:
        raise InputError(
            f"{name} has the shape {values.shape}, and is no square matrix. If these are the mocks' spectra, one a "
            "row, give their covariance: numpy.cov(spectra, rowvar=False)"
        )
    return _real_part(name, values) if np.iscomplexobj(values) else values


def _real_part(name: str, matrix: np.ndarray) -> np.ndarray:
    """pypower's spectra are complex, and so is their covariance. Two even multipoles have a real one."""
    variances = np.diag(matrix)
    if (np.abs(variances.imag) > _IMAGINARY * np.abs(variances.real)).any():
        raise InputError(f"{name} has complex variances: give the covariance of the spectra's real parts")
    return matrix.real
