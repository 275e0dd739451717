"""The group catalogues of Gadget-4 and Arepo."""

from pathlib import Path

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredTable
from pcov.formats.hdf5.hdf5_snapshot import attributes, gadget_header
from pcov.formats.hdf5.hdf5_table import table_in
from pcov.formats.hdf5.links import member
from pcov.formats.header import scalar


def is_group_catalogue(path: Path, file: h5py.File) -> bool:
    return "Ngroups_ThisFile" in attributes(path, file, "Header")


def groups_in(path: Path, file: h5py.File, wanted: str | None) -> StoredCatalogue:
    place = (wanted or "Group").strip("/").capitalize()
    if place not in ("Group", "Subhalo"):
        raise InputError(f'{path} is a group catalogue: set input.dataset to "Group" or "Subhalo", not {wanted!r}')
    values, is_group = attributes(path, file, "Header"), place == "Group"
    counter = "Ngroups" if is_group else "Nsubhalos" if "Nsubhalos_Total" in values else "Nsubgroups"
    here, total = (int(scalar(values.get(f"{counter}_{extent}")) or 0) for extent in ("ThisFile", "Total"))
    # A part with no objects has no datasets.
    table = table_in(path, member(path, file, place) if here else None, place)
    columns = dict(table.columns)
    if fault := table.broken.get(f"{place}Pos"):
        raise InputError(fault)
    if here and (f"{place}Pos" not in columns or columns[f"{place}Pos"].rows != here):
        raise InputError(
            f"{path}: its header counts {here:,} objects, but {place}Pos does not hold them. Copy it again"
        )
    if rank := columns.get("SubhaloRankInGr"):
        columns["is_central"] = rank.derived(np.logical_not)
    names = {"position": f"{place}Pos", "velocity": f"{place}Vel", "mass": f"{place}Mass"}
    return StoredCatalogue(
        path,
        [path],
        # A group's velocity is stored times a, and a subhalo's as it is.
        gadget_header(path, file, power_of_a=-1 if is_group else 0),
        [StoredTable(path, columns, table.broken)],
        int(scalar(values.get("NumFiles")) or 1),
        roles={role: [name] for role, name in names.items()},
        dataset=place,
        kind="FoF groups" if is_group else "subhaloes",
        subhaloes=False if is_group else None,
        total=total,
    )
