"""A covariance, or a whole likelihood, in the formats that likelihood codes read."""

import os
from pathlib import Path

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import Rows, places_among
from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.formats.matrices.any_matrix import bins_file
from pcov.formats.matrices.rascalc import in_rascalcs_order
from pcov.store.export_contents import Likelihood, as_lsstypes, as_npz, as_npz_likelihood, as_rascalc, as_sacc, as_text

SUFFIXES = {"text": (".txt", ".dat"), "npz": (".npz",), "sacc": (".fits", ".sacc"), "lsstypes": (".h5", ".hdf5")}
SUFFIXES["rascalc"] = (".txt",)  # which stands for text, unless this is asked for
LIKELIHOOD = "likelihood"  # the format with data and window too. Its suffix says which of those lays it out
_MARKS = {"text": b"# pcov ", "npz": b"super_sample.npy", "sacc": b"pcov ", "lsstypes": b"pcov "}  # in each
_MARKS["rascalc"] = _MARKS["text"]
_LIKELIHOOD_MARKS = {"npz": b"data_from.npy", "sacc": b"pcov ", "lsstypes": b"pcov "}


def format_of(path: Path, kind: str | None) -> str:
    """How the file is laid out: one of `SUFFIXES`."""
    if kind is not None and not (isinstance(kind, str) and kind in (*SUFFIXES, LIKELIHOOD)):
        raise PcovError(f"there is no format {kind!r}: choose among {', '.join(SUFFIXES)}, {LIKELIHOOD}")
    by_suffix = next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)
    if kind == LIKELIHOOD:
        if by_suffix is None or by_suffix == "text":
            raise PcovError(f"{path} cannot hold a likelihood: end it in .h5 for lsstypes, .fits for SACC, or .npz")
        return by_suffix
    if (kind := kind or by_suffix) is None:
        raise PcovError(f"the format of {path} is not clear: end it in .txt, .npz, .fits or .h5, or give --format")
    return kind


def _require_room_for_a_file(path: Path) -> None:
    if os.path.isdir(path):
        raise PcovError(f"{path} is a folder: give --output a file's name, such as {path / 'covariance.txt'}")
    if os.path.exists(path) and not os.path.isfile(path):
        raise PcovError(f"{path} is a device or a pipe, which export would replace: give --output a file's name")


def files_of(path: Path, kind: str | None = None) -> list[Path]:
    """The files that an export to `path` writes."""
    _require_room_for_a_file(path)
    if format_of(path, kind) != "text":
        return [path]
    _require_room_for_a_file(bins_file(path))
    return [path, bins_file(path)]


def default_path(result: Path, kind: str) -> Path:
    if kind == LIKELIHOOD:
        return result.with_name(f"{kind}.h5" if result.stem == "covariance" else f"{result.stem}_{kind}.h5")
    path = result.with_suffix(SUFFIXES[kind][0])
    return path.with_stem(f"{path.stem}_{kind}") if kind in ("lsstypes", "rascalc") else path


def default_exports(result: Path) -> list[Path]:
    """Those that lie beside a covariance.h5. A file of the user's own with such a name is not one."""
    marks = {default_path(result, kind): mark for kind, mark in _MARKS.items()}
    marks[bins_file(result.with_suffix(SUFFIXES["text"][0]))] = _MARKS["text"]
    likelihood = default_path(result, LIKELIHOOD)
    marks |= {likelihood.with_suffix(SUFFIXES[kind][0]): mark for kind, mark in _LIKELIHOOD_MARKS.items()}
    return [path for path, mark in marks.items() if path.is_file() and mark in path.read_bytes()]


def require_place_for_tracer(path: Path, kind: str | None, tracer: str | None) -> None:
    if tracer is not None and format_of(path, kind) != "lsstypes":
        remedy = "end its name in .h5" if kind == LIKELIHOOD else "add --format lsstypes"
        raise PcovError(f"--tracer sets the labels of an lsstypes file: {remedy}, or leave it out")


def order_in(layout: str, rows: Rows) -> np.ndarray:
    """The rows' places in that format. Two of them keep each section together, with its multipoles and bins rising."""
    if layout not in ("lsstypes", "rascalc"):
        return np.arange(len(rows))
    sections = list(rows.sections.values())
    if layout == "rascalc" and len(sections) == len(pairs := in_rascalcs_order(rows.pairs)):
        sections = [sections[place] for place in places_among(rows.pairs, pairs)]
    return np.concatenate([own[np.lexsort([rows.lower[own], rows.wedge[own, 0], rows.ell[own]])] for own in sections])


def write_export(
    covariance: Covariance,
    path: Path,
    kind: str | None = None,
    tracer: str | None = None,
    likelihood: Likelihood | None = None,
) -> list[Path]:
    """Returns the files written. Without `kind`, the suffix decides. `tracer` names a single field for lsstypes.

    The rows must be as `order_in` gives them.
    """
    layout = format_of(path, kind)
    if layout == "lsstypes":
        files = {path: as_lsstypes(covariance, tracer, likelihood)}
    elif layout == "sacc":
        files = {path: as_sacc(covariance, likelihood)}
    elif layout == "npz":
        files = {path: as_npz_likelihood(covariance, likelihood) if likelihood else as_npz(covariance)}
    elif layout == "rascalc":
        files = {path: as_rascalc(covariance, path)}
    else:
        files = as_text(covariance, path)
    for file, content in files.items():
        write_atomically(file, content)
    return list(files)
