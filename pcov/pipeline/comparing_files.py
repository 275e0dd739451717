"""Comparing the covariances that two paths name, and writing the page."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.arguments import numbers
from pcov.comparing.describing import OtherKeys, described
from pcov.comparing.judging import CovarianceComparison, compared
from pcov.comparing.sides import Side, require_one_axis
from pcov.comparing.triangles import compared_observables
from pcov.core.covariance import Covariance
from pcov.edges import expand_edges
from pcov.errors import InputError, SettingsError
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.formats.matrices.dataset import is_dataset, rows_of_dataset
from pcov.formats.matrices.lsstypes_tree import text_folder
from pcov.formats.matrices.row_labels import TRIANGLE, RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix
from pcov.formats.matrices.text_matrix import read_row_labels
from pcov.formats.measured.any_spectrum import read_measured
from pcov.formats.measured.pycorr_correlation import is_pycorr_text
from pcov.formats.measured.stored_correlation import MeasuredCorrelation
from pcov.formats.text.decoding import read_text
from pcov.pipeline.outdated import result_at
from pcov.progress import log
from pcov.store.files import is_pcovs
from pcov.store.ledger import result_file

_MOST_WEDGES = 100


def typed_rows(
    k_edges: Any, s_edges: Any, ells: Any, wedges: Any, power: Any = None, xi: Any = None
) -> RowLabels | None:
    of_power = [name for name, value in {"k_edges": k_edges, "power": power}.items() if value is not None]
    of_xi = [name for name, value in {"s_edges": s_edges, "wedges": wedges, "xi": xi}.items() if value is not None]
    if of_power and of_xi:
        raise SettingsError(f"{of_power[0]} is for a power spectrum, and {of_xi[0]} for xi: give only one of them")
    if ells is not None and wedges is not None:
        raise SettingsError("a matrix has multipoles or wedges: give only one of them")
    names, typed = ("s_edges, ells and xi", (s_edges, xi)) if of_xi else ("k_edges, ells and power", (k_edges, power))
    try:
        given = [None if each is None else np.asarray(each, float) for each in (expand_edges(typed[0]), ells, typed[1])]
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{names} must be numbers ({error}): correct them") from None
    edges, ells, mean = given
    if any(each is not None and not each.size for each in given):
        raise SettingsError(f"{names} cannot be empty: give their values, or leave them out")
    if ells is not None and (ells < 0).any():
        raise SettingsError("ells are the orders of multipoles, and none is below 0: correct them")
    axis = "s" if of_xi else "k" if of_power else None
    labels = RowLabels(None if ells is None else np.ravel(ells), power=mean, axis=axis).with_edges(edges)
    if wedges is not None:
        return labels.updated(RowLabels.of_wedges(_wedge_edges(wedges)))
    return None if all(each is None for each in given) else labels


def _wedge_edges(wedges: Any) -> np.ndarray:
    edges = numbers("wedges", wedges)
    if not edges.ndim and edges in range(1, _MOST_WEDGES + 1):
        return np.linspace(0, 1, int(edges) + 1)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and edges[-1] <= 1 and (np.diff(edges) > 0).all()):
        raise SettingsError("wedges is their number, or their rising edges in |mu| such as [0, 0.5, 1]: correct it")
    return edges


def _table(path: Path, axis: str) -> RowLabels | MeasuredCorrelation:
    if not (path.is_file() or (axis == "s" and text_folder(path))):
        raise InputError(f"{path} is no file: check --rows")
    if is_dataset(path):
        return rows_of_dataset(path)
    if axis == "s" and (text_folder(path) or h5py.is_hdf5(path) or is_pycorr_text(read_text(path))):
        measured = read_measured(path)
        return measured if isinstance(measured, MeasuredCorrelation) else RowLabels(axis="k")
    if axis == TRIANGLE:
        return replace(read_row_labels(path), axis=TRIANGLE)
    return read_row_labels(path, axis)


def opened(path: Path, like: Covariance | None = None) -> Covariance | list[StoredMatrix]:
    """Another program's matrix is read along each axis of the result with which it is to be compared."""
    if path.suffix == ".toml" or is_pcovs(result_file(path)):
        return result_at(path)[0]
    return [read_matrix(path, axis) for axis in (_axes(like) if like else ["k"])]


def _axes(result: Covariance) -> list[str]:
    return [each.axis for each in compared_observables(result.rows)]


