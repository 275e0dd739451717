"""What each format of export holds, as bytes."""

import io
import json
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pcov.core.covariance import Covariance
from pcov.core.rows import UNNAMED, Pair, Rows, squared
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
from pcov.formats.matrices.rascalc import in_rascalcs_order, rascalc_content, rows_in_name
from pcov.formats.matrices.row_labels import SIDES, RowLabels, wedge_labels
from pcov.formats.matrices.stored_matrix import BLOCKS
from pcov.statistics.registry import labelled
from pcov.store.results import as_tree
from pcov.version import __version__
from pcov.window.seeing.matrix import WindowMatrix

_SPARE_SAMPLES = 5  # beyond the number of rows
OUTDATED = "current"  # the diagnostic that a result fails once its inputs have changed


class Likelihood(NamedTuple):
    """What a likelihood holds beside its covariance. A window's `value @ model` is to be set against its `data`."""

    data: np.ndarray  # less the windows' offsets
    shot_noise: float | None  # that was subtracted from it, where that is one number
    data_from: str  # a file's name, or such as "1 survey"
    windows: list[WindowMatrix]  # of each of the rows' sections


class _Exported(NamedTuple):
    """One statistic of one pair."""

    places: np.ndarray
    result: Covariance  # cut to it
    labels: Labels


def labels_of(c: Covariance) -> Labels:
    return labelled(c.made_by).labels(c)


def _parts(c: Covariance) -> list[_Exported]:
    return [_Exported(own, cut := c.of_rows(own), labels_of(cut)) for own in c.rows.sections.values()]


def _conventions(c: Covariance) -> dict[str, Any]:
    """Where each of several parts has its own, they are listed as JSON."""
    parts = _parts(c)
    if len(parts) == 1 or not any(each.labels.conventions for each in parts):
        return c.conventions | parts[0].labels.conventions
    blocks = [
        section._asdict() | each.labels.conventions | _zeff(each.result)
        for section, each in zip(c.rows.sections, parts, strict=True)
    ]
    return c.conventions | {BLOCKS: json.dumps(blocks)}


def _independent(c: Covariance) -> dict[str, int]:
    return {"independent_directions": c.independent_directions} if c.independent_directions < len(c.rows) else {}


def _heading(c: Covariance) -> str:
    heading = f"pcov {__version__}: {c.made_from}" + (f", volume {c.volume:.6g} (Mpc/h)^3" if c.volume else "")
    if any(check.name == OUTDATED for check in c.diagnostics):
        heading += "; OUTDATED: its inputs or settings changed after the fit"
    return heading + "".join(f"\n{key} = {value}" for key, value in _independent(c).items())


def as_rascalc(c: Covariance, path: Path) -> bytes:
    """Its readers assume the rows, so any others are refused."""
    rows, instead = c.rows, "export it as text, npz, sacc or lsstypes"
    if set(rows.statistic) != {"correlation"} or (len(c.pairs) > 1 and not in_rascalcs_order(c.pairs)):
        raise PcovError(
            f"RascalC's layout is for one sample's correlation function, or the three of two, and this is not that: "
            f"{instead}"
        )
    if rows.has_wedges:
        raise PcovError(f"RascalC's layout is for multipoles, and this result has wedges: {instead}")
    if c.ells != tuple(range(0, 2 * len(c.ells), 2)):
        raise PcovError(
            f"RascalC's layout has every multipole from 0 on, and not {list(c.ells)}: keep those, or {instead}"
        )
    s_edges = np.unique(rows.edges)
    if len(rows) != len(rows.sections) * len(c.ells) * (len(s_edges) - 1):
        raise PcovError(f"RascalC's layout has the same bins for every multipole: cut them alike, or {instead}")
    named = rows_in_name(path)
    other_ells = named.ell is not None and tuple(named.ell) != c.ells
    other_bins = named.edges is not None and not np.array_equal(named.edges.round(6), s_edges.round(6))
    if other_ells or other_bins:
        raise PcovError(
            f"the name {path.name} says other rows than these, which are ell = {list(c.ells)} in {len(s_edges) - 1} "
            f"bins from s = {s_edges[0]:g} to {s_edges[-1]:g} Mpc/h: choose another name, or other cuts"
        )
    return rascalc_content(c.total, c.ells, s_edges, _heading(c), c.pairs)


