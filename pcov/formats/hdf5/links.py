"""Opening an HDF5 file and following its links, with the true cause when that fails."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py

from pcov.errors import InputError, PcovError
from pcov.formats.file_access import damaged, why_unreadable

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_UNREADABLE = (errno.EMFILE, errno.ENFILE, errno.EACCES, errno.ENOENT, errno.ELOOP)


@cache
def has_plugins() -> bool:
    try:
        import hdf5plugin  # noqa: F401  (registers Blosc, which Quijote's snapshots use)
    except ImportError:
        return False
    return True


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        has_plugins()
        try:
            file = h5py.File(path, "r", locking=False)  # locks can fail on Lustre and NFS
        except OSError as error:
            if _is_being_written(error):
                raise
            file = h5py.File(path, "r")  # HDF5 insists on the flags of a handle that the caller already holds
        with file:
            yield file
    except PcovError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise _refusal(path, error) from None


def _is_being_written(error: Exception) -> bool:
    return isinstance(error, BlockingIOError) or "already open for write" in str(error)


def _refusal(path: Path, error: Exception) -> InputError:
    if _is_being_written(error):
        return InputError(
            f"{path} is open for writing in another process: wait until that has closed it. If the writer died, "
            "write the file again, or clear its mark with `h5clear -s`"
        )
    if isinstance(error, OSError) and error.errno in _UNREADABLE:
        return InputError(why_unreadable(path, error))
    return damaged(path, error)


def member(path: Path, group: h5py.Group, name: str) -> Any:
    """A group or a dataset, or None if there is none. h5py's own `get` also gives None for a broken link."""
    found = group
    for step in filter(None, name.split("/")):
        if not isinstance(found, h5py.Group) or step not in found:
            return None
        try:
            found = found[step]
        except (KeyError, RuntimeError, OSError):
            _refuse_link(path, name, found.get(step, getlink=True))
            raise
    return found


def _refuse_link(path: Path, name: str, link: Any) -> None:
    if isinstance(link, h5py.SoftLink):
        raise InputError(f"{path}: {name} is a link to {link.path}, which leads nowhere. Mend the link")
    if isinstance(link, h5py.ExternalLink):
        target, cause = path.parent / link.filename, "which is missing"
        if target.exists():
            with reading(target):
                cause = f"whose {link.path} cannot be opened"
        raise InputError(f"{path}: {name} is a link into {target}, {cause}. Copy that file too, or mend the link")
