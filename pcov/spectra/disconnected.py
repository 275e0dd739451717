"""The disconnected term of the one-leg local power: Σ_p u_a(p) [u_a'(p) + u_a'(q−p)] |δ̃(p)|² |δ̃(q−p)|².

For several fields, the two powers are those of the pairs that Wick's theorem joins.

Only its mean over each soft bin is needed, and only to a fraction of the noise that the few soft modes leave anyway.
So a large bin is summed over an even sample of its pairs (p, q). That assumes nothing of the spectrum's shape.
"""

from collections.abc import Sequence

import numpy as np

from pcov.binning import Bins, first_shells, reach, shell_counts, sum_in_bins
from pcov.jit import compiled
from pcov.parallel.group import Group
from pcov.spectra.band import Band
from pcov.spectra.field_pairs import FieldPairs

# The sample adds about 3/512 to the variance of T₀. The floor keeps its unevenness, which all boxes share, near 1e-3.
PAIRS_PER_SOFT_MODE, FEWEST_PAIRS = 512, 1 << 18
# The kernel's slots. First come the sums weighted by μ^2i of p and μ^2j of q − p, then μ⁶ and μ⁸ of p alone.
_TERMS = 3
_HELD_MU6, _HELD_MU8, _SLOTS = range(_TERMS**2, _TERMS**2 + 3)
_ONE_ON_EACH_LEG = np.arange(_TERMS**2).reshape(_TERMS, _TERMS)
_ON_THE_HELD_LEG = np.append(_ONE_ON_EACH_LEG[:, 0], [_HELD_MU6, _HELD_MU8])


def disconnected_sums(
    bands: Sequence[Band], bins: Bins, weights: np.ndarray, axes: tuple[int, ...], group: Group
) -> np.ndarray:
    """[soft bin, pair, weight, hard bin, pair, weight, hard bin], without the weights' 1/N.

    `axes` lists the band's axes so that the last is the line of sight. The sample is laid out along them, so it does
    not depend on how the mesh was stored or shared.
    """
    vectors = np.empty((2 * len(bins.soft_vectors), 3), np.int64)
    vectors[:, axes] = np.stack([bins.soft_vectors, -bins.soft_vectors], axis=1).reshape(-1, 3)
    soft_bin = bins.soft_membership.argmax(axis=0).repeat(2)
    in_bins = sum_in_bins(shell_counts(bins.end_shell), bins.hard) // 2 * len(vectors)
    strides = np.maximum(in_bins // max(FEWEST_PAIRS, PAIRS_PER_SOFT_MODE * len(vectors)), 1)
    # The shell after the last, and all before the first, go to one more bin.
    hard_bin = np.searchsorted(first_shells(bins.hard), np.arange(bins.end_shell + 1), side="right") - 1
    hard_bin[hard_bin < 0] = count = len(strides)
    terms, pairs, band = weights.shape[1], FieldPairs(len(bands)), bands[0]
    of_pairs, modes = FieldPairs(len(pairs)), tuple(each.modes.reshape(-1) for each in bands)
    moments = np.zeros((count, len(bins.soft) - 1, count + 1, 1 if terms == 1 else _SLOTS, len(of_pairs)))
    for nz in range(band.own.start, min(band.own.stop, reach(bins.end_shell) + 1)):
        place = band.held.index(nz), band.modes.shape[1]
        _add_plane(modes, place, nz, axes, vectors, soft_bin, hard_bin, strides, moments)
    moments = np.moveaxis(group.sum(moments), -1, 0)
    # u_a(p) u_a'(q−p) needs both legs in a bin. In u_a(p) u_a'(p) the free leg may lie anywhere.
    crossed = moments[:, :, :, :count][..., _ONE_ON_EACH_LEG[:terms, :terms]]
    direct = moments.sum(axis=3)[..., _ON_THE_HELD_LEG[np.add.outer(range(terms), range(terms))]]
    sums = np.einsum("xasbij,vi,wj->svawbx", crossed, weights, weights)
    sums += np.einsum("xasij,vi,wj,ab->svawbx", direct, weights, weights, np.eye(count), optimize=True)
    means = pairs.wick(of_pairs.as_matrix(sums / np.bincount(soft_bin).reshape(-1, 1, 1, 1, 1, 1)))
    return (np.einsum("svawbxy->sxvaywb", means) + np.einsum("svawbxy->sywbxva", means)) / 2


@compiled(inline=True)
def _scrambled(a: int, b: int, c: int) -> np.uint64:
    """32 well-mixed bits for a lattice vector."""
    bits = np.uint64((a * 1_000_003 + b) * 1_000_033 + c) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)