def as_text(c: Covariance, path: Path) -> dict[Path, bytes]:
    rows, labels, heading, conventions = c.rows, labels_of(c), _heading(c), _conventions(c)
    blocks = conventions.pop(BLOCKS, None)
    if labels.states_conventions and conventions:
        heading += "\n" + ", ".join(f"{key} = {value}" for key, value in conventions.items())
    heading += f"\n{BLOCKS}: {blocks}" * bool(blocks)

    (first, *others), named = rows.by_observable, c.by_name()
    columns = {each.axis: named[each.axis] for each in (first, *others)}
    columns |= {"mean" if others else first.symbol: c.mean, "lower": rows.lower, "upper": rows.upper}
    columns |= {"modes": rows.modes} | labels.columns | _of_triangles(rows)
    if rows.pair is not None:
        columns |= {"ell": columns.get("ell", rows.ell), "pair": rows.pair}
        heading += f"\npairs: {json.dumps(c.pairs)}"

    names = list(dict.fromkeys(rows.name.tolist()))
    order = f"; every {first.axis} of {', then '.join(names)}" * (names != [first.symbol])
    order += "; all that for each pair in turn" * labels.names_its_tracers
    if blocks or rows.legs > 1 or len(rows.blocks) > len(names) * len(rows.sections):
        order = f"; its rows are those of {bins_file(path).name}"
    of_matrix, of_bins = [], []
    for _, symbol, unit, axis, axis_unit in (first, *others):
        in_that_unit = f"{symbol} and response" if "response" in columns else symbol
        of_matrix.append(f"{symbol}({axis})" + f", in {squared(unit)}" * (unit != "1" and not others))
        units = {axis: axis_unit, in_that_unit: unit}
        of_bins.append(", ".join(f"{name} in {each}" for name, each in units.items() if each != "1"))
    tables = {
        path: (c.total, f"The total covariance of {' and '.join(of_matrix)}{order}"),
        bins_file(path): (np.transpose(list(columns.values())), f"{'; '.join(of_bins)}\n{' '.join(columns)}"),
    }
    files = {}
    for file, (values, meaning) in tables.items():
        np.savetxt(content := io.BytesIO(), values, fmt="%.17g", header=f"{heading}\n{meaning}", encoding="utf-8")
        files[file] = content.getvalue()
    return files


def _of_triangles(rows: Rows) -> dict[str, np.ndarray]:
    """Each one's mean sides, and the edges of its legs after the first. Other rows have NaN."""
    if rows.legs == 1:
        return {}
    sides = dict(zip(SIDES, np.where(rows.is_triangle, rows.centres.T, np.nan), strict=True))
    return sides | {f"{end}{leg}": rows[f"{end}{leg}"] for leg in (2, 3) for end in ("lower", "upper")}


def as_npz(c: Covariance) -> bytes:
    return _zipped(c, {**as_tree(c).datasets, **_conventions(c), **labels_of(c).arrays})


def as_npz_likelihood(c: Covariance, likelihood: Likelihood) -> bytes:
    if labels_of(c).sacc:
        raise PcovError("the likelihood of angular spectra is written as SACC: end its name in .fits")
    rows, windows, named = c.rows, likelihood.windows, c.by_name()
    order = np.argsort(np.concatenate(list(rows.sections.values())))  # from the windows' rows to the result's
    arrays = {"data": likelihood.data, "window": block_diag(*(each.value for each in windows))[order]}
    arrays |= {"covariance": c.total, "offset": np.concatenate([each.offset for each in windows])[order]}
    arrays |= _directions(rows) | {each.axis: named[each.axis] for each in rows.by_observable}
    arrays |= {"lower": rows.lower, "upper": rows.upper, "modes": rows.modes, "reliable": rows.reliable}
    if len(windows) == 1:
        (window,) = windows
        arrays |= {"model_ells": np.array(window.ells), "model_k": window.k, "model_k_edges": window.k_edges}
    else:
        arrays |= {"block": np.repeat(range(len(windows)), [len(each.value) for each in windows])[order]}
        arrays |= _of_columns(windows) | ({} if rows.pair is None else {"pair": rows.pair})
    return _zipped(c, arrays | _stated(c, likelihood))


