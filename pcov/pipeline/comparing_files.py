"""Comparing the covariances that two paths name, and writing the page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcov.comparing.describing import OtherKeys, described
from pcov.comparing.judging import CovarianceComparison, compared
from pcov.comparing.sides import Side
from pcov.core.covariance import Covariance
from pcov.edges import expand_edges
from pcov.errors import InputError, SettingsError
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.formats.matrices.row_labels import RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix
from pcov.formats.matrices.text_matrix import read_row_labels
from pcov.pipeline.outdated import result_at
from pcov.progress import log
from pcov.store.files import is_pcovs
from pcov.store.ledger import result_file


def typed_rows(k_edges: Any, ells: Any, power: Any = None) -> RowLabels | None:
    try:
        given = [None if each is None else np.asarray(each, float) for each in (expand_edges(k_edges), ells, power)]
    except (TypeError, ValueError) as error:
        raise SettingsError(f"k_edges, ells and power must be numbers ({error}): correct them") from None
    edges, ells, power = given
    if any(each is not None and not each.size for each in given):
        raise SettingsError("k_edges, ells and power cannot be empty: give their values, or leave them out")
    labels = RowLabels(None if ells is None else np.ravel(ells), power=power).with_edges(edges)
    return None if all(each is None for each in given) else labels


def tables_of(paths: Sequence[Path]) -> tuple[RowLabels, ...]:
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"{missing[0]} is no file: check --rows")
    return tuple(map(read_row_labels, paths))


def opened(path: Path) -> Covariance | StoredMatrix:
    is_pcovs_own = path.suffix == ".toml" or is_pcovs(result_file(path))
    return result_at(path)[0] if is_pcovs_own else read_matrix(path)


def side_of(name: str, other: Covariance | StoredMatrix, keys: OtherKeys, first: Side) -> Side:
    if isinstance(other, StoredMatrix):
        return Side.of_matrix(described(other, keys), first)
    if keys.tables or any(each is not None for each in (keys.samples, keys.rows, keys.observable, keys.take, keys.h)):
        raise SettingsError(
            f"{name} is pcov's own, and knows its rows, its units and its noise: give no samples, and no rows. To "
            "compare fewer rows, cut the first"
        )
    return Side.of_result(name, other)


def compare_files(first: Path, second: Path, keys: OtherKeys, cuts: dict[str, Any], page: Path) -> CovarianceComparison:
    """Only the first's rows within the `cuts` are compared."""
    from pcov.report.comparison_page import write_comparison

    if not isinstance(result := opened(first), Covariance):
        raise InputError(
            f"{first} is not pcov's own result: give a configuration or a covariance.h5 first, and this second"
        )
    result, other = result.cut(**cuts), opened(second)
    for path, each in ((first, result), (second, other)):
        for verdict in each.warnings if isinstance(each, Covariance) else ():
            log.warning("%s: %s", path, verdict)
    side = Side.of_result(str(first), result)
    found = compared(side, side_of(str(second), other, keys, side))
    write_comparison(found, page)
    return found
