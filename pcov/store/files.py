"""What pcov's HDF5 files share: a kind, a format version, a checksum, and atomic writing."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from pcov.errors import InputError
from pcov.formats.atomic import write_atomically
from pcov.store.migrations import FORMAT_VERSION, is_old
from pcov.store.tree import Content, attributes_of
from pcov.version import __version__

_AN_EXPORT = "an export, which lacks much of the result: give the covariance.h5 that it was made from"
_A_PICKLE = "a pickle: open it with pickle.load, if you trust it"
_BY_SUFFIX = {".toml": "a configuration: give a file of its output folder"}
_BY_SUFFIX |= dict.fromkeys([".txt", ".dat", ".npz", ".fits", ".sacc"], f"not pcov's own. It may be {_AN_EXPORT}")
_BY_SUFFIX |= dict.fromkeys([".pkl", ".pickle"], _A_PICKLE)
_OPENERS = {"covariance": "pcov.load", "measurement": "pcov.load_measurement"}


class DamagedError(InputError):
    """A file of pcov's no longer holds what was written."""

    @classmethod
    def of(cls, path: Path, cause: object) -> "DamagedError":
        return cls(f"{path} is damaged ({cause}): restore it from a copy, or run pcov again to replace it")


def write(path: Path, kind: str, tree: Content) -> None:
    tree.attributes |= {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "pcov_version": __version__,
        "units": "lengths in Mpc/h, wavenumbers in h/Mpc; each dataset has its own units attribute",
    }
    # Built in memory: HDF5 cannot report a full disk cleanly, and a plain write can.
    with h5py.File(content := io.BytesIO(), "w") as file:
        tree.write(file)
        file.attrs["checksum"] = tree.checksum()
    write_atomically(path, content.getvalue())


def read(path: Path, kind: str) -> Content:
    with _opened(path, kind) as file:
        tree = Content.read(file)
        if not is_old(tree.attributes) and tree.attributes.pop("checksum") != tree.checksum():
            raise DamagedError.of(path, "its checksum differs, so it has changed since pcov wrote it")
        return tree


def read_attributes(path: Path, kind: str) -> dict[str, Any]:
    """Of the root alone, which is quick, and unchecked."""
    with _opened(path, kind) as file:
        return attributes_of(file)


def is_pcovs(path: Path) -> bool:
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            return "format_version" in file.attrs and "kind" in file.attrs
    except OSError:
        return False


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Whatever goes wrong within means that the file is damaged."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise DamagedError.of(path, error) from None


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[h5py.File]:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: give the path of a {kind} file")
    if not os.path.isfile(path):
        raise InputError(f"{path} does not exist: check the path, or run pcov to make it")
    # Through a file object HDF5 takes no lock, which can fail on Lustre and NFS or clash with a user's handle.
    with path.open("rb") as raw, decoding(path):
        if path.suffix not in (".h5", ".hdf5") and not h5py.is_hdf5(path):
            raise InputError(f"{path} is {_BY_SUFFIX.get(path.suffix, f'not a pcov {kind} file: check the path')}")
        with h5py.File(raw, "r") as file:
            if (found := file.attrs.get("kind")) != kind:
                remedy = f"it holds a {found}, which {_OPENERS[found]} opens" if found in _OPENERS else "check the path"
                raise InputError(f"{path} is not a pcov {kind} file: {remedy}")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this pcov reads up to "
                    f"{FORMAT_VERSION}: upgrade pcov"
                )
            yield file
