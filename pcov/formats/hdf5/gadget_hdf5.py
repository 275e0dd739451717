"""HDF5 in Gadget's layout: the snapshots of Gadget, Arepo, SWIFT and Quijote, and Gadget-4's and Arepo's groups."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import Particles, StoredCatalogue, StoredSnapshot, StoredTable
from pcov.formats.hdf5.dataset import array_of, open_dataset
from pcov.formats.hdf5.links import member
from pcov.formats.hdf5.plain_hdf5 import table_in
from pcov.formats.header import (
    CM_PER_MPC,
    Header,
    VelocityUnit,
    cube_side,
    finite,
    mass_unit_of,
    positive,
    redshift_of,
    scalar,
    stated_h,
)
from pcov.formats.on_disk import DiskArray, integer_positions, subsample_masses

_SWIFT_UNIT = "Unit length in cgs (U_L)"
_HUBBLE_VELOCITY = 1e7  # cm/s at 1 Mpc/h
# The Gadget-3 of EAGLE, OWLS and BAHAMAS has the singular. SWIFT's black holes have dynamical masses.
_MASSES, _VELOCITIES = ("Masses", "Mass", "DynamicalMasses"), ("Velocities", "Velocity")


def is_snapshot(path: Path, file: h5py.File) -> bool:
    return any(name.startswith("PartType") for name in file) or "NumPart_ThisFile" in _attributes(path, file, "Header")


def _attributes(path: Path, file: h5py.File, *names: str) -> dict[str, Any]:
    """Those of the later groups win."""
    groups = (member(path, file, name) for name in names)
    return {key: value for group in groups if group is not None for key, value in group.attrs.items()}


def _by_type(values: dict[str, Any], key: str) -> dict[int, Any]:
    return dict(enumerate(np.ravel(values.get(key, [])).tolist()))


def snapshot_in(path: Path, file: h5py.File) -> StoredSnapshot:
    """One file of a snapshot."""
    values = _attributes(path, file, "Header")
    swift = "SWIFT" in str(values.get("Code")) or _SWIFT_UNIT in _attributes(path, file, "Units")
    header = _swift_header(path, file) if swift else _gadget_header(path, file)
    claimed, table, fractions = (
        _by_type(values, key) for key in ("NumPart_ThisFile", "MassTable", "SubSampleFractions")
    )
    present = {int(name[8:]) for name in file if name.startswith("PartType") and name[8:].isdigit()}
    files, particles = [path], []

    def column(dataset: h5py.Dataset, kind: int, shape: tuple[int, ...], letters: str) -> DiskArray:
        if dataset.shape != shape or dataset.dtype.kind not in letters:
            raise InputError(
                f"{path}: its header counts {shape[0]:,} particles of type {kind}, but {dataset.name} holds "
                f"{dataset.shape} values of type {dataset.dtype}. Copy or write it again"
            )
        found, others = array_of(path, dataset)
        files.extend(others)
        return found

    for kind in sorted(present | claimed.keys()):
        real, integer = (member(path, file, f"PartType{kind}/{name}") for name in ("Coordinates", "IntCoordinates"))
        masses = next(filter(None, (member(path, file, f"PartType{kind}/{name}") for name in _MASSES)), None)
        rows = len(real or integer or ())
        count = int(claimed.get(kind, rows))
        if rows > count and (rows - count) % 2**32 == 0:
            count = rows  # the header's 32 bits overflowed
        if not (count or rows):
            continue
        positions = real and column(real, kind, (count, 3), "f")
        if integer and not real:
            positions = integer_positions(path, column(integer, kind, (count, 3), "u"), integer.dtype, header.box_size)
        weights = column(masses, kind, (count,), "f") if masses else table.get(kind) or None
        weights = subsample_masses(path, weights, fractions.get(kind, 1))
        moving = [name for name in _VELOCITIES if name in (member(path, file, f"PartType{kind}") or ())]
        velocities = partial(open_dataset, path, f"PartType{kind}/{moving[0]}", (count, 3)) if moving else None
        particles.append(Particles(path, kind, count, positions, weights, velocities))
    parts = int(scalar(values.get("NumFilesPerSnapshot", 1)) or 0)
    totals = np.ravel(values.get("NumPart_Total", [])).astype(np.int64).tolist()
    if "SelectOutput" in values:  # SWIFT's totals also count the types that it was told not to write
        totals = [total if kind in present else 0 for kind, total in enumerate(totals)]
    return StoredSnapshot(path, list(dict.fromkeys(files)), header, particles, parts, totals)


def _swift_header(path: Path, file: h5py.File) -> Header:
    values = _attributes(path, file, "Units", "Cosmology", "Header")
    unit, h = positive(values.get(_SWIFT_UNIT)), positive(values.get("h"))
    mass_unit = mass_unit_of(values.get("Unit mass in cgs (U_M)"))
    time = positive(values.get("Unit time in cgs (U_t)"))
    hubble, hubble_today = (positive(values.get(f"{name} [internal units]")) for name in ("H", "H0"))
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=unit and unit / CM_PER_MPC,
        per_h=False,
        redshift=redshift_of(path, values.get("Redshift"), values.get("Scale-factor")),  # its Time is a real time
        omega_m=positive(values.get("Omega_m")),
        h=h,
        mass_unit=mass_unit and h and mass_unit * h,
        velocity=VelocityUnit.of(unit and time and unit / time),
        expansion_rate=hubble and hubble_today and hubble / hubble_today,
        omega_k=finite(values.get("Omega_k")),
        w0=finite(values.get("w_0")),
        wa=finite(values.get("w_a")),
    )


def _gadget_header(path: Path, file: h5py.File, power_of_a: float = 0.5) -> Header:
    values = _attributes(path, file, "Units", "Parameters", "Header")
    length, velocity, hubble, h = (
        positive(values.get(key)) for key in ("UnitLength_in_cm", "UnitVelocity_in_cm_per_s", "Hubble", "HubbleParam")
    )
    unit, kept_in_hubble = length and length / CM_PER_MPC, 1.0
    if unit and hubble and h:
        # Gadget-4 may keep h in `Hubble`, with HubbleParam = 1; its lengths and masses then carry no h.
        kept_in_hubble = round(hubble * (velocity or 1e5) / _HUBBLE_VELOCITY / unit, 5)
        unit, h = unit * kept_in_hubble, h * kept_in_hubble
    mass_unit = mass_unit_of(values.get("UnitMass_in_g"), 1.0 if kept_in_hubble == 1 else None)
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=unit,
        redshift=redshift_of(path, values.get("Redshift"), values.get("Time")),
        omega_m=positive(values.get("Omega0")),
        h=stated_h(h),
        mass_unit=mass_unit and mass_unit * kept_in_hubble,
        omega_lambda=positive(values.get("OmegaLambda")),
        velocity=VelocityUnit.of(velocity or 1e5, power_of_a),
        expansion_rate=positive(values.get("E(z)")),  # EAGLE's and BAHAMAS's
    )


def is_group_catalogue(path: Path, file: h5py.File) -> bool:
    return "Ngroups_ThisFile" in _attributes(path, file, "Header")


def groups_in(path: Path, file: h5py.File, wanted: str | None) -> StoredCatalogue:
    place = (wanted or "Group").strip("/").capitalize()
    if place not in ("Group", "Subhalo"):
        raise InputError(f'{path} is a group catalogue: set input.dataset to "Group" or "Subhalo", not {wanted!r}')
    values, is_group = _attributes(path, file, "Header"), place == "Group"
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
        _gadget_header(path, file, power_of_a=-1 if is_group else 0),
        [StoredTable(path, columns, table.broken)],
        int(scalar(values.get("NumFiles")) or 1),
        roles={role: [name] for role, name in names.items()},
        dataset=place,
        kind="FoF groups" if is_group else "subhaloes",
        subhaloes=False if is_group else None,
        total=total,
    )
