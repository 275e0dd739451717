"""Comparing a result with another covariance, from Python."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcov.comparing.describing import OtherKeys
from pcov.comparing.judging import CovarianceComparison, compared
from pcov.comparing.sides import Side
from pcov.core.covariance import Covariance
from pcov.errors import PcovWarning, SettingsError
from pcov.formats.matrices.stored_matrix import StoredMatrix, square
from pcov.pipeline.comparing_files import opened, side_of, tables_of, typed_rows


def compare(
    cov: Covariance,
    other: Any,
    samples: float | None = None,
    *,
    k_edges: Any = None,
    ells: Sequence[int] | None = None,
    power: Any = None,
    rows: str | os.PathLike | Sequence[str | os.PathLike] = (),
    observable: str | None = None,
    take: Any = None,
    h: float | None = None,
) -> CovarianceComparison:
    """`other` is a Covariance, a matrix from `samples` mocks, or the path of either.

    A matrix has the rows of `cov`, unless its file, the tables `rows`, or `k_edges` and `ells` say otherwise. Of a
    larger one, `take` or `observable` chooses some. With `h`, it is in Mpc. With its mean spectrum as `power`, that is
    compared too. The result's `scale` is what `other` must be multiplied by.
    """
    if not isinstance(cov, Covariance):
        raise SettingsError(f"the first covariance must be pcov's own, not {type(cov).__name__}: give that one second")
    tables = tables_of(list(map(Path, [rows] if isinstance(rows, str | os.PathLike) else rows)))
    keys = OtherKeys(samples, typed_rows(k_edges, ells, power), tables, observable, take, h)
    if isinstance(other, str | os.PathLike):
        name, other = os.fspath(other), opened(Path(other))
    else:
        name = "the other covariance"
        other = other if isinstance(other, Covariance) else StoredMatrix(name, square(name, np.asarray(other)))
    first = Side.of_result("this result", cov)
    found = compared(first, side_of(name, other, keys, first))
    if not found.consistent:
        warnings.warn(found.verdict, PcovWarning, stacklevel=2)
    return found
