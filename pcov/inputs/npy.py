"""Meshes saved by numpy.save."""

import math
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from pcov.errors import InputError
from pcov.inputs.base import Mesh, read_into, require_size


class NpyMesh(Mesh):
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            try:
                first_version = npy_format.read_magic(file) == (1, 0)
                read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
                shape, self.transposed, dtype = read_header(file)
            except (ValueError, TypeError, SyntaxError, TokenError):
                raise InputError(f"{path} has a .npy header that is damaged or cut short: write it again") from None
            self._offset = file.tell()
        super().__init__(path, shape, dtype)
        require_size(path, self._offset + math.prod(shape) * dtype.itemsize)

    def planes(self, wanted: range) -> Iterator[np.ndarray]:
        plane = np.empty((self.nmesh, self.nmesh), self.dtype)
        for index in wanted:
            yield read_into(self.path, self._offset + index * plane.nbytes, plane)
