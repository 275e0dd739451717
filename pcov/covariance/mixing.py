"""The Gaussian term in a window that mixes modes: 2 ∫ d³s Σ_XY Q_XY(s) ξ_Xa(s) ξ_Ya'(s).

X and Y run over clustering and shot noise, and ξ_Xa is the transform of row a's weight times that part of the spectrum.
A spectrum here is [multipole, k] on the grid `_K`, and an *order* counts the even ℓ of a product of two multipoles.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import spherical_jn

from pcov.covariance.result_bins import make_bins
from pcov.covariance.result_rows import ResultRows
from pcov.direction import MULTIPOLES
from pcov.errors import SettingsError
from pcov.inference.findings import Findings
from pcov.spectra.rows import Rows
from pcov.survey.separations import MEAN_SQUARE_OF_LEGENDRE, ORDERS
from pcov.survey.window import Overlaps, Window

_K = np.geomspace(1e-6, 1e3, 4096)  # h/Mpc
_SMALL_HOLE = 15.0  # Mpc/h: well below 1/Δk for any usual bins
_I_TO_THE_ELL = (-1.0) ** np.arange(ORDERS)
_MONOPOLE, _KEPT = 0, len(MULTIPOLES)
_WHITE = np.eye(_KEPT, 1) * np.ones(len(_K))  # a shot noise of 1
_FADED = 600.0  # Δk s: a bin has only 0.1% of its variance from beyond
_STEP_IN_PHASE, _FEWEST_STEPS = 2.0, 300  # of s: under half of the shortest wave of ξ, and fine enough for the window
_FEWEST_NODES, _PHASE_PER_NODE = 4, 1.5  # across a bin
_MOST_SAMPLES = 4e7  # of the rows' ξ(s); with their orders and parts these take 3 GB
_SLOPE_BASE, _STEEPEST, _TAIL_LENGTH = 1.5, -2, 30  # past the last measured k; the first and last are factors in k


def separations(overlaps: Overlaps, k_edges: np.ndarray, multipoles: int) -> np.ndarray:
    """The even steps of s over which the term is summed."""
    step = min(_STEP_IN_PHASE / k_edges[-1], overlaps.s[-1] / _FEWEST_STEPS)
    last = min(overlaps.s[-1], _FADED / np.diff(k_edges).min())
    if last / step * (len(k_edges) - 1) * multipoles > _MOST_SAMPLES:
        raise SettingsError(
            f"covariance.k_edges has {len(k_edges) - 1:,} bins, as thin as {np.diff(k_edges).min():.2g} h/Mpc: too "
            f"many to mix in a window {overlaps.s[-1]:,.0f} Mpc/h across. Widen them, or check the window's size"
        )
    return np.arange(step, last, step)


class _BinNodes(NamedTuple):
    """Gauss-Legendre nodes across a bin, enough for j_ℓ(ks) at each s that matters to it."""

    k: np.ndarray
    shares: np.ndarray  # of the bin's modes
    s: np.ndarray

    @classmethod
    def of(cls, lower: float, upper: float, s: np.ndarray) -> "_BinNodes":
        near = s[(upper - lower) * s < _FADED]
        nodes, weights = legendre.leggauss(_FEWEST_NODES + int((upper - lower) * near[-1] / _PHASE_PER_NODE))
        k = lower + (upper - lower) * (nodes + 1) / 2
        return cls(k, weights * k**2 / (weights @ k**2), near)

    def weighted(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, order, node]: the Legendre coefficients of (2ℓ + 1) L_ℓ(μ) P(k, μ)."""
        return _times_legendre(ells) @ np.array([np.interp(self.k, _K, multipole) for multipole in spectrum])

    def waves(self) -> np.ndarray:
        """[order, node, s]: i^ℓ j_ℓ(ks), times the node's share."""
        bessel = np.array([spherical_jn(2 * order, np.outer(self.k, self.s)) for order in range(ORDERS)])
        return _I_TO_THE_ELL[:, None, None] * bessel * self.shares[:, None]

    def of_one_mode(self, spectrum: np.ndarray, ells: tuple[int, ...]) -> np.ndarray:
        """[ℓ, ℓ']: equation (G1) for this spectrum and N = 1."""
        weighted = self.weighted(spectrum, ells)
        return 2 * np.einsum("aok,bok,o,k->ab", weighted, weighted, MEAN_SQUARE_OF_LEGENDRE, self.shares)


