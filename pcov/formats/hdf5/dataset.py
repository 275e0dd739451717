"""HDF5 datasets, checked for the holes that HDF5 would silently fill with zeros."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.file_access import broken_link
from pcov.formats.hdf5.links import has_plugins, member, reading
from pcov.formats.hdf5.virtual import VirtualArray, VirtualPiece, indices_of, size_of, uncovered
from pcov.formats.on_disk import DiskArray, RawArray


@dataclass(frozen=True)
class DatasetArray(DiskArray):
    path: Path
    name: str
    dtype: np.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path) as file:
            return _rows_of(self.path, file[self.name], start, stop)

    def read_into(self, start: int, target: np.ndarray) -> None:
        """For a dataset of one number a row."""
        with reading(self.path) as file:
            dataset = file[self.name]
            dataset.read_direct(target.reshape(-1, *dataset.shape[1:]), np.s_[start : start + len(target)])


def open_dataset(path: Path, name: str, shape: tuple[int, ...] | None = None) -> tuple[DiskArray, list[Path]]:
    """`shape` is one that it must have."""
    with reading(path) as file:
        dataset = member(path, file, name)
        if shape not in (None, dataset.shape):
            raise InputError(f"{path}: {name} has the shape {dataset.shape}, not {shape}. Copy or write it again")
        return array_of(path, dataset)


def array_of(path: Path, dataset: h5py.Dataset) -> tuple[DiskArray, list[Path]]:
    """The values, and the other files that they draw on. A dataset that claims more than it holds is refused."""
    # Behind an external link, a dataset has the name that it bears in the other file.
    holder = Path(os.fsdecode(h5py.h5f.get_name(dataset.id)))
    path, linked = (path, []) if holder.samefile(path) else (holder, [holder])
    if dataset.is_virtual:
        array, sources = _virtual_array(path, dataset)
        return array, linked + sources
    if dataset.chunks:
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() == chunks
    else:
        whole = dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise InputError(
            f"{path}: {dataset.name} has the shape {dataset.shape}, but not all of it was written. Write it again"
        )
    if _lacking_filters(dataset):
        _rows_of(path, dataset, 0, 1)  # to fail now, and not once the job is under way
    return DatasetArray(path, dataset.name, dataset.dtype), linked + _raw_files(dataset)


def _raw_files(dataset: h5py.Dataset) -> list[Path]:
    """A dataset may keep its bytes in plain files, which HDF5 pads with zeros if they are short."""
    pieces, left = [], dataset.nbytes
    for name, offset, size in dataset.external or ():
        folder = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
        pieces.append((Path(folder, name), offset, min(size, left)))
        left -= min(size, left)
    RawArray(pieces, np.dtype("u1")).checked()
    return [file for file, _, size in pieces if size]


def _virtual_array(path: Path, dataset: h5py.Dataset) -> tuple[DiskArray, list[Path]]:
    pieces, files = [], []
    for mapping in dataset.virtual_sources():
        if not mapping.vspace.get_select_npoints():
            continue
        place = _source_file(path, dataset.name, mapping.file_name.replace("%%", "%"))
        placed = indices_of(path, mapping.vspace, dataset.shape)
        lacking = InputError(f"{place} lacks its piece of {dataset.name} in {path}: copy it again")
        with reading(place) as file:
            source = member(place, file, mapping.dset_name.replace("%%", "%"))
            if not isinstance(source, h5py.Dataset):
                raise lacking
            taken = indices_of(path, mapping.src_space, source.shape)
            if size_of(taken) != size_of(placed) or len(taken) != source.ndim:
                raise lacking
            if any(axis[-1] >= size for axis, size in zip(taken, source.shape, strict=True)):
                raise lacking
            array, others = array_of(place, source)
        pieces.append(VirtualPiece(array, taken, placed))
        files += [place, *others]
    if sum(size_of(piece.placed) for piece in pieces) < dataset.size:
        raise uncovered(path, dataset.name)
    return VirtualArray(path, dataset.name, pieces, dataset.dtype, dataset.shape[1:]), files


def _source_file(path: Path, dataset: str, name: str) -> Path:
    if name == ".":
        return path
    # Once a folder has been moved, the bare name finds a source that was given in full.
    places = [folder / each for folder in (path.parent, path.resolve().parent) for each in (name, Path(name).name)]
    if found := next(filter(os.path.isfile, places), None):
        return found
    raise InputError(
        broken_link(places[0])
        or f"{path}: its virtual dataset {dataset} draws on {places[1]}, which is missing. Copy it too"
    )


def _lacking_filters(dataset: h5py.Dataset) -> list[int]:
    creation = dataset.id.get_create_plist()
    codes = (creation.get_filter(index)[0] for index in range(creation.get_nfilters()))
    return [code for code in codes if not h5py.h5z.filter_avail(code)]


def _rows_of(path: Path, dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
    try:
        return dataset[start:stop]
    except OSError:
        if not (lacking := _lacking_filters(dataset)):
            raise
    remedy = "point HDF5_PLUGIN_PATH at that filter's library" if has_plugins() else "run `pip install hdf5plugin`"
    raise InputError(
        f"{path}: {dataset.name} is compressed with HDF5's filter {lacking[0]}, which is not installed: {remedy}"
    )
