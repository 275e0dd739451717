"""RR(s, μ) of W₁₁ alone. A model needs its multipoles more precisely than the covariance needs any window's.

The pairs are binned as they are found, and never listed, so that ten times as many can be afforded.
"""

import numpy as np

from pcov.jit import compiled
from pcov.window.neighbours import BEYOND, in_columns
from pcov.window.separations import even_legendre

_MU_BINS = 400  # in |μ|. Taking L₈ at their middles errs by 2e-4 of Q₀


def legendre_sums(positions: np.ndarray, weights: np.ndarray, edges: np.ndarray, group_size: int) -> np.ndarray:
    """[bin, L]: Σ ΔI ΔI' 𝓛_L of equation (W8), over the pairs within each group. The `edges` are evenly spaced.

    `weights` are [point, (ΔI, ΔI')]. A pair has the mean of its two orders.
    """
    key, order, offsets = in_columns(positions, edges[-1], group_size)
    centre = positions[:group_size].mean(axis=0)
    # Single precision is enough for separations, once they are taken from within the survey.
    x, y, z = ((each - middle).astype(np.float32)[order] for each, middle in zip(positions.T, centre, strict=True))
    weights = weights.astype(np.float32).take(order, 0)
    counts = np.zeros((len(edges) - 1, _MU_BINS))
    _count(key, offsets, x, y, z, weights, centre, edges.astype(np.float32), counts.ravel())
    mu = (np.arange(_MU_BINS) + 0.5) / _MU_BINS
    return counts @ even_legendre(mu).T / 2  # the mean of the two ends


@compiled(reorder=True)
def _count(
    key: np.ndarray,
    offsets: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    centre: np.ndarray,
    edges: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add each pair to the flat `counts`[s, μ] twice, with the line of sight at either end."""
    partners, at_first, at_second = np.empty((3, len(key)), np.uint32)
    squares, alongs = np.empty((2, len(key)), np.float32)
    starts, ends = np.zeros((2, len(offsets)), np.int64)
    nearest, widest = edges[0] * edges[0], edges[-1] * edges[-1]
    for i in range(len(key)):
        xi, yi, zi = x[i], y[i], z[i]
        found = np.uint64(0)
        starts[0] = i + 1
        for column in range(len(offsets)):
            middle = key[i] + offsets[column]
            starts[column] = _first_above(key, starts[column], middle - BEYOND)
            ends[column] = _first_above(key, ends[column], middle + BEYOND)
            for j in range(np.uint64(starts[column]), np.uint64(ends[column])):
                dx, dy, dz = x[j] - xi, y[j] - yi, z[j] - zi
                squared = dx * dx + dy * dy + dz * dz
                # Written before it is judged, which spares a branch that cannot be predicted.
                partners[found], squares[found] = j, squared
                found += np.uint64((nearest <= squared) & (squared < widest))

        rx, ry, rz = np.float32(xi + centre[0]), np.float32(yi + centre[1]), np.float32(zi + centre[2])
        for pair in range(found):
            j = partners[pair]
            alongs[pair] = (x[j] - xi) * rx + (y[j] - yi) * ry + (z[j] - zi) * rz
        _place(squares, alongs, found, rx * rx + ry * ry + rz * rz, edges, at_first, at_second)
        for pair in range(found):
            j = partners[pair]
            both = (weights[i, 0] * weights[j, 1] + weights[i, 1] * weights[j, 0]) / 2
            counts[at_first[pair]] += both
            counts[at_second[pair]] += both


@compiled(inline=True)
def _first_above(key: np.ndarray, start: int, least: float) -> int:
    while start < len(key) and key[np.uint64(start)] < least:
        start += 1
    return start


@compiled(inline=True)
def _place(
    squares: np.ndarray,
    alongs: np.ndarray,
    pairs: int,
    r_squared: float,
    edges: np.ndarray,
    at_first: np.ndarray,
    at_second: np.ndarray,
) -> None:
    """Each pair's bin for either end, from s² and s·x₁. The other end has s·x₂ = s·x₁ + s²."""
    inner, per_length, last_s = edges[0], np.float32(1 / (edges[1] - edges[0])), np.float32(len(edges) - 2)
    mu_bins, last_mu, tiny = np.float32(_MU_BINS), np.float32(_MU_BINS - 1), np.float32(1e-12)
    for pair in range(pairs):
        squared, along = squares[pair], alongs[pair]
        other_squared = abs(r_squared + along + along + squared)
        mu1 = abs(along) / np.sqrt(r_squared * squared + tiny)
        mu2 = abs(along + squared) / np.sqrt(other_squared * squared + tiny)
        row = np.int32(min((np.sqrt(squared) - inner) * per_length, last_s)) * np.int32(_MU_BINS)
        at_first[pair] = row + np.int32(min(mu1 * mu_bins, last_mu))
        at_second[pair] = row + np.int32(min(mu2 * mu_bins, last_mu))
