"""The connected term, T₀/V."""

from dataclasses import dataclass

import numpy as np

from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import below_hard_bins
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.details import ConnectedSource
from pcov.window.window import Window

_THEORY_ERROR = 0.3  # docs/validation.md has the comparison behind it


@dataclass(frozen=True, eq=False)
class Connected:
    matrix: np.ndarray
    error: np.ndarray
    source: np.ndarray


def connected_term(findings: Findings, rows: ResultRows, window: Window) -> Connected:
    """Equation (C1). Each matrix is [row, row]."""
    t0 = rows.carry @ findings.t0.value @ rows.carry.T  # (C2)
    error = np.abs(rows.carry @ findings.t0.error @ rows.carry.T)

    linear = findings.plan.linear
    theory_weight = rows.theory_weight
    if linear is not None and theory_weight.any():
        by_theory = low_k.trispectrum(rows, linear, findings.shot_noise or 0.0, findings.slopes.a0)  # (C3)
        t0 += by_theory
        error += _THEORY_ERROR * np.abs(by_theory)

    starts_below = np.array([below_hard_bins(each.nodes[0], findings.plan.setup) for each in rows.bins])
    return Connected(
        matrix=(t0 + t0.T) / 2 / window.volume,
        error=(error + error.T) / 2 / window.volume,
        source=_sources(theory_weight, starts_below[rows.order.bin]),
    )


def _sources(theory: np.ndarray, below: np.ndarray) -> np.ndarray:
    """An entry takes the first of these that applies to either of its bins."""
    kinds = {
        ConnectedSource.THEORY: theory == 1,
        ConnectedSource.BLENDED: theory > 0,
        ConnectedSource.EXTRAPOLATED: below,
    }
    either = [applies[:, None] | applies for applies in kinds.values()]
    return np.select(either, list(kinds), ConnectedSource.MEASURED).astype(np.int8)
