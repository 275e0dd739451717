"""In which bins of a result the method holds."""

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.fit import Fit


def reliable_rows(findings: Findings, rows: ResultRows) -> np.ndarray:
    """Those in which theory holds below the first hard edge, and the measurement above it. Arrays are by bin."""
    plan = findings.plan
    hard = plan.setup.hard_edges
    lower = rows.k_edges[:-1]
    upper = rows.k_edges[1:] * (1 - FIVE_DIGITS)  # so that rounding puts no bin across an edge

    is_all_above = lower >= hard[0] * (1 - FIVE_DIGITS)
    theory_holds = plan.has_theory & (np.minimum(upper, hard[0]) <= low_k.HOLDS_TO)

    is_all_below = upper <= hard[0]
    is_sound = _converged(findings.chosen, len(hard) - 1) & ~too_thin(plan)  # [hard bin]
    touches = (lower[:, None] < hard[1:] * (1 - FIVE_DIGITS)) & (upper[:, None] > hard[:-1])  # [bin, hard bin]
    measurement_holds = (np.maximum(lower, hard[0]) >= plan.holds_from) & ~(touches & ~is_sound).any(axis=1)

    holds = (is_all_above | theory_holds) & (is_all_below | measurement_holds)
    return holds[rows.order.bin] & (not findings.amplitudes.fixed)


def too_thin(plan: FitPlan) -> np.ndarray:
    """The hard bins in which holding both legs inflates the connected term."""
    return (np.diff(plan.setup.hard_edges) < plan.q_max * (1 - FIVE_DIGITS)) & (plan.estimator.legs == 2)


def _converged(fit: Fit, hard_bins: int) -> np.ndarray:
    if fit.converged is None or fit.at_prior_edge is None:
        return np.ones(hard_bins, bool)
    failed = ~fit.converged | fit.at_prior_edge
    # A bin whose own fit failed takes the blame for its pairs with the others.
    own = np.diag(failed)
    return ~(own | failed[:, ~own].any(axis=1))
