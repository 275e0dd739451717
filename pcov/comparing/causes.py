"""Where a difference between two covariances comes from: each ingredient of the second, over that of the first."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, erfc

from pcov.comparing.matching import Matched, averaged
from pcov.comparing.sides import Side
from pcov.core.covariance import Covariance
from pcov.core.noise import draw_of_connected
from pcov.formats.matrices.row_labels import TRIANGLE

SIGNIFICANT = 3.0  # sigma
_SAME_NORMALISATION = 0.005
_BEYOND_A_COUNT = 0.06  # a survey's own count, and so its shot noise, scatter by up to a third of this
# What each may differ by for no fault: two windows or routes are never quite alike.
_SLACK = {"power": 0.03, "shot noise": _BEYOND_A_COUNT, "volume": 0.03, "responses": 0.1, "connected term": 0.05}
_SLACK["clustering"] = _SLACK["bispectrum"] = _SLACK["power"]
_BETWEEN_PROGRAMS = 0.01  # of a spectrum: their meshes, and their rules for the shot noise, differ a little
_DRAWS = 50


@dataclass(frozen=True)
class Cause:
    name: str
    ratio: float  # the second's over the first's, in one normalisation
    error: float
    effect: float  # on the second's variances, as a factor: of a typical row, or for the last two of the amplitude
    of: str = ""  # where several statistics are compared, the symbol of its own

    @property
    def label(self) -> str:
        return f"{self.name} of {self.of}" if self.of else self.name

    @property
    def differs(self) -> bool:
        return abs(self.ratio - 1) > SIGNIFICANT * self.error + _SLACK.get(self.name, _SAME_NORMALISATION)


class _InRows:
    """One side in the shared rows."""

    def __init__(self, side: Side, weights: np.ndarray, matrix: np.ndarray) -> None:
        self.side, self.weights, self.matrix = side, weights, matrix
        self.power = None if side.power is None else averaged(side.power, weights)
        # The spectrum that comes with an export, or with an analytic matrix, may be that of one survey. So is
        # the ξ that is published beside a matrix.
        is_of_one = side.is_export or side.is_correlation
        mocks = side.samples if side.samples and side.samples < np.inf and not is_of_one else 1.0
        self.averaged_over = side.result.noise.volumes if side.result else mocks

    def along(self, direction: np.ndarray, matrix: np.ndarray) -> float:
        return float(direction @ averaged(matrix, self.weights) @ direction)


def causes(first: Side, second: Side, rows: Matched, matrices: tuple[np.ndarray, np.ndarray]) -> tuple[Cause, ...]:
    """As many as the second side says enough for."""
    a, b = _InRows(first, rows.from_first, matrices[0]), _InRows(second, rows.from_second, matrices[1])
    if a.power is None or b.power is None or not np.isfinite(b.power).all() or not a.power.any():
        return ()
    best = np.linalg.solve(a.matrix, a.power)
    best /= best @ a.power
    power, error = float(best @ b.power), float(np.sqrt(sum(best @ e.matrix @ best / e.averaged_over for e in (a, b))))
    if first.is_correlation:
        return (*_of_correlations(first, second, rows, power, error), *_of_two_results(a, b, best, power))
    if first.observable.axis == TRIANGLE:
        # Its variance goes as P³, and so as B to the power 3/2.
        return (Cause("bispectrum", power, error, abs(power) ** 1.5), *_of_two_results(a, b, best, power))
    noise = second.shot_noise / first.shot_noise if first.shot_noise and second.shot_noise else None
    scale = _normalisation(first, second, power, error, noise)
    monopole = rows.ell == rows.ell[0]
    of_clustering = np.clip(a.power[monopole] / (a.power[monopole] + (first.shot_noise or 0.0)), 0, 1)

    def of_gaussian(share: np.ndarray, ratio: float) -> float:
        return float(np.mean((1 + share * (ratio - 1)) ** 2))

    found = [Cause("normalisation", scale, 0.0, scale**2)] * (scale != 1)
    found.append(Cause("power", power / scale, error / scale, of_gaussian(of_clustering, power / scale)))
    if noise is not None:
        found.append(Cause("shot noise", noise / scale, 0.0, of_gaussian(1 - of_clustering, noise / scale)))
    return (*found, *_of_two_results(a, b, best, power))


def _of_correlations(first: Side, second: Side, rows: Matched, clustering: float, error: float) -> Iterator[Cause]:
    """ξ has no normalisation, and its mean shows no shot noise: only a result knows that, from its spectrum."""
    assert first.result is not None
    spectrum, *others = _spectra_of(first.result)  # the first of several fields stands for all
    power, noise = spectrum.normalised_mean[spectrum.ell == 0] / spectrum.power_scale, _shot_noise(spectrum)
    measured_k = spectrum.k[spectrum.ell == 0]

    # A shell of width Δ has its Gaussian variance from ∫ (P + N)² sinc²(kΔ/2) dk. Past the bins, P falls about as 1/k².
    width = np.median(rows.upper - rows.lower)
    k = np.linspace(0, 8 * np.pi / width, 1000)
    power = np.interp(k, measured_k, power) / np.maximum(k / measured_k[-1], 1) ** 2
    weights = np.sinc(k * width / (2 * np.pi)) ** 2

    def effect(of_power: float, of_noise: float) -> float:
        return float(weights @ (of_power * power + of_noise * noise) ** 2 / (weights @ (power + noise) ** 2))

    yield Cause("clustering", clustering, error, effect(clustering, 1))
    theirs = _spectra_of(second.result) if second.result and not others else []
    if len(theirs) == 1 and noise and (other := _shot_noise(theirs[0])):
        yield Cause("shot noise", other / noise, 0.0, effect(1, other / noise))


def _spectra_of(correlation: Covariance) -> list[Covariance]:
    """Each field's, from the same fit."""
    return [each if "power" in each.rows.statistic else each.details.power for each in correlation.of_each_field]