def sides_of(
    names: tuple[str, str],
    result: Covariance,
    other: Covariance | list[StoredMatrix],
    keys: OtherKeys,
    tables: Sequence[Path],
) -> tuple[Side, Side]:
    """Each has the statistics that both have. `tables` are the files that describe the other's rows."""
    (our_name, name), axes = names, _axes(result)
    if isinstance(other, Covariance):
        if tables or any(each is not None for each in keys):
            raise SettingsError(
                f"{name} is pcov's own, and knows its rows, its units and its noise: give no samples, and no rows. To "
                "compare fewer rows, cut the first"
            )
        shared = [axis for axis in axes if axis in _axes(other)]
        first = Side.of_result(our_name, result, shared or axes)
        require_one_axis(first, name, (shared or _axes(other))[0])
        second = Side.of_result(name, other, shared or _axes(other), like=first)
        unshared = [*_unshared(our_name, result, first), *_unshared(name, other, second)]
        return first, replace(second, assumed=tuple(unshared))

    typed = keys.rows.axis if keys.rows else None
    along = {axis: each for axis, each in zip(axes, cycle(other)) if (typed or each.rows.axis) == axis}
    first = Side.of_result(our_name, result, list(along) or axes)
    if first.parts:
        return first, _joint_side(first, result, list(along.values()) or other[:1], keys, tables)
    second = _side_of(name, next(iter(along.values()), other[0]), keys, tables, first)
    return first, replace(second, assumed=(*second.assumed, *_unshared(our_name, result, first)))


def _unshared(name: str, result: Covariance, side: Side) -> list[str]:
    compared = [each.observable for each in side.parts or [side]]
    others = (each for each in compared_observables(result.rows) if each not in compared)
    return [f"Only {name} has {each.symbol}({each.axis}), so that is not compared." for each in others]


def _joint_side(
    first: Side, result: Covariance, stored: list[StoredMatrix], keys: OtherKeys, tables: Sequence[Path]
) -> Side:
    """From a file's rows along each axis; or from one bare matrix, which is taken to have the result's rows."""
    name, is_bare = stored[0].name, len(stored) == 1
    both = " with ".join(each.observable.symbol for each in first.parts)
    one_at_a_time = "compare one at a time, with --statistic (in Python, cut the first)"
    if tables or keys.rows or keys.observable or keys.h is not None or (keys.take is not None and not is_bare):
        raise SettingsError(f"{first.name} has {both}, and what you say of {name} is for one: {one_at_a_time}")
    axes = [each.observable.axis for each in first.parts]
    own = [described(each, keys, (), axis) for each, axis in zip(stored, axes, strict=False)]
    if is_bare:
        whole, places = own[0].matrix, list(result.rows.by_observable.values())
        if own[0].rows.are_located or len(whole) != len(result.rows):
            raise InputError(
                f"the rows cannot be matched: {first.name} has {len(result.rows)} of {both}, and {name} has "
                f"{len(whole)} and does not say which are which. Give it just those rows, in that order; or "
                f"{one_at_a_time}"
            )
        own = [own[0].cut(each) for each in places]
    else:
        if any(each.matrix is not read.matrix for each, read in zip(own, stored, strict=True)):
            raise InputError(f"{name} has {both} in other units than Mpc/h: {one_at_a_time}")
        whole, places = np.asarray(stored[0].whole), [np.asarray(each.places) for each in stored]
    kept = np.concatenate(places)
    others = (f"{name} has {len(whole) - len(kept)} more rows, which are not compared.",) * (len(kept) < len(whole))
    parts = [Side.of_matrix(replace(each, left_out=others), like) for each, like in zip(own, first.parts, strict=True)]
    return Side.joined(parts, whole[np.ix_(kept, kept)])


def _side_of(name: str, other: StoredMatrix, keys: OtherKeys, tables: Sequence[Path], first: Side) -> Side:
    require_one_axis(first, name, other.rows.axis)
    require_one_axis(first, f"what you say of {name}", keys.rows.axis if keys.rows else None)
    read = [_table(path, first.observable.axis) for path in tables]
    for path, table in zip(tables, read, strict=True):
        require_one_axis(first, str(path), table.axis if isinstance(table, RowLabels) else "s")
    return Side.of_matrix(described(other, keys, read, first.observable.axis), first)


def compare_files(
    first: Path, second: Path, keys: OtherKeys, tables: Sequence[Path], cuts: dict[str, Any], page: Path
) -> CovarianceComparison:
    """Only the first's rows within the `cuts` are compared."""
    from pcov.report.comparison_page import write_comparison

    if not isinstance(result := opened(first), Covariance):
        raise InputError(
            f"{first} is not pcov's own result: give a configuration or a covariance.h5 first, and this second"
        )
    other = opened(second, result := result.cut(**cuts))
    for path, each in ((first, result), (second, other)):
        for verdict in each.warnings if isinstance(each, Covariance) else ():
            log.warning("%s: %s", path, verdict)
    found = compared(*sides_of((str(first), str(second)), result, other, keys, tables))
    write_comparison(found, page)
    return found
