"""A covariance in the formats that likelihood codes read."""

import io
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pcov.core.covariance import Covariance
from pcov.errors import PcovError
from pcov.formats.matrices.any_matrix import bins_file
from pcov.formats.matrices.lsstypes import OBSERVABLE, lsstypes_content
from pcov.formats.matrices.pair_labels import plain_fields
from pcov.formats.matrices.row_labels import RowLabels
from pcov.store.atomic import write_atomically
from pcov.store.covariance_file import UNITS
from pcov.version import __version__

SUFFIXES = {"text": (".txt", ".dat"), "npz": (".npz",), "sacc": (".fits", ".sacc"), "lsstypes": (".h5", ".hdf5")}
_MARKS = {"text": b"# pcov ", "npz": b"connected_source.npy", "sacc": b"pcov ", "lsstypes": b"pcov "}  # in each
SACC_TYPE = "matter_density_pk"  # SACC has no standard type for a 3D spectrum
_SPARE_SAMPLES = 5  # beyond the number of rows
OUTDATED = "current"  # the diagnostic that a result fails once its inputs have changed


def format_of(path: Path, kind: str | None) -> str:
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


def export(covariance: Covariance, path: Path, kind: str | None = None, tracer: str | None = None) -> list[Path]:
    """Returns the files written. Without `kind`, the suffix decides. `tracer` names a single field for lsstypes."""
    if (kind := format_of(path, kind)) == "lsstypes":
        files = _lsstypes(covariance, path, tracer)
    elif tracer is None:
        files = {"text": _text, "npz": _npz, "sacc": _sacc}[kind](covariance, path)
    else:
        raise PcovError("--tracer sets the labels of an lsstypes file: add --format lsstypes, or leave it out")
    for file, content in files.items():
        write_atomically(file, content)
    return list(files)


def _conventions(c: Covariance) -> dict[str, str | float]:
    known = {
        "line_of_sight": c.setup.line_of_sight,
        "mean_density": None if c.local_mean is None else "local" if c.local_mean else "global",
        "subtracted_shot_noise": c.subtracted_shot_noise,
        "normalisation": c.normalisation,
    }
    if c.fields:
        known["subtracted_shot_noise"] = None  # each field has its own
        known["subtracted_shot_noises"] = json.dumps(
            dict(zip(c.fields, (f.subtracted_shot_noise for f in c.fields.values()), strict=True))
        )
    if c.normalisation:
        known["line_of_sight"] = c.setup.line_of_sight and "radial"
    if c.normalisation and c.window and c.window.normalisation:
        known["normalisation_value"] = c.window.normalisation.value
    if c.caps or (c.window and c.window.integrals):
        known["power_scale"] = c.power_scale
    return {key: value for key, value in known.items() if value is not None}


def _text(c: Covariance, path: Path) -> dict[Path, bytes]:
    heading = f"pcov {__version__}: {c.made_from}, volume {c.volume:.6g} (Mpc/h)^3"
    if any(check.name == OUTDATED for check in c.diagnostics):
        heading += "; OUTDATED: its inputs or settings changed after the fit"
    lower, upper = c.row_edges
    columns = {"k": c.k, "P": c.power, "lower": lower, "upper": upper, "modes": c.modes}
    columns |= {"response": c.response, "reliable": c.reliable}
    if not c.setup.is_plain_matter:  # whose readers may count on seven columns
        columns |= {"ell": c.ell, "response_tidal": c.response_tidal}
    if not c.setup.is_plain_matter or c.window is not None:
        heading += "\n" + ", ".join(f"{key} = {value}" for key, value in _conventions(c).items())
    if c.pair is not None:
        columns |= {"ell": c.ell, "pair": c.pair}
        heading += f"\npairs: {json.dumps(c.pairs)}"
    order = "; every k of " + ", then ".join(f"P{ell}" for ell in c.ells) if c.setup.line_of_sight else ""
    order += "; all that for each pair in turn" * bool(c.fields)
    tables = {
        path: (c.total, f"The total covariance of P(k), in (Mpc/h)^6{order}"),
        bins_file(path): (
            np.transpose(list(columns.values())),
            f"k in h/Mpc, P and response in (Mpc/h)^3\n{' '.join(columns)}",
        ),
    }
    files = {}
    for file, (values, meaning) in tables.items():
        np.savetxt(content := io.BytesIO(), values, fmt="%.17g", header=f"{heading}\n{meaning}")
        files[file] = content.getvalue()
    return files


