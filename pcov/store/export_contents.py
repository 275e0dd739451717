"""What each format of export holds, as bytes."""

import io
import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, Rows, squared
from pcov.core.statistic import Labels
from pcov.errors import PcovError
from pcov.formats.matrices.any_matrix import bins_file
from pcov.formats.matrices.lsstypes import (
    DESI_OBSERVABLE,
    OBSERVABLE,
    STATISTICS,
    WrittenSpectrum,
    WrittenWindow,
    lsstypes_content,
)
from pcov.formats.matrices.pair_labels import plain_fields
from pcov.formats.matrices.rascalc import rascalc_content, rows_in_name
from pcov.formats.matrices.row_labels import RowLabels, wedge_labels
from pcov.store.results import as_tree
from pcov.version import __version__
from pcov.window.seeing.matrix import WindowMatrix

_SPARE_SAMPLES = 5  # beyond the number of rows
OUTDATED = "current"  # the diagnostic that a result fails once its inputs have changed


class Likelihood(NamedTuple):
    """What a likelihood holds beside its covariance. `window.value @ model` is to be set against `data`."""

    data: np.ndarray  # less the window's offset
    shot_noise: float | None  # that was subtracted from it. A correlation function has none
    data_from: str  # a file's name, or such as "1 survey"
    window: WindowMatrix


def _heading(c: Covariance) -> str:
    heading = f"pcov {__version__}: {c.made_from}" + (f", volume {c.volume:.6g} (Mpc/h)^3" if c.volume else "")
    if any(check.name == OUTDATED for check in c.diagnostics):
        heading += "; OUTDATED: its inputs or settings changed after the fit"
    return heading


def as_rascalc(c: Covariance, path: Path) -> bytes:
    """Its readers assume the rows, so any others are refused."""
    rows, instead = c.rows, "export it as text, npz, sacc or lsstypes"
    if set(rows.statistic) != {"correlation"} or len(c.pairs) > 1:
        raise PcovError(f"RascalC's layout is for one sample's correlation function, and this is not that: {instead}")
    if rows.has_wedges:
        raise PcovError(f"RascalC's layout is for multipoles, and this result has wedges: {instead}")
    if c.ells != tuple(range(0, 2 * len(c.ells), 2)):
        raise PcovError(
            f"RascalC's layout has every multipole from 0 on, and not {list(c.ells)}: keep those, or {instead}"
        )
    s_edges = np.unique(rows.edges)
    if len(rows) != len(c.ells) * (len(s_edges) - 1):
        raise PcovError(f"RascalC's layout has the same bins for every multipole: cut them alike, or {instead}")
    named = rows_in_name(path)
    other_ells = named.ell is not None and tuple(named.ell) != c.ells
    other_bins = named.edges is not None and not np.array_equal(named.edges.round(6), s_edges.round(6))
    if other_ells or other_bins:
        raise PcovError(
            f"the name {path.name} says other rows than these, which are ell = {list(c.ells)} in {len(s_edges) - 1} "
            f"bins from s = {s_edges[0]:g} to {s_edges[-1]:g} Mpc/h: choose another name, or other cuts"
        )
    return rascalc_content(c.total, c.ells, s_edges, _heading(c))


def as_text(c: Covariance, labels: Labels, path: Path) -> dict[Path, bytes]:
    rows, (_, symbol, unit, axis, axis_unit), heading = c.rows, c.rows.observable, _heading(c)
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
    of_matrix, of_mean = (f", in {squared(unit)}", f", {in_that_unit} in {unit}") if unit != "1" else ("", "")
    tables = {
        path: (c.total, f"The total covariance of {symbol}({axis}){of_matrix}{order}"),
        bins_file(path): (
            np.transpose(list(columns.values())),
            f"{axis} in {axis_unit}{of_mean}\n{' '.join(columns)}",
        ),
    }
    files = {}
    for file, (values, meaning) in tables.items():
        np.savetxt(content := io.BytesIO(), values, fmt="%.17g", header=f"{heading}\n{meaning}", encoding="utf-8")
        files[file] = content.getvalue()
    return files


def as_npz(c: Covariance, labels: Labels) -> bytes:
    return _zipped(c, {**as_tree(c).datasets, **c.conventions, **labels.arrays})


def as_npz_likelihood(c: Covariance, likelihood: Likelihood) -> bytes:
    rows, window = c.rows, likelihood.window
    arrays = {"data": likelihood.data, "window": window.value, "covariance": c.total, "offset": window.offset}
    arrays |= _directions(rows) | {rows.observable.axis: rows.centre, "lower": rows.lower, "upper": rows.upper}
    arrays |= {"modes": rows.modes, "reliable": rows.reliable}
    arrays |= {"model_ells": np.array(window.ells), "model_k": window.k, "model_k_edges": window.k_edges}
    return _zipped(c, arrays | _stated(c, likelihood))


def _directions(rows: Rows) -> dict[str, np.ndarray]:
    """Each row's multipole, or its wedge."""
    return {name: rows[name] for name in (("mu_lower", "mu_upper") if rows.has_wedges else ("ell",))}


