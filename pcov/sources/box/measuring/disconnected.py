"""The disconnected term of the one-leg local power, equation (E3): Σ_p u_a(p) [u_a'(p) + u_a'(q−p)] |δ̃(p)|² |δ̃(q−p)|².

For several fields, the two powers are those of the pairs that Wick's theorem joins, as in equation (M3).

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
from pcov.spectra.row_order import product_orders
from pcov.vectors import add_to, pack, prefetch

# The sample adds about 3/512 to the variance of T₀. The floor keeps its unevenness, which all boxes share, near 1e-3.
PAIRS_PER_SOFT_MODE, FEWEST_PAIRS = 512, 1 << 18
# The kernel's slots. Row i is weighted by μ^2i of p. Its columns are by 1, μ² and μ⁴ of q − p, and last by μ⁴ of p.
_TERMS = 3
_SLOTS = np.arange(_TERMS * (_TERMS + 1)).reshape(_TERMS, -1)
_ONE_ON_EACH_LEG = _SLOTS[:, :_TERMS]
_ON_THE_HELD_LEG = np.append(_SLOTS[:, 0], _SLOTS[1:, _TERMS])  # μ⁰ to μ⁸
# A pair of the sample: where its two modes lie in the band, their μ², its three bins, and how many pairs it stands for.
_PAIR = np.dtype(
    [("held_at", "u8"), ("free_at", "u8"), ("held_mu2", "f8"), ("free_mu2", "f8"), ("bins", "i8"), ("stride", "f8")]
)


def disconnected_sums(
    bands: Sequence[Band], bins: Bins, weights: np.ndarray, axes: tuple[int, ...], group: Group
) -> np.ndarray:
    """[soft bin, pair, weight, hard bin, pair, weight, hard bin], without V³ and the weights' 1/n_a.

    `weights` is [weight, n], the coefficients of μ^2n. `axes` lists the band's axes so that the last is the line of
    sight. The sample is laid out along them, so it does not depend on how the mesh was stored or shared.
    """
    terms = weights.shape[1]
    hard_bins = len(bins.hard) - 1
    moments = _sampled_moments(bands, bins, terms, axes, group)

    # Both are [two pairs, hard bin, soft bin, ..., n, m], with the weights μ^2n and μ^2m.
    # u_a(p) u_a'(q−p) needs both legs in a bin. In u_a(p) u_a'(p) the free leg may lie anywhere.
    crossed = moments[:, :, :, :hard_bins][..., _ONE_ON_EACH_LEG[:terms, :terms]]
    direct = moments.sum(axis=3)[..., _ON_THE_HELD_LEG[product_orders(terms)]]
    # s is the soft bin, a and b the hard bins, v and w the weights, and x the two pairs.
    sums = np.einsum("xasbnm,vn,wm->svawbx", crossed, weights, weights)
    sums += np.einsum("xasnm,vn,wm,ab->svawbx", direct, weights, weights, np.eye(hard_bins), optimize=True)

    soft_modes = 2 * bins.soft_membership.sum(axis=1)  # q and −q both
    means = sums / soft_modes.reshape(-1, 1, 1, 1, 1, 1)
    pairs = FieldPairs(len(bands))
    products = FieldPairs(len(pairs)).as_matrix(means)  # [..., pair at one leg, pair at the other]
    disconnected = pairs.wick(products)
    return (np.einsum("svawbxy->sxvaywb", disconnected) + np.einsum("svawbxy->sywbxva", disconnected)) / 2


def _sampled_moments(bands: Sequence[Band], bins: Bins, terms: int, axes: tuple[int, ...], group: Group) -> np.ndarray:
    """Sums of the two legs' powers, as [two pairs of fields, hard bin of p, soft bin, hard bin of q − p, slot].

    q − p has one more bin, for all that lies outside the hard ones.
    """
    # Each q is followed by −q.
    vectors = np.empty((2 * len(bins.soft_vectors), 3), np.int64)
    vectors[:, axes] = np.stack([bins.soft_vectors, -bins.soft_vectors], axis=1).reshape(-1, 3)
    soft_bin = bins.soft_membership.argmax(axis=0).repeat(2)

    # Each hard bin takes one in every `stride` of its pairs (p, q).
    all_pairs = sum_in_bins(shell_counts(bins.end_shell), bins.hard) // 2 * len(vectors)
    wanted_pairs = max(FEWEST_PAIRS, PAIRS_PER_SOFT_MODE * len(vectors))
    strides = np.maximum(all_pairs // wanted_pairs, 1)

    hard_bins = len(strides)
    hard_bin = np.searchsorted(first_shells(bins.hard), np.arange(bins.end_shell + 1), side="right") - 1  # by shell
    hard_bin[hard_bin < 0] = hard_bins  # the shells before the first join the one after the last

    pairs_of_pairs = len(FieldPairs(len(FieldPairs(len(bands)))))
    slots = 1 if terms == 1 else _SLOTS.size
    moments = np.zeros((hard_bins, len(bins.soft) - 1, hard_bins + 1, pairs_of_pairs, slots))
    band = bands[0]
    modes = tuple(each.modes.reshape(-1) for each in bands)
    for nz in range(band.own.start, min(band.own.stop, reach(bins.end_shell) + 1)):
        place = band.held.index(nz), band.modes.shape[1]
        _add_plane(modes, place, nz, axes, vectors, soft_bin, hard_bin, strides, moments)
    return np.moveaxis(group.sum(moments), -2, 0)


@compiled(inline=True)
def _scrambled(a: int, b: int, c: int) -> np.uint64:
    """32 well-mixed bits for a lattice vector."""
    bits = np.uint64((a * 1_000_003 + b) * 1_000_033 + c) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)


@compiled(reorder=True)
def _draw(
    modes: tuple[np.ndarray, ...],
    place: tuple[int, int],
    nx: int,
    nz: int,
    axes: tuple[int, int, int],
    vectors: np.ndarray,
    soft_bin: np.ndarray,
    hard_bin: np.ndarray,
    strides: np.ndarray,
    soft_bins: int,
    drawn: np.ndarray,
) -> int:
    """The sample's pairs whose p lies on one row, and their number. Their free modes are requested from memory."""
    plane, side = place
    centre = side // 2
    end = len(hard_bin) - 1  # the shell after the last
    outer = int(np.sqrt(end - 1 - nz * nz - nx * nx))
    count = 0
    for ny in range(-outer, outer + 1):
        p = (nx, ny, nz)
        shell = nx * nx + ny * ny + nz * nz
        own = hard_bin[shell]
        if own == len(strides):
            continue
        # (p, q) and (−p, −q) are one pair, and must be drawn alike. The indices of q and −q differ in the last bit.
        a, b, c = p[axes[0]], p[axes[1]], p[axes[2]]
        sign = 1 if c > 0 or (c == 0 and (b > 0 or (b == 0 and a > 0))) else -1
        mirror = np.uint64(sign < 0)
        # This p takes one q in every `stride`, from a start that its place alone decides.
        stride = np.uint64(strides[own])
        index = (_scrambled(sign * a, sign * b, sign * c) * stride) >> np.uint64(32)
        held_at = (plane * side + centre + nx) * side + centre + ny
        held_mu2 = c * c / shell
        while index < np.uint64(len(vectors)):
            q = index ^ mirror
            x, y, z = nx - vectors[q, 0], ny - vectors[q, 1], nz - vectors[q, 2]  # p − q, which has the power of q − p
            if max(abs(x), abs(y)) <= centre:
                partner = x * x + y * y + z * z
                pair = drawn[np.uint64(count)]
                pair.held_at, pair.held_mu2, pair.stride = held_at, held_mu2, stride
                pair.free_at = ((plane + z - nz) * side + centre + x) * side + centre + y
                pair.free_mu2 = (x if axes[2] == 0 else y if axes[2] == 1 else z) ** 2 / max(partner, 1)
                others = hard_bin[np.uint64(min(partner, end))]
                pair.bins = (own * soft_bins + soft_bin[q]) * (len(strides) + 1) + others
                for field in range(len(modes)):
                    prefetch(modes[field], pair.free_at)
                count += 1
            index += stride
    return count


