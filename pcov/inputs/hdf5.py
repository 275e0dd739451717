"""HDF5 datasets, checked for the holes that HDF5 would silently fill with zeros; and meshes stored in them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError, PcovError
from pcov.inputs.base import Header, Mesh, cube_side, redshift_of, require_real_cube

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CELLS_PER_READ = 1 << 22


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    import hdf5plugin  # noqa: F401  (registers Blosc, which Quijote's snapshots use)

    try:
        try:
            file = h5py.File(path, "r", locking=False)  # locks can fail on Lustre and NFS
        except OSError:
            file = h5py.File(path, "r")  # HDF5 insists on the flags of a handle that the caller already holds
        with file:
            yield file
    except PcovError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy or write it again") from None


@dataclass(frozen=True)
class DatasetColumn:
    path: Path
    name: str

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path) as file:
            return file[self.name][start:stop]


def require_whole(path: Path, dataset: h5py.Dataset) -> list[Path]:
    """Refuse a dataset that claims more than it holds. Returns the other files that it draws on."""
    if dataset.is_virtual:
        return _virtual_sources(path, dataset)
    if dataset.chunks:
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() == chunks
    else:
        whole = dataset.id.get_storage_size() >= math.prod(dataset.shape) * dataset.dtype.itemsize
    if not whole:
        raise InputError(
            f"{path}: {dataset.name} has the shape {dataset.shape}, but not all of it was written. Write it again"
        )
    return []


def _virtual_sources(path: Path, dataset: h5py.Dataset) -> list[Path]:
    files, covered = [], 0
    for source in dataset.virtual_sources():
        piece = path if source.file_name == "." else path.parent / source.file_name
        if not piece.is_file():
            piece = path.parent / piece.name  # where HDF5 looks next, once a folder has been moved
        if not piece.is_file():
            raise InputError(
                f"{path}: its virtual dataset {dataset.name} draws on {piece}, which is missing. Copy it too"
            )
        points = source.vspace.get_select_npoints()
        with reading(piece) as file:
            if source.dset_name not in file or file[source.dset_name].size < points:
                raise InputError(f"{piece} lacks its piece of {dataset.name} in {path}: copy it again")
            files += [piece, *require_whole(piece, file[source.dset_name])]
        covered += points
    if covered < dataset.size:
        raise InputError(f"{path}: part of the virtual dataset {dataset.name} has no source. Write it again")
    return files


def cubes_in(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    return [name for name in names if getattr(file[name], "ndim", 0) == 3]


def mesh_in(path: Path, file: h5py.File, wanted: str | None) -> Mesh:
    cubes = cubes_in(file)
    if wanted is not None and not isinstance(file.get(wanted), h5py.Dataset):
        raise InputError(f"{path} has no dataset {wanted!r}: set input.dataset to one of {cubes}")
    if wanted is None and len(cubes) != 1:
        if cubes:
            raise InputError(f"{path} holds several meshes, {cubes}: choose one with input.dataset")
        raise InputError(f"{path} holds neither particles nor a 3D dataset: check the path")
    dataset = file[wanted or cubes[0]]
    nmesh = require_real_cube(str(path), dataset.shape, dataset.dtype)
    holders = (file, file.get("Header", file), dataset)
    attributes = {key.lower().replace("_", ""): holder.attrs[key] for holder in holders for key in holder.attrs}
    return Mesh(
        path,
        [path, *require_whole(path, dataset)],
        nmesh,
        DatasetColumn(path, dataset.name),
        # Whole chunks, or each would be decompressed once for every plane in it.
        planes_per_read=dataset.chunks[0] if dataset.chunks else max(1, _CELLS_PER_READ // nmesh**2),
        header=Header(
            box_size=cube_side(path, attributes.get("boxsize")),
            redshift=redshift_of(path, attributes.get("redshift"), None),
        ),
    )
