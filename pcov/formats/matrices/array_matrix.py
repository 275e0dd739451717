"""A matrix in a .npy or .npz file. Nothing is ever unpickled."""

import errno
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.row_labels import RowLabels, along_one_axis, plain_name
from pcov.formats.matrices.stored_matrix import StoredMatrix, is_pcovs_export, square, stated_samples

_MATRIX = ("total", "cov", "covariance", "covmat", "matrix", "c", "value")
_SHOT_NOISE = ("subtractedshotnoise", "shotnoise")


def read_numpy_matrix(path: Path, axis: str) -> StoredMatrix:
    """A .npy is mapped, so that only the rows that are compared are ever read."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return StoredMatrix(str(path), square(str(path), np.asarray(loaded)))
        with loaded:
            arrays = {name: values for name in loaded.files if (values := _member(loaded, name)) is not None}
    except (ValueError, EOFError, OSError, zipfile.BadZipFile) as error:
        if isinstance(error, InputError):
            raise
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError from None
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled Python objects, which pcov does not load: save the matrix alone, with numpy.save"
            ) from None
        raise InputError(f"{path} is damaged or cut short ({error}): copy or write it again") from None
    arrays, kept = along_one_axis(arrays, axis)
    return _from_arrays(str(path), arrays).with_only(kept)


def _member(archive: Any, name: str) -> np.ndarray | None:
    """None if it is pickled, as the settings that are saved beside a matrix often are."""
    try:
        return np.asarray(archive[name])
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        return None


def _from_arrays(name: str, arrays: dict[str, np.ndarray]) -> StoredMatrix:
    plain = {plain_name(key): key for key in arrays}
    squares = [key for key, values in arrays.items() if values.ndim == 2 and 1 < len(values) == values.shape[1]]
    matrix = next((plain[key] for key in _MATRIX if key in plain), squares[0] if len(squares) == 1 else None)
    if matrix is None:
        held = f"the matrices {', '.join(squares)}" if squares else "no square matrix that is not pickled"
        raise InputError(f"{name} holds {held}: save the covariance under the name `cov`")
    single = {key: values.item() for key, values in arrays.items() if not values.shape}
    numbers = {plain_name(key): value for key, value in single.items() if isinstance(value, int | float)}
    units = "\n".join([matrix, *(f"{key}: {value}" for key, value in single.items() if "unit" in key.lower())])
    rows = RowLabels.named({key: values for key, values in arrays.items() if key != matrix}).with_units(units)
    if is_likelihood := is_pcovs_export(single) and "data" in arrays:
        rows = replace(rows, power=arrays["data"])
    elif rows.axis == "s" and np.ndim(arrays.get("correlation", 0)) == 1:  # a square one is a correlation matrix
        rows = replace(rows, power=arrays["correlation"])
    return StoredMatrix(
        name,
        square(name, arrays[matrix]),
        replace(rows, unread=tuple(key for key in rows.unread if key not in squares)),
        stated_samples(single),
        next((numbers[key] for key in _SHOT_NOISE if key in numbers), None),
        single,
        arrays["pairs"].tolist() if "pairs" in arrays and arrays["pairs"].shape[1:] == (2,) else (),
        is_export=is_likelihood or {"gaussian", "connected", "super_sample"} <= set(arrays),
    )
