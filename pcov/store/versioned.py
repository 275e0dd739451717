"""What pcov's HDF5 files share: a kind, a format version, units on each dataset, and atomic writing."""

import dataclasses
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pcov.errors import InputError
from pcov.store.atomic import write_atomically
from pcov.version import __version__

FORMAT_VERSION = 4


@contextmanager
def creating(path: Path, kind: str) -> Iterator[h5py.File]:
    # Built in memory: HDF5 cannot report a full disk cleanly, and a plain write can.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(
            kind=kind,
            format_version=FORMAT_VERSION,
            pcov_version=__version__,
            units="lengths in Mpc/h, wavenumbers in h/Mpc; each dataset has its own units attribute",
        )
        yield file
    write_atomically(path, buffer.getvalue())


def is_pcovs(path: Path) -> bool:
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            return "format_version" in file.attrs and "kind" in file.attrs
    except OSError:
        return False


@contextmanager
def opening(path: Path, kind: str) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"{path} does not exist: check the path, or run pcov to make it")
    try:
        # Through a file object HDF5 takes no lock, which can fail on Lustre and NFS or clash with a user's handle.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            if file.attrs.get("kind") != kind:
                raise InputError(f"{path} is not a pcov {kind} file: check the path")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this pcov reads up to "
                    f"{FORMAT_VERSION}: upgrade pcov"
                )
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}): delete it and run pcov again") from None


def write_arrays(group: h5py.Group, source: Any, units: Mapping[str, str]) -> None:
    """Store those of the named attributes of `source` that are not None."""
    for name, unit in units.items():
        if (value := getattr(source, name)) is not None:
            group.create_dataset(name, data=value).attrs["units"] = unit


def read_arrays(group: h5py.Group, kind: type) -> dict[str, Any]:
    """The datasets of a group that are fields of the dataclass `kind`."""
    stored = {field.name: group.get(field.name) for field in dataclasses.fields(kind)}
    values = {name: item[()] for name, item in stored.items() if isinstance(item, h5py.Dataset)}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
