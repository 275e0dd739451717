"""What every file format offers, whatever its layout."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcov.errors import InputError


class Mesh(ABC):
    """A cube of values on disk. Making one reads its header only."""

    transposed = False  # Fortran order: planes come along the last axis, as those of the transpose

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
        require_real_cube(str(path), shape, dtype)
        self.path, self.nmesh, self.dtype = path, int(shape[0]), dtype
        self.files = [path]

    @abstractmethod
    def planes(self, wanted: range) -> Iterator[np.ndarray]:
        """Each wanted plane in turn. The array may be reused for the next."""


def require_real_cube(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if len(shape) != 3 or len(set(shape)) != 1 or shape[0] < 2:
        raise InputError(f"{name} is not a cube: its shape is {tuple(shape)}. Give an N x N x N mesh")
    if dtype.kind not in "fiu":
        raise InputError(f"{name} holds values of type {dtype}: give a real-space mesh of floats or integers")


def require_size(path: Path, needed: int) -> None:
    size = path.stat().st_size
    if size < needed:
        raise InputError(
            f"{path} is cut short: its header calls for {needed:,} bytes, but it has {size:,}. Copy or write it again"
        )


def read_into(path: Path, offset: int, out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array from a file. Unlike a memory map, this keeps no pages in the process."""
    with path.open("rb") as file:
        file.seek(offset)
        if file.readinto(out.reshape(-1).view(np.uint8).data) != out.nbytes:
            raise InputError(f"{path} is cut short: it shrank while it was being read. Copy or write it again")
    return out
