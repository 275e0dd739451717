"""Checks of the arrays in which a user gives galaxies or randoms. `name` says which of the two."""

from typing import Any

import numpy as np

from pcov.errors import SettingsError

_LARGEST_VALUE = 1e30


def _numbers(name: str, what: str, given: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        raise SettingsError(f"{name}: some values of {what} are masked: remove those rows")
    if str(getattr(given, "unit", None) or ""):
        raise SettingsError(f"{name}: {what} is in {given.unit}: give plain numbers, with lengths in Mpc/h")
    try:
        return np.asarray(1.0 if given is None else given, dtype=float)
    except (TypeError, ValueError):
        raise SettingsError(f"{name}: {what} must be numbers: check that column") from None


def _in_rows(faulty: np.ndarray) -> str:
    rows = np.flatnonzero(faulty)
    return f"in row {rows[0]:,}, counting from 0" + f", and in {len(rows) - 1:,} more" * (len(rows) > 1)


def shaped_positions(name: str, given: Any) -> np.ndarray:
    positions = _numbers(name, "positions", given)
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise SettingsError(f"{name}: the positions have the shape {positions.shape}: give them as (N, 3)")
    return positions


def checked_positions(name: str, given: Any, used: np.ndarray | bool = True) -> np.ndarray:
    """Rows that are not `used` may hold anything."""
    positions = shaped_positions(name, given)
    squared_distance = np.einsum("pi,pi->p", positions, positions)
    if (faulty := ~((squared_distance > 0) & (squared_distance < np.inf)) & used).any():
        raise SettingsError(
            f"{name}: some positions are NaN, infinite or at the observer, {_in_rows(faulty)}: remove those rows"
        )
    return positions


def checked_column(name: str, what: str, given: Any, count: int) -> np.ndarray:
    """One number serves every row, and None is 1."""
    values = _numbers(name, what, given)
    if values.shape not in ((), (count,)):
        raise SettingsError(f"{name}: {what} has the shape {values.shape}: give one number, or {count:,}")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        faulty = ~((values >= 0) & (values < np.inf))
        where = f", as it is not {_in_rows(faulty)}" if faulty.ndim and faulty.any() else ""
        raise SettingsError(f"{name}: {what} must be finite, not negative and not all zero{where}: check that column")
    if not 1 / _LARGEST_VALUE < values.max() < _LARGEST_VALUE:
        raise SettingsError(f"{name}: the largest of {what} is {values.max():g}: check that column's scale")
    return np.broadcast_to(values, count)
