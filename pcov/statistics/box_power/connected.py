"""The connected term, T₀/V."""

from dataclasses import dataclass

import numpy as np

from pcov.core.covariance import Source
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import below_hard_bins
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.window.window import Window

_THEORY_ERROR = 0.3  # docs/validation.md has the comparison behind it


@dataclass(frozen=True, eq=False)
class Connected:
    matrix: np.ndarray
    error: np.ndarray
    source: np.ndarray


def connected_term(findings: Findings, rows: ResultRows, window: Window) -> Connected:
    """Equation (C1)."""
    carry, linear, theory = rows.carry, findings.plan.linear, rows.theory_weight
    t0, error = carry @ findings.t0.value @ carry.T, np.abs(carry @ findings.t0.error @ carry.T)
    if linear is not None and theory.any():
        tree = low_k.trispectrum(rows, linear, findings.shot_noise or 0.0, findings.slopes.a0)
        t0, error = t0 + tree, error + _THEORY_ERROR * np.abs(tree)
    below = np.array([below_hard_bins(each.nodes[0], findings.plan.setup) for each in rows.bins])[rows.order.bin]
    matrix, error = ((each + each.T) / 2 / window.volume for each in (t0, error))
    return Connected(matrix, error, _sources(theory, below))


def _sources(theory: np.ndarray, below: np.ndarray) -> np.ndarray:
    """An entry takes the first of these that applies to either of its bins."""
    kinds = {Source.THEORY: theory == 1, Source.BLENDED: theory > 0, Source.EXTRAPOLATED: below}
    either = [applies[:, None] | applies for applies in kinds.values()]
    return np.select(either, list(kinds), Source.MEASURED).astype(np.int8)