def _of_columns(windows: list[WindowMatrix]) -> dict[str, np.ndarray]:
    """Each block has a model of its own, on its own nodes, so every column is labelled."""
    columns = [
        (block, ell, k, lower, upper)
        for block, window in enumerate(windows)
        for ell in window.ells
        for k, (lower, upper) in zip(window.k, pairwise(window.k_edges), strict=True)
    ]
    names = "column_block", "column_ell", "column_k", "column_lower", "column_upper"
    return dict(zip(names, map(np.array, zip(*columns, strict=True)), strict=True))


def _directions(rows: Rows) -> dict[str, np.ndarray]:
    """Each row's multipole, or its wedge."""
    names = ("ell",) * bool((rows.ell >= 0).any()) + ("mu_lower", "mu_upper") * rows.has_wedges
    return {name: rows[name] for name in names}


def _zipped(c: Covariance, arrays: dict[str, Any]) -> bytes:
    if c.pairs:
        arrays["pairs"] = np.array(c.pairs)
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def _stated(c: Covariance, likelihood: Likelihood | None) -> dict[str, Any]:
    stated = _conventions(c) | {"creator": f"pcov {__version__}"} | ({"volume": c.volume} if c.volume else {})
    stated |= _independent(c)
    if likelihood is None:
        return stated
    stated |= {"data_from": likelihood.data_from}
    stated |= {} if likelihood.shot_noise is None else {"subtracted_shot_noise": likelihood.shot_noise}
    return stated | _zeff(c) | _effective_samples(c)


def _zeff(c: Covariance) -> dict[str, float]:
    """The data's redshift, if all its fields have the same. With randoms, that is theirs and not the boxes'."""
    redshifts = set()
    for each in c.of_each_field:
        of_window = each.window.redshift if each.window else None
        redshifts.add(of_window if c.lacks_window and of_window is not None else each.setup.redshift)
    redshift, *others = redshifts
    return {} if redshift is None or others else {"zeff": float(redshift)}


def as_sacc(c: Covariance, likelihood: Likelihood | None) -> bytes:
    import sacc

    data = sacc.Sacc()
    for _, symbol, unit, axis, axis_unit in c.rows.by_observable:
        data.metadata.update({f"{axis}_unit": axis_unit, f"{symbol.lower()}{axis}_unit": unit})
    data.metadata.update(_stated(c, likelihood) | ({"pairs": json.dumps(c.pairs)} if c.pairs else {}))
    if add_points := labels_of(c).sacc:
        add_points(data, likelihood.data if likelihood else c.mean)
    else:
        _add_points(c, data, likelihood)
    data.add_covariance(c.total)
    with tempfile.TemporaryDirectory() as folder:
        data.save_fits(str(file := Path(folder) / "covariance.fits"))
        return file.read_bytes()


