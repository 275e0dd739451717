"""A covariance in the formats that likelihood codes read."""

import io
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, squared
from pcov.core.statistic import Labels
from pcov.errors import PcovError
from pcov.formats.atomic import write_atomically
from pcov.formats.matrices.any_matrix import bins_file
from pcov.formats.matrices.lsstypes import OBSERVABLE, STATISTIC, lsstypes_content
from pcov.formats.matrices.pair_labels import plain_fields
from pcov.formats.matrices.row_labels import RowLabels
from pcov.statistics.registry import labelled
from pcov.store.results import as_tree
from pcov.version import __version__

SUFFIXES = {"text": (".txt", ".dat"), "npz": (".npz",), "sacc": (".fits", ".sacc"), "lsstypes": (".h5", ".hdf5")}
_MARKS = {"text": b"# pcov ", "npz": b"super_sample.npy", "sacc": b"pcov ", "lsstypes": b"pcov "}  # in each
_SPARE_SAMPLES = 5  # beyond the number of rows
OUTDATED = "current"  # the diagnostic that a result fails once its inputs have changed


def format_of(path: Path, kind: str | None) -> str:
    if kind is not None and not (isinstance(kind, str) and kind in SUFFIXES):
        raise PcovError(f"there is no format {kind!r}: choose among {', '.join(SUFFIXES)}")
    kind = kind or next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)
    if kind is None:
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
    path = result.with_suffix(SUFFIXES[kind][0])
    return path.with_stem(f"{path.stem}_{kind}") if kind == "lsstypes" else path


def default_exports(result: Path) -> list[Path]:
    """Those that lie beside a covariance.h5. A file of the user's own with such a name is not one."""
    marks = {default_path(result, kind): mark for kind, mark in _MARKS.items()}
    marks[bins_file(result.with_suffix(SUFFIXES["text"][0]))] = _MARKS["text"]
    return [path for path, mark in marks.items() if path.is_file() and mark in path.read_bytes()]


def write_export(covariance: Covariance, path: Path, kind: str | None = None, tracer: str | None = None) -> list[Path]:
    """Returns the files written. Without `kind`, the suffix decides. `tracer` names a single field for lsstypes."""
    labels = labelled(covariance.made_by).labels(covariance)
    if (kind := format_of(path, kind)) == "lsstypes":
        files = _lsstypes(covariance, labels, path, tracer)
    elif tracer is None:
        files = {"text": _text, "npz": _npz, "sacc": _sacc}[kind](covariance, labels, path)
    else:
        raise PcovError("--tracer sets the labels of an lsstypes file: add --format lsstypes, or leave it out")
    for file, content in files.items():
        write_atomically(file, content)
    return list(files)


def _text(c: Covariance, labels: Labels, path: Path) -> dict[Path, bytes]:
    rows, (_, symbol, unit, axis, axis_unit) = c.rows, c.rows.observable
    heading = f"pcov {__version__}: {c.made_from}" + (f", volume {c.volume:.6g} (Mpc/h)^3" if c.volume else "")
    if any(check.name == OUTDATED for check in c.diagnostics):
        heading += "; OUTDATED: its inputs or settings changed after the fit"
    if labels.states_conventions and c.conventions:
        heading += "\n" + ", ".join(f"{key} = {value}" for key, value in c.conventions.items())
    columns = {axis: rows.centre, symbol: c.mean, "lower": rows.lower, "upper": rows.upper, "modes": rows.modes}
    columns |= labels.columns
    if rows.pair is not None:
        columns |= {"ell": rows.ell, "pair": rows.pair}
        heading += f"\npairs: {json.dumps(c.pairs)}"

    names = list(dict.fromkeys(rows.name.tolist()))
    order = f"; every {axis} of {', then '.join(names)}" * (names != [symbol])
    order += "; all that for each pair in turn" * labels.names_its_tracers
    in_that_unit = f"{symbol} and response" if "response" in columns else symbol
    tables = {
        path: (c.total, f"The total covariance of {symbol}({axis}), in {squared(unit)}{order}"),
        bins_file(path): (
            np.transpose(list(columns.values())),
            f"{axis} in {axis_unit}, {in_that_unit} in {unit}\n{' '.join(columns)}",
        ),
    }
    files = {}
    for file, (values, meaning) in tables.items():
        np.savetxt(content := io.BytesIO(), values, fmt="%.17g", header=f"{heading}\n{meaning}", encoding="utf-8")
        files[file] = content.getvalue()
    return files


