"""The second matrix as its user describes it: which of its rows are meant, what they are, and in which units."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pcov.errors import InputError, SettingsError
from pcov.formats.matrices.components import ANGULAR_AXIS
from pcov.formats.matrices.heading_units import LengthUnit
from pcov.formats.matrices.lsstypes import OBSERVABLE
from pcov.formats.matrices.pair_labels import is_label_of
from pcov.formats.matrices.row_labels import RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix
from pcov.formats.measured.stored_correlation import MeasuredCorrelation

_RANGE = re.compile(r"\s*(-?\d*):(-?\d*)\s*")
_PCOVS_UNIT, _MPC = LengthUnit(1.0, over_h=True), LengthUnit(1.0, over_h=False)


class OtherKeys(NamedTuple):
    """What the user says of the second covariance, if it is not pcov's."""

    samples: float | None = None
    rows: RowLabels | None = None
    observable: str | None = None
    take: Any = None
    h: float | None = None


def described(
    stored: StoredMatrix, keys: OtherKeys, tables: Sequence[RowLabels | MeasuredCorrelation], axis: str
) -> StoredMatrix:
    """Its lengths are then in Mpc/h. There is one table for all, or one for each spectrum or multipole of ξ in turn."""
    samples = stored.samples if keys.samples is None else keys.samples
    if samples is not None and not (isinstance(samples, Real) and samples > 1):
        raise SettingsError(f"samples is the number of mocks that {stored.name} is from, not {samples!r}")
    if keys.take is not None and keys.observable:
        raise SettingsError("--take and --observable both choose rows: give one of them")
    whole, kept = len(stored.matrix), None
    if keys.take is not None:
        stored = stored.cut(kept := _taken(stored, keys.take))
    elif keys.observable:
        stored = _of_observables(stored, keys.observable.split(","))
    typed = keys.rows or RowLabels()
    known = stored.rows.updated(typed)
    labels = [each if isinstance(each, RowLabels) else _measured_rows(each, known) for each in tables]
    given = _given_rows(labels, typed, len(stored.matrix), axis)
    if kept is not None and len(kept) < whole:  # a table may have a line for every row of the file
        given = given.cut(kept, whole)
    rows = stored.rows.updated(given).for_each_row(len(stored.matrix))
    if keys.rows and keys.rows.power is not None and keys.rows.power.size % len(stored.matrix) and kept is None:
        raise SettingsError(
            f"{'xi' if axis == 's' else 'power'} has the shape {keys.rows.power.shape}, but {stored.name} has "
            f"{len(stored.matrix)} rows: give a value for each"
        )
    if keys.h is not None and not (isinstance(keys.h, Real) and 0.2 < keys.h < 2):
        raise SettingsError(f"h is the Hubble constant in 100 km/s/Mpc, such as 0.6736, and not {keys.h!r}")
    if ANGULAR_AXIS in (axis, rows.axis):  # which has no length
        return replace(stored, rows=rows, samples=samples)
    return (_in_pcovs_lengths if axis == "s" else _in_pcovs_units)(replace(stored, rows=rows, samples=samples), keys.h)


def _measured_rows(measured: MeasuredCorrelation, known: RowLabels) -> RowLabels:
    """A file of pycorr or lsstypes gives the mean in the rows that are known, which are seldom all of its own."""
    if known.ell is not None and known.wedges is not None and (known.ell < 0).all():
        measured = measured.projected(None, np.unique(known.wedges))
    elif known.ell is not None:
        measured = measured.projected(list(dict.fromkeys(known.ell.astype(int).tolist())))
    if known.edges is not None:
        measured = measured.rebinned(known.edges)
    parts = RowLabels(np.array(measured.ells)) if measured.mu_edges is None else RowLabels.of_wedges(measured.mu_edges)
    if known.lower is not None and len(known.lower) not in (measured.xi.size, measured.xi.shape[1]):
        raise InputError(f"{measured.path} cannot describe a matrix with other bins for each multipole: leave it out")
    return replace(parts, power=measured.xi.ravel()).with_edges(measured.s_edges)


def _given_rows(tables: list[RowLabels], typed: RowLabels, size: int, axis: str) -> RowLabels:
    if len(tables) < 2:
        return tables[0].updated(typed) if tables else typed
    each = size // len(tables)
    of_all = RowLabels(power=typed.power)
    if axis == "s":
        of_all, typed = replace(of_all, ell=typed.ell, wedges=typed.wedges), replace(typed, ell=None)
    tables = [table.updated(replace(typed, power=None)).for_each_row(each) for table in tables]
    if size % len(tables) or any(table.size != each for table in tables):
        raise InputError(
            f"the {len(tables)} tables of --rows do not fit the matrix's {size} rows: give one for each "
            f"{'multipole' if axis == 's' else 'spectrum'} in turn, all with the same bins, or choose the rows "
            "with --take"
        )
    if axis != "s":
        return RowLabels.in_turn(tables).updated(of_all)
    tables = [replace(t, power=next(iter(t.poles.values())), poles={}) if len(t.poles) == 1 else t for t in tables]
    return replace(RowLabels.in_turn(tables), pair=None).updated(of_all)


