"""The T₀ that a result takes, with its noise: as fitted, or shrunk where the data do not tell it from zero."""

from collections.abc import Sequence

import numpy as np

from pcov.binning import bin_centres
from pcov.core.fitting.shrinkage import UsedT0, entry_variances, shrunk
from pcov.core.matrices import symmetric_part
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.fit_plan import FitPlan
from pcov.statistics.box_power.fitting.regression import regress
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples
from pcov.statistics.power.directions import smoothest_first


def used_t0(boxes: Sequence[Measurement], plan: FitPlan, t0: np.ndarray, error: np.ndarray) -> UsedT0:
    """`t0` and `error` are as fitted."""
    rows = plan.setup.rows
    samples = [SoftSamples.of_views(box, slice(plan.soft_bins), plan.estimator) for box in boxes]
    monopole = np.mean([box.power[rows.ell == 0] + box.subtracted_noise for box in boxes], axis=0)
    directions = smoothest_first(rows, bin_centres(plan.setup.bins.hard), monopole, mean_disconnected(samples))
    return used_along(directions, samples, plan, t0, error)


def mean_disconnected(samples: Sequence[Sequence[SoftSamples]]) -> np.ndarray:
    """N[row, row], averaged over the soft modes of every view of every box."""
    views = [view for each in samples for view in each]
    return np.asarray(sum(view.disconnected for view in views)) / sum(len(view.used) for view in views)


def used_along(
    directions: np.ndarray, samples: Sequence[Sequence[SoftSamples]], plan: FitPlan, t0: np.ndarray, error: np.ndarray
) -> UsedT0:
    """`directions` are the U of equation (F5). Along them N is the identity, so that H = 1 + T₀."""
    to_directions = np.linalg.inv(directions)
    along = regress([[view.combined(to_directions) for view in each] for each in samples])
    fitted_variances = along.t0_error**2
    if not plan.shrinks:
        return UsedT0(t0, error, directions, fitted_variances)

    identity = np.eye(len(t0))
    rows_in_a_bin = len(t0) // plan.setup.rows.bins
    found = shrunk(identity + along.t0, fitted_variances, degree=np.arange(len(t0)) / rows_in_a_bin)
    value = directions @ (found.matrix - identity) @ directions.T

    # The entries of ε are not quite independent, so they only say by what factor each fitted error falls.
    before = entry_variances(directions, fitted_variances)
    after = entry_variances(directions, found.variances)
    share_left = np.sqrt(np.divide(after, before, out=np.ones_like(after), where=before > 0))
    return UsedT0(symmetric_part(value), error * share_left, directions, found.variances)