def _add_points(c: Covariance, data: Any, likelihood: Likelihood | None) -> None:
    import sacc

    rows, labels = c.rows, labels_of(c)
    tracers = plain_fields(c.pairs) or {UNNAMED: labels.tracer}
    for name in tracers.values():
        data.add_tracer("Misc", name)
    values, shared = c.mean, labels.tags
    of_windows: dict[int, dict[str, Any]] = {}  # by row
    if likelihood:
        values, windows = likelihood.data, likelihood.windows
        shared = shared | ({"z": zeff["zeff"]} if (zeff := _zeff(c)) else {})
        for own, window in zip(rows.sections.values(), windows, strict=True):
            stored = sacc.BandpowerWindow(np.tile(window.k, len(window.ells)), window.value.T)
            of_windows |= {row: {"window": stored, "window_ind": place} for place, row in enumerate(own)}
        # SACC's window has one axis, so the model's multipoles and edges are stated beside it.
        edges = [each.k_edges.tolist() for each in windows]
        edges_of_all = edges if len(edges) > 1 else edges[0]
        data.metadata.update(model_ells=json.dumps(windows[0].ells), model_k_edges=json.dumps(edges_of_all))

    directions = _directions(rows)
    for block in rows.blocks:
        data_type, axis = labels_of(c.of_rows(block)).data_type, rows.axis[block[0]]
        of_triangles = _of_triangles(rows[block])
        for place, row in enumerate(block):
            tags = {name: column[row].item() for name, column in directions.items()} | {str(axis): rows.centre[row]}
            tags |= {
                f"{axis}_min": rows.lower[row],
                f"{axis}_max": rows.upper[row],
                "reliable": int(rows.reliable[row]),
            }
            tags |= {name: column[place].item() for name, column in of_triangles.items()}
            pair = tuple(tracers[name] for name in rows.fields[row].tolist())
            data.add_data_point(data_type, pair, values[row], **tags, **shared, **of_windows.get(row, {}))


def as_lsstypes(c: Covariance, tracer: str | None, likelihood: Likelihood | None) -> bytes:
    """The rows must be in its order. Those whose tracers have names get DESI's labels, and others desilike's."""
    for statistic in set(c.rows.statistic.tolist()) - STATISTICS:
        raise PcovError(f"pcov does not write the statistic {statistic!r} for lsstypes: export it as text, npz or sacc")
    parts = _parts(c)
    values = likelihood.data if likelihood else c.mean
    spectra = []
    for place, ((own, part, labels), tracers) in enumerate(zip(parts, _tracers(c, tracer), strict=True)):
        rows = part.rows
        if len(_directions(rows)) > 2:
            raise PcovError(
                "lsstypes has no type for one correlation function with both multipoles and wedges: cut one of "
                "them, or export it as text, npz or sacc"
            )
        ell, wedges = wedge_labels(rows.wedge, rows.ell)
        written = RowLabels(
            ell, rows.centre, rows.lower, rows.upper, values[own], rows.modes, axis=rows.observable.axis, wedges=wedges
        )
        observable, desi_observable = labels.observables or (OBSERVABLE, DESI_OBSERVABLE)
        norm = float((c.conventions | labels.conventions).get("normalisation_value", 1.0))
        spectrum = WrittenSpectrum(
            desi_observable if tracers else observable, tracers, written, norm, float(rows.shot_noise[0]), {}
        )
        if likelihood:
            window = likelihood.windows[place]
            spectrum = spectrum._replace(
                shot_noise=spectrum.shot_noise if likelihood.shot_noise is None else likelihood.shot_noise,
                attrs=_zeff(part),
                window=WrittenWindow(window.value, window.k, window.k_edges, window.ells),
            )
        spectra.append(spectrum)
    return lsstypes_content(c.total, spectra, _stated(c, likelihood) | _effective_samples(c) | _number_of_mocks(c))


def _tracers(c: Covariance, tracer: str | None) -> list[Pair | None]:
    """Of each section. P before reconstruction and ξ after it are two fields here, but DESI calls both one tracer."""
    pairs, is_named = [section.pair for section in c.rows.sections], labels_of(c).names_its_tracers
    if not tracer:
        return [pair if is_named else None for pair in pairs]
    is_one_of_each = len(c.rows.by_observable) == len(pairs) > 1 and all(first == second for first, second in pairs)
    if is_named and not is_one_of_each:
        raise PcovError("--tracer names a result of one field, and several keep their own names: leave it out")
    return [(tracer, tracer)] * len(pairs)


def _effective_samples(c: Covariance) -> dict[str, float]:
    """Of these rows."""
    samples = c.effective_samples
    return {"effective_samples": samples} if samples is not None and np.isfinite(samples) else {}


def _number_of_mocks(c: Covariance) -> dict[str, int]:
    """DESI's pipeline reads `nobs`, with which Hartlap's and Percival's factors must be positive."""
    samples = _effective_samples(c).get("effective_samples")
    return {} if samples is None else {"nobs": max(round(samples), len(c.rows) + _SPARE_SAMPLES)}
