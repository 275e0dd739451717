"""Reading a gzipped file in pieces, without unpacking it from its start for each."""

import gzip
import os
import threading
import zlib
from functools import lru_cache
from pathlib import Path

from pcov.errors import InputError
from pcov.formats.disk_columns import version_of

SIGNATURE = b"\x1f\x8b\x08"
_BEYOND_THE_END = 1 << 62
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)


class _Unpacker:
    """It keeps its last piece, since a reader of text steps back to the start of a line."""

    def __init__(self, path: Path) -> None:
        self._stream, self._start, self._last = gzip.GzipFile(path), 0, b""

    def read(self, offset: int, size: int) -> bytes:
        if self._start <= offset <= self._start + len(self._last):
            kept = self._last[offset - self._start :]
        else:
            kept, offset = b"", self._stream.seek(offset)
        self._start, self._last = offset, kept + self._stream.read(max(size - len(kept), 0))
        return self._last[:size]


@lru_cache(maxsize=4)
def _unpacker(path: Path, version: tuple[int, ...], process: int, thread: int) -> _Unpacker:
    return _Unpacker(path)


def unpacked(path: Path, offset: int, size: int) -> bytes:
    """Fewer bytes at the end of the file, which is where its checksum is tested."""
    try:
        return _unpacker(path, version_of(path), os.getpid(), threading.get_ident()).read(offset, size)
    except DAMAGE as error:
        _unpacker.cache_clear()
        raise InputError(f"{path} is cut short or damaged ({error}): copy or write it again") from None


def require_intact(path: Path) -> None:
    unpacked(path, _BEYOND_THE_END, 1)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def first_bytes(path: Path, size: int) -> bytes:
    """Of the content, be it gzipped or not. A binary file may start as gzip does by chance."""
    try:
        with gzip.open(path) as content:
            return content.read(size)
    except DAMAGE:
        with path.open("rb") as file:
            return file.read(size)
