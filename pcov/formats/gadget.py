"""Gadget's binary formats 1 and 2, in either byte order and precision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from pcov.errors import InputError
from pcov.formats.contents import Particles, StoredSnapshot
from pcov.formats.header import Header, VelocityUnit, cube_side, positive, redshift_of, stated_h
from pcov.formats.on_disk import DiskArray, Opener, RawArray, integer_positions

ByteOrder = Literal["little", "big"]

_HEADER = np.dtype(
    [
        ("counts", "6u4"),
        ("masses", "6f8"),
        ("time", "f8"),
        ("redshift", "f8"),
        ("physics_flags", "2i4"),
        ("totals", "6u4"),
        ("cooling_flag", "i4"),
        ("parts", "i4"),
        ("box_size", "f8"),
        ("omega_m", "f8"),
        ("omega_lambda", "f8"),
        ("h", "f8"),
        ("hubble", "f8"),  # Gadget-4's H0, in its own units. Earlier versions keep two flags here
        ("rest", "88u1"),  # which varies by fork
    ]
)
_LABEL_BYTES = 8
_FORMAT_1_ORDER = (b"HEAD", b"POS ", b"VEL ", b"ID  ", b"MASS")
_VALUES_EACH = {b"POS ": 3, b"IPOS": 3, b"VEL ": 3, b"ID  ": 1, b"MASS": 1}
_MOST_BLOCKS = 256
_WRAP = 2**32
_LEAST_H = 0.4


@dataclass(frozen=True)
class _FortranRecord:
    offset: int
    size: int

    @property
    def end(self) -> int:
        return self.offset + self.size + 4


def byte_order(start: bytes) -> ByteOrder | None:
    """From a file's first bytes; None if it is not a Gadget file."""
    orders: tuple[ByteOrder, ...] = ("little", "big")
    return next((o for o in orders if int.from_bytes(start[:4], o) in (_HEADER.itemsize, _LABEL_BYTES)), None)


def _record(
    path: Path, file: BinaryIO, order: ByteOrder, position: int, expected: Sequence[int] = ()
) -> _FortranRecord:
    """A Fortran record: a length, the payload, and the length again. Lengths are written modulo 2³²."""
    file.seek(position)
    marker, end = file.read(4), path.stat().st_size
    low = int.from_bytes(marker, order)
    sizes = [size for size in expected if size % _WRAP == low] or range(low, max(end, low + 1), _WRAP)
    if position + sizes[0] + 8 > end:
        raise InputError(
            f"{path} is cut short or damaged: a block calls for {position + sizes[0] + 8:,} bytes, but the file has "
            f"{end:,}. Copy it again"
        )
    for size in sizes:
        file.seek(position + 4 + size)
        if file.read(4) == marker:
            return _FortranRecord(position + 4, size)
    raise InputError(f"{path} is damaged: the two lengths of its block at byte {position} differ. Copy it again")


def _own_masses(fields: np.void) -> list[int]:
    """How many entries each type has in the block of masses."""
    return np.where(fields["masses"] == 0, fields["counts"], 0).tolist()


def _expected_sizes(label: bytes, fields: np.void | None) -> list[int]:
    if fields is None or label not in _VALUES_EACH:
        return []
    count = sum(_own_masses(fields) if label == b"MASS" else fields["counts"].tolist())
    return [count * _VALUES_EACH[label] * width for width in (4, 8)]


def _contents(path: Path, file: BinaryIO, order: ByteOrder) -> tuple[np.void, dict[bytes, _FortranRecord]]:
    """The header's fields, and where each block lies."""
    file.seek(0)
    labelled, position, end = int.from_bytes(file.read(4), order) == _LABEL_BYTES, 0, path.stat().st_size
    fields, blocks = None, dict[bytes, _FortranRecord]()
    for _ in range(_MOST_BLOCKS):
        if position == end:
            break
        label = next((label for label in _FORMAT_1_ORDER if label not in blocks), b"")
        if labelled:
            position = (tag := _record(path, file, order, position)).end
            file.seek(tag.offset)
            label = file.read(4)
        position = (record := _record(path, file, order, position, _expected_sizes(label, fields))).end
        if record.size == _HEADER.itemsize and label == b"POS ":
            continue  # a second header: no count of triples fills 256 bytes
        if record.size == _HEADER.itemsize and label == b"HEAD" and fields is None:
            file.seek(record.offset)
            fields = np.frombuffer(file.read(record.size), _HEADER.newbyteorder(order))[0]
        blocks[label] = record
    if fields is None:
        raise InputError(
            f"{path} lacks Gadget-2's 256-byte header: it is cut short, or from a Gadget-4 built without "
            "GADGET2_HEADER. Copy it again, or write the snapshot as HDF5"
        )
    return fields, blocks


def open_gadget(path: Path) -> StoredSnapshot:
    """One file of a snapshot."""
    with path.open("rb") as file:
        order = byte_order(file.read(4))
        assert order is not None
        fields, blocks = _contents(path, file, order)
    counts, table = fields["counts"].tolist(), fields["masses"].tolist()
    side = cube_side(path, fields["box_size"])

    def column(label: bytes, per_type: list[int], kind: int, row_shape: tuple[int, ...]) -> RawArray:
        block, width = blocks.get(label), int(np.prod(row_shape))
        values = sum(per_type) * width
        if block is None or block.size not in _expected_sizes(label, fields):
            raise InputError(
                f"{path} is cut short or damaged: its header counts {sum(per_type):,} particles for the block "
                f"{label.decode().strip()}, which has {block.size if block else 0:,} bytes. Copy it again"
            )
        dtype = np.dtype(("u" if label == b"IPOS" else "f") + str(block.size // values)).newbyteorder(order)
        offset = block.offset + sum(per_type[:kind]) * width * dtype.itemsize
        return RawArray([(path, offset, per_type[kind])], dtype, row_shape)

    def positions(kind: int) -> DiskArray:
        if b"IPOS" not in blocks:
            return column(b"POS ", counts, kind, (3,))
        stored = column(b"IPOS", counts, kind, (3,))
        return integer_positions(path, stored, stored.dtype, side)

    def velocities(kind: int) -> Opener | None:
        whole = b"VEL " in blocks and blocks[b"VEL "].size in _expected_sizes(b"VEL ", fields)
        return column(b"VEL ", counts, kind, (3,)).opened if whole else None

    def masses(kind: int) -> DiskArray | float:
        return table[kind] or column(b"MASS", _own_masses(fields), kind, ())

    particles = [
        Particles(path, kind, count, positions(kind), masses(kind), velocities(kind))
        for kind, count in enumerate(counts)
        if count
    ]
    header = _header(path, fields, side)
    return StoredSnapshot(path, [path], header, particles, int(fields["parts"]), fields["totals"].tolist())


def _header(path: Path, fields: np.void, side: float | None) -> Header:
    header = Header(
        box_size=side,
        redshift=redshift_of(path, fields["redshift"], fields["time"]),
        omega_m=positive(fields["omega_m"]),
        h=stated_h(fields["h"]),
        omega_lambda=positive(fields["omega_lambda"]),
        velocity=VelocityUnit.of(1e5, 0.5),
    )
    # Gadget-4 may keep h in `Hubble`, with HubbleParam = 1; its lengths and masses then carry no h.
    for megaparsecs in (1.0, 1e-3):
        h = round(float(fields["hubble"]) / (100 * megaparsecs), 5)
        if fields["h"] == 1 and _LEAST_H < h < 1:
            return replace(header, unit=megaparsecs * h, unit_source="its header's Hubble", h=h, mass_unit=h)
    return header
