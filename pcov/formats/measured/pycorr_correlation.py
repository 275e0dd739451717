"""A correlation function in the text of pycorr's `save_txt`: its multipoles, its wedges, or ξ(s, μ)."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.measured import stored_correlation as stored
from pcov.formats.measured.even_bins import even_edges
from pcov.formats.measured.save_txt import numbers_in, stated_in, table_in
from pcov.formats.measured.stored_correlation import Cells, MeasuredCorrelation

_COLUMNS = re.compile(r"^\W*(\w+mid\W+\w+avg\b.*\bcorr\d*\(.*)$", re.MULTILINE)
_WEDGE = re.compile(r"corr\(s,\[([-.\d]+),([-.\d]+)\]\)")
_TWO_DECIMALS = 0.00501  # to which the columns' names round a wedge's edges
_ROUNDING = 1e-5
_PROGRAM = "pycorr"


def pycorr_saving_line(source: str, target: str) -> str:
    """`save_txt` leaves out the edges, and any cut on the pairs, unless they are put in its header."""
    return (
        f"import pycorr; c = pycorr.TwoPointCorrelationFunction.load({source!r}); "
        f"c.save_txt({target!r}, ells=(0, 2, 4), "
        "header=[f'sedges = {c.edges[0].tolist()}', f'selection = {c.D1D2.selection_attrs}'])"
    )


def is_pycorr_text(text: str) -> bool:
    return bool(_COLUMNS.search(text))


def correlation_in_pycorr_text(path: Path, text: str) -> MeasuredCorrelation:
    above, names, below = _COLUMNS.split(text, maxsplit=1)
    stated, axes = stated_in(above), re.findall(r"(\w+)mid\b", names)
    stored.require_separations(path, axes)
    stored.require_no_cut(path, " and ".join(re.findall(r"theta|rp", stated.get("selection", ""))))
    if stated.get("autocorr") == "False":
        raise stored.cross_correlation(path)

    counted = set(re.findall(r"([DRS]1[DRS]2)\.size1", above))
    has_randoms = bool(counted & {"D1R2", "D1S2"})
    is_monopole = axes == ["s"] and "corr(s)" in names
    on_sky = None if is_monopole else stored.is_on_sky(path, stated.get("los_type"))
    if counted and not {"D1D2", "R1R2"} <= counted:
        raise stored.other_estimator(path, f"the counts {', '.join(sorted(counted))}")
    if counted and on_sky and not has_randoms:
        raise stored.other_estimator(path, "DD/RR - 1 on the sky")
    if is_monopole and has_randoms:
        raise stored.without_directions(path)

    width = 2 * len(axes) + len(re.findall(r"\b(?:corr|std)\d*\(", names))
    columns = table_in(path, below, len(above.split("\n")), width).real.T
    found = _in_cells(path, columns, stated) if axes == ["s", "mu"] else _projected(path, columns, names, stated)
    randoms = next(
        (_size(path, stated, name) for name in ("D1R2.size2", "D1S2.size2", "S1S2.size1") if name in stated), None
    )
    return replace(
        found,
        on_sky=on_sky,
        reconstructed="S1S2" in counted if counted else None,
        randoms_per_galaxy=stored.ratio_of_sizes(randoms, _size(path, stated, "D1D2.size1")),
    )


def _size(path: Path, stated: dict[str, str], name: str) -> float | None:
    """Counts that were summed, over caps or files of randoms, state 0."""
    return float(numbers_in(path, name, stated[name]).real.sum()) if name in stated else None


def _projected(path: Path, columns: np.ndarray, names: str, stated: dict[str, str]) -> MeasuredCorrelation:
    middles, mean_s, *values = columns
    s_edges = _s_edges(path, middles, mean_s, stated)
    if wedges := _WEDGE.findall(names):
        xi = np.array(values[: len(wedges)])
        return stored.of_wedges(path, _PROGRAM, s_edges, _unrounded(np.array(wedges, float)), xi)
    ells = [int(ell or 0) for ell in re.findall(r"corr(\d*)\(s\)", names)]
    if not ells:
        raise InputError(f"{path} has no column of a multipole or a wedge: save it again with save_txt")
    return stored.of_multipoles(path, _PROGRAM, s_edges, ells, np.array(values[: len(ells)]))


def _unrounded(wedges: np.ndarray) -> np.ndarray:
    """0.33 and 0.67 stand for thirds, if all the wedges are then equal."""
    parts = round(1 / max(np.ptp(wedges, axis=1).mean(), _TWO_DECIMALS)) or 1
    equal = np.round(wedges * parts) / parts
    is_equal = np.allclose(equal, wedges, rtol=0, atol=_TWO_DECIMALS) and np.allclose(np.ptp(equal, axis=1), 1 / parts)
    return equal if is_equal else wedges


def _in_cells(path: Path, columns: np.ndarray, stated: dict[str, str]) -> MeasuredCorrelation:
    per_bin = np.count_nonzero(columns[0] == columns[0, 0])
    if columns.shape[1] % per_bin:
        raise InputError(f"{path} lacks some bins of mu in its last bin of s. It may be cut short: copy it again")
    middles, mean_s, mu, _, xi = columns[:5].reshape(5, -1, per_bin)
    if (mu_edges := even_edges(mu[0])) is None:
        raise InputError(
            f"{path} has only the middles of its bins of mu, which give no edges unless they rise in even steps. Save "
            f"its multipoles instead: {pycorr_saving_line(str(path.with_suffix('.npy')), str(path))}"
        )
    s_edges = _s_edges(path, middles[:, 0], mean_s.T, stated)
    return stored.of_cells(path, _PROGRAM, s_edges, Cells(mu_edges, xi))


def _s_edges(path: Path, middles: np.ndarray, mean_s: np.ndarray, stated: dict[str, str]) -> np.ndarray:
    """`mean_s` is [..., bin], and NaN or 0 where there are no pairs."""
    edges = numbers_in(path, "sedges", stated["sedges"]).real if "sedges" in stated else even_edges(middles)
    if edges is not None and len(edges) == len(middles) + 1:
        outside = (mean_s > 0) & ((mean_s < edges[:-1] * (1 - _ROUNDING)) | (mean_s > edges[1:] * (1 + _ROUNDING)))
        if edges[0] > -_ROUNDING and not outside.any():
            return np.maximum(edges, 0)
    cause = "has only the middles of its bins, which give no edges unless they rise in even steps"
    raise InputError(
        f"{path} {'states edges that are not those of its bins' if 'sedges' in stated else cause}. Save it with its "
        f"edges, from your .npy file: {pycorr_saving_line(str(path.with_suffix('.npy')), str(path))}"
    )
