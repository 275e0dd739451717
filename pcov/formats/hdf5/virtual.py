"""Virtual datasets, put together here one source at a time.

h5py keeps every source open, and silently gives zeros for those that it cannot open, as under a low `ulimit -n`.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from h5py import h5s

from pcov.errors import InputError
from pcov.formats.on_disk import DiskArray

Indices = tuple[Sequence[int], ...]  # the rising indices along each axis


def indices_of(path: Path, space: h5s.SpaceID, shape: tuple[int, ...]) -> Indices:
    if space.get_select_type() == h5s.SEL_ALL:
        return tuple(map(range, shape))
    if space.is_regular_hyperslab():
        return tuple(_indices(*axis) for axis in zip(*space.get_regular_hyperslab(), strict=True))
    blocks = space.get_select_hyper_blocklist().T.tolist()  # [axis, first or last, block]
    axes = tuple(sorted({i for lo, hi in zip(*ends, strict=True) for i in range(lo, hi + 1)}) for ends in blocks)
    if size_of(axes) != space.get_select_npoints():
        raise InputError(f"{path} has a virtual dataset with a piece that is not rectangular: write it as a plain one")
    return axes


def _indices(start: int, stride: int, count: int, block: int) -> Sequence[int]:
    if count == 1 or stride == block:
        return range(start, start + count * block)
    firsts = range(start, start + count * stride, stride)
    return firsts if block == 1 else [first + step for first in firsts for step in range(block)]


def size_of(indices: Indices) -> int:
    return math.prod(map(len, indices))


def _index(indices: Indices, first_row: int) -> Any:
    """For an array that begins at that row. Slices where they will do, since they are much quicker."""
    shifts = [first_row] + [0] * (len(indices) - 1)
    pairs = list(zip(indices, shifts, strict=True))
    slices = [slice(axis[0] - by, axis[-1] + 1 - by, axis.step) for axis, by in pairs if isinstance(axis, range)]
    return tuple(slices) if len(slices) == len(pairs) else np.ix_(*(np.subtract(axis, by) for axis, by in pairs))


@dataclass(frozen=True)
class VirtualPiece:
    """The values that `taken` selects of the source go, in C order, to those that `placed` selects."""

    source: DiskArray
    taken: Indices
    placed: Indices

    def values(self, start: int, stop: int) -> np.ndarray:
        """A stretch of them, counted in that order."""
        per_row = size_of(self.taken[1:])
        rows = self.taken[0][start // per_row : -(-stop // per_row)]
        block = self.source.read(rows[0], rows[-1] + 1)[_index((rows, *self.taken[1:]), rows[0])]
        return block.reshape(-1)[start % per_row :][: stop - start]


@dataclass(frozen=True)
class VirtualArray(DiskArray):
    path: Path
    name: str
    pieces: Sequence[VirtualPiece]
    dtype: np.dtype
    row_shape: tuple[int, ...]

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.empty((stop - start, *self.row_shape), self.dtype)
        filled = np.zeros(out.shape, bool)
        for piece in self.pieces:
            rows, *others = piece.placed
            if (lo := bisect_left(rows, start)) < (hi := bisect_left(rows, stop)):
                index, per_row = _index((rows[lo:hi], *others), start), size_of(piece.placed[1:])
                out[index] = piece.values(lo * per_row, hi * per_row).reshape(hi - lo, *map(len, others))
                filled[index] = True
        if not filled.all():
            raise uncovered(self.path, self.name)
        return out


def uncovered(path: Path, name: str) -> InputError:
    return InputError(f"{path}: part of the virtual dataset {name} has no source. Write it again")
