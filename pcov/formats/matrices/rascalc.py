"""RascalC's text: a bare matrix with every s of ξ₀, then of ξ₂ and ξ₄. Only DESI's names for it say the bins."""

import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.matrices.pair_labels import pairs_in
from pcov.formats.matrices.row_labels import RowLabels
from pcov.formats.matrices.stored_matrix import StoredMatrix

_RESCALING = "shot_noise_rescaling = "
_NUMBER = r"(\d+(?:\.\d+)?)"
_ELLS_IN_NAME = re.compile(r"(?<![a-z])xi(0|02|024|0246)_")
_BINS_IN_NAME = re.compile(rf"_lin{_NUMBER}_s{_NUMBER}-{_NUMBER}(?=[_.])")
_STATED = re.compile(r"^# (ells|s_edges) = (\[[-+.\de, ]+\])$", re.MULTILINE)
_MOST_BINS = 10_000
_OF_TWO_TRACERS = 3  # correlation functions, in the order 11, 12, 22


def is_rascalcs(path: Path, heading: str) -> bool:
    return _RESCALING in heading or ("rascalc" in path.name.lower() and not heading.startswith("# pcov "))


def rows_in_name(path: Path) -> RowLabels:
    """As much as a name such as xi024_LRG_lin4_s20-200_cov_RascalC.txt says."""
    ells, edges = _ELLS_IN_NAME.search(path.name), None
    if bins := _BINS_IN_NAME.search(path.name):
        step, start, stop = map(float, bins.groups())
        count = (stop - start) / step if step else 0
        edges = (
            np.linspace(start, stop, round(count) + 1)
            if 1 <= count < _MOST_BINS and math.isclose(count, round(count))
            else None
        )
    return RowLabels(np.array(list(ells[1]), int) if ells else None, axis="s").with_edges(edges)


def as_rascalcs(path: Path, heading: str, matrix: np.ndarray) -> StoredMatrix:
    if "\n# pcov " in heading:
        try:
            stated = {key: np.array(json.loads(values), float) for key, values in _STATED.findall(heading)}
            rows = RowLabels(stated["ells"].astype(int), axis="s").with_edges(stated["s_edges"])
            pairs = pairs_in(heading)
        except (KeyError, ValueError):
            raise InputError(f"{path} has lost the lines of its heading that say its bins: export it again") from None
        pair = np.arange(len(matrix)) * len(pairs) // len(matrix) if pairs else None
        return StoredMatrix(str(path), matrix, replace(rows, pair=pair), pairs=pairs, is_export=True)

    rows, notes = rows_in_name(path), [f"{path} is RascalC's, and is taken to have no noise."]
    size = rows.size * (0 if rows.ell is None else len(rows.ell))
    if size and len(matrix) not in (size, _OF_TWO_TRACERS * size):
        notes.append(f"The name of {path} says that it has {size} rows, but it has {len(matrix)}: that is not used.")
        rows = RowLabels(axis="s")
    elif rows.lower is not None and rows.upper is not None:
        span = f"{rows.size} bins from s = {rows.lower[0]:g} to {rows.upper[-1]:g} Mpc/h"
        notes.append(f"The name of {path} says that it has {span}.")
    return StoredMatrix(str(path), matrix, rows, math.inf, notes=tuple(notes), is_rascalcs=True)


def in_rascalcs_order(pairs: Sequence[Sequence[str]]) -> list[tuple[str, str]]:
    """11, 12 and 22, where the first auto pair is 11. There are none unless these are the three of two tracers."""
    autos = [first for first, second in pairs if first == second]
    if len(pairs) != _OF_TWO_TRACERS or len(autos) != 2 or set(np.ravel(pairs)) != set(autos):
        return []
    first, second = autos
    return [(first, first), (first, second), (second, second)]


def rascalc_content(
    matrix: np.ndarray, ells: Sequence[int], s_edges: np.ndarray, heading: str, pairs: Sequence[Sequence[str]] = ()
) -> bytes:
    """A rescaling of 1 would mean a Gaussian matrix, so the first line gives no number."""
    lines = [
        f"{_RESCALING}none: the non-Gaussian terms were measured, and are in this matrix",
        heading,
        f"The total covariance of xi(s), with s in Mpc/h; every s of {', then '.join(f'xi{ell}' for ell in ells)}",
        f"ells = {list(ells)}",
        f"s_edges = {s_edges.tolist()}",
    ]
    lines += ["All that for each pair in turn", f"pairs: {json.dumps(pairs)}"] * (len(pairs) > 1)
    np.savetxt(content := io.BytesIO(), matrix, header="\n".join(lines), encoding="utf-8")
    return content.getvalue()
