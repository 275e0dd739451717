"""bigfile folders: the snapshots and haloes of FastPM and MP-Gadget, and nbodykit's meshes and catalogues.

They are read here, since the `bigfile` package can crash on a damaged header, and does not name a part that is cut.
"""

import dataclasses
import math
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import (
    Particles,
    StoredCatalogue,
    StoredColumn,
    StoredMesh,
    StoredSnapshot,
    StoredSource,
    StoredTable,
)
from pcov.formats.file_access import broken_link
from pcov.formats.header import (
    CM_PER_MPC,
    PAINTING_ATTRIBUTES,
    PLAIN_MASS_UNIT,
    Header,
    VelocityUnit,
    cube_side,
    mass_unit_of,
    painting_in,
    plain_header,
    positive,
    redshift_of,
    require_real_cube,
    scalar,
    stated_h,
)
from pcov.formats.on_disk import DiskArray, RawArray, subsample_masses
from pcov.theory.expansion import expansion_rate, shift_per_velocity

_MALFORMED = (ValueError, TypeError, KeyError, IndexError, SyntaxError, OverflowError, struct.error)
_NEEDED_BLOCKS = ("Header", "header", "Position", "Mass", "Field")
_FINDERS = (("MassCenterPosition", "MassCenterVelocity"), ("Position", "Velocity"), ("CMPosition", "CMVelocity"))
_OF_A_SIMULATION = {"ScalingFactor", "RSDFactor", "UsePeculiarVelocity", "NumFOFGroupsTotal"}


def _is_block(folder: Path) -> bool:
    return (folder / "header").is_file()


def is_bigfile(folder: Path) -> bool:
    return _is_block(folder) or any(map(_is_block, folder.iterdir())) or any(folder.glob("[0-9]/Position/header"))


def _array_in(block: Path) -> RawArray:
    try:
        lines = (line.split(":") for line in (block / "header").read_text(encoding="ascii").splitlines())
        fields = {words[0].strip(): words[1].strip() for words in lines if len(words) > 1}
        names = (f"{index:06X}" for index in range(int(fields["NFILE"])))
        pieces = [(block / name, 0, int(fields[name])) for name in names]
        width, dtype = int(fields["NMEMB"]), np.dtype(fields["DTYPE"])
        if width < 1 or dtype.kind not in "fiuc" or any(rows < 0 for _, _, rows in pieces):
            raise ValueError
    except _MALFORMED:
        raise InputError(f"{block / 'header'} is damaged or cut short: copy it again") from None
    return RawArray(pieces, dtype, (width,) if width > 1 else ())


def _attributes(block: Path) -> dict[str, Any]:
    values = {}
    try:
        if (old := block / "attr").is_file():
            raw, position = old.read_bytes(), 0
            while position < len(raw):
                count, name_bytes, code = struct.unpack_from("<II8s", raw, position)
                dtype, start = np.dtype(code.split(b"\0")[0].decode()), position + 16 + name_bytes
                values[raw[position + 16 : start].decode()] = np.frombuffer(raw, dtype, count, start)
                position = start + count * dtype.itemsize
        if (new := block / "attr-v2").is_file():
            for words in filter(None, map(str.split, new.read_text(encoding="latin-1").split("\n"))):
                code = words[1].lstrip("<>=|")[0]
                if (code in "fiu" or words[0] in PAINTING_ATTRIBUTES) and int(words[2]):
                    kind = "S1" if code in "Sa" else words[1]
                    values[words[0]] = np.frombuffer(bytes.fromhex(words[3]), kind, int(words[2]))
    except _MALFORMED:
        raise InputError(f"{block} has attributes that are damaged or cut short: copy it again") from None
    return values


def _files_in(*blocks: Path) -> list[Path]:
    return sorted({file for block in blocks for file in block.iterdir() if file.is_file()})


def _opened(block: Path) -> tuple[RawArray, list[Path]]:
    return _array_in(block).checked(), _files_in(block)


def open_bigfile(path: Path, wanted: str | None) -> StoredSource:
    if catalogue := _catalogue_in(path, wanted):
        return catalogue
    # A block behind a broken link would otherwise pass for one that was never written.
    for block in (*path.iterdir(), *path.glob("[0-9]/*")):
        if (block.name.isdigit() or block.name in _NEEDED_BLOCKS) and (message := broken_link(block)):
            raise InputError(message)
    by_type = {int(header.parent.parent.name): header.parent for header in path.glob("[0-9]/Position/header")}
    if not by_type and _is_block(path / "Position"):
        by_type = {1: path / "Position"}  # FastPM before 2017
    return _snapshot(path, by_type) if by_type and wanted is None else _mesh(path, wanted)


