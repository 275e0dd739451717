"""HDF5 snapshots from Gadget-2, 3 and 4, Arepo, SWIFT and Quijote."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.inputs.base import CM_PER_MPC, Header, Particles, Snapshot, cube_side, positive, redshift_of, scalar
from pcov.inputs.hdf5 import DatasetColumn, require_whole

_SWIFT_UNIT = "Unit length in cgs (U_L)"
_HUBBLE_VELOCITY = 1e7  # cm/s at 1 Mpc/h


def is_snapshot(file: h5py.File) -> bool:
    return any(name.startswith("PartType") for name in file) or "NumPart_ThisFile" in _attributes(file, "Header")


def _attributes(file: h5py.File, *groups: str) -> dict[str, Any]:
    """Those of the later groups win."""
    return {key: value for group in groups if group in file for key, value in file[group].attrs.items()}


def snapshot_in(path: Path, file: h5py.File) -> Snapshot:
    """One file of a snapshot."""
    values = _attributes(file, "Header")
    claimed = dict(enumerate(np.ravel(values.get("NumPart_ThisFile", [])).tolist()))
    table = dict(enumerate(np.ravel(values.get("MassTable", [])).tolist()))
    present = {int(name[8:]) for name in file if name.startswith("PartType") and name[8:].isdigit()}
    files, particles = [path], []
    for kind in sorted(present | claimed.keys()):
        group = file.get(f"PartType{kind}", {})
        positions, masses = group.get("Coordinates"), group.get("Masses", group.get("DynamicalMasses"))
        count = int(claimed.get(kind, 0 if positions is None else len(positions)))
        if count and kind not in present:
            raise InputError(
                f"{path} counts {count:,} particles of type {kind}, but has no PartType{kind}: copy it again"
            )
        for dataset, shape in ((positions, (count, 3)), (masses, (count,))):
            if dataset is None or not (count or dataset.size):
                continue
            if dataset.shape != shape or dataset.dtype.kind != "f":
                raise InputError(
                    f"{path}: its header counts {count:,} particles of type {kind}, but {dataset.name} holds "
                    f"{dataset.shape} values of type {dataset.dtype}. Copy or write it again"
                )
            files += require_whole(path, dataset)
        if count:
            place = None if positions is None else DatasetColumn(path, positions.name)
            mass = (table.get(kind) or None) if masses is None else DatasetColumn(path, masses.name)
            particles.append(Particles(path, kind, count, place, mass))
    swift = "SWIFT" in str(values.get("Code")) or _SWIFT_UNIT in _attributes(file, "Units")
    header = _swift_header(path, file) if swift else _gadget_header(path, file)
    parts = int(scalar(values.get("NumFilesPerSnapshot", 1)) or 0)
    totals = np.ravel(values.get("NumPart_Total", [])).astype(np.int64).tolist()
    return Snapshot(path, list(dict.fromkeys(files)), header, particles, parts, totals)


def _swift_header(path: Path, file: h5py.File) -> Header:
    values = _attributes(file, "Units", "Cosmology", "Header")
    unit = positive(values.get(_SWIFT_UNIT))
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=unit and unit / CM_PER_MPC,
        per_h=False,
        redshift=redshift_of(path, values.get("Redshift"), values.get("Scale-factor")),  # its Time is a real time
        omega_m=positive(values.get("Omega_m")),
        h=positive(values.get("h")),
    )


def _gadget_header(path: Path, file: h5py.File) -> Header:
    values = _attributes(file, "Units", "Parameters", "Header")
    length, velocity, hubble, h = (
        positive(values.get(key)) for key in ("UnitLength_in_cm", "UnitVelocity_in_cm_per_s", "Hubble", "HubbleParam")
    )
    unit = length and length / CM_PER_MPC
    if unit and hubble and h:
        # Gadget-4 may keep h in `Hubble`, with HubbleParam = 1; its lengths then carry no h.
        kept_in_hubble = round(hubble * (velocity or 1e5) / _HUBBLE_VELOCITY / unit, 5)
        unit, h = unit * kept_in_hubble, h * kept_in_hubble
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=unit,
        redshift=redshift_of(path, values.get("Redshift"), values.get("Time")),
        omega_m=positive(values.get("Omega0")),
        h=h,
    )
