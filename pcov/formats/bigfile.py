"""bigfile folders: snapshots from FastPM and MP-Gadget, and meshes from nbodykit.

The format is read here, not through its C library: that has no wheel, and trusts the sizes in a header.
"""

import math
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats import nbodykit
from pcov.formats.contents import Particles, StoredMesh, StoredSnapshot
from pcov.formats.disk_columns import Column, RawColumn, subsample_masses
from pcov.formats.header import (
    CM_PER_MPC,
    Header,
    VelocityUnit,
    cube_side,
    mass_unit_of,
    positive,
    redshift_of,
    require_real_cube,
    scalar,
)
from pcov.formats.text.decoding import broken_link

_MALFORMED = (ValueError, TypeError, KeyError, IndexError, SyntaxError, OverflowError, struct.error)
_NEEDED_BLOCKS = ("Header", "header", "Position", "Mass", "Field")


def is_block(folder: Path) -> bool:
    return (folder / "header").is_file()


def is_bigfile(folder: Path) -> bool:
    return is_block(folder) or any(map(is_block, folder.iterdir())) or any(folder.glob("[0-9]/Position/header"))


def column_in(block: Path) -> RawColumn:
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
    return RawColumn(pieces, dtype, (width,) if width > 1 else ())


def attributes(block: Path) -> dict[str, Any]:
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
                if (code in "fiu" or words[0] in nbodykit.ATTRIBUTES) and int(words[2]):
                    kind = "S1" if code in "Sa" else words[1]
                    values[words[0]] = np.frombuffer(bytes.fromhex(words[3]), kind, int(words[2]))
    except _MALFORMED:
        raise InputError(f"{block} has attributes that are damaged or cut short: copy it again") from None
    return values


def files_in(*blocks: Path) -> list[Path]:
    return sorted({file for block in blocks for file in block.iterdir() if file.is_file()})


def open_bigfile(path: Path, wanted: str | None) -> StoredMesh | StoredSnapshot:
    # A block behind a broken link would otherwise pass for one that was never written.
    for block in (*path.iterdir(), *path.glob("[0-9]/*")):
        if (block.name.isdigit() or block.name in _NEEDED_BLOCKS) and (message := broken_link(block)):
            raise InputError(message)
    by_type = {int(header.parent.parent.name): header.parent for header in path.glob("[0-9]/Position/header")}
    if not by_type and is_block(path / "Position"):
        by_type = {1: path / "Position"}  # FastPM before 2017
    return _snapshot(path, by_type) if by_type and wanted is None else _mesh(path, wanted)


def _snapshot(path: Path, by_type: dict[int, Path]) -> StoredSnapshot:
    blocks = [block for block in (path, path / "header", path / "Header") if block.is_dir()]
    values = {key: value for block in blocks for key, value in attributes(block).items()}
    if "NumPartInGroupTotal" in values:
        raise InputError(
            f"{path} is a halo catalogue, and holds only the halos' members: give the snapshot (MP-Gadget's PART_*)"
        )
    totals, fraction = np.ravel(values.get("TotNumPart", [])).tolist(), scalar(values.get("ParticleFraction")) or 1.0
    table = dict(enumerate(np.ravel(values.get("MassTable", [0, positive(values.get("M0"))])).tolist()))
    particles = []
    for kind, block in sorted(by_type.items()):
        positions, mass_block = column_in(block).checked(), block.with_name("Mass")
        masses = column_in(mass_block).checked() if is_block(mass_block) else None
        columns_agree = masses is None or (masses.rows == positions.rows and not masses.row_shape)
        if positions.row_shape != (3,) or positions.dtype.kind != "f" or not columns_agree:
            raise InputError(f"{block} does not hold three coordinates for each particle and mass: copy it again")
        blocks += [block, mass_block] if masses else [block]
        if positions.rows:
            weights = subsample_masses(path, masses or table.get(kind) or None, min(fraction, 1.0))
            moving = block.with_name("Velocity")
            velocities = partial(_velocities, moving, positions.rows) if is_block(moving) else None
            particles.append(Particles(path, kind, positions.rows, positions, weights, velocities))
        # FastPM's totals count the particles before it draws the subsample.
        if fraction < 1 and kind < len(totals):
            expected = fraction * totals[kind]
            totals[kind] = positions.rows if _is_draw_of(positions.rows, expected) else round(expected)
    return StoredSnapshot(path, files_in(*blocks), header_of(path, values), particles, totals=totals)


def header_of(path: Path, values: dict[str, Any]) -> Header:
    length = positive(values.get("UnitLength_in_cm"))
    fastpm = length is None and "ScalingFactor" in values
    return Header(
        box_size=cube_side(path, values.get("BoxSize")),
        unit=1.0 if fastpm else length and length / CM_PER_MPC,
        unit_source="FastPM's convention" if fastpm else "its header",
        redshift=redshift_of(path, None, values.get("ScalingFactor", values.get("Time"))),
        omega_m=positive(values.get("OmegaM", values.get("Omega0"))),  # FastPM's Omega0 is CDM alone
        h=positive(values.get("HubbleParam")),
        mass_unit=mass_unit_of(values.get("UnitMass_in_g"), 1.0),
        velocity=_velocity_unit(values),
    )


def _velocities(block: Path, rows: int) -> tuple[Column, list[Path]]:
    column = column_in(block).checked()
    if (column.rows, column.row_shape) != (rows, (3,)):
        raise InputError(f"{block} does not hold three components for each particle: copy it again")
    return column, files_in(block)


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
    blocks = [block for block in (path, *sorted(path.iterdir())) if is_block(block)]
    meshes = [block for block in blocks if "ndarray.shape" in attributes(block)]
    chosen = [block for block in meshes if wanted in (None, block.name)]
    if not meshes:
        raise InputError(
            f"{path} holds neither a Position column nor a mesh with the attribute ndarray.shape: check it"
        )
    if len(chosen) != 1:
        raise InputError(f"{path} holds the meshes {[block.name for block in meshes]}: choose one with input.dataset")
    block = chosen[0]
    values, column = attributes(block), column_in(block).checked()
    nmesh = require_real_cube(str(block), values["ndarray.shape"].tolist(), column.dtype)
    if column.rows != nmesh**3 or column.row_shape:
        raise InputError(f"{block} claims a {nmesh}^3 mesh, but holds {column.rows:,} rows: copy or write it again")
    header = Header(cube_side(path, values.get("BoxSize")), unit=1.0, unit_source="nbodykit's convention")
    return StoredMesh(
        path,
        files_in(block),
        nmesh,
        column,
        rows_per_plane=nmesh**2,
        header=header,
        painting=nbodykit.painting_in(values),
    )