def mixed_gaussian(findings: Findings, rows: ResultRows, window: Window, of_one_mode: np.ndarray) -> np.ndarray:
    """Equation (G2). `of_one_mode` is [bin, ℓ, ℓ']: the measured term without the window, for N = 1."""
    overlaps, ells = window.overlaps, rows.order.ells
    assert overlaps is not None
    clustering, box_noise = _clustering(findings), (findings.shot_noise or 0.0) * _WHITE
    s = separations(overlaps, rows.k_edges, len(ells))
    bins = [_BinNodes.of(lower, upper, s) for lower, upper in pairwise(rows.k_edges)]
    integral = partial(_overlap_integral, overlaps, s)
    if overlaps.cross is None or overlaps.noise is None:
        # The shot noise is the boxes', and shares the clustering's window. Fine holes lower the clustering alone.
        (xi,) = _transforms(bins, ells, len(s), _convolved(clustering, overlaps) + box_noise / window.power_scale)
        matrix = integral(xi, overlaps.clustering, xi)
    else:
        xi_clustering, xi_noise = _transforms(bins, ells, len(s), _convolved(clustering, overlaps), _WHITE)
        matrix = integral(xi_clustering, overlaps.clustering, xi_clustering)
        matrix += 2 * integral(xi_clustering, overlaps.cross, xi_noise)
        matrix += integral(xi_noise, overlaps.noise, xi_noise)
    # The measured |δ̃|⁴ also sees what three smooth multipoles leave out.
    modelled = np.array([each.of_one_mode(clustering + box_noise, ells) for each in bins])
    to_measured = rows.order.within_bins(_matrix_power(of_one_mode, 0.5) @ _matrix_power(modelled, -0.5))
    matrix = to_measured @ matrix @ to_measured.T
    return (matrix + matrix.T) / 2


def _transforms(bins: list[_BinNodes], ells: tuple[int, ...], steps: int, *spectra: np.ndarray) -> np.ndarray:
    """ξ_Xa(s) as [spectrum, row, s, order]."""
    xi = np.zeros((len(spectra), len(ells), len(bins), steps, ORDERS))
    for index, nodes in enumerate(bins):
        weighted = np.array([nodes.weighted(each, ells) for each in spectra])
        xi[:, :, index, : len(nodes.s)] = np.einsum("xlok,oks->xlso", weighted, nodes.waves())
    return xi.reshape(len(spectra), -1, steps, ORDERS)


