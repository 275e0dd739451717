"""What a caller gave in Python, in the form that pcov takes, or a message that says what to give."""

import os
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import SettingsError


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def a_path(name: str, value: Any) -> Path:
    if not is_path(value) or not os.fspath(value) or "\0" in str(value):
        raise SettingsError(f"{name} must be a path, not {_shown(value)}")
    return Path(os.path.expanduser(value))


def a_number(name: str, value: Any) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(value, Real) or isinstance(value, bool):
        raise SettingsError(f"{name} must be a number, not {_shown(value)}")
    return float(value)


def a_whole_number(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
        raise SettingsError(f"{name} must be a whole number from 0 up, not {_shown(value)}")
    return int(value)


def numbers(name: str, values: Any) -> np.ndarray:
    # numpy's and astropy's masked arrays alike. A data frame's `mask` is a method.
    if isinstance(mask := getattr(values, "mask", None), np.ndarray) and mask.any():
        raise SettingsError(f"{name} has masked values, which would be read as what lies under them: remove those rows")
    try:
        array = np.asarray(values)
    except ValueError:
        raise SettingsError(f"{name} has rows of unequal lengths: give an array of numbers") from None
    if array.dtype.kind not in "fiub":
        raise SettingsError(f"{name} has the shape {array.shape} and type {array.dtype}: give real numbers")
    return array


def one_or_several(given: Any) -> list[Any]:
    return (
        list(given)
        if isinstance(given, Iterable) and not (is_path(given) or getattr(given, "ndim", 1) == 0)
        else [given]
    )


def _shown(value: Any) -> str:
    return repr(value) if value is None or isinstance(value, str | Real) else f"a {type(value).__name__}"


def a_flag(name: str, value: Any) -> bool:
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise SettingsError(f"{name} must be True or False, not {_shown(value)}")
    return bool(value)
