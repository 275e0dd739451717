"""Getting at a file's bytes, gzipped or not, and the true cause when that fails.

`gzip` unpacks. Its last piece is kept here, since `GzipFile.seek` steps back by unpacking again from the start.
"""

import errno
import gzip
import os
import threading
import zlib
from functools import lru_cache
from pathlib import Path

from pcov.errors import InputError

GZIP_SIGNATURE = b"\x1f\x8b\x08"
GZIP_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)


def why_unreadable(path: Path, error: OSError) -> str:
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return f"{path} cannot be opened, as the limit on open files is reached: raise it with `ulimit -n`"
    remedy = "ask its owner for access" if error.errno == errno.EACCES else "check the path"
    cause = os.strerror(error.errno) if error.errno else error
    return broken_link(path) or f"{path} cannot be read ({cause}): {remedy}"


def broken_link(path: Path) -> str | None:
    """The message for a path that is, or goes through, a symbolic link to nowhere."""
    for link in filter(os.path.islink, (path, *path.parents)):
        try:
            link.stat()
        except OSError as error:
            subject = f"{path} is a link" if link == path else f"{path} lies under {link}, a link"
            if error.errno == errno.ELOOP:
                return f"{subject} that leads round in a loop: point it at the real file"
            if error.errno in (errno.ENOENT, errno.ENOTDIR):
                return f"{subject} to {os.path.realpath(link)}, which is missing: restore that, or mend the link"
    return None


def version_of(path: Path) -> tuple[int, ...]:
    """Changes when the file does: a key for what is remembered of it."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is cut short or damaged ({error}): copy or write it again")


class _Unpacker:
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
    except GZIP_DAMAGE as error:
        _unpacker.cache_clear()
        raise damaged(path, error) from None


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE


def first_bytes(path: Path, size: int) -> bytes:
    """Of the content, be it gzipped or not. A binary file may start as gzip does by chance."""
    try:
        with gzip.open(path) as content:
            return content.read(size)
    except GZIP_DAMAGE:
        with path.open("rb") as file:
            return file.read(size)
