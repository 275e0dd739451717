"""The disconnected term of the one-leg local power: Σ_p u_a(p) [u_a'(p) + u_a'(q−p)] |δ̃(p)|² |δ̃(q−p)|².

Only its mean over each soft bin is needed, and only to a fraction of the noise that the few soft modes leave anyway.
So a large bin is summed over an even sample of its pairs (p, q). That assumes nothing of the spectrum's shape.
"""

import numpy as np

from pcov.binning import Bins, first_shells, reach, shell_counts, sum_in_bins
from pcov.jit import compiled
from pcov.parallel.group import Group
from pcov.spectra.band import Band

# The sample adds about 3/512 to the variance of T₀. The floor keeps its unevenness, which all boxes share, near 1e-3.
PAIRS_PER_SOFT_MODE, FEWEST_PAIRS = 512, 1 << 18
# The kernel's slots. First come the sums weighted by μ^2i of p and μ^2j of q − p, then μ⁶ and μ⁸ of p alone.
_TERMS = 3
_HELD_MU6, _HELD_MU8, _SLOTS = range(_TERMS**2, _TERMS**2 + 3)
_ONE_ON_EACH_LEG = np.arange(_TERMS**2).reshape(_TERMS, _TERMS)
_ON_THE_HELD_LEG = np.append(_ONE_ON_EACH_LEG[:, 0], [_HELD_MU6, _HELD_MU8])


def disconnected_sums(band: Band, bins: Bins, weights: np.ndarray, axes: tuple[int, ...], group: Group) -> np.ndarray:
    """[soft bin, weight, hard bin, weight, hard bin], without the weights' 1/N.

    `axes` lists the band's axes so that the last is the line of sight. The sample is laid out along them, so it does
    not depend on how the mesh was stored or shared.
    """
    vectors = np.empty((2 * len(bins.soft_vectors), 3), np.int64)
    vectors[:, axes] = np.stack([bins.soft_vectors, -bins.soft_vectors], axis=1).reshape(-1, 3)
    soft_bin = bins.soft_membership.argmax(axis=0).repeat(2)
    pairs = sum_in_bins(shell_counts(bins.end_shell), bins.hard) // 2 * len(vectors)
    strides = np.maximum(pairs // max(FEWEST_PAIRS, PAIRS_PER_SOFT_MODE * len(vectors)), 1)
    # The shell after the last, and all before the first, go to one more bin.
    hard_bin = np.searchsorted(first_shells(bins.hard), np.arange(bins.end_shell + 1), side="right") - 1
    hard_bin[hard_bin < 0] = count = len(strides)
    terms = weights.shape[1]
    moments = np.zeros((count, len(bins.soft) - 1, count + 1, 1 if terms == 1 else _SLOTS))
    for nz in range(band.own.start, min(band.own.stop, reach(bins.end_shell) + 1)):
        _add_plane(band.modes, band.held.index(nz), nz, axes, vectors, soft_bin, hard_bin, strides, moments)
    moments = group.sum(moments)
    # u_a(p) u_a'(q−p) needs both legs in a bin. In u_a(p) u_a'(p) the free leg may lie anywhere.
    crossed = moments[:, :, :count][..., _ONE_ON_EACH_LEG[:terms, :terms]]
    direct = moments.sum(axis=2)[..., _ON_THE_HELD_LEG[np.add.outer(range(terms), range(terms))]]
    sums = np.einsum("asbij,vi,wj->svawb", crossed, weights, weights)
    sums += np.einsum("asij,vi,wj,ab->svawb", direct, weights, weights, np.eye(count), optimize=True)
    means = sums / np.bincount(soft_bin).reshape(-1, 1, 1, 1, 1)
    return (means + np.einsum("svawb->swbva", means)) / 2


@compiled(inline=True)
def _scrambled(a: int, b: int, c: int) -> np.uint64:
    """32 well-mixed bits for a lattice vector."""
    bits = np.uint64((a * 1_000_003 + b) * 1_000_033 + c) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)


@compiled
def _add_plane(
    modes: np.ndarray,
    plane: int,
    nz: int,
    axes: tuple[int, int, int],
    vectors: np.ndarray,
    soft_bin: np.ndarray,
    hard_bin: np.ndarray,
    strides: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add the pairs whose p lies on this plane, or on its mirror image."""
    side, end, width = modes.shape[1], len(hard_bin) - 1, moments.shape[3]
    centre, values, sums = side // 2, modes.reshape(-1), moments.reshape(-1)
    radius = int(np.sqrt(end - 1 - nz * nz))
    for nx in range(-radius, radius + 1):
        outer = int(np.sqrt(end - 1 - nz * nz - nx * nx))
        for ny in range(-outer, outer + 1):
            p, shell = (nx, ny, nz), nx * nx + ny * ny + nz * nz
            own = hard_bin[shell]
            if own == len(strides):
                continue
            # (p, q) and (−p, −q) are one pair, and must be drawn alike.
            a, b, c = p[axes[0]], p[axes[1]], p[axes[2]]
            sign = 1 if c > 0 or (c == 0 and (b > 0 or (b == 0 and a > 0))) else -1
            stride = strides[own]
            start = np.int64((_scrambled(sign * a, sign * b, sign * c) * np.uint64(stride)) >> np.uint64(32))
            if start >= len(vectors):
                continue
            mode = modes[plane, centre + nx, centre + ny]
            power = (2.0 if nz else 1.0) * stride * (np.float64(mode.real) ** 2 + np.float64(mode.imag) ** 2)
            held_mu2 = c * c / shell
            first = own * moments.shape[1]
            for index in range(start, len(vectors), stride):
                at = np.uint64(index)
                x, y, z = nx - sign * vectors[at, 0], ny - sign * vectors[at, 1], nz - sign * vectors[at, 2]
                if max(abs(x), abs(y)) > centre:
                    continue
                mode = values[np.uint64(((plane + z - nz) * side + centre + x) * side + centre + y)]
                product = power * (np.float64(mode.real) ** 2 + np.float64(mode.imag) ** 2)
                partner = x * x + y * y + z * z
                slot = ((first + soft_bin[at]) * (len(strides) + 1) + hard_bin[np.uint64(min(partner, end))]) * width
                if width == 1:
                    sums[np.uint64(slot)] += product
                    continue
                free_mu2 = (x if axes[2] == 0 else y if axes[2] == 1 else z) ** 2 / max(partner, 1)
                for i in range(_TERMS):
                    sums[np.uint64(slot + _TERMS * i)] += product
                    sums[np.uint64(slot + _TERMS * i + 1)] += product * free_mu2
                    sums[np.uint64(slot + _TERMS * i + 2)] += product * free_mu2 * free_mu2
                    product *= held_mu2
                sums[np.uint64(slot + _HELD_MU6)] += product
                sums[np.uint64(slot + _HELD_MU8)] += product * held_mu2
