"""The Gaussian term in a window that mixes modes: 2 ∫ d³s Σ_XY Q_XY(s) ξ_Xa(s) ξ_Ya'(s).

X and Y run over clustering and shot noise, and ξ_Xa is the transform of row a's weight times that part of the spectrum.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import spherical_jn

from pcov.covariance.result_bins import make_bins
from pcov.covariance.result_rows import ResultRows
from pcov.errors import SettingsError
from pcov.inference.findings import Findings
from pcov.spectra.rows import Rows
from pcov.survey.separations import ORDERS
from pcov.survey.window import Overlaps, Window

_K = np.geomspace(1e-6, 1e3, 4096)  # h/Mpc, for the convolution
_SMALL_HOLE = 15.0  # Mpc/h: well below 1/Δk for any usual bins
_SIGNS = (-1.0) ** np.arange(ORDERS)  # i^ℓ
_MULTIPOLES = Rows((0, 2, 4), 1)
_FADED = 600.0  # Δk s: a bin has only 0.1% of its variance from beyond
_MOST_SAMPLES = 4e7  # of the rows' ξ(s); with their orders and parts these take 3 GB


def separations(overlaps: Overlaps, k_edges: np.ndarray, multipoles: int) -> np.ndarray:
    """The even steps of s over which the term is summed."""
    step = min(2 / k_edges[-1], overlaps.s[-1] / 300)
    last = min(overlaps.s[-1], _FADED / np.diff(k_edges).min())
    if last / step * (len(k_edges) - 1) * multipoles > _MOST_SAMPLES:
        raise SettingsError(
            f"covariance.k_edges has {len(k_edges) - 1:,} bins, as thin as {np.diff(k_edges).min():.2g} h/Mpc: too "
            f"many to mix in a window {overlaps.s[-1]:,.0f} Mpc/h across. Widen them, or check the window's size"
        )
    return np.arange(step, last, step)


def mixed_gaussian(findings: Findings, layout: ResultRows, window: Window, unmixed: np.ndarray) -> np.ndarray:
    """`unmixed` is [bin, ℓ, ℓ']: the term without the window, for one mode."""
    overlaps, noise, clustering = window.overlaps, findings.shot_noise or 0.0, _clustering(findings)
    assert overlaps is not None
    in_survey, white = _convolved(clustering, overlaps), np.eye(3, 1)
    if overlaps.noise is None:
        in_survey = in_survey + noise / window.power_scale * white  # fine holes lower the clustering alone
    s = separations(overlaps, layout.k_edges, len(layout.rows.ells))
    step = s[0]
    weights = _times_legendre(layout.rows.ells)
    parts, modelled = [], []
    for lo, hi in pairwise(layout.k_edges):
        near = s[(hi - lo) * s < _FADED]
        nodes, shares = legendre.leggauss(4 + int((hi - lo) * near[-1] / 1.5))
        k = lo + (hi - lo) * (nodes + 1) / 2
        shares *= k**2 / (shares @ k**2)
        waves = np.array([spherical_jn(2 * n, np.outer(k, near)) for n in range(ORDERS)]) * _SIGNS[:, None, None]
        spectra = (weights @ each for each in (_at(k, in_survey), white * np.ones(len(k))))
        faded = ((0, 0), (0, len(s) - len(near)), (0, 0))
        parts.append([np.pad(np.einsum("lLk,Lks->lsL", each * shares, waves), faded) for each in spectra])
        plain = weights @ (_at(k, clustering) + noise * white)
        modelled.append(np.einsum("aLk,bLk,L,k->ab", plain, plain, 2 / (4 * np.arange(ORDERS) + 1), shares))
    # [row, s, ℓ]
    of_clustering, of_noise = np.transpose(parts, (1, 2, 0, 3, 4)).reshape(2, len(layout.rows), len(s), ORDERS)

    def integral(first: np.ndarray, overlap: np.ndarray, second: np.ndarray) -> np.ndarray:
        kernel = overlaps.at(s, overlap) * (8 * np.pi * s**2 * step)[:, None, None]
        weighted = (first.swapaxes(0, 1) @ kernel).swapaxes(0, 1)
        return weighted.reshape(len(first), -1) @ second.reshape(len(second), -1).T

    matrix = integral(of_clustering, overlaps.clustering, of_clustering)
    if overlaps.cross is not None and overlaps.noise is not None:
        matrix += 2 * integral(of_clustering, overlaps.cross, of_noise) + integral(of_noise, overlaps.noise, of_noise)
    # The measured |δ̃|⁴ also sees what three smooth multipoles leave out.
    scale = layout.rows.within_bins(_power(unmixed, 0.5) @ _power(np.array(modelled), -0.5))
    matrix = scale @ matrix @ scale.T
    return (matrix + matrix.T) / 2


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, 1e-12 * values[:, -1:])[:, None] ** exponent @ vectors.swapaxes(1, 2)


