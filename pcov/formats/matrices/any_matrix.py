"""Opening a matrix by what its file holds, whatever it is called."""

import dataclasses
import json
import zipfile
from pathlib import Path

import h5py

from pcov.errors import InputError
from pcov.formats.file_access import why_unreadable
from pcov.formats.matrices.array_matrix import read_numpy_matrix
from pcov.formats.matrices.dataset import is_dataset, read_dataset
from pcov.formats.matrices.lsstypes import matrix_in_tree
from pcov.formats.matrices.lsstypes_tree import TREE_DAMAGE, hdf5_kind, read_tree, text_folder
from pcov.formats.matrices.pair_labels import pairs_in
from pcov.formats.matrices.row_labels import TRIANGLE
from pcov.formats.matrices.sacc_matrix import read_sacc_matrix
from pcov.formats.matrices.stored_matrix import BLOCKS, StoredMatrix
from pcov.formats.matrices.text_matrix import read_exported_rows, read_text_matrix
from pcov.formats.text.decoding import read_text
from pcov.parallel.machine import memory_at_hand

_NPY, _NPZ, _PICKLE = b"\x93NUMPY", b"PK\x03\x04", tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_OF_BINARY, _OF_TEXT = 2, 10  # the memory that reading takes, over the file's size


def bins_file(matrix: Path) -> Path:
    """Where pcov's own text export keeps its rows."""
    return matrix.with_stem(f"{matrix.stem}_bins")


def read_matrix(path: Path, axis: str = "k") -> StoredMatrix:
    """Of a file that has several statistics, only the rows along that axis, which may be `TRIANGLE`."""
    along = "k" if axis == TRIANGLE else axis
    try:
        stored = _as_one_block(_from_lsstypes(path, along) if text_folder(path) else _from_file(path, along))
        return stored.of_one_kind(of_triangles=axis == TRIANGLE)
    except MemoryError:
        raise InputError(
            f"{path} is too large for the {memory_at_hand() / 1e9:.1f} GB of memory at hand: save only the rows and "
            "columns that you mean to compare, with numpy.save"
        ) from None


def _as_one_block(stored: StoredMatrix) -> StoredMatrix:
    """If its rows are just one of the blocks that an export lists, it has that one's conventions."""
    if not stored.is_export or BLOCKS not in stored.conventions:
        return stored
    statistic = "correlation" if stored.rows.axis == "s" else "power"
    try:
        blocks = [each for each in json.loads(stored.conventions[BLOCKS]) if each["statistic"] == statistic]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{stored.name} has a damaged list of its blocks: export it again") from None
    if len(blocks) != 1:
        return stored
    (own,) = blocks
    return dataclasses.replace(
        stored, conventions=stored.conventions | own, shot_noise=own.get("subtracted_shot_noise")
    )


def _require_room(size: float) -> None:
    """Without a limit on it, a process that takes too much is killed, and gets no MemoryError."""
    if size > memory_at_hand():
        raise MemoryError


def _from_file(path: Path, axis: str) -> StoredMatrix:
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(why_unreadable(path, error)) from None
    if start.startswith(_NPZ) and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            _require_room(sum(member.file_size for member in archive.infolist()))
    if start.startswith((_NPY, _NPZ, *_PICKLE)):
        return read_numpy_matrix(path, axis)
    is_fits, is_hdf5 = start.startswith(b"SIMPLE"), h5py.is_hdf5(path)
    _require_room(path.stat().st_size * (_OF_BINARY if is_fits or is_hdf5 else _OF_TEXT))
    if is_fits:
        return read_sacc_matrix(path, axis, is_fits=True)
    return _from_hdf5(path, axis) if is_hdf5 else _from_text(path, axis)


def _from_text(path: Path, axis: str) -> StoredMatrix:
    if is_dataset(path):
        return read_dataset(path)
    found = read_text_matrix(path)
    if not (found.is_export and found.rows.lower is None and bins_file(path).is_file()):
        return found
    (rows, kept), noise = read_exported_rows(bins_file(path), axis), found.conventions.get("subtracted_shot_noise")
    if kept is not None and kept[-1] >= len(found.matrix):
        raise InputError(f"{bins_file(path)} has more rows than {path}: export them again")
    pairs = pairs_in(read_text(bins_file(path)))
    return dataclasses.replace(found, rows=rows, shot_noise=noise and float(noise), pairs=pairs).with_only(kept)


def _from_hdf5(path: Path, axis: str) -> StoredMatrix:
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            is_lsstypes, is_sacc = hdf5_kind(file), "sacc_hdf5_version" in file or {"covariance", "data"} <= set(file)
    except OSError as error:
        raise InputError(f"{path} is damaged or cut short ({error}): copy or write it again") from None
    if not (is_lsstypes or is_sacc):
        raise InputError(f"{path} is no covariance of pcov, lsstypes or SACC: save the matrix as .npy or .npz")
    return _from_lsstypes(path, axis) if is_lsstypes else read_sacc_matrix(path, axis, is_fits=False)


def _from_lsstypes(path: Path, axis: str) -> StoredMatrix:
    try:
        return matrix_in_tree(str(path), read_tree(path), axis)
    except InputError:
        raise
    except TREE_DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not laid out as lsstypes does ({error}): write it again") from None
