"""A survey's mask, from .npy or HDF5."""

from pathlib import Path

import numpy as np

from pcov.errors import SettingsError
from pcov.formats.hdf5.dataset import array_of
from pcov.formats.hdf5.links import SIGNATURE, reading
from pcov.formats.hdf5.plain_hdf5 import cubes_in

_MOST_CELLS = 1024**3


def read_mask(path: Path) -> np.ndarray:
    if not path.is_file():
        raise SettingsError(
            f'covariance.window is "cube", "sphere", "periodic" or a mask\'s path, and {path} is none of them'
        )
    with path.open("rb") as raw:
        is_hdf5 = raw.read(len(SIGNATURE)) == SIGNATURE
    weights = _from_hdf5(path) if is_hdf5 else _from_npy(path)
    if weights.ndim != 3 or weights.dtype.kind not in "bfiu" or not weights.size:
        raise SettingsError(f"{path} holds {weights.dtype} of shape {weights.shape}: give a 3D array of weights")
    _check_size(path, weights.size)
    if not (weights.min() >= 0 and 0 < weights.max() < np.inf):
        raise SettingsError(f"{path} is no mask: its weights must be finite, not negative, and not all zero")
    return weights


def _check_size(path: Path, cells: int) -> None:
    if cells > _MOST_CELLS:
        raise SettingsError(f"{path} has {cells:,} cells, and a mask's limit is 1024^3: average it into coarser ones")


def _from_npy(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} cannot be read as .npy or HDF5 ({error}): write the mask again") from None


def _from_hdf5(path: Path) -> np.ndarray:
    with reading(path) as file:
        names = cubes_in(file)
        if len(names) != 1:
            raise SettingsError(f"{path} holds {len(names)} 3D datasets: give a file with the mask alone")
        _check_size(path, file[names[0]].size)
        return array_of(path, file[names[0]])[0].read(0, len(file[names[0]]))
