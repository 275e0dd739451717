"""What the method is checked against: the sample covariance, and the separate-universe response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pcov.binning import Edges
from pcov.briefly import briefly
from pcov.core.fitting.jackknife import jackknife
from pcov.errors import SettingsError
from pcov.mocks.growth import Growth
from pcov.sources.box.measurement import Measurement
from pcov.sources.box.measuring.appendices import gaussian_variance
from pcov.spectra.row_order import RowOrder
from pcov.validation.run_spectra import RunSpectra

DELTA_B = 0.035  # the linear background overdensity today, as in Quijote's DC_p and DC_m
_RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class SampleCovariance:
    k: np.ndarray
    ell: np.ndarray
    power: np.ndarray  # [run, row]
    covariance: np.ndarray
    error: np.ndarray

    __repr__ = briefly


@dataclass(frozen=True, eq=False)
class SeparateUniverseResponse:
    k: np.ndarray
    power: np.ndarray
    response: np.ndarray  # dP/dδ_b with the global mean density, in (Mpc/h)³
    error: np.ndarray
    growth_only: np.ndarray  # G = d ln P/dδ_b at a fixed comoving scale and local mean
    pairs: int

    __repr__ = briefly


def sample_covariance(spectra: RunSpectra, edges: Edges | None, seed: int = 0) -> SampleCovariance:
    averaging = spectra.averaging(edges)
    rows, runs = RowOrder(spectra.ells, averaging.shape[1]), len(spectra.power)
    power = spectra.power @ np.kron(np.eye(len(rows.ells)), averaging)
    if runs < 3:
        raise SettingsError(f"a sample covariance with errors needs at least 3 runs, not {runs}: give more")
    random, covariance = np.random.default_rng(seed), np.atleast_2d(np.cov(power.T))
    squares = sum((np.cov(power[random.integers(runs, size=runs)].T) - covariance) ** 2 for _ in range(_RESAMPLES))
    return SampleCovariance(
        (spectra.k @ averaging)[rows.bin], rows.ell, power, covariance, np.sqrt(squares / _RESAMPLES)
    )


class _PairedSums(NamedTuple):
    above: np.ndarray
    below: np.ndarray
    pairs: int = 1


class _Differenced(NamedTuple):
    power: np.ndarray
    total: np.ndarray  # R
    growth_only: np.ndarray  # G


def separate_universe_response(
    plus: RunSpectra,
    minus: RunSpectra,
    edges: Edges | None,
    fiducial: RunSpectra | None,
    redshift: float,
    delta_b: float,
    omega_m: float,
) -> SeparateUniverseResponse:
    """R = 1 + G − (1/3) d ln P/d ln k, with a jackknife over the pairs."""
    if not (0 <= redshift < 100 and 1e-6 < abs(delta_b) < 1 and 0.01 < omega_m <= 1):
        raise SettingsError(
            "separate universes need a redshift from 0 to 100, a delta_b such as 0.035 and an omega_m such as 0.3, "
            f"not {redshift}, {delta_b} and {omega_m}"
        )
    if any(each.ells != (0,) for each in (plus, minus, fiducial or plus)):
        raise SettingsError("separate universes give the response of the monopole alone: measure them with ells=[0]")
    if plus.redshift is not None and abs(plus.redshift - redshift) > 0.03 * (1 + redshift):
        raise SettingsError(f"{plus.names[0]} is at z = {plus.redshift:g}, not {redshift:g}: correct the redshift")
    bins = min(len(each.edges) for each in (plus, minus, fiducial or plus)) - 1
    box_size = fiducial.box_size if fiducial else (plus.box_size + minus.box_size) / 2
    # Each universe has its own h. In the fiducial one's units, the boxes and so their bins coincide.
    above, below = (each.power[rows, :bins] * (box_size / each.box_size) ** 3 for each, rows in _pairs(plus, minus))
    common = RunSpectra(plus.edges[: bins + 1], above, box_size, plus.names, plus.default_edges)
    averaging, ln_k = common.averaging(edges), np.log(common.k)
    step = 2 * delta_b * Growth(omega_m).first_order(1 / (1 + redshift))[0]

    def solve(sums: _PairedSums) -> _Differenced:
        power = fiducial.power[:, :bins].mean(axis=0) if fiducial else np.sqrt(sums.above * sums.below) / sums.pairs
        growth = np.log(sums.above / sums.below) / step
        total = 1 + growth - CubicSpline(ln_k, np.log(power))(ln_k, 1) / 3
        mean = power @ averaging
        return _Differenced(mean, total * power @ averaging / mean, growth * power @ averaging / mean)

    (power, total, growth), error = jackknife(solve, [_PairedSums(*pair) for pair in zip(above, below, strict=True)])
    return SeparateUniverseResponse(common.k @ averaging, power, total * power, error.total * power, growth, len(above))


def _pairs(plus: RunSpectra, minus: RunSpectra) -> list[tuple[RunSpectra, list[int]]]:
    """By run number, since a run that is missing from one list would shift every later pair."""
    numbers = [each.run_numbers for each in (plus, minus)]
    shared = sorted(set(numbers[0]) & set(numbers[1]))
    if len(shared) < 2 or any(len(set(each)) < len(each) for each in numbers):
        raise SettingsError(
            f"{plus.names[0]} and {minus.names[0]}: the two sets need at least two runs in common, each in a folder "
            "numbered by its seed, with one spectrum in each"
        )
    return [(each, [own.index(n) for n in shared]) for each, own in zip((plus, minus), numbers, strict=True)]


def four_point_variances(boxes: Sequence[Measurement], soft_bins: int) -> np.ndarray:
    """[box, b]: each Gaussian field's estimate of the variance, with the soft bins weighted by their modes."""
    modes = boxes[0].setup.bins.soft_membership[:soft_bins].sum(axis=1)
    return np.array([modes @ gaussian_variance(box)[:soft_bins] for box in boxes]) / modes.sum()
