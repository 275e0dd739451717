"""The paper's further estimators of the four-point function, and its references, from Python."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pcov.api.fields import prepared
from pcov.api.given import a_side, measurements_in, public
from pcov.arguments import a_number, a_path, a_whole_number, is_path, numbers
from pcov.binning import Bins, Edges, checked_edges
from pcov.edges import given_edges, listed_edges
from pcov.errors import SettingsError
from pcov.inputs.power_spectra import SpectrumLike
from pcov.sources.box.common_setup import common_setup, of_one_field
from pcov.sources.box.fiducial import fiducial_for
from pcov.sources.box.measurement import Measurement
from pcov.sources.box.measuring import appendices
from pcov.sources.box.measuring.appendices import FourPoint
from pcov.theory.cosmology import QUIJOTE
from pcov.validation import references
from pcov.validation.run_spectra import RunSpectra, read_spectra

Runs = str | os.PathLike | Iterable[Measurement | str | os.PathLike]


@public
def trispectrum(
    delta: np.ndarray,
    box_size: float,
    assignment: str,
    legs: Sequence[Edges],
    q: Edges,
    fiducial_power: SpectrumLike | None = None,
) -> FourPoint:
    """The trispectrum with each leg in its own bin.

    Args:
        delta, box_size, assignment, fiducial_power: as for `measure`.
        legs: four bins, each as (lo, hi) in units of k_f.
        q: the edges of the bins of |k₁ + k₂|, likewise.

    Returns:
        A record with `four_point`, the `disconnected_*` terms and `trispectrum`, each for every bin of q.

    Example:
        >>> pcov.trispectrum(np.load("delta.npy"), 400.0, "none", [(4, 6)] * 4, q=[1, 2, 3]).trispectrum.shape
        (2,)
    """
    q = listed_edges("q", q)
    if numbers("legs", legs).shape != (4, 2):
        raise SettingsError("legs takes four bins, each as (lo, hi) in units of k_f")
    span = [min(leg[0] for leg in legs), max(leg[1] for leg in legs)]

    def bins(nmesh: int) -> Bins:
        return Bins(checked_edges("q", q, nmesh), checked_edges("legs", span, nmesh))

    stream, setup = prepared(delta, box_size, assignment, bins)
    legs = [checked_edges("legs", leg, setup.nmesh) for leg in legs]
    return appendices.four_bins(stream, setup, legs, fiducial_for(fiducial_power, setup))


@public
def trispectrum_at_zero(measurement: Measurement, fiducial_power: SpectrumLike | None = None) -> FourPoint:
    """The exact Q = 0 estimator, for matter in real space.

    Args:
        measurement: one box's, or its file.
        fiducial_power: as for `measure`. With the true mean spectrum, the boxes' mean is V times the connected term.

    Returns:
        The same record as `trispectrum`, for each pair of hard bins.

    Example:
        >>> box = pcov.measure(np.load("delta.npy"), 400.0, "none", hard=[4, 7, 10])
        >>> pcov.trispectrum_at_zero(box).trispectrum.shape
        (2, 2)
    """
    box, *others = _boxes(measurement)
    if others:
        raise SettingsError("trispectrum_at_zero is for one box: call it for each")
    return appendices.at_zero(box, fiducial_for(fiducial_power, box.setup))


@public
def gaussian_covariance(measurements: Iterable[Measurement], q_max: float | None = None) -> np.ndarray:
    """For Gaussian fields, the covariance from the total four-point function alone.

    Args:
        measurements: of matter in real space, as `estimate` takes them.
        q_max: the end of the soft bins to use, in k_f.

    Returns:
        A diagonal matrix, in the hard bins.

    Example:
        >>> pcov.gaussian_covariance(pcov.measure(np.load("delta.npy"), 400.0, "none", hard=[4, 7, 10])).shape
        (2, 2)
    """
    boxes = _boxes(measurements)
    bins = common_setup(boxes).bins
    soft_bins = bins.needed if q_max is None else bins.soft_bins_below(a_number("q_max", q_max))
    return np.diag(references.four_point_variances(boxes, soft_bins).mean(axis=0))


@public
def sample_covariance(
    runs: Runs, edges: Edges | None = None, box_size: float | None = None, seed: int = 0
) -> references.SampleCovariance:
    """The brute-force covariance of boxes' own spectra.

    Args:
        runs: measurements of one field, as `estimate` takes them; or a glob of two-column P(k) files in Pylians' bins.
        edges: in k_f. By default they are the measurements' hard edges, or the files' own.
        box_size: that the files must be for.
        seed: of the bootstrap.

    Returns:
        A record with each row's `k` and `ell`, each run's `power`, the `covariance`, and its bootstrap `error`.

    Example:
        >>> pcov.sample_covariance("out/measurements/*.h5", edges=[3, 7, 11]).ell
        array([0, 0, 2, 2, 4, 4])
    """
    edges, box_size = given_edges("edges", edges), None if box_size is None else a_side(box_size)
    return references.sample_covariance(_spectra(runs, box_size, edges), edges, a_whole_number("seed", seed))


@public
def separate_universe_response(
    overdense: Runs,
    underdense: Runs,
    edges: Edges | None = None,
    fiducial: Runs | None = None,
    redshift: float = 0.0,
    delta_b: float = references.DELTA_B,
    omega_m: float = QUIJOTE.Omega_m,
) -> references.SeparateUniverseResponse:
    """dP/dδ_b in real space, from runs with a background overdensity.

    Args:
        overdense, underdense: as for `sample_covariance`. They are paired by the numbers of their folders.
        edges: likewise.
        fiducial: runs with no overdensity. Without them, P(k) is the pairs' own mean.
        redshift, omega_m: of the runs, for the growth of δ_b.
        delta_b: the size of the overdensity today.

    Returns:
        A record with `k`, `power`, the `response` and its `error`, and `growth_only`, which is d ln P/dδ_b without
        the dilation and the change of the mean.

    Example:
        >>> def runs(growth):
        ...     fields = np.load("delta.npy"), np.load("other_delta.npy")
        ...     return [pcov.measure(growth * each, 400.0, "none", hard=[4, 7, 10]) for each in fields]
        >>> plus, minus = runs(1.0175), runs(0.9825)
        >>> pcov.separate_universe_response(plus, minus).growth_only.round(2)
        array([1., 1.])
    """
    edges = given_edges("edges", edges)
    redshift, delta_b, omega_m = (
        a_number("redshift", redshift),
        a_number("delta_b", delta_b),
        a_number("omega_m", omega_m),
    )
    plus, minus = (_spectra(runs, None, edges) for runs in (overdense, underdense))
    mean = None if fiducial is None else _spectra(fiducial, None, edges)
    return references.separate_universe_response(plus, minus, edges, mean, redshift, delta_b, omega_m)


def _boxes(given: Any) -> list[Measurement]:
    return of_one_field(measurements_in(given))


def _spectra(runs: Any, box_size: float | None, edges: Edges | None) -> RunSpectra:
    if is_path(runs) and not os.path.isdir(path := a_path("runs", runs)):
        return read_spectra(str(path), box_size, None if edges is None else edges[-1])
    return RunSpectra.of(_boxes(runs))