def _snapshot(path: Path, by_type: dict[int, Path]) -> StoredSnapshot:
    blocks = [block for block in (path, path / "header", path / "Header") if block.is_dir()]
    values = {key: value for block in blocks for key, value in _attributes(block).items()}
    if "NumPartInGroupTotal" in values:
        raise InputError(
            f"{path} is a halo catalogue, and holds only the haloes' members: give the snapshot (MP-Gadget's PART_*)"
        )
    totals, fraction = np.ravel(values.get("TotNumPart", [])).tolist(), scalar(values.get("ParticleFraction")) or 1.0
    table = dict(enumerate(np.ravel(values.get("MassTable", [0, positive(values.get("M0"))])).tolist()))
    particles = []
    for kind, block in sorted(by_type.items()):
        positions, mass_block = _array_in(block).checked(), block.with_name("Mass")
        masses = _array_in(mass_block).checked() if _is_block(mass_block) else None
        columns_agree = masses is None or (masses.rows == positions.rows and not masses.row_shape)
        if positions.row_shape != (3,) or positions.dtype.kind != "f" or not columns_agree:
            raise InputError(f"{block} does not hold three coordinates for each particle and mass: copy it again")
        blocks += [block, mass_block] if masses else [block]
        if positions.rows:
            weights = subsample_masses(path, masses or table.get(kind) or None, min(fraction, 1.0))
            moving = block.with_name("Velocity")
            velocities = partial(_velocities, moving, positions.rows) if _is_block(moving) else None
            particles.append(Particles(path, kind, positions.rows, positions, weights, velocities))
        # FastPM's totals count the particles before it draws the subsample.
        if fraction < 1 and kind < len(totals):
            expected = fraction * totals[kind]
            totals[kind] = positions.rows if _is_draw_of(positions.rows, expected) else round(expected)
    return StoredSnapshot(path, _files_in(*blocks), _header(path, values), particles, totals=totals)


def _header(path: Path, values: dict[str, Any]) -> Header:
    length = positive(values.get("UnitLength_in_cm"))
    fastpm = length is None and "ScalingFactor" in values
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=1.0 if fastpm else length and length / CM_PER_MPC,
        unit_source="FastPM's convention" if fastpm else "its header",
        redshift=redshift_of(path, None, values.get("ScalingFactor", values.get("Time"))),
        omega_m=positive(values.get("OmegaM", values.get("Omega0"))),  # FastPM's Omega0 is CDM alone
        h=stated_h(values.get("HubbleParam")),
        mass_unit=mass_unit_of(values.get("UnitMass_in_g"), 1.0),
        velocity=_velocity_unit(values),
    )


def _velocities(block: Path, rows: int) -> tuple[DiskArray, list[Path]]:
    velocities, files = _opened(block)
    if (velocities.rows, velocities.row_shape) != (rows, (3,)):
        raise InputError(f"{block} does not hold three components for each particle: copy it again")
    return velocities, files


def _velocity_unit(values: dict[str, Any]) -> VelocityUnit:
    peculiar = "ScalingFactor" in values or scalar(values.get("UsePeculiarVelocity"))
    initial = "Seed" in values and "RSDFactor" not in values  # MP-GenIC's header
    return VelocityUnit.of(
        positive(values.get("UnitVelocity_in_cm_per_s")) or 1e5,
        0 if peculiar else 0.5 if initial else -1,
        positive(values.get("RSDFactor")),
    )


def _is_draw_of(count: int, expected: float) -> bool:
    return abs(count - expected) <= 6 * math.sqrt(abs(expected)) + 1e-3 * expected


def _mesh(path: Path, wanted: str | None) -> StoredMesh:
    blocks = [block for block in (path, *sorted(path.iterdir())) if _is_block(block)]
    meshes = [block for block in blocks if "ndarray.shape" in _attributes(block)]
    chosen = [block for block in meshes if wanted in (None, block.name)]
    if not meshes:
        raise InputError(
            f"{path} holds neither a Position column nor a mesh with the attribute ndarray.shape: check it"
        )
    if len(chosen) != 1:
        raise InputError(f"{path} holds the meshes {[block.name for block in meshes]}: choose one with input.dataset")
    block = chosen[0]
    values, (column, files) = _attributes(block), _opened(block)
    nmesh = require_real_cube(str(block), values["ndarray.shape"].tolist(), column.dtype)
    if column.rows != nmesh**3 or column.row_shape:
        raise InputError(f"{block} claims a {nmesh}^3 mesh, but holds {column.rows:,} rows: copy or write it again")
    header = Header(cube_side(path, values.get("BoxSize")), unit=1.0, unit_source="nbodykit's convention")
    return StoredMesh(path, files, nmesh, column, rows_per_plane=nmesh**2, header=header, painting=painting_in(values))


def _holds_haloes(folder: Path) -> bool:
    position, length, *centres = (
        _is_block(folder / name) for name in ("Position", "Length", "CMPosition", "MassCenterPosition")
    )
    return any(centres) or (position and length)


def _blocks(folder: Path) -> list[Path]:
    return [each for each in sorted(folder.iterdir()) if _is_block(each) and each.name.lower() != "header"]


def _is_table(folder: Path) -> bool:
    blocks = _blocks(folder) if folder.is_dir() else []
    return bool(blocks) and not any("ndarray.shape" in _attributes(each) for each in (folder, *blocks))


def _catalogue_in(path: Path, wanted: str | None) -> StoredCatalogue | None:
    """None for a snapshot or a mesh. FastPM may keep haloes inside a snapshot, where they must be asked for."""
    if wanted is not None:
        return _catalogue(path, folder) if _is_table(folder := path / wanted.strip("/")) else None
    folders = [folder for folder in (path, *sorted(path.iterdir())) if _holds_haloes(folder)]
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
    values = {key: value for each in holders for key, value in _attributes(each).items()}
    columns = {}
    for block in _blocks(folder):
        stored = _array_in(block)
        columns[block.name] = StoredColumn(partial(_opened, block), stored.rows, math.prod(stored.row_shape))
    header = _simulation_header(path, values) if _OF_A_SIMULATION & values.keys() else plain_header(path, values)
    place = "" if folder == path else str(folder.relative_to(path))
    broken = {
        each.name: fault for each in folder.iterdir() if (fault := broken_link(each) or broken_link(each / "header"))
    }
    catalogue = StoredCatalogue(path, _files_in(*holders), header, [StoredTable(path, columns, broken)], dataset=place)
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
    header = _header(path, values)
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