def _zipped(c: Covariance, arrays: dict[str, Any]) -> bytes:
    if c.pairs:
        arrays["pairs"] = np.array(c.pairs)
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def _stated(c: Covariance, likelihood: Likelihood | None) -> dict[str, Any]:
    stated = c.conventions | {"creator": f"pcov {__version__}"} | ({"volume": c.volume} if c.volume else {})
    if likelihood is None:
        return stated
    stated |= {"data_from": likelihood.data_from}
    stated |= {} if likelihood.shot_noise is None else {"subtracted_shot_noise": likelihood.shot_noise}
    return stated | _zeff(c) | _effective_samples(c)


def _zeff(c: Covariance) -> dict[str, float]:
    """The data's redshift. With randoms, that is theirs and not the boxes'."""
    of_inputs, of_window = c.setup.redshift, c.window.redshift if c.window else None
    redshift = of_window if c.lacks_window and of_window is not None else of_inputs
    return {} if redshift is None else {"zeff": float(redshift)}


def as_sacc(c: Covariance, labels: Labels, likelihood: Likelihood | None) -> bytes:
    import sacc

    rows, (_, symbol, unit, axis, axis_unit) = c.rows, c.rows.observable
    tracers = plain_fields(c.pairs) or {UNNAMED: labels.tracer}
    data = sacc.Sacc()
    for name in tracers.values():
        data.add_tracer("Misc", name)
    data.metadata.update({f"{axis}_unit": axis_unit, f"{symbol.lower()}{axis}_unit": unit} | _stated(c, likelihood))
    data.metadata.update({"pairs": json.dumps(c.pairs)} if c.pairs else {})
    values, shared = c.mean, labels.tags
    if likelihood:
        # SACC's window has one axis, so the model's multipoles and edges are stated beside it.
        window, values = likelihood.window, likelihood.data
        shared = shared | {"window": sacc.BandpowerWindow(np.tile(window.k, len(window.ells)), window.value.T)}
        shared |= {"z": zeff["zeff"]} if (zeff := _zeff(c)) else {}
        data.metadata.update(model_ells=json.dumps(window.ells), model_k_edges=json.dumps(window.k_edges.tolist()))
    directions = _directions(rows)
    for row, pair in enumerate(rows.fields.tolist()):
        tags = {name: column[row].item() for name, column in directions.items()} | {axis: rows.centre[row]}
        tags |= {f"{axis}_min": rows.lower[row], f"{axis}_max": rows.upper[row], "reliable": int(rows.reliable[row])}
        tags |= shared | ({"window_ind": row} if likelihood else {})
        data.add_data_point(labels.data_type, tuple(tracers[name] for name in pair), values[row], **tags)
    data.add_covariance(c.total)
    with tempfile.TemporaryDirectory() as folder:
        data.save_fits(str(file := Path(folder) / "covariance.fits"))
        return file.read_bytes()


def as_lsstypes(c: Covariance, labels: Labels, tracer: str | None, likelihood: Likelihood | None) -> bytes:
    """Spectra whose tracers have names get DESI's labels, and one that has none gets desilike's default name."""
    if len(statistics := set(c.rows.statistic)) > 1 or not statistics <= STATISTICS:
        raise PcovError(f"lsstypes has no type for the {c.rows.observable.statistic}: export it as text, npz or sacc")
    if labels.names_its_tracers and tracer:
        raise PcovError("--tracer names a result of one field, and several keep their own names: leave it out")
    observable, desi_observable = labels.observables or (OBSERVABLE, DESI_OBSERVABLE)
    places: dict[Any, np.ndarray] = {(tracer, tracer) if tracer else observable: np.arange(len(c.rows))}
    if labels.names_its_tracers:
        places = {pair: np.flatnonzero(c.rows.pair == place) for place, pair in enumerate(c.pairs)}
    values, attrs, window = c.mean, {}, None
    if likelihood:
        values, attrs, matrix = likelihood.data, _zeff(c), likelihood.window
        window = WrittenWindow(matrix.value, matrix.k, matrix.k_edges, matrix.ells)
    spectra, norm = {}, float(c.conventions.get("normalisation_value", 1.0))
    for name, own in places.items():
        rows = c.rows[own]
        ell, wedges = wedge_labels(rows.wedge) if rows.has_wedges else (rows.ell, None)
        written = RowLabels(
            ell, rows.centre, rows.lower, rows.upper, values[own], rows.modes, axis=rows.observable.axis, wedges=wedges
        )
        shot_noise = (likelihood.shot_noise or 0.0) if likelihood else float(rows.shot_noise[0])
        spectra[name] = WrittenSpectrum(written, norm, shot_noise, attrs, desi_observable)
    stated = _stated(c, likelihood) | _effective_samples(c) | _number_of_mocks(c)
    return lsstypes_content(c.total, spectra, stated, window)


def _effective_samples(c: Covariance) -> dict[str, float]:
    """Of these rows."""
    samples = c.effective_samples
    return {"effective_samples": samples} if samples is not None and np.isfinite(samples) else {}


def _number_of_mocks(c: Covariance) -> dict[str, int]:
    """DESI's pipeline reads `nobs`, with which Hartlap's and Percival's factors must be positive."""
    samples = _effective_samples(c).get("effective_samples")
    return {} if samples is None else {"nobs": max(round(samples), len(c.rows) + _SPARE_SAMPLES)}