@compiled(inline=True)
def _powers(modes: tuple[np.ndarray, ...], at: np.uint64, out: np.ndarray) -> None:
    """Re δ̃^A δ̃^B* for each pair of fields."""
    pair = 0
    for a in range(len(modes)):
        for b in range(a, len(modes)):
            first, second = np.complex128(modes[a][at]), np.complex128(modes[b][at])
            out[pair] = first.real * second.real + first.imag * second.imag
            pair += 1


@compiled(reorder=True)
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
    """Add the pairs whose p lies on this plane, or on its mirror image. `place` is its index and its side.

    A row's pairs are all drawn before any is added, so that their scattered reads wait for memory together.
    """
    _, soft_bins, _, entries, slots = moments.shape
    sums = moments.reshape(-1)
    radius = int(np.sqrt(len(hard_bin) - 2 - nz * nz))
    pairs = len(modes) * (len(modes) + 1) // 2
    drawn = np.empty(place[1] * (len(vectors) // strides.min() + 1), _PAIR)
    held, free = np.empty(pairs), np.empty(pairs)
    for nx in range(-radius, radius + 1):
        for i in range(_draw(modes, place, nx, nz, axes, vectors, soft_bin, hard_bin, strides, soft_bins, drawn)):
            pair = drawn[i]
            _powers(modes, pair.held_at, held)
            _powers(modes, pair.free_at, free)
            entry = pair.bins * entries * slots
            weight = (1.0 if nz else 0.5) * pair.stride  # the plane p_z = 0 is its own mirror image
            for one in range(pairs):
                for other in range(one, pairs):
                    product = weight * (held[one] * free[other] + held[other] * free[one])
                    if slots == 1:
                        sums[np.uint64(entry)] += product
                    else:
                        _add_to_slots(sums, entry, product, pair.held_mu2, pair.free_mu2)
                    entry += slots


@compiled(inline=True)
def _add_to_slots(sums: np.ndarray, first: int, product: float, held_mu2: float, free_mu2: float) -> None:
    """Add the product, times each of the weights in μ that `_SLOTS` lists."""
    row = product * pack((1.0, free_mu2, free_mu2 * free_mu2, held_mu2 * held_mu2))
    for i in range(_TERMS):
        add_to(sums, first + i * (_TERMS + 1), row)
        row = held_mu2 * row
