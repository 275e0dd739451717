"""HDF5 from no known code: a mesh, or a catalogue with a dataset for each column or one for them all."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import (
    NUMBERS,
    StoredCatalogue,
    StoredColumn,
    StoredMesh,
    StoredTable,
    columns_of,
    is_table,
    sole_table,
)
from pcov.formats.hdf5.dataset import array_of, open_dataset
from pcov.formats.hdf5.links import member
from pcov.formats.header import (
    Header,
    astropy_description,
    cube_side,
    painting_in,
    plain_header,
    redshift_of,
    require_real_cube,
    word,
)
from pcov.formats.on_disk import DiskArray

_DESCRIPTION = "__table_column_meta__"  # astropy's: a dataset beside the table, or once an attribute of it
_CELLS_PER_READ = 1 << 22


def catalogue_in(path: Path, file: h5py.File, wanted: str | None) -> StoredCatalogue | None:
    """None if what is wanted, or else the file, holds a mesh or no table."""
    place = (wanted or "").strip("/")
    holder = member(path, file, place)
    if isinstance(holder, h5py.Dataset):
        return _one_array(path, file, place) if is_table(holder.shape or (), holder.dtype) else None
    datasets = _datasets_in(path, holder)[0] if isinstance(holder, h5py.Group) else {}
    # A tensor for each object is no mesh.
    if any(each.ndim == 3 and each.shape[1:] != (3, 3) for each in datasets.values()):
        return None
    if whole := sole_table(path, {name: (each.shape, each.dtype) for name, each in datasets.items()}):
        return _one_array(path, file, f"{place}/{whole}".strip("/"))
    if not datasets or not (table := table_in(path, holder, place)).columns:
        return None
    header = plain_header(path, _plain_attributes(path, file, holder))
    return StoredCatalogue(path, [path], header, [table], dataset=place)


def table_in(path: Path, group: h5py.Group | None, place: str) -> StoredTable:
    datasets, broken = ({}, {}) if group is None else _datasets_in(path, group)
    columns = {
        name: StoredColumn(
            partial(open_dataset, path, f"{place}/{name}"), len(each), int(np.prod(each.shape[1:])), unit=_unit(each)
        )
        for name, each in datasets.items()
        if each.ndim < 3 and each.dtype.kind in NUMBERS
    }
    return StoredTable(path, columns, broken)


def _unit(dataset: h5py.Dataset) -> str | None:
    return word(dataset.attrs.get("unit", dataset.attrs.get("units", ""))) or None


def _datasets_in(path: Path, group: h5py.Group) -> tuple[dict[str, h5py.Dataset], dict[str, str]]:
    """And the broken links, each with its message."""
    links: list[bytes] = []
    group.id.links.visit(links.append)
    found, broken = {}, {}
    for name in (link.decode() for link in links if not link.endswith(_DESCRIPTION.encode())):
        try:
            if isinstance(each := member(path, group, name), h5py.Dataset) and each.shape and each.dtype.itemsize:
                found[name] = each
        except InputError as error:
            broken[name] = str(error)
        except TypeError:
            continue  # a type that numpy lacks
    return found, broken


def _one_array(path: Path, file: h5py.File, name: str) -> StoredCatalogue:
    dataset = file[name]
    lines = member(path, file, f"{name}.{_DESCRIPTION}") or dataset.attrs.get(_DESCRIPTION)
    units, meta = ({}, {}) if lines is None else astropy_description(path, [word(line) for line in lines[:]])
    columns = columns_of(dataset.shape, dataset.dtype, partial(open_dataset, path, name))
    shared = _unit(dataset) if dataset.shape[1:] == (3,) else None
    table = StoredTable(
        path, {key: dataclasses.replace(each, unit=units.get(key, shared)) for key, each in columns.items()}
    )
    stated = {key: value for key, value in meta.items() if not hasattr(value, "unit")}
    header = plain_header(path, stated | _plain_attributes(path, file, dataset))
    return StoredCatalogue(path, [path], header, [table], numbered=True, dataset=name)


@dataclass(frozen=True)
class _WrittenPlanes(DiskArray):
    """HDF5 does not record which parts of the space that it set aside were written. Only the values can show it."""

    path: Path
    stored: DiskArray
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
    attributes = _plain_attributes(path, file, dataset)
    values, files = array_of(path, dataset)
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
        painting=painting_in(attributes),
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


def _plain_attributes(path: Path, file: h5py.File, holder: Any) -> dict[str, Any]:
    """Those of the file, its Header and a group or dataset, named in lower case and without underscores."""
    holders = (file, member(path, file, "Header") or file, holder)
    return {key.lower().replace("_", ""): each.attrs[key] for each in holders for key in each.attrs}
