"""The paper's further estimators of the four-point function, and its references, from Python."""

import os
from collections.abc import Iterable, Sequence

import numpy as np

from pcov.api.fields import prepared
from pcov.binning import Bins, Edges, checked_edges
from pcov.config.edges import expand_edges
from pcov.config.theory_keys import fiducial_for
from pcov.errors import SettingsError
from pcov.inputs.power_spectra import SpectrumLike
from pcov.sources.box.common_setup import common_setup
from pcov.sources.box.measurement import Measurement
from pcov.sources.box.measuring import appendices
from pcov.sources.box.measuring.appendices import FourPoint
from pcov.theory.boltzmann import QUIJOTE
from pcov.validation import references
from pcov.validation.run_spectra import RunSpectra, read_spectra

Runs = str | os.PathLike | Iterable[Measurement]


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
    return appendices.four_bins(stream, setup, legs, fiducial_for(fiducial_power, setup))


def trispectrum_at_zero(measurement: Measurement, fiducial_power: SpectrumLike | None = None) -> FourPoint:
    """The exact Q = 0 estimator for each pair of hard bins. Its mean over boxes is V times the connected term."""
    return appendices.at_zero(measurement, fiducial_for(fiducial_power, measurement.setup))


def gaussian_covariance(measurements: Iterable[Measurement], q_max: float | None = None) -> np.ndarray:
    """For Gaussian fields, the covariance of the hard bins from the total four-point function alone."""
    boxes = list(measurements)
    bins = common_setup(boxes).bins
    soft_bins = bins.needed if q_max is None else bins.soft_bins_below(q_max)
    return np.diag(references.four_point_variances(boxes, soft_bins).mean(axis=0))


def sample_covariance(
    runs: Runs, edges: Edges | None = None, box_size: float | None = None, seed: int = 0
) -> references.SampleCovariance:
    """The brute-force covariance, with bootstrap errors.

    `runs` is measurements, or a glob of measurement files or of two-column P(k) files with bins one k_f wide.
    `edges` are in k_f; by default they are the measurements' hard edges, or the files' own.
    """
    return references.sample_covariance(_spectra(runs, box_size, edges), edges, seed)


def separate_universe_response(
    overdense: Runs,
    underdense: Runs,
    edges: Edges | None = None,
    fiducial: Runs | None = None,
    redshift: float = 0.0,
    delta_b: float = references.DELTA_B,
    omega_m: float = QUIJOTE.Omega_m,
) -> references.SeparateUniverseResponse:
    """dP/dδ_b from runs with a background overdensity of ±delta_b today, paired by their numbers.

    The runs are given as for `sample_covariance`. Without `fiducial` runs, P(k) is the pairs' own mean.
    """
    plus, minus = (_spectra(runs, None, edges) for runs in (overdense, underdense))
    mean = None if fiducial is None else _spectra(fiducial, None, edges)
    return references.separate_universe_response(plus, minus, edges, mean, redshift, delta_b, omega_m)


def _spectra(runs: Runs, box_size: float | None, edges: Edges | None) -> RunSpectra:
    if isinstance(runs, str | os.PathLike):
        return read_spectra(os.fspath(runs), box_size, None if edges is None else edges[-1])
    return RunSpectra.of(list(runs))
