"""HDF5 datasets, checked for the holes that HDF5 would silently fill with zeros."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.disk_columns import Column, RawColumn
from pcov.formats.hdf5.links import lacking_filters, member, reading, rows_of
from pcov.formats.hdf5.virtual import Piece, VirtualColumn, selection_of, size_of, uncovered
from pcov.formats.text.decoding import broken_link


@dataclass(frozen=True)
class DatasetColumn:
    path: Path
    name: str
    dtype: np.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path) as file:
            return rows_of(self.path, file[self.name], start, stop)

    def read_into(self, start: int, target: np.ndarray) -> None:
        """For a dataset of one number a row."""
        with reading(self.path) as file:
            dataset = file[self.name]
            dataset.read_direct(target.reshape(-1, *dataset.shape[1:]), np.s_[start : start + len(target)])


@dataclass(frozen=True)
class DatasetOpener:
    path: Path
    name: str
    shape: tuple[int, ...] | None = None  # that it must have

    def __call__(self) -> tuple[Column, list[Path]]:
        with reading(self.path) as file:
            dataset = member(self.path, file, self.name)
            if self.shape not in (None, dataset.shape):
                raise InputError(
                    f"{self.path}: {self.name} has the shape {dataset.shape}, not {self.shape}. Copy or write it again"
                )
            return column_of(self.path, dataset)


def column_of(path: Path, dataset: h5py.Dataset) -> tuple[Column, list[Path]]:
    """The values, and the other files that they draw on. A dataset that claims more than it holds is refused."""
    # Behind an external link, a dataset has the name that it bears in the other file.
    holder = Path(os.fsdecode(h5py.h5f.get_name(dataset.id)))
    path, linked = (path, []) if holder.samefile(path) else (holder, [holder])
    if dataset.is_virtual:
        column, sources = _virtual_column(path, dataset)
        return column, linked + sources
    if dataset.chunks:
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() == chunks
    else:
        whole = dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise InputError(
            f"{path}: {dataset.name} has the shape {dataset.shape}, but not all of it was written. Write it again"
        )
    if lacking_filters(dataset):
        rows_of(path, dataset, 0, 1)  # to fail now, and not once the job is under way
    return DatasetColumn(path, dataset.name, dataset.dtype), linked + _raw_files(dataset)


def _raw_files(dataset: h5py.Dataset) -> list[Path]:
    """A dataset may keep its bytes in plain files, which HDF5 pads with zeros if they are short."""
    pieces, left = [], dataset.nbytes
    for name, offset, size in dataset.external or ():
        folder = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
        pieces.append((Path(folder, name), offset, min(size, left)))
        left -= min(size, left)
    RawColumn(pieces, np.dtype("u1")).checked()
    return [file for file, _, size in pieces if size]


def _virtual_column(path: Path, dataset: h5py.Dataset) -> tuple[Column, list[Path]]:
    pieces, files = [], []
    for mapping in dataset.virtual_sources():
        if not mapping.vspace.get_select_npoints():
            continue
        place = _source_file(path, dataset.name, mapping.file_name.replace("%%", "%"))
        placed = selection_of(path, mapping.vspace, dataset.shape)
        lacking = InputError(f"{place} lacks its piece of {dataset.name} in {path}: copy it again")
        with reading(place) as file:
            source = member(place, file, mapping.dset_name.replace("%%", "%"))
            if not isinstance(source, h5py.Dataset):
                raise lacking
            taken = selection_of(path, mapping.src_space, source.shape)
            if size_of(taken) != size_of(placed) or len(taken) != source.ndim:
                raise lacking
            if any(axis[-1] >= size for axis, size in zip(taken, source.shape, strict=True)):
                raise lacking
            column, others = column_of(place, source)
        pieces.append(Piece(column, taken, placed))
        files += [place, *others]
    if sum(size_of(piece.placed) for piece in pieces) < dataset.size:
        raise uncovered(path, dataset.name)
    return VirtualColumn(path, dataset.name, pieces, dataset.dtype, dataset.shape[1:]), files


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


def cubes_in(file: h5py.File) -> list[str]:
    """The 3D datasets; or, if the file has none of its own, those that it links to."""
    own: list[str] = []
    file.visit(own.append)
    if cubes := [name for name in own if getattr(file[name], "ndim", 0) == 3]:
        return cubes
    links: list[bytes] = []
    file.id.links.visit(links.append)
    names = (link.decode() for link in links)
    return [name for name in names if getattr(member(Path(file.filename), file, name), "ndim", 0) == 3]
