"""The values that each of a survey's columns can have."""

import numpy as np

from pcov.errors import InputError

_HIGHEST_REDSHIFT = 30


def is_possible(role: str, values: np.ndarray) -> np.ndarray:
    if role == "z":
        return (values > 0) & (values < _HIGHEST_REDSHIFT)
    if role == "dec":
        return np.abs(values) <= 90 * (1 + 1e-6)
    return np.isfinite(values) if role in ("ra", "position") else (values >= 0) & (values < np.inf)


def impossible(called: str, key: str, role: str, values: np.ndarray, rows: range, faulty: np.ndarray) -> InputError:
    """`values` are those of the file's `rows`, and `faulty` are places among them. `key` names the columns."""
    first = values[faulty[0]]
    value = first[~is_possible(role, first)][0]
    found = (
        f"{called} is {'NaN' if np.isnan(value) else f'{value:g}'} in row {rows[faulty[0]]:,}, counting from 0, and "
        f"impossible in {len(faulty):,} of the rows {rows.start:,} to {rows[-1]:,}"
    )
    if role == "z":
        section = key.rpartition(".")[0]
        return InputError(f"{found}. Check {key}.z, which is z and not cz, or cut them with {section}.z_range")
    if role == "dec" and np.isfinite(value):
        return InputError(f"{found}. Dec reaches only 90 degrees: check {key}.ra and dec, or remove those rows")
    rule = "finite" if role in ("ra", "dec", "position") else "finite and not negative"
    return InputError(f"{found}. It must be {rule}: remove those rows, or check {key}.{role}")
