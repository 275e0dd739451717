"""The Gaussian term of the boxes' spectrum, in a window that mixes modes."""

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import ResultBin, make_bins
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.window.convolution import KEPT, MONOPOLE, WHITE, K, convolved, tail
from pcov.window.overlap_integral import OverlapIntegral
from pcov.window.shuffling.lost_variance import left_by_shuffling
from pcov.window.wick.ends import CLUSTERING, NOISE
from pcov.window.wick.power import PowerIntegral
from pcov.window.wick.spectra import SpectrumPart
from pcov.window.window import Window


def mixed_gaussian(findings: Findings, rows: ResultRows, window: Window, of_one_mode: np.ndarray) -> np.ndarray:
    """[row, row]. `of_one_mode` is Ω as measured, [bin, ℓ, ℓ']. Spectra are [multipole, k], on the grid `K`."""
    overlaps = window.overlaps
    assert overlaps is not None
    integral = OverlapIntegral(overlaps.s, rows.k_edges, rows.order.ells, window.box_volume)
    clustering = smooth_clustering(findings)
    box_noise = (findings.shot_noise or 0.0) * WHITE
    acting = convolved(clustering, overlaps)  # (G3)

    if overlaps.cross is None:
        # In a mask the shot noise is the boxes', with the clustering's window. Fine holes lower the clustering alone.
        whole = acting + box_noise / window.power_scale
        (xi,) = integral.transforms(whole)
        matrix = with_shared_window(integral, window, whole, xi)
    else:
        matrix = _with_own_noise(rows, window, acting)
    if window.shuffled:
        assert window.cone is not None and window.density is not None
        whole = acting + WHITE / window.density
        left = left_by_shuffling(matrix, window.cone, whole, rows.k_edges, rows.order.ells)
        matrix = left @ matrix @ left.T  # (G25)

    modelled = integral.of_one_mode(clustering + box_noise)
    rescaling = rows.order.within_bins(to_measured(of_one_mode, modelled))
    matrix = rescaling @ matrix @ rescaling.T  # (G10)
    return (matrix + matrix.T) / 2


def with_shared_window(integral: OverlapIntegral, window: Window, spectrum: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """[row, row], for a whole spectrum and its ξ, where the shot noise has the clustering's window."""
    assert window.overlaps is not None
    in_window = integral(xi, integral.on_steps(window.overlaps.clustering), xi)  # (G2)
    lattice = integral.of_lattice(spectrum, xi, window.alignment)  # (G6)
    return in_window + lattice


def _with_own_noise(rows: ResultRows, window: Window, clustering: np.ndarray) -> np.ndarray:
    """[row, row], for randoms, which give the shot noise its size and a window of its own."""
    parts = SpectrumPart(CLUSTERING, clustering), SpectrumPart(NOISE, white=1.0)
    return PowerIntegral.of_one_field(
        window, parts, rows.k_edges, rows.order.ells, window.box_volume
    ).gaussian()  # (G2)


def to_measured(measured: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """The rescaling of equation (G10), which turns the `modelled` Ω into the `measured` one. All are [bin, row, row].

    The measured fourth moments also see what three smooth multipoles leave out.
    """
    return matrix_power(measured, 0.5) @ matrix_power(modelled, -0.5)


def matrix_power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Of symmetric matrices [bin, row, row]. The result is symmetric too."""
    values, vectors = np.linalg.eigh(matrices)
    above_rounding = np.maximum(values, 1e-12 * values.max(axis=1, keepdims=True))
    scaled_vectors = vectors * above_rounding[:, None] ** exponent
    return scaled_vectors @ vectors.swapaxes(1, 2)


def smooth_bins(findings: Findings) -> list[ResultBin]:
    """One k_f wide, and thinner below k_f: enough to follow the boxes' spectrum."""
    setup = findings.plan.setup
    last_edge = setup.bins.hard[-1]
    below_fundamental = np.geomspace(0.01, 1, 12, endpoint=False)
    above_fundamental = np.linspace(1, last_edge, round(last_edge))
    k_edges = np.append(below_fundamental, above_fundamental) * setup.fundamental
    return make_bins(k_edges, setup.volume, setup, findings.shells, findings.plan.linear, on_lattice=False)


def smooth_clustering(findings: Findings) -> np.ndarray:
    """[multipole, k]: the boxes' smooth spectrum less its shot noise, with its own monopole's tail."""
    bins = smooth_bins(findings)
    noise = findings.shot_noise or 0.0
    k = np.array([each.k for each in bins])
    moments = np.array([each.smooth.power for each in bins]).T
    return on_the_grid(k, moments, noise, leading=moments[MONOPOLE] - noise)


def on_the_grid(k: np.ndarray, moments: np.ndarray, shot_noise: float, leading: np.ndarray) -> np.ndarray:
    """Equation (G11): [multipole, k] on the grid `K`, a spectrum less its shot noise.

    `moments` is [n, k], the means of μ^2n P. The tail is that of the monopole `leading`.
    """
    known = len(moments)
    multipoles = np.zeros((KEPT, len(k)))
    multipoles[:known] = RowOrder(MULTIPOLES[:known], 1).weights(known) @ moments
    multipoles[MONOPOLE] -= shot_noise
    level_past_the_ends = np.array([np.interp(K, k, each) for each in multipoles])
    towards_zero = np.minimum(K / k[0], 1)
    return level_past_the_ends * towards_zero * tail(k, leading)
