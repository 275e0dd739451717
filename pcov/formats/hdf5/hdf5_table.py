"""Plain catalogues in HDF5: a dataset for each column, or one dataset for them all."""

import dataclasses
from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats import arrays
from pcov.formats.contents import StoredCatalogue, StoredTable, TableColumn
from pcov.formats.hdf5.dataset import DatasetOpener
from pcov.formats.hdf5.links import member, plain_attributes
from pcov.formats.plain import astropy_description, plain_header, word

_DESCRIPTION = "__table_column_meta__"  # astropy's: a dataset beside the table, or once an attribute of it


def catalogue_in(path: Path, file: h5py.File, wanted: str | None) -> StoredCatalogue | None:
    """None if what is wanted, or else the file, holds a mesh or no table."""
    place = (wanted or "").strip("/")
    holder = member(path, file, place)
    if isinstance(holder, h5py.Dataset):
        return _one_array(path, file, place) if arrays.is_table(holder.shape or (), holder.dtype) else None
    datasets = _datasets_in(path, holder)[0] if isinstance(holder, h5py.Group) else {}
    # A tensor for each object is no mesh.
    if any(each.ndim == 3 and each.shape[1:] != (3, 3) for each in datasets.values()):
        return None
    if whole := arrays.sole_table(path, {name: (each.shape, each.dtype) for name, each in datasets.items()}):
        return _one_array(path, file, f"{place}/{whole}".strip("/"))
    if not datasets or not (table := table_in(path, holder, place)).columns:
        return None
    header = plain_header(path, plain_attributes(path, file, holder))
    return StoredCatalogue(path, [path], header, [table], dataset=place)


def table_in(path: Path, group: h5py.Group | None, place: str) -> StoredTable:
    datasets, broken = ({}, {}) if group is None else _datasets_in(path, group)
    columns = {
        name: TableColumn(
            DatasetOpener(path, f"{place}/{name}"), len(each), int(np.prod(each.shape[1:])), unit=_unit(each)
        )
        for name, each in datasets.items()
        if each.ndim < 3 and each.dtype.kind in arrays.NUMBERS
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
    columns = arrays.columns_of(dataset.shape, dataset.dtype, DatasetOpener(path, name))
    shared = _unit(dataset) if dataset.shape[1:] == (3,) else None
    table = StoredTable(
        path, {key: dataclasses.replace(each, unit=units.get(key, shared)) for key, each in columns.items()}
    )
    stated = {key: value for key, value in meta.items() if not hasattr(value, "unit")}
    header = plain_header(path, stated | plain_attributes(path, file, dataset))
    return StoredCatalogue(path, [path], header, [table], numbered=True, dataset=name)