def _overlap_integral(
    overlaps: Overlaps, s: np.ndarray, first: np.ndarray, overlap: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """2 ∫ d³s ξ_a Q ξ_a'."""
    shell_volume = 4 * np.pi * s**2 * s[0]
    kernel = 2 * overlaps.at(s, overlap) * shell_volume[:, None, None]
    weighted = (first.swapaxes(0, 1) @ kernel).swapaxes(0, 1)
    return weighted.reshape(len(first), -1) @ second.reshape(len(second), -1).T


def _matrix_power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    above_rounding = np.maximum(values, 1e-12 * values.max(axis=1, keepdims=True))
    return vectors * above_rounding[:, None] ** exponent @ vectors.swapaxes(1, 2)


def _times_legendre(ells: tuple[int, ...]) -> np.ndarray:
    """[ℓ, order, multipole]: the Legendre coefficients of (2ℓ + 1) L_ℓ times each multipole's L."""
    products = np.zeros((len(ells), ORDERS, _KEPT))
    for row, column in np.ndindex(len(ells), _KEPT):
        weight = (2 * ells[row] + 1) * legendre.Legendre.basis(ells[row])
        even_terms = (weight * legendre.Legendre.basis(MULTIPOLES[column])).coef[::2]
        products[row, : len(even_terms), column] = even_terms
    return products


def _clustering(findings: Findings) -> np.ndarray:
    """The boxes' spectrum less its shot noise."""
    setup, last_edge = findings.plan.setup, findings.plan.setup.bins.hard[-1]
    edges = np.append(np.geomspace(0.01, 1, 12, endpoint=False), np.linspace(1, last_edge, round(last_edge)))
    bins = make_bins(
        edges * setup.fundamental, setup.volume, setup, findings.shells, findings.plan.linear, on_lattice=False
    )
    k, moments = np.array([each.k for each in bins]), np.array([each.smooth.power for each in bins]).T
    power, known = np.zeros((_KEPT, len(k))), len(moments)
    power[:known] = Rows(MULTIPOLES[:known], 1).weights(known) @ moments
    power[_MONOPOLE] -= findings.shot_noise or 0.0
    towards_zero = np.minimum(_K / k[0], 1)
    return np.array([np.interp(_K, k, each) for each in power]) * towards_zero * _tail(k, power[_MONOPOLE])


def _tail(k: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Past the last measured k, the last slope, fading far out. The window draws only a few percent from there."""
    earlier, last = np.interp(k[-1] / _SLOPE_BASE, k, power), power[-1]
    slope = np.log(last / earlier) / np.log(_SLOPE_BASE) if min(earlier, last) > 0 else _STEEPEST
    beyond = np.maximum(_K / k[-1], 1)
    return beyond ** np.clip(slope, _STEEPEST, 0) * np.exp(-(((beyond - 1) / _TAIL_LENGTH) ** 2))


def _convolved(spectrum: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """Equation (G3): the spectrum that acts in the Gaussian term, through Hankel transforms of its change alone.

    On average a survey measures ξ(r) times its overlap at r: pairs across an edge are lost. The covariance also needs a
    second point, a long way off, to lie inside, and from an outer edge half of those do not. So only half of that loss
    counts. Around a small hole they all do, and so does all of its loss.
    """
    r = 1 / _K[::-1]
    correlation = _hankel(spectrum, _K, r)
    kept = (_pairs_kept(r, overlaps) + _pairs_kept_without_edges(r, overlaps)) / 2
    return spectrum + _hankel(np.einsum("rab,br->ar", kept, correlation) - correlation, r, _K)


def _pairs_kept(r: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """[r, ℓ, ℓ']: from the multipoles of ξ to those of ξ times the overlap."""
    widest = overlaps.s[-1]
    overlap = overlaps.at(np.minimum(r, widest), overlaps.smoothing[:, :_KEPT, :_KEPT]) * (r < widest)[:, None, None]
    return overlap / MEAN_SQUARE_OF_LEGENDRE[:_KEPT, None]


def _pairs_kept_without_edges(r: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """The same for small holes alone. Just beyond their size, all of the overlap's slope is the edges'."""
    isotropic = overlaps.smoothing[:, _MONOPOLE, _MONOPOLE]
    overlap, within_holes = partial(np.interp, xp=overlaps.s, fp=isotropic, right=0), np.minimum(r, _SMALL_HOLE)
    lost_per_length = (overlap(_SMALL_HOLE) - overlap(2 * _SMALL_HOLE)) / _SMALL_HOLE
    kept = np.minimum(overlap(within_holes) + lost_per_length * within_holes, isotropic.max())
    return kept[:, None, None] * np.eye(_KEPT)


def _hankel(multipoles: np.ndarray, at: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Between P_ℓ(k) and ξ_ℓ(r) either way, up to factors of 2π that cancel there and back."""
    spacing = np.log(_K[1] / _K[0])
    transforms = [fft.fht(each * at**1.5, spacing, ell + 0.5) for ell, each in zip(MULTIPOLES, multipoles, strict=True)]
    return _I_TO_THE_ELL[:_KEPT, None] * np.array(transforms) / to**1.5
