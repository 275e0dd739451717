"""The formats that pcov reads, and recognising a file by its content."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pcov.errors import InputError
from pcov.formats import bigfile, compaso, fits, gadget, group_tab
from pcov.formats.contents import StoredSource
from pcov.formats.file_access import why_unreadable
from pcov.formats.hdf5 import gadget_hdf5, plain_hdf5
from pcov.formats.hdf5.links import SIGNATURE, reading
from pcov.formats.numpy_files import NPY_SIGNATURE, NPZ_SIGNATURE, open_npy, open_npz
from pcov.formats.text.decoding import MARK_NEEDED
from pcov.formats.text.text_catalogues import open_text


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Path, bytes], bool]  # from the path and its first bytes; a folder has none
    open: Callable[[Path, str | None], StoredSource | None]  # from the path and input.dataset
    only_tables: bool = False
    general: bool = False  # such a file may hold anything, so only its columns show it to be a box


_COMPRESSED = {b"\x1f\x8b": "gunzip", b"BZh": "bunzip2", b"\xfd7zXZ": "unxz", b"\x28\xb5\x2f\xfd": "unzstd"}


def _open_hdf5(path: Path, dataset: str | None) -> StoredSource:
    with reading(path) as file:
        if gadget_hdf5.is_group_catalogue(path, file):
            return gadget_hdf5.groups_in(path, file, dataset)
        if dataset is None and gadget_hdf5.is_snapshot(path, file):
            return gadget_hdf5.snapshot_in(path, file)
        return plain_hdf5.catalogue_in(path, file, dataset) or plain_hdf5.mesh_in(path, file, dataset)


FORMATS = (
    Format(".npy", lambda path, start: start.startswith(NPY_SIGNATURE), lambda path, dataset: open_npy(path)),
    Format("HDF5", lambda path, start: start == SIGNATURE, _open_hdf5),
    Format("bigfile", lambda path, start: path.is_dir() and bigfile.is_bigfile(path), bigfile.open_bigfile),
    Format("FITS", fits.recognises, fits.open_fits, only_tables=True, general=True),
    Format(".npz", lambda path, start: start.startswith(NPZ_SIGNATURE), open_npz, only_tables=True, general=True),
    Format("CompaSO", compaso.recognises, compaso.open_compaso, only_tables=True),
    # Before Gadget's, whose first marker could be a count of groups.
    Format(
        "FoF group_tab",
        lambda path, start: group_tab.recognises(path),
        lambda path, dataset: group_tab.open_group_tab(path),
        only_tables=True,
    ),
    Format(
        "Gadget binary with the 256-byte header (for Gadget-4, GADGET2_HEADER)",
        lambda path, start: gadget.byte_order(start) is not None and not path.name.startswith("group_ids_"),
        lambda path, dataset: gadget.open_gadget(path),
    ),
    Format(
        "tables in text, CSV or ECSV",
        lambda path, start: bool(start),
        lambda path, dataset: open_text(path),
        only_tables=True,
        general=True,
    ),
)
TEXT = FORMATS[-1]  # what no other format claims


def _start(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(len(SIGNATURE))


def _format_by(path: Path, start: bytes) -> Format | None:
    return next((each for each in FORMATS if each.recognises(path, start)), None)


def format_of(path: Path) -> Format | None:
    try:
        return _format_by(path, _start(path)) if path.is_file() or path.is_dir() else None
    except OSError:
        return None


def has_box_format(path: Path) -> bool:
    """Whether its format alone shows it to be a box, which is known without opening it."""
    return (known := format_of(path)) is not None and not known.general


def holds_only_tables(path: Path) -> bool:
    return (known := format_of(path)) is not None and known.only_tables


def open_file(path: Path, dataset: str | None = None) -> StoredSource:
    """Read and check one file's header. The data stay on disk."""
    try:
        if path.is_dir():
            return bigfile.open_bigfile(path, dataset)  # which says what the folder lacks
        if len(start := _start(path)) < len(SIGNATURE):
            raise InputError(f"{path} is cut short: it has {len(start)} bytes. Copy or write it again")
        known = _format_by(path, start)
        tool = next((tool for mark, tool in _COMPRESSED.items() if start.startswith(mark)), None)
        if known and (known is not TEXT or tool in (None, "gunzip")) and (source := known.open(path, dataset)):
            return source
        if tool:
            raise InputError(f"{path} is compressed, and pcov reads only FITS and text in gzip: unpack it with {tool}")
    except OSError as error:
        raise InputError(why_unreadable(Path(error.filename or path), error)) from None
    *most, last = (each.name for each in FORMATS)
    raise InputError(
        f"{path} has bytes that are not text, and is damaged, or in a format that pcov does not read. "
        f"It reads {', '.join(most)}, and {last}. {MARK_NEEDED}"
    )