def _shot_noise(spectrum: Covariance) -> float:
    """Whatever the normalisation."""
    return float(spectrum.rows.shot_noise[0]) / spectrum.power_scale


@dataclass(frozen=True)
class SpectrumTest:
    """Of the two mean spectra against each other, in a level and a slope for each multipole."""

    chi_square: float
    freedom: int

    @property
    def chance(self) -> float:
        return float(chdtrc(self.freedom, self.chi_square))

    @property
    def differs(self) -> bool:
        return bool(self.chance < erfc(SIGNIFICANT / 2**0.5))

    def __str__(self) -> str:
        return f"a chi-square of {self.chi_square:.0f} for {self.freedom} degrees of freedom"


def lacks_its_window(side: Side) -> bool:
    """A result from boxes holds their own spectrum, which a mask's or a survey's window would change."""
    return bool(side.result and side.result.lacks_window)


def spectrum_test(
    first: Side, second: Side, rows: Matched, matrices: tuple[np.ndarray, np.ndarray], found: tuple[Cause, ...]
) -> SpectrumTest | None:
    """In one normalisation. None if a side has no spectrum, or one from boxes that its window has not convolved."""
    if not found or lacks_its_window(first) or lacks_its_window(second):
        return None
    a, b = _InRows(first, rows.from_first, matrices[0]), _InRows(second, rows.from_second, matrices[1])
    assert a.power is not None and b.power is not None
    scale = next((cause.ratio for cause in found if cause.name == "normalisation"), 1.0)
    matrix = a.matrix * (1 / a.averaged_over + 1 / b.averaged_over) + _BETWEEN_PROGRAMS**2 * np.outer(a.power, a.power)
    # Other galaxies differ smoothly, so the rough combinations of rows would only add noise.
    monopole = (rows.ell == rows.ell[0]) & (rows.spectrum == rows.spectrum[0])
    size = np.interp(rows.lower, rows.lower[monopole], np.abs(a.power[monopole]))
    blocks = [(rows.spectrum == name) & (rows.ell == ell) for name in set(rows.spectrum) for ell in set(rows.ell)]
    shapes = np.array([size * block * rows.lower**n for block in blocks for n in (0, 1)]).T
    root = np.linalg.cholesky(matrix)
    smooth = orth(np.linalg.solve(root, shapes))
    return SpectrumTest(float(np.sum((np.linalg.solve(root, b.power / scale - a.power) @ smooth) ** 2)), len(smooth.T))


def _normalisation(first: Side, second: Side, power: float, error: float, noise: float | None) -> float:
    """The factor by which the second's A alone makes its spectrum larger."""
    if first.power_scale and second.power_scale and first.normalisation and second.normalisation:
        scale = second.power_scale / first.power_scale
        # Under one name, A still follows each survey's own count.
        least = _SAME_NORMALISATION if first.normalisation != second.normalisation else _BEYOND_A_COUNT
        return scale if abs(np.log(scale)) > least else 1.0
    # Only A scales the clustering and the shot noise alike.
    alike = noise is not None and abs(power - noise) < min(SIGNIFICANT * error + _SLACK["power"], abs(power - 1))
    return noise if noise and alike and abs(np.log(noise)) > _BEYOND_A_COUNT else 1.0


def _of_two_results(a: _InRows, b: _InRows, best: np.ndarray, power: float) -> Iterator[Cause]:
    """Each term is taken relative to the Gaussian one, or to the power, so that no cause is counted twice."""
    first, second = a.side.result, b.side.result
    if first is None or second is None:
        return
    if first.volume and second.volume:
        yield Cause("volume", second.volume / first.volume, 0.0, first.volume / second.volume)
    gaussian = np.array([a.along(best, first.gaussian), b.along(best, second.gaussian)])
    whole = a.along(best, first.total) / gaussian[0]
    if all(each.responses and np.isfinite(each.responses.response).all() for each in (first, second)):
        (ours, our_error), (theirs, their_error) = (_response(each, best) for each in (a, b))
        beyond = np.array([a.along(best, first.super_sample), b.along(best, second.super_sample)]) / gaussian
        if ours * power:  # unclustered points have no response, and nothing has a ratio to that
            error = np.hypot(our_error * theirs / ours, their_error) / abs(ours * power)
            yield Cause("responses", theirs / ours / power, float(error), float(1 + np.diff(beyond)[0] / whole))
    within = 1 + np.array([a.along(best, first.connected), b.along(best, second.connected)]) / gaussian
    errors, random = [], np.random.default_rng(0)
    for each, result in ((a, first), (b, second)):
        errors.append(np.std([each.along(best, draw_of_connected(result.noise, random)) for _ in range(_DRAWS)]))
    error = np.linalg.norm(np.array(errors) / gaussian / within) * within[1] / within[0]
    yield Cause("connected term", float(within[1] / within[0]), float(error), float(1 + np.diff(within)[0] / whole))


def _response(each: _InRows, best: np.ndarray) -> tuple[float, float]:
    """That of the amplitude. The rows share their soft modes, so their errors are added as they are."""
    result = each.side.result
    assert result is not None
    scale = result.mean_to_matrix
    value, error = (averaged(scale * values, each.weights) for values in (result.response, result.response_error))
    return float(best @ value), float(np.abs(best) @ error)
