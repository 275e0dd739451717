"""In which bins of a result the method holds."""

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.statistics.box_power import low_k
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.fit import Fit

FEWEST_MODES = 20  # k and −k both; a box's first bin has 26


def reliable_rows(findings: Findings, rows: ResultRows) -> np.ndarray:
    """Those with enough modes, in which theory holds below the first hard edge and the measurement above it."""
    plan, hard = findings.plan, findings.plan.setup.hard_edges
    lower, upper = rows.k_edges[:-1], rows.k_edges[1:] * (1 - FIVE_DIGITS)
    below = (lower >= hard[0] * (1 - FIVE_DIGITS)) | (plan.has_theory & (np.minimum(upper, hard[0]) <= low_k.HOLDS_TO))
    sound = _converged(findings.chosen, len(hard) - 1) & ~too_thin(plan)
    touches = (lower[:, None] < hard[1:] * (1 - FIVE_DIGITS)) & (upper[:, None] > hard[:-1])
    above = (upper <= hard[0]) | ((np.maximum(lower, hard[0]) >= plan.holds_from) & ~(touches & ~sound).any(axis=1))
    return (below & above)[rows.order.bin] & (rows.modes >= FEWEST_MODES) & (not findings.amplitudes.fixed)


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
