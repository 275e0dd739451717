"""Gadget's binary formats 1 and 2, in either byte order and precision."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from pcov.errors import InputError
from pcov.inputs.base import Header, Particles, RawColumn, Snapshot, cube_side, positive, redshift_of

ByteOrder = Literal["little", "big"]

_HEADER = np.dtype(
    {
        "names": ["counts", "masses", "time", "redshift", "totals", "parts", "box_size", "omega_m", "h"],
        "formats": ["6u4", "6f8", "f8", "f8", "6u4", "i4", "f8", "f8", "f8"],
        "offsets": [0, 24, 72, 80, 96, 124, 128, 136, 152],
        "itemsize": 256,
    }
)
_LABEL_BYTES = 8
_FORMAT_1_ORDER = (b"HEAD", b"POS ", b"VEL ", b"ID  ", b"MASS")
_MOST_RECORDS = 256


@dataclass(frozen=True)
class _Record:
    offset: int
    size: int


def byte_order(start: bytes) -> ByteOrder | None:
    """From a file's first bytes; None if it is not a Gadget file."""
    orders: tuple[ByteOrder, ...] = ("little", "big")
    return next((o for o in orders if int.from_bytes(start[:4], o) in (_HEADER.itemsize, _LABEL_BYTES)), None)


def _records(path: Path, file: BinaryIO, order: ByteOrder) -> Iterator[_Record]:
    """Fortran records: a length, the payload, and the length again."""
    position, end = 0, path.stat().st_size
    while position < end:
        file.seek(position)
        length = file.read(4)
        size = int.from_bytes(length, order)
        if position + size + 8 > end:
            raise InputError(
                f"{path} is cut short or damaged: a block calls for {position + size + 8:,} bytes, but the file has "
                f"{end:,}. Copy it again"
            )
        file.seek(position + 4 + size)
        if file.read(4) != length:
            raise InputError(
                f"{path} is damaged: the two lengths of its block at byte {position} differ. Copy it again"
            )
        yield _Record(position + 4, size)
        position += size + 8


def _blocks(path: Path, file: BinaryIO, order: ByteOrder) -> dict[bytes, _Record]:
    records = list(islice(_records(path, file, order), _MOST_RECORDS))
    if records[0].size != _LABEL_BYTES:
        return dict(zip(_FORMAT_1_ORDER, records, strict=False))
    blocks = {}
    for label, block in zip(records[::2], records[1::2], strict=False):
        file.seek(label.offset)
        blocks[file.read(4)] = block
    return blocks


def open_gadget(path: Path, order: ByteOrder) -> Snapshot:
    """One file of a snapshot."""
    with path.open("rb") as file:
        blocks = _blocks(path, file, order)
        if b"HEAD" not in blocks or blocks[b"HEAD"].size != _HEADER.itemsize:
            raise InputError(
                f"{path} lacks Gadget-2's 256-byte header: it is cut short, or from a Gadget-4 built without "
                "GADGET2_HEADER. Copy it again, or write the snapshot as HDF5"
            )
        file.seek(blocks[b"HEAD"].offset)
        fields = np.frombuffer(file.read(_HEADER.itemsize), _HEADER.newbyteorder(order))[0]
    counts, table = fields["counts"].tolist(), fields["masses"].tolist()
    own_masses = [count if mass == 0 else 0 for count, mass in zip(counts, table, strict=True)]

    def column(label: bytes, per_type: list[int], kind: int, row_shape: tuple[int, ...]) -> RawColumn:
        block, width = blocks.get(label), int(np.prod(row_shape))
        values = sum(per_type) * width
        if block is None or block.size not in (4 * values, 8 * values):
            raise InputError(
                f"{path} is cut short or damaged: its header counts {sum(per_type):,} particles for the block "
                f"{label.decode().strip()}, which has {block.size if block else 0:,} bytes. Copy it again"
            )
        dtype = np.dtype(f"f{block.size // values}").newbyteorder(order)
        offset = block.offset + sum(per_type[:kind]) * width * dtype.itemsize
        return RawColumn([(path, offset, per_type[kind])], dtype, row_shape)

    particles = [
        Particles(
            path, kind, count, column(b"POS ", counts, kind, (3,)), table[kind] or column(b"MASS", own_masses, kind, ())
        )
        for kind, count in enumerate(counts)
        if count
    ]
    header = Header(
        box_size=cube_side(path, fields["box_size"]),
        redshift=redshift_of(path, fields["redshift"], fields["time"]),
        omega_m=positive(fields["omega_m"]),
        h=positive(fields["h"]),
    )
    return Snapshot(path, [path], header, particles, int(fields["parts"]), fields["totals"].tolist())
