"""Pair counts from two catalogues' harmonics. They lack only what varies faster than the shells' spacing resolves.

A pair's s and μ depend on its two distances and the angle between them alone. So the harmonics give the weight of
the pairs at nodes in those three (X20), and each node is then placed as one pair would be.
"""

from typing import NamedTuple

import numpy as np
import scipy
from ducc0 import misc

from pcov.jit import compiled
from pcov.pairs.counts import MU_BINS, S_STEP
from pcov.pairs.harmonics import TAIL, ShellHarmonics, cubic_spline, sharpening
from pcov.parallel.group import Group

MARGIN = 16  # spacings past the reach, over which pairs fade out, since a sharp end would ring
_FINER = 4  # than the spacing, is the plane on which nodes are placed
_FLAT = 0.7  # of Nyquist's wavenumber, up to which the filter is 1
_BLOCK = 128  # shells at a time
# The filter blurs the edge at which a survey's pairs run out. Their density is near it if it is under this share of
# that so many spacings closer, or under the last share of its peak.
_FALL, _CLOSER, _FAINT = 1 / 3, 3, 1e-3


class _Peak(NamedTuple):
    """Pairs that are taken out before the filter: their separations about the line of sight, and their weights."""

    along: np.ndarray
    across: np.ndarray
    weights: np.ndarray


_NO_PEAK = _Peak(*np.zeros((3, 0)))


