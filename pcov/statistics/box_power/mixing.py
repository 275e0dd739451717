"""The Gaussian term of the boxes' spectrum, in a window that mixes modes."""

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.spectra.row_order import RowOrder
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.result_bins import ResultBin, make_bins
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.window.convolution import KEPT, MONOPOLE, WHITE, K, convolved, tail
from pcov.window.overlap_integral import OverlapIntegral, Parts
from pcov.window.window import Window


def mixed_gaussian(findings: Findings, rows: ResultRows, window: Window, of_one_mode: np.ndarray) -> np.ndarray:
    """`of_one_mode` is [bin, ℓ, ℓ']: the measured term without the window, for N = 1."""
    overlaps = window.overlaps
    assert overlaps is not None
    clustering, box_noise = _clustering(findings), (findings.shot_noise or 0.0) * WHITE
    integral = OverlapIntegral(overlaps, rows.k_edges, rows.order.ells, window.box_volume)
    acting = convolved(clustering, overlaps)
    if overlaps.cross is None:
        # The shot noise is the boxes', and shares the clustering's window. Fine holes lower the clustering alone.
        (xi,) = integral.transforms(whole := acting + box_noise / window.power_scale)
        matrix = with_shared_window(integral, window, whole, xi)
    else:
        parts = Parts(*integral.transforms(acting, WHITE))
        matrix = integral.of_both_parts(parts, overlaps, parts)
        noise = (window.shot_noise or 0.0) / window.power_scale
        whole, xi = acting + noise * WHITE, parts.clustering + noise * parts.noise
        matrix += integral.of_lattice(whole, xi, window.alignment)
    # The measured |δ̃|⁴ also sees what three smooth multipoles leave out.
    modelled = integral.of_one_mode(clustering + box_noise)
    to_measured = rows.order.within_bins(matrix_power(of_one_mode, 0.5) @ matrix_power(modelled, -0.5))
    matrix = to_measured @ matrix @ to_measured.T
    return (matrix + matrix.T) / 2


def with_shared_window(integral: OverlapIntegral, window: Window, spectrum: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """For a whole spectrum and its ξ, where the shot noise has the clustering's window."""
    assert window.overlaps is not None
    matrix = integral(xi, integral.on_steps(window.overlaps.clustering), xi)
    return matrix + integral.of_lattice(spectrum, xi, window.alignment)


def matrix_power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    above_rounding = np.maximum(values, 1e-12 * values.max(axis=1, keepdims=True))
    return vectors * above_rounding[:, None] ** exponent @ vectors.swapaxes(1, 2)


def smooth_bins(findings: Findings) -> list[ResultBin]:
    """One k_f wide, and thinner below k_f: enough to follow the boxes' spectrum."""
    setup, last_edge = findings.plan.setup, findings.plan.setup.bins.hard[-1]
    edges = np.append(np.geomspace(0.01, 1, 12, endpoint=False), np.linspace(1, last_edge, round(last_edge)))
    return make_bins(
        edges * setup.fundamental, setup.volume, setup, findings.shells, findings.plan.linear, on_lattice=False
    )


def _clustering(findings: Findings) -> np.ndarray:
    bins, noise = smooth_bins(findings), findings.shot_noise or 0.0
    k, moments = np.array([each.k for each in bins]), np.array([each.smooth.power for each in bins]).T
    return on_the_grid(k, moments, noise, moments[MONOPOLE] - noise)


def on_the_grid(k: np.ndarray, moments: np.ndarray, shot_noise: float, leading: np.ndarray) -> np.ndarray:
    """A spectrum less its shot noise, from its means of μ^2n P as [n, k]. It has the tail of the monopole `leading`."""
    power, known = np.zeros((KEPT, len(k))), len(moments)
    power[:known] = RowOrder(MULTIPOLES[:known], 1).weights(known) @ moments
    power[MONOPOLE] -= shot_noise
    towards_zero = np.minimum(K / k[0], 1)
    return np.array([np.interp(K, k, each) for each in power]) * towards_zero * tail(k, leading)
