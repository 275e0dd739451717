"""Reading a result by multipole."""

import numpy as np

from pcov.core.covariance import Covariance


def by_multipole(covariance: Covariance) -> dict[int, np.ndarray]:
    """The rows of each."""
    return {ell: np.flatnonzero(covariance.ell == ell) for ell in covariance.ells}


def in_every_multipole(covariance: Covariance, rows: np.ndarray) -> np.ndarray:
    """The bins all of whose rows are among the chosen."""
    return np.logical_and.reduce(rows.reshape(-1, len(covariance.k_edges) - 1))


def k_ranges(covariance: Covariance, bins: np.ndarray) -> np.ndarray:
    """The lower and upper k of each unbroken run of the chosen bins."""
    return covariance.k_edges[np.flatnonzero(np.diff(np.concatenate([[False], bins, [False]])))].reshape(-1, 2)


def whole_power(covariance: Covariance) -> np.ndarray | None:
    """For each row, its bin's monopole with the shot noise: the only power that is safe to divide by.

    None if the monopole was cut, or for several fields.
    """
    if 0 not in covariance.ells or covariance.fields:
        return None
    subtracted = (covariance.shot_noise or 0.0) * covariance.setup.tracers
    return np.tile(covariance.power[covariance.ell == 0] + subtracted, len(covariance.ells))