@compiled
def _draw(
    nx: int,
    nz: int,
    centre: int,
    axes: tuple[int, int, int],
    vectors: np.ndarray,
    hard_bin: np.ndarray,
    strides: np.ndarray,
    drawn: np.ndarray,
) -> int:
    """The sample's pairs whose p lies on one row, and their number. Each is p_y, the index of q, and then p − q."""
    count, outer = 0, int(np.sqrt(len(hard_bin) - 2 - nz * nz - nx * nx))
    for ny in range(-outer, outer + 1):
        p, own = (nx, ny, nz), hard_bin[nx * nx + ny * ny + nz * nz]
        if own == len(strides):
            continue
        # (p, q) and (−p, −q) are one pair, and must be drawn alike.
        a, b, c = p[axes[0]], p[axes[1]], p[axes[2]]
        sign = 1 if c > 0 or (c == 0 and (b > 0 or (b == 0 and a > 0))) else -1
        stride = np.uint64(strides[own])
        index = (_scrambled(sign * a, sign * b, sign * c) * stride) >> np.uint64(32)
        while index < np.uint64(len(vectors)):
            x, y, z = nx - sign * vectors[index, 0], ny - sign * vectors[index, 1], nz - sign * vectors[index, 2]
            row = np.uint64(count)
            drawn[row, 0], drawn[row, 1], drawn[row, 2], drawn[row, 3], drawn[row, 4] = ny, index, x, y, z
            count += max(abs(x), abs(y)) <= centre
            index += stride
    return count


@compiled(inline=True)
def _powers(modes: tuple[np.ndarray, ...], at: np.ndarray, out: np.ndarray) -> None:
    """[pair of fields, place]: Re δ̃_A δ̃_B*. In a loop of their own, these scattered reads wait for memory together."""
    pair = 0
    for a in range(len(modes)):
        for b in range(a, len(modes)):
            of_a, of_b, of_pair = modes[a], modes[b], out[pair]
            for place in range(len(at)):
                first, second = np.complex128(of_a[at[place]]), np.complex128(of_b[at[place]])
                of_pair[place] = first.real * second.real + first.imag * second.imag
            pair += 1


@compiled
def _add_plane(
    modes: tuple[np.ndarray, ...],
    place: tuple[int, int],
    nz: int,
    axes: tuple[int, int, int],
    vectors: np.ndarray,
    soft_bin: np.ndarray,
    hard_bin: np.ndarray,
    strides: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add the pairs whose p lies on this plane, or on its mirror image. `place` is its index and its side."""
    (plane, side), end, width = place, len(hard_bin) - 1, moments.shape[3]
    centre, sums, pairs = side // 2, moments.reshape(-1), len(modes) * (len(modes) + 1) // 2
    radius, entries = int(np.sqrt(end - 1 - nz * nz)), pairs * (pairs + 1) // 2
    room = side * (len(vectors) // strides.min() + 1) + 1
    drawn, (held_at, free_at) = np.empty((room, 5), np.int32), np.empty((2, room), np.uint64)
    held, free = np.empty((pairs, room)), np.empty((pairs, room))
    for nx in range(-radius, radius + 1):
        count = _draw(nx, nz, centre, axes, vectors, hard_bin, strides, drawn)
        for i in range(count):
            ny, x, y, z = drawn[i, 0], drawn[i, 2], drawn[i, 3], drawn[i, 4]
            held_at[i] = (plane * side + centre + nx) * side + centre + ny
            free_at[i] = ((plane + z - nz) * side + centre + x) * side + centre + y
        _powers(modes, held_at[:count], held)
        _powers(modes, free_at[:count], free)
        for i in range(count):
            ny, index, x, y, z = drawn[i, 0], drawn[i, 1], drawn[i, 2], drawn[i, 3], drawn[i, 4]
            shell, partner = nx * nx + ny * ny + nz * nz, x * x + y * y + z * z
            own, others = hard_bin[np.uint64(shell)], hard_bin[np.uint64(min(partner, end))]
            entry = (
                ((own * moments.shape[1] + soft_bin[np.uint64(index)]) * (len(strides) + 1) + others) * width * entries
            )
            held_mu2 = (nx if axes[2] == 0 else ny if axes[2] == 1 else nz) ** 2 / shell
            free_mu2 = (x if axes[2] == 0 else y if axes[2] == 1 else z) ** 2 / max(partner, 1)
            weight = (1.0 if nz else 0.5) * strides[np.uint64(own)]
            for one in range(pairs):
                for other in range(one, pairs):
                    product = weight * (held[one, i] * free[other, i] + held[other, i] * free[one, i])
                    if width == 1:
                        sums[np.uint64(entry)] += product
                    else:
                        _add_to_slots(sums, entry, entries, product, held_mu2, free_mu2)
                    entry += 1


@compiled(inline=True)
def _add_to_slots(sums: np.ndarray, first: int, step: int, product: float, held_mu2: float, free_mu2: float) -> None:
    for i in range(_TERMS):
        sums[np.uint64(first + step * _TERMS * i)] += product
        sums[np.uint64(first + step * (_TERMS * i + 1))] += product * free_mu2
        sums[np.uint64(first + step * (_TERMS * i + 2))] += product * free_mu2 * free_mu2
        product *= held_mu2
    sums[np.uint64(first + step * _HELD_MU6)] += product
    sums[np.uint64(first + step * _HELD_MU8)] += product * held_mu2
