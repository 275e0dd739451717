"""Meshes stored in HDF5."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats import nbodykit
from pcov.formats.contents import StoredMesh
from pcov.formats.disk_columns import Column
from pcov.formats.hdf5.dataset import column_of, cubes_in
from pcov.formats.hdf5.links import member, plain_attributes
from pcov.formats.header import Header, cube_side, redshift_of, require_real_cube

_CELLS_PER_READ = 1 << 22


@dataclass(frozen=True)
class _WrittenPlanes:
    """HDF5 does not record which parts of the space that it set aside were written. Only the values can show it."""

    path: Path
    stored: Column
    fill: float

    def read(self, start: int, stop: int) -> np.ndarray:
        planes = self.stored.read(start, stop)
        for index in np.flatnonzero(planes[:, -1, -1] == self.fill):
            if (planes[index] == self.fill).all():
                raise InputError(
                    f"{self.path}: plane {start + index} of its mesh is {self.fill:g} throughout, so it was never "
                    "written, or this is not a whole periodic box. Write it again"
                )
        return planes


def mesh_in(path: Path, file: h5py.File, wanted: str | None) -> StoredMesh:
    if wanted is not None and not isinstance(member(path, file, wanted), h5py.Dataset):
        raise InputError(f"{path} has no dataset {wanted!r}: set input.dataset to one of {cubes_in(file)}")
    cubes = cubes_in(file) if wanted is None else [wanted]
    if len(cubes) != 1:
        if cubes:
            raise InputError(f"{path} holds several meshes, {cubes}: choose one with input.dataset")
        raise InputError(f"{path} holds neither particles, a table nor a 3D dataset: check the path")
    dataset = file[cubes[0]]
    nmesh = require_real_cube(str(path), dataset.shape, dataset.dtype)
    attributes = plain_attributes(path, file, dataset)
    values, files = column_of(path, dataset)
    return StoredMesh(
        path,
        list(dict.fromkeys([path, *files])),
        nmesh,
        _WrittenPlanes(path, values, dataset.fillvalue),
        # Whole chunks, or each would be decompressed once for every plane in it.
        planes_per_read=dataset.chunks[0] if dataset.chunks else max(1, _CELLS_PER_READ // nmesh**2),
        header=Header(
            box_size=cube_side(path, attributes.get("boxsize")),
            redshift=redshift_of(path, attributes.get("redshift"), None),
        ),
        painting=nbodykit.painting_in(attributes),
    )