def band_limited(
    first: ShellHarmonics, second: ShellHarmonics | None, reach: float, group: Group, close: np.ndarray | None = None
) -> np.ndarray:
    """[s, |μ|], as `on_the_sky` gives it. Lengths within this module are in spacings.

    Two catalogues may share points, at one place or moved by reconstruction. That makes a peak, which would ring. It is
    left out if their `close` pairs are given, and then the result holds only beyond those.
    """
    spacing = first.grid.spacing
    widest = reach / spacing + MARGIN
    plane = np.zeros((int(widest * _FINER) + 4,) * 2)
    blocks = -(-len(first.shells) // _BLOCK)
    for block in np.array_split(first.shells, blocks):
        _add_block(first, range(block[0], block[-1] + 1), second or first, widest, group, plane)
    peak = _NO_PEAK if close is None else _peak_of(close, spacing)
    if second is None:
        peak = _Peak(np.zeros(1), np.zeros(1), np.array([first.self_pairs]))
    density = _filtered(group.sum(plane), peak, widest)
    return _in_bins(density, np.arange(round(reach / S_STEP) + 1) * S_STEP / spacing, widest)


def resolved_bins(counts: np.ndarray, spacing: float) -> np.ndarray:
    """[s, |μ|]: whether each of the randoms' band-limited counts lies well before that edge."""
    along, across, volumes = _geometry(len(counts))
    density, step = counts / volumes, _CLOSER * spacing / S_STEP

    def at(along: np.ndarray, across: np.ndarray) -> np.ndarray:
        separation = np.hypot(along, across).clip(1e-9)
        return density[separation.astype(int), (along / separation * MU_BINS).astype(int).clip(max=MU_BINS - 1)]

    closer = np.maximum(at((along - step).clip(0), across), at(along, (across - step).clip(0)))
    return np.logical_and.accumulate(density > np.maximum(_FALL * closer, _FAINT * density.max()))


def _geometry(bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[s, |μ|], in steps of s: each bin's middle along and across the line of sight, and its relative volume."""
    s, mu = np.arange(bins)[:, None] + 0.5, (np.arange(MU_BINS) + 0.5) / MU_BINS
    return s * mu, s * np.sqrt(1 - mu**2), np.diff(np.arange(bins + 1) ** 3)[:, None] * np.ones(MU_BINS)


def _peak_of(close: np.ndarray, spacing: float) -> _Peak:
    """What the close pairs have above the trend of their outer half, over which it fades out."""
    along, across, volumes = _geometry(len(close))
    fading = (2 * np.hypot(along, across) / len(close) - 1).clip(0)

    # A survey's edges take pairs away in proportion to each component of the separation.
    trends = np.stack([volumes, volumes * along, volumes * across], axis=-1)
    trend = trends @ np.linalg.lstsq(trends[fading > 0], close[fading > 0], rcond=None)[0]
    excess = (close - trend) * np.cos(np.pi / 2 * fading) ** 2
    return _Peak(along.ravel() * S_STEP / spacing, across.ravel() * S_STEP / spacing, excess.ravel())


def _add_block(
    first: ShellHarmonics, own: range, second: ShellHarmonics, widest: float, group: Group, plane: np.ndarray
) -> None:
    """Place the pairs that have their first point on these shells."""
    band = int(widest) + 1
    others = range(max(own.start - band, second.shells.start), min(own.stop + band, second.shells.stop))
    if not others:
        return
    ell_max = first.grid.ell_max(min(own[-1], others[-1]))
    ells = np.arange(group.rank, ell_max + 1, group.size)
    spectra = _cross_spectra(first, own, second, others, ells)

    # Gauss's nodes over the whole sphere, of which only those within the reach are needed.
    nodes, nearest = ell_max + 4 * TAIL, max(min(own.start, others.start) - TAIL, widest / 2)
    angles = misc.GL_thetas(nodes)
    cosines = np.cos(angles[angles <= 2 * np.arcsin(widest / (2 * nearest))])
    weights = first.grid.copies * misc.GL_weights(nodes, 1)[: len(cosines), None]
    legendre = (weights * np.polynomial.legendre.legvander(cosines, ell_max)[:, ells]).astype(np.float32)
    at_nodes = np.tensordot(legendre, spectra, 1)  # (X20)

    sharpened = _radial_sharpening(len(own)) @ at_nodes @ _radial_sharpening(len(others)).T
    _place(sharpened, cosines, own.start - TAIL, others.start - TAIL, widest, plane)


def _cross_spectra(
    first: ShellHarmonics, own: range, second: ShellHarmonics, others: range, ells: np.ndarray
) -> np.ndarray:
    """[ℓ, own shell, other shell]: Σ_m a_ℓm a'*_ℓm."""
    left, right = (
        each.coefficients[shells.start - each.shells.start : shells.stop - each.shells.start].view(np.float32)
        for each, shells in ((first, own), (second, others))
    )
    left_ends, right_ends = (np.array([first.grid.ell_max(shell) for shell in shells]) for shells in (own, others))
    starts = 2 * first.grid.starts(ells.max(initial=0))
    spectra = np.zeros((len(ells), len(own), len(others)), np.float32)
    for spectrum, ell in zip(spectra, ells, strict=True):
        orders = slice(starts[ell], starts[ell + 1])
        a, b = np.argmax(left_ends >= ell), np.argmax(right_ends >= ell)  # nearer shells lack this ℓ
        spectrum[a:, b:] = left[a:, orders] @ right[b:, orders].T
    return spectra


def _radial_sharpening(shells: int) -> np.ndarray:
    """[shell, with a tail at each end; shell]"""
    kernel = np.fft.irfft(sharpening(np.fft.rfftfreq(length := shells + 2 * TAIL)), length)
    return scipy.linalg.circulant(kernel)[:, TAIL:-TAIL].astype(np.float32)


@compiled
def _place(
    weights: np.ndarray, cosines: np.ndarray, first_own: int, first_other: int, widest: float, plane: np.ndarray
) -> None:
    """Add each node to the plane [along, across] the line of sight to its midpoint, which is mirrored in its axes."""
    for node in range(len(cosines)):
        for a in range(weights.shape[1]):
            for b in range(weights.shape[2]):
                r1, r2 = float(first_own + a), float(first_other + b)
                squared = r1 * r1 + r2 * r2 - 2 * r1 * r2 * cosines[node]
                if squared >= widest * widest:
                    continue
                along_squared = (r2 * r2 - r1 * r1) ** 2 / (2 * r1 * r1 + 2 * r2 * r2 - squared + 1e-30)
                along, across = _FINER * np.sqrt(along_squared), _FINER * np.sqrt(max(squared - along_squared, 0.0))
                row, column = int(along), int(across)
                in_row = cubic_spline(across - column)
                for i, share in enumerate(cubic_spline(along - row)):
                    for j in range(4):
                        plane[abs(row - 1 + i), abs(column - 1 + j)] += weights[node, a, b] * share * in_row[j]


def _fading(separation: np.ndarray, widest: float) -> np.ndarray:
    return scipy.special.ndtr((widest - MARGIN / 2 - separation) / (MARGIN / 8))


def _filtered(plane: np.ndarray, peak: _Peak, widest: float) -> np.ndarray:
    """(X22): the pairs in a unit volume of separation, on the plane, with nothing left of the nodes' lattice."""
    lengths = np.arange(len(plane)) / _FINER
    roots, weights = scipy.special.roots_legendre(int(2.5 * widest))
    k, dk = np.pi * (roots + 1) / 2, np.pi * weights / 2

    def waves_at(along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.cos(np.outer(along, k)), scipy.special.j0(np.outer(across, k))

    along, across = waves_at(lengths, lengths)

    # With these the plane's splines interpolate each wave.
    from_along, from_across = (scipy.ndimage.spline_filter1d(waves, axis=0) for waves in (along, across))
    faded = plane * _fading(np.hypot(lengths[:, None], lengths), widest)
    peak_along, peak_across = waves_at(peak.along, peak.across)
    power = from_along.T @ faded @ from_across - (peak.weights * peak_along.T) @ peak_across

    past_flat = (np.hypot(k[:, None], k) / np.pi - _FLAT) / (1 - _FLAT)
    kept = np.cos(np.pi / 2 * past_flat.clip(0, 1)) ** 2
    return (along * dk / np.pi) @ (kept * power) @ (across * k * dk / (2 * np.pi)).T


def _in_bins(density: np.ndarray, edges: np.ndarray, widest: float) -> np.ndarray:
    """Near μ = 1 a bin is wide across the line of sight, so the density is integrated in the angle from it."""
    centres, angles = (edges[1:] + edges[:-1]) / 2, np.linspace(0, np.pi / 2, int(_FINER * widest))
    points = _FINER * np.array([np.outer(np.cos(angles), centres), np.outer(np.sin(angles), centres)])
    on_arcs = scipy.ndimage.map_coordinates(density, points, mode="mirror") / _fading(centres, widest)
    within = scipy.interpolate.make_interp_spline(angles, on_arcs * np.sin(angles)[:, None], 5).antiderivative()
    in_mu_bins = -np.diff(within(np.arccos(np.linspace(0, 1, MU_BINS + 1))), axis=0)
    return 4 * np.pi / 3 * np.diff(edges**3)[:, None] * in_mu_bins.T
