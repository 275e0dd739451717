"""Catalogues in bigfile: the haloes of FastPM, MP-Gadget and nbodykit, and any other columns."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats import bigfile
from pcov.formats.contents import StoredCatalogue, StoredTable, TableColumn
from pcov.formats.disk_columns import Column
from pcov.formats.header import PLAIN_MASS_UNIT, Header, VelocityUnit, positive
from pcov.formats.plain import plain_header
from pcov.formats.text.decoding import broken_link
from pcov.theory.expansion import expansion_rate, shift_per_velocity

_FINDERS = (("MassCenterPosition", "MassCenterVelocity"), ("Position", "Velocity"), ("CMPosition", "CMVelocity"))
_OF_A_SIMULATION = {"ScalingFactor", "RSDFactor", "UsePeculiarVelocity", "NumFOFGroupsTotal"}


@dataclass(frozen=True)
class _BlockOpener:
    block: Path

    def __call__(self) -> tuple[Column, list[Path]]:
        return bigfile.column_in(self.block).checked(), bigfile.files_in(self.block)


def _holds_haloes(folder: Path) -> bool:
    position, length, *centres = (
        bigfile.is_block(folder / name) for name in ("Position", "Length", "CMPosition", "MassCenterPosition")
    )
    return any(centres) or (position and length)


def halo_folders(path: Path) -> list[Path]:
    return [folder for folder in (path, *sorted(path.iterdir())) if _holds_haloes(folder)]


def _blocks(folder: Path) -> list[Path]:
    return [each for each in sorted(folder.iterdir()) if bigfile.is_block(each) and each.name.lower() != "header"]


def _is_table(folder: Path) -> bool:
    blocks = _blocks(folder) if folder.is_dir() else []
    return bool(blocks) and not any("ndarray.shape" in bigfile.attributes(each) for each in (folder, *blocks))


def catalogue_in(path: Path, wanted: str | None) -> StoredCatalogue | None:
    """None for a snapshot or a mesh. FastPM may keep haloes inside a snapshot, where they must be asked for."""
    if wanted is not None:
        return _catalogue(path, folder) if _is_table(folder := path / wanted.strip("/")) else None
    folders = halo_folders(path)
    if any(path.glob("[0-9]/Position/header")) and path / "FOFGroups" not in folders:
        return None
    if len(folders) > 1:
        raise InputError(
            f"{path} holds the catalogues {[each.name for each in folders]}: choose one with input.dataset"
        )
    if folders:
        return _catalogue(path, folders[0])
    return _catalogue(path, path) if _is_table(path) and not (path / "Position").exists() else None


def _catalogue(path: Path, folder: Path) -> StoredCatalogue:
    # Given the folder of the columns itself, the header is beside it.
    top = next((each for each in (folder, path, path.absolute().parent) if (each / "Header").is_dir()), path)
    holders = [each for each in dict.fromkeys([top, top / "header", top / "Header", folder]) if each.is_dir()]
    values = {key: value for each in holders for key, value in bigfile.attributes(each).items()}
    columns = {}
    for block in _blocks(folder):
        stored = bigfile.column_in(block)
        columns[block.name] = TableColumn(_BlockOpener(block), stored.rows, math.prod(stored.row_shape))
    header = _simulation_header(path, values) if _OF_A_SIMULATION & values.keys() else plain_header(path, values)
    place = "" if folder == path else str(folder.relative_to(path))
    broken = {
        each.name: fault for each in folder.iterdir() if (fault := broken_link(each) or broken_link(each / "header"))
    }
    catalogue = StoredCatalogue(
        path, bigfile.files_in(*holders), header, [StoredTable(path, columns, broken)], dataset=place
    )
    if not _holds_haloes(folder):
        return dataclasses.replace(catalogue, header=dataclasses.replace(header, mass_unit=PLAIN_MASS_UNIT))
    if "particle_mass" in values:  # nbodykit's to_halos, which works in Msun/h
        header = dataclasses.replace(header, mass_unit=PLAIN_MASS_UNIT)
    particle_mass = positive(values.get("M0")) or positive(np.ravel(values.get("MassTable", [0, 0]))[1:2].sum())
    if "Mass" not in columns and "Length" in columns and particle_mass and _OF_A_SIMULATION & values.keys():
        columns["Mass"] = columns["Length"].derived(partial(np.multiply, particle_mass))
    position, velocity = next(pair for pair in _FINDERS if pair[0] in columns)
    # nbodykit's first row is no halo, and has no members.
    roles = {"position": [position], "velocity": [velocity], "members": ["Length"]}
    total = positive(values.get("NumFOFGroupsTotal")) if folder.name == "FOFGroups" else None
    return dataclasses.replace(
        catalogue, header=header, roles=roles, kind="FoF groups", subhaloes=False, total=int(total) if total else None
    )


def _simulation_header(path: Path, values: dict[str, Any]) -> Header:
    """Some releases of MP-Gadget record neither the unit nor UsePeculiarVelocity with groups. RSDFactor has both."""
    header = bigfile.header_of(path, values)
    z, velocity = header.redshift, header.velocity
    if "ScalingFactor" in values or z is None or not (header.omega_m and velocity and velocity.shift):
        return header
    per_velocity = shift_per_velocity(z, expansion_rate(z, header.omega_m)) * (velocity.km_per_s or 1)
    for unit in [header.unit] if header.unit else [1.0, 1e-3]:
        for power in [velocity.power_of_a] if "UsePeculiarVelocity" in values else [0, -1]:
            if math.isclose(velocity.shift * unit, per_velocity * (1 + z) ** -power, rel_tol=min(0.1, 0.01 + z / 4)):
                found = VelocityUnit.of(1e5 * (velocity.km_per_s or 1), power, velocity.shift)
                return dataclasses.replace(header, unit=unit, velocity=found)
    return header