def _taken(stored: StoredMatrix, take: Any) -> np.ndarray:
    """The places of those rows. They are counted from 0 in the file's whole matrix, as Python counts."""
    places = np.arange(len(stored.matrix)) if stored.places is None else stored.places
    in_file = np.arange(places[-1] + 1)
    try:
        parts = list(map(_range, take.split(","))) if isinstance(take, str) else [take]
        if any(isinstance(part, slice) and (part.stop or 0) > len(in_file) for part in parts):
            raise IndexError
        wanted = np.concatenate([in_file[part if isinstance(part, slice) else np.asarray(part)] for part in parts])
    except (IndexError, TypeError, ValueError):
        wanted = np.empty(0, int)
    if wanted.ndim != 1 or not len(wanted) or len(set(wanted)) < len(wanted) or not np.isin(wanted, places).all():
        raise SettingsError(
            f"take = {take!r:.60} is no choice among the rows of {stored.name}, whose spectra are in "
            f"{places[0]}:{places[-1] + 1}. Give ranges such as 0:30,60:90, which count from 0 and leave out their end"
        )
    return np.searchsorted(places, wanted)


def _range(text: str) -> slice:
    if not (found := _RANGE.fullmatch(text)):
        raise ValueError
    return slice(*(int(end) if end else None for end in found.groups()))


def spectrum_labels(stored: StoredMatrix) -> list[str]:
    return list(stored.labels) or ["x".join(pair) for pair in stored.pairs]


def _of_observables(stored: StoredMatrix, names: list[str]) -> StoredMatrix:
    """Each is named by its label in the file, by the first part of that, or by its fields."""
    labels, places = spectrum_labels(stored), []
    if not labels or stored.rows.pair is None:
        raise InputError(f"{stored.name} does not name its spectra: choose its rows with --take, not --observable")
    for name in map(str.strip, names):
        found = [place for place, label in enumerate(labels) if name == label] or [
            place
            for place, (label, pair) in enumerate(zip(labels, stored.pairs, strict=True))
            if name == label.partition("-")[0] or is_label_of(name, pair) or (name == OBSERVABLE and len(labels) == 1)
        ]
        if not found:
            raise InputError(
                f"{stored.name} has no spectrum {name}, but only {', '.join(labels) or 'one'}: choose one with "
                "--observable, or several with commas"
            )
        places += found
    kept = np.concatenate([np.flatnonzero(stored.rows.pair == place) for place in dict.fromkeys(places)])
    return replace(stored.cut(kept), is_chosen=True)


def _in_pcovs_lengths(stored: StoredMatrix, h: float | None) -> StoredMatrix:
    """ξ has no unit, so only s changes."""
    unit = stored.rows.k_unit or (_PCOVS_UNIT if h is None else _MPC)
    if unit.over_h != (h is None):
        remedy = (
            "leave out --h, which is for one in Mpc"
            if unit.over_h
            else "give its cosmology's h with --h (in Python, `h`)"
        )
        raise InputError(f"{stored.name} has s in {str(unit).strip('()')}, going by the headings: {remedy}")
    length = unit.megaparsecs * (h or 1.0)
    given = {role: length * s for role in ("k", "lower", "upper") if (s := vars(stored.rows)[role]) is not None}
    return replace(stored, rows=replace(stored.rows, **given))


def _in_pcovs_units(stored: StoredMatrix, h: float | None) -> StoredMatrix:
    """A unit that is not stated follows the one that is. If neither is, h says that both lack it."""
    rows, stated = stored.rows, stored.rows.k_unit or stored.rows.power_unit
    unstated = stated or (_PCOVS_UNIT if h is None else _MPC)
    of_k, of_power = rows.k_unit or unstated, rows.power_unit or unstated
    said = f"{stored.name} has k in 1/{of_k} and its spectrum in {of_power}^3, going by the headings"
    if h is None and not (of_k.over_h and of_power.over_h):
        raise InputError(f"{said}: give the h of its cosmology with --h (in Python, `h`), and pcov converts them")
    if h is not None and of_k.over_h and of_power.over_h:
        raise InputError(f"{said}: leave out --h, which is for a matrix in Mpc")
    if of_k == of_power == _PCOVS_UNIT:
        return stored
    length, cube_root = (unit.megaparsecs * (1.0 if unit.over_h else h or math.nan) for unit in (of_k, of_power))

    def times(factor: float, values: Any) -> Any:
        return None if values is None else factor * values

    volume = cube_root**3
    rows = replace(
        rows,
        **{role: times(1 / length, vars(rows)[role]) for role in ("k", "lower", "upper")},
        **{role: times(volume, vars(rows)[role]) for role in ("power", "shot_noise")},
        poles={ell: volume * pole for ell, pole in rows.poles.items()},
    )
    return replace(stored, matrix=volume**2 * stored.matrix, rows=rows, shot_noise=times(volume, stored.shot_noise))