def _times_legendre(ells: tuple[int, ...]) -> np.ndarray:
    """[ℓ, order, multipole]: the Legendre coefficients of (2ℓ + 1) L_ℓ times each multipole's L."""
    products = np.zeros((len(ells), ORDERS, 3))
    for index, multipole in np.ndindex(len(ells), 3):
        series = legendre.legmul([0] * ells[index] + [2 * ells[index] + 1], [0] * 2 * multipole + [1])[::2]
        products[index, : len(series), multipole] = series
    return products


def _at(k: np.ndarray, multipoles: np.ndarray) -> np.ndarray:
    return np.array([np.interp(k, _K, each) for each in multipoles])


def _clustering(findings: Findings) -> np.ndarray:
    """[multipole, k]: the boxes' spectrum less its shot noise."""
    setup, top = findings.plan.setup, findings.plan.setup.bins.hard[-1]
    edges = np.append(np.geomspace(0.01, 1, 12, endpoint=False), np.linspace(1, top, round(top)))
    bins = make_bins(
        edges * setup.fundamental, setup.volume, setup, findings.shells, findings.plan.linear, on_lattice=False
    )
    moments, k = np.array([each.smooth.first for each in bins]), np.array([each.k for each in bins])
    power = np.zeros((3, len(k)))
    power[: moments.shape[1]] = _MULTIPOLES.weights(3)[: moments.shape[1], : moments.shape[1]] @ moments.T
    power[0] -= findings.shot_noise or 0.0
    return np.array([np.interp(_K, k, each) for each in power]) * np.minimum(_K / k[0], 1) * _tail(k, power[0])


def _tail(k: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Past the last measured k, the last slope, fading far out. The window draws only a few percent from there."""
    earlier, beyond = np.interp(k[-1] / 1.5, k, power), np.maximum(_K / k[-1], 1)
    slope = np.clip(np.log(power[-1] / earlier) / np.log(1.5), -2, 0) if min(earlier, power[-1]) > 0 else -2
    return beyond**slope * np.exp(-(((beyond - 1) / 30) ** 2))


def _convolved(multipoles: np.ndarray, overlaps: Overlaps) -> np.ndarray:
    """The spectrum that acts in the Gaussian term, through Hankel transforms of its change alone.

    On average a survey measures ξ(r) times its overlap at r: pairs across an edge are lost. The covariance also needs a
    second point, a long way off, to lie inside, and from an outer edge half of those do not. So only half of that loss
    counts. Around a small hole they all do, and so does all of its loss.
    """
    spacing, s = np.log(_K[1] / _K[0]), 1 / _K[::-1]

    def transform(values: np.ndarray, at: np.ndarray, to: np.ndarray) -> np.ndarray:
        each = (
            sign * fft.fht(row * at**1.5, spacing, 2 * n + 0.5)
            for n, (sign, row) in enumerate(zip(_SIGNS, values, strict=False))
        )
        return np.array(list(each)) / to**1.5

    correlation = transform(multipoles, _K, s)
    window = overlaps.at(np.minimum(s, overlaps.s[-1]), overlaps.smoothing[:, :3, :3])
    window = window * np.array([1, 5, 9])[:, None] * (s < overlaps.s[-1])[:, None, None]
    near = np.minimum(s, _SMALL_HOLE)
    overlap = partial(np.interp, xp=overlaps.s, fp=overlaps.smoothing[:, 0, 0], right=0)
    by_edges = near / _SMALL_HOLE * (overlap(_SMALL_HOLE) - overlap(2 * _SMALL_HOLE))
    without_edges = np.minimum(overlap(near) + by_edges, overlaps.smoothing[:, 0, 0].max())
    window = (window + without_edges[:, None, None] * np.eye(3)) / 2
    return multipoles + transform(np.einsum("sab,bs->as", window, correlation) - correlation, s, _K)
