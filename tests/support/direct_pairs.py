"""A window's multipoles from a plain count of RR(s, μ). It shares no code with pcov."""

from itertools import pairwise

import numba
import numpy as np
from scipy.spatial import KDTree
from scipy.special import eval_legendre

ELLS = np.arange(0, 9, 2)
_MU_BINS, _SMALLEST_GROUP = 1000, 100


def direct_multipoles(positions, weights, edges, pairs):
    """Q_L in each bin of s, as [L, bin], from about so many `pairs` in each, or from all that there are.

    Where there are more, the randoms are shuffled into groups, and each group is counted by itself.
    """
    order = np.random.default_rng(0).permutation(len(positions))
    positions, weights = positions[order], weights[order]
    mu = (np.arange(_MU_BINS) + 0.5) / _MU_BINS
    legendre = (2 * ELLS[:, None] + 1) * eval_legendre(ELLS[:, None], mu)
    counts = [_in_shell(positions, weights, *shell, pairs) for shell in pairwise(edges)]
    return legendre @ np.transpose(counts) / (4 / 3 * np.pi * np.diff(edges**3))


def shell_means(function, edges):
    """Of function(s)[L, s] over each bin's volume, as [L, bin]."""
    s = np.cbrt(edges[:-1, None] ** 3 + np.outer(np.diff(edges**3), (np.arange(100) + 0.5) / 100))
    return function(s.ravel()).reshape(-1, *s.shape).mean(axis=2)


def _in_shell(positions, weights, inner, outer, pairs):
    """[μ]: the summed weights of all ordered pairs."""
    total = len(positions)
    probes, others = KDTree(positions[:2000]), KDTree(positions[2000:20_000])
    share_within = max(probes.count_neighbors(others, outer), 1) / (probes.n * others.n)
    size = int(np.clip(2 * pairs / (share_within * total), _SMALLEST_GROUP, total))
    counts, tried, found = np.zeros(_MU_BINS), 0, 0
    for group in np.array_split(np.arange(total), total // size):
        x, w = positions[group], weights[group]
        near = KDTree(x, balanced_tree=False).query_pairs(outer, output_type="ndarray")
        _add_by_mu(counts, x, w, near, inner)
        tried += len(group) * (len(group) - 1)
        found += len(near)
        if found > 2 * pairs:
            break
    return counts * total * (total - 1) / tried


@numba.njit
def _add_by_mu(counts, positions, weights, near, inner):
    """Each end in turn has the line of sight."""
    for pair in range(len(near)):
        i, j = near[pair, 0], near[pair, 1]
        dx, dy, dz = (
            positions[j, 0] - positions[i, 0],
            positions[j, 1] - positions[i, 1],
            positions[j, 2] - positions[i, 2],
        )
        s = np.sqrt(dx * dx + dy * dy + dz * dz)
        if s >= inner:
            for end in (i, j):
                x, y, z = positions[end, 0], positions[end, 1], positions[end, 2]
                mu = abs(dx * x + dy * y + dz * z) / (s * np.sqrt(x * x + y * y + z * z))
                counts[min(int(mu * _MU_BINS), _MU_BINS - 1)] += weights[i] * weights[j]