def _npz(c: Covariance, labels: Labels, path: Path) -> dict[Path, bytes]:
    arrays: dict[str, Any] = {**as_tree(c).datasets, **c.conventions, **labels.arrays}
    if c.pairs:
        arrays["pairs"] = np.array(c.pairs)
    np.savez(content := io.BytesIO(), **arrays)
    return {path: content.getvalue()}


def _stated(c: Covariance) -> dict[str, Any]:
    return c.conventions | {"creator": f"pcov {__version__}"} | ({"volume": c.volume} if c.volume else {})


def _sacc(c: Covariance, labels: Labels, path: Path) -> dict[Path, bytes]:
    import sacc

    rows, (_, symbol, unit, axis, axis_unit) = c.rows, c.rows.observable
    tracers = plain_fields(c.pairs) or {UNNAMED: labels.tracer}
    data = sacc.Sacc()
    for name in tracers.values():
        data.add_tracer("Misc", name)
    data.metadata.update({f"{axis}_unit": axis_unit, f"{symbol.lower()}{axis}_unit": unit} | _stated(c))
    data.metadata.update({"pairs": json.dumps(c.pairs)} if c.pairs else {})
    for row, pair in enumerate(rows.fields.tolist()):
        tags = {"ell": int(rows.ell[row]), axis: rows.centre[row]}
        tags |= {f"{axis}_min": rows.lower[row], f"{axis}_max": rows.upper[row], "reliable": int(rows.reliable[row])}
        data.add_data_point(labels.data_type, tuple(tracers[name] for name in pair), c.mean[row], **tags, **labels.tags)
    data.add_covariance(c.total)
    with tempfile.TemporaryDirectory() as folder:
        data.save_fits(str(file := Path(folder) / "covariance.fits"))
        return {path: file.read_bytes()}


def _lsstypes(c: Covariance, labels: Labels, path: Path, tracer: str | None) -> dict[Path, bytes]:
    """Spectra whose tracers have names get DESI's labels, and one that has none gets desilike's default name."""
    if set(c.rows.statistic) != {STATISTIC}:
        raise PcovError(f"lsstypes has no type for the {c.rows.observable.statistic}: export it as text, npz or sacc")
    if labels.names_its_tracers and tracer:
        raise PcovError("--tracer names a result of one field, and several keep their own names: leave it out")
    places: dict[Any, np.ndarray] = {(tracer, tracer) if tracer else OBSERVABLE: np.arange(len(c.rows))}
    if labels.names_its_tracers:
        places = {pair: np.flatnonzero(c.rows.pair == place) for place, pair in enumerate(c.pairs)}
    spectra, shot_noise = {}, {}
    for name, own in places.items():
        rows = c.rows[own]
        spectra[name] = RowLabels(rows.ell, rows.centre, rows.lower, rows.upper, c.mean[own], rows.modes)
        shot_noise[name] = float(rows.shot_noise[0])
    norm = float(c.conventions.get("normalisation_value", 1.0))
    return {path: lsstypes_content(c.total, spectra, norm, shot_noise, _stated(c) | _effective_samples(c))}


def _effective_samples(c: Covariance) -> dict[str, float]:
    """Of these rows. DESI's pipeline reads `nobs`, with which Hartlap's and Percival's factors must be positive."""
    if (samples := c.effective_samples) is None or not np.isfinite(samples):
        return {}
    return {"effective_samples": samples, "nobs": max(round(samples), len(c.rows) + _SPARE_SAMPLES)}
