"""The paper's further estimators of the four-point function, from Python."""

from collections.abc import Iterable, Sequence

import numpy as np

from pcov.api.boxes import prepared
from pcov.binning import Bins, Edges, checked_edges
from pcov.config.edges import expand_edges
from pcov.config.theory import fiducial_for
from pcov.errors import SettingsError
from pcov.inference.suite import common_setup
from pcov.spectra import general
from pcov.spectra.general import FourPoint
from pcov.spectra.measurement import Measurement
from pcov.theory.sources import SpectrumLike
from pcov.validation import references


def trispectrum(
    delta: np.ndarray,
    box_size: float,
    assignment: str,
    legs: Sequence[Edges],
    q: Edges,
    fiducial_power: SpectrumLike | None = None,
) -> FourPoint:
    """The trispectrum with each leg in its own bin (lo, hi), for each bin of |k₁ + k₂| with the edges `q`.

    Edges are in units of k_f.
    """
    if len(legs) != 4 or any(len(leg) != 2 for leg in legs):
        raise SettingsError("legs takes four bins, each as (lo, hi) in units of k_f")
    span = [min(leg[0] for leg in legs), max(leg[1] for leg in legs)]

    def bins(nmesh: int) -> Bins:
        return Bins(checked_edges("q", expand_edges(q), nmesh), checked_edges("legs", span, nmesh))

    stream, setup = prepared(delta, box_size, assignment, bins)
    legs = [checked_edges("legs", leg, setup.nmesh) for leg in legs]
    return general.four_bins(stream, setup, legs, fiducial_for(fiducial_power, setup))


def trispectrum_at_zero(measurement: Measurement, fiducial_power: SpectrumLike | None = None) -> FourPoint:
    """The exact Q = 0 estimator for each pair of hard bins. Its mean over boxes is V times the connected term."""
    return general.at_zero(measurement, fiducial_for(fiducial_power, measurement.setup))


def gaussian_covariance(measurements: Iterable[Measurement], q_max: float | None = None) -> np.ndarray:
    """For Gaussian fields, the covariance of the hard bins from the total four-point function alone."""
    boxes = list(measurements)
    soft_bins = common_setup(boxes).bins.soft_bins_below(q_max)
    return np.diag(references.four_point_variances(boxes, soft_bins).mean(axis=0))