def _npz(covariance: Covariance, path: Path) -> dict[Path, bytes]:
    arrays = {name: value for name in UNITS if (value := getattr(covariance, name)) is not None}
    arrays |= _conventions(covariance) | ({"pairs": np.array(covariance.pairs)} if covariance.pairs else {})
    if covariance.normalisation:
        arrays["shot_noise"] = covariance.subtracted_shot_noise
        arrays |= {} if covariance.shot_noise is None or covariance.caps else {"box_shot_noise": covariance.shot_noise}
    np.savez(content := io.BytesIO(), **arrays)
    return {path: content.getvalue()}


def _stated_pairs(c: Covariance) -> dict[str, str]:
    return {"pairs": json.dumps(c.pairs)} if c.pairs else {}


def _sacc(c: Covariance, path: Path) -> dict[Path, bytes]:
    import sacc

    tracer = "catalogue" if c.setup.tracers else "matter"
    data_type = SACC_TYPE.replace("matter", tracer) + "_multipole" * bool(c.setup.line_of_sight)
    data = sacc.Sacc()
    labels = plain_fields(c.pairs)
    for name in labels.values() or [tracer]:
        data.add_tracer("Misc", name)
    data.metadata.update(k_unit="h/Mpc", pk_unit="(Mpc/h)^3", volume=c.volume, creator=f"pcov {__version__}")
    data.metadata.update(_conventions(c) | _stated_pairs(c))
    redshift = {} if c.setup.redshift is None else {"z": c.setup.redshift}
    for i, (lower, upper) in enumerate(zip(*c.row_edges, strict=True)):
        tags = {"ell": int(c.ell[i]), "k": c.k[i], "k_min": lower, "k_max": upper, "reliable": int(c.reliable[i])}
        tracers = (tracer, tracer) if c.pair is None else tuple(labels[name] for name in c.pairs[c.pair[i]])
        data.add_data_point(data_type, tracers, c.power[i], **tags, **redshift)
    data.add_covariance(c.total)
    with tempfile.TemporaryDirectory() as folder:
        data.save_fits(str(file := Path(folder) / "covariance.fits"))
        return {path: file.read_bytes()}


def _lsstypes(c: Covariance, path: Path, tracer: str | None) -> dict[Path, bytes]:
    """Spectra whose tracers have names get DESI's labels, and one that has none gets desilike's default name."""
    if c.fields and tracer:
        raise PcovError("--tracer names a result of one field, and several keep their own names: leave it out")
    stated = _conventions(c) | _effective_samples(c) | {"creator": f"pcov {__version__}", "volume": c.volume}
    each: dict[Any, Covariance] = {(tracer, tracer) if tracer else OBSERVABLE: c}
    shot_noise = dict.fromkeys(each, c.subtracted_shot_noise)
    if c.fields:
        each = {pair: c.cut(pairs=[pair]) for pair in c.pairs}
        shot_noise = {(a, b): c.fields[a].subtracted_shot_noise * (a == b) for a, b in c.pairs}
    spectra = {
        name: RowLabels(s.ell, s.k, s.row_edges[0], s.row_edges[1], s.power, s.modes) for name, s in each.items()
    }
    norm = float(_conventions(c).get("normalisation_value", 1.0))
    return {path: lsstypes_content(c.total, spectra, norm, shot_noise, stated)}


def _effective_samples(c: Covariance) -> dict[str, float]:
    """Of these rows. DESI's pipeline reads `nobs`, with which Hartlap's and Percival's factors must be positive."""
    if (samples := c.effective_samples) is None or not np.isfinite(samples):
        return {}
    return {"effective_samples": samples, "nobs": max(round(samples), len(c.k) + _SPARE_SAMPLES)}
