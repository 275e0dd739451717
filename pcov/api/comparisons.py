"""Comparing a result with another covariance, from Python."""

import os
from collections.abc import Sequence
from typing import Any

from pcov.api.given import given_result, public, warn_of
from pcov.arguments import a_number, a_path, numbers, one_or_several
from pcov.comparing.describing import OtherKeys
from pcov.comparing.judging import CovarianceComparison, compared
from pcov.core.covariance import Covariance
from pcov.errors import SettingsError
from pcov.formats.matrices.stored_matrix import StoredMatrix, square
from pcov.pipeline.comparing_files import opened, sides_of, typed_rows


@public
def compare(
    cov: Covariance | str | os.PathLike,
    other: Any,
    samples: float | None = None,
    *,
    k_edges: Any = None,
    s_edges: Any = None,
    ells: Sequence[int] | None = None,
    wedges: Any = None,
    power: Any = None,
    xi: Any = None,
    rows: str | os.PathLike | Sequence[str | os.PathLike] = (),
    observable: str | None = None,
    take: Any = None,
    h: float | None = None,
) -> CovarianceComparison:
    """Set a result against another covariance. If they differ, that also warns, with a PcovWarning.

    Args:
        cov: a `Covariance`, or a path that `load` takes.
        other: the same; or a matrix, or the path of one as text, .npy, .npz, SACC, lsstypes or a .dataset.
        samples: the number of mocks that a matrix is from; `np.inf` if it has no noise.
        k_edges, s_edges, ells, rows: a matrix has the rows of `cov`, unless its file, these, or the tables `rows` say
            otherwise.
        wedges: in place of `ells`, its number of equal wedges, or their edges in |mu|.
        power, xi: its mean spectrum or correlation function, which is then compared too.
        observable, take: choose a spectrum or some rows of a larger matrix.
        h: if it is in Mpc.

    Returns:
        A record with the `verdict`, whether the two are `consistent`, the `directions`, and the `scale` by which
        `other` must be multiplied.

    Example:
        >>> cov = pcov.load("out")
        >>> round(pcov.compare(cov, cov.total / 2, samples=np.inf).scale, 3)
        2.0
    """
    cov = given_result(cov)
    tables = [a_path("rows", each) for each in one_or_several(rows)]
    samples = None if samples is None else a_number("samples, the number of mocks,", samples)
    h = None if h is None else a_number("h", h)
    if not isinstance(observable, str | None):
        raise SettingsError("observable is the name of a spectrum, or several with commas: give text")
    keys = OtherKeys(samples, typed_rows(k_edges, s_edges, ells, wedges, power, xi), observable, take, h)
    if isinstance(other, str | os.PathLike):
        name, other = os.fspath(other), opened(a_path("other", other), cov)
    else:
        name = "the other covariance"
        other = other if isinstance(other, Covariance) else [StoredMatrix(name, square(name, numbers(name, other)))]
    found = compared(*sides_of(("this result", name), cov, other, keys, tables))
    warn_of([] if found.consistent else [found.verdict])
    return found
