"""The forward transform, truncated after each axis and fed one plane at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np
from ducc0 import fft

from pcov.painting.assignment import ORDER
from pcov.painting.coarse import CoarseMeshes
from pcov.parallel.group import Group
from pcov.spectra.band import Band, plane_shares

PLANES_PER_ROUND = 8


class MeshSource(Protocol):
    """A mesh that arrives plane by plane, so that it need never be in memory."""

    nmesh: int
    transposed: bool  # the planes are cut along the last axis, with the other two swapped
    shifts: tuple[float, ...]  # in cells, of each mesh to be averaged: two when interlaced

    def slab(self, shift: float) -> Iterator[np.ndarray]:
        """This rank's share of the planes, in single precision."""

    def contrast_scale(self) -> float:
        """What turns the values into δ, up to a constant. Known once the planes have been read."""

    def shot_noise(self) -> float | None:
        """Of painted particles. Known once the planes have been read."""

    def tracers(self) -> CoarseMeshes | None:
        """Of a catalogue. Known once the planes have been read."""


def band_limited(source: MeshSource, assignment: str, reach: int, halo: int, group: Group) -> Band:
    """The deconvolved δ̃(n) for |n_i| ≤ reach, which must be below Nyquist."""
    band = Band.empty(reach, plane_shares(reach + 1, group.size)[group.rank], halo)
    n = np.arange(-reach, reach + 1)
    for shift in source.shifts:
        lines = transform_planes(source.slab(shift), source.nmesh, reach, group)
        per_axis = np.exp(2j * np.pi * n * shift / source.nmesh)
        per_axis /= source.nmesh * np.sinc(n / source.nmesh) ** ORDER[assignment]
        _finish(lines, per_axis, source.contrast_scale() / len(source.shifts), band)
        del lines
    if 0 in band.own:
        band.plane(0)[reach, reach] = 0
    band.fill_halo(group)
    return band


def _finish(lines: np.ndarray, per_axis: np.ndarray, scale: float, band: Band) -> None:
    """Transform along x, apply a separable factor, and add the result to the band."""
    reach = band.reach
    in_plane = np.outer(per_axis, per_axis * scale).astype(np.complex64)
    for nz, line in zip(band.own, lines, strict=True):
        fft.c2c(line, axes=(0,), out=line)
        kept = np.concatenate([line[-reach:], line[: reach + 1]])
        kept *= in_plane
        kept *= np.complex64(per_axis[nz + reach])
        plane = band.plane(nz)
        plane += kept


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
