"""The first two axes of the forward transform, for a whole mesh or for a rank's slab of it."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from ducc0 import fft

from pcov.parallel.group import Group
from pcov.spectra.band import plane_shares

PLANES_PER_ROUND = 8


class _PlaneTransform:
    """[y, z] → [n_z, n_y + reach], through one buffer that stays in the cache."""

    def __init__(self, nmesh: int, reach: int) -> None:
        self.reach = reach
        # Rows a power of two apart would all compete for the same cache lines.
        self.buffer = np.empty((nmesh // 2 + 1, nmesh + 8), np.complex64)[:, :nmesh]

    def __call__(self, planes: Iterator[np.ndarray], shares: list[range], outputs: Sequence[np.ndarray]) -> None:
        """Each share of n_z goes to its own output, as [n_z, x, n_y + reach]."""
        reach, kept = self.reach, self.buffer[: self.reach + 1]
        for x, plane in enumerate(planes):
            fft.r2c(plane, axes=(1,), out=self.buffer.T)
            fft.c2c(kept, axes=(1,), out=kept)
            for share, out in zip(shares, outputs, strict=True):
                out[: len(share), x, :reach] = kept[share.start : share.stop, -reach:]
                out[: len(share), x, reach:] = kept[share.start : share.stop, : reach + 1]


def transform_planes(planes: Iterator[np.ndarray], nmesh: int, reach: int, group: Group) -> np.ndarray:
    """From this rank's share of x to [its share of n_z, every x, n_y + reach]."""
    width, shares = 2 * reach + 1, plane_shares(reach + 1, group.size)
    lines = np.empty((len(shares[group.rank]), nmesh, width), np.complex64)
    transform = _PlaneTransform(nmesh, reach)
    if group.size == 1:
        transform(planes, shares, [lines])
        return lines

    # Only truncated planes travel, and a few at a time, so the exchange needs next to no memory.
    # It deals in equal blocks, so every share is padded to the largest.
    block = max(map(len, shares))
    slabs = [group.share(nmesh, rank) for rank in range(group.size)]
    outgoing = np.zeros((group.size * block, PLANES_PER_ROUND, width), np.complex64)
    incoming = np.empty((block, group.size * PLANES_PER_ROUND, width), np.complex64)
    with group.transposing((len(outgoing), incoming.shape[1], width)) as transpose:
        for done in range(0, len(slabs[0]), PLANES_PER_ROUND):
            transform(islice(planes, PLANES_PER_ROUND), shares, np.split(outgoing, group.size))
            transpose(outgoing, incoming)
            for slab, arrived in zip(slabs, np.split(incoming, group.size, axis=1), strict=True):
                xs = slab[done : done + PLANES_PER_ROUND]
                lines[:, xs.start : xs.stop] = arrived[: len(lines), : len(xs)]
    return lines
