"""The forward transform, truncated after each axis and fed one plane at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from ducc0 import fft

from pcov.jit import compiled
from pcov.painting.assignment import ORDER
from pcov.painting.coarse import CoarseMeshes
from pcov.parallel.group import Group
from pcov.spectra.band import Band, Lattice, PerAxis, plane_shares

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


class Strip(NamedTuple):
    """The rows of a plane that are not empty."""

    first: int
    rows: np.ndarray


def band_limited(source: MeshSource, assignment: str, reach: int, halo: int, group: Group) -> Band:
    """The deconvolved δ̃(n) for |n_i| ≤ reach, which must be below Nyquist."""
    band, cells = Band.empty(Lattice.cubic(reach, halo), group), PerAxis(*[source.nmesh] * 3)
    for shift in source.shifts:
        lines = transform_planes(source.slab(shift), cells, band.lattice.reach, group)
        factors = deconvolution(cells, band.lattice.reach, assignment, shift)
        add_lines(lines, factors, source.contrast_scale() / len(source.shifts), band)
        del lines
    if 0 in band.own:
        band.plane(0)[reach, reach] = 0
    band.fill_halo(group)
    return band


def deconvolution(cells: PerAxis, reach: PerAxis, assignment: str, shift: float = 0.0) -> list[np.ndarray]:
    """Along each axis, what turns the transform into a mean over the mesh, free of the assignment's window."""
    waves = (np.arange(-last, last + 1) / side for last, side in zip(reach, cells, strict=True))
    return [
        np.exp(2j * np.pi * wave * shift) / (side * np.sinc(wave) ** ORDER[assignment])
        for wave, side in zip(waves, cells, strict=True)
    ]


def add_lines(
    lines: np.ndarray,
    factors: list[np.ndarray],
    scale: float,
    band: Band,
    weight: Callable[[int], np.ndarray] | None = None,
) -> None:
    """Transform along x, apply a factor along each axis and any `weight` of each plane, and add to the band."""
    (along_x, along_y, along_z), reach = factors, band.lattice.reach
    across, ones = (along_y * scale).astype(np.complex64), np.ones(band.modes.shape[1:], np.float32)
    for nz, line in zip(band.own, lines, strict=False):
        fft.c2c(line, axes=(0,), out=line)
        by_row = (along_x * along_z[nz + reach.z]).astype(np.complex64)
        _add_kept(line.view("f4"), by_row, across.view("f4"), weight(nz) if weight else ones, band.plane(nz).view("f4"))


@compiled(reorder=True)
def _add_kept(line: np.ndarray, by_row: np.ndarray, across: np.ndarray, weight: np.ndarray, plane: np.ndarray) -> None:
    """Real and imaginary parts alternate. `line` has its rows in a transform's order, and may have fewer columns."""
    start = (plane.shape[1] - line.shape[1]) // 2
    for row in range(len(plane)):
        source, target, factors = line[row - len(plane) // 2], plane[row, start:], across[start:]
        weights, of_row = weight[row, start // 2 :], by_row[row]
        for j in range(len(source) // 2):
            re, im = np.uint64(2 * j), np.uint64(2 * j + 1)
            real = weights[j] * (factors[re] * of_row.real - factors[im] * of_row.imag)
            imag = weights[j] * (factors[re] * of_row.imag + factors[im] * of_row.real)
            target[re] += source[re] * real - source[im] * imag
            target[im] += source[re] * imag + source[im] * real


class _PlaneTransform:
    """[y, z] → [n_z, n_y + reach], through one buffer that stays in the cache."""

    def __init__(self, cells: PerAxis, reach: PerAxis) -> None:
        self.reach = reach
        # Rows a power of two apart would all compete for the same cache lines.
        self.buffer = np.empty((cells.z // 2 + 1, cells.y + 8), np.complex64)[:, : cells.y]

    def __call__(
        self, planes: Iterator[np.ndarray | Strip], shares: list[range], outputs: Sequence[np.ndarray]
    ) -> None:
        """Each share of n_z goes to its own output, as [n_z, x, n_y + reach]."""
        reach, kept = self.reach.y, self.buffer[: self.reach.z + 1]
        for x, plane in enumerate(planes):
            first, rows = plane if isinstance(plane, Strip) else (0, plane)
            if not len(rows):
                for out in outputs:
                    out[:, x] = 0
                continue
            kept[:, :first] = kept[:, first + len(rows) :] = 0
            fft.r2c(rows, axes=(1,), out=self.buffer.T[first : first + len(rows)])
            fft.c2c(kept, axes=(1,), out=kept)
            for share, out in zip(shares, outputs, strict=True):
                out[: len(share), x, :reach] = kept[share.start : share.stop, kept.shape[1] - reach :]
                out[: len(share), x, reach:] = kept[share.start : share.stop, : reach + 1]


def transform_planes(
    planes: Iterator[np.ndarray | Strip],
    cells: PerAxis,
    reach: PerAxis,
    group: Group,
    needed: PerAxis | None = None,
    room: np.ndarray | None = None,
) -> np.ndarray:
    """From this rank's share of x to [its share of n_z, every x, n_y + reach].

    Modes beyond those that are `needed` are left out. `room` is an earlier result, no smaller, to be overwritten.
    """
    shares, reach = plane_shares(reach.z + 1, group.size), needed or reach
    width, shares = 2 * reach.y + 1, [share[: max(reach.z + 1 - share.start, 0)] for share in shares]
    shape = len(shares[group.rank]), cells.x, width
    lines = np.empty(shape, np.complex64) if room is None else room.reshape(-1)[: math.prod(shape)].reshape(shape)
    transform = _PlaneTransform(cells, reach)
    if group.size == 1:
        transform(planes, shares, [lines])
        return lines

    # Only truncated planes travel, and a few at a time, so the exchange needs next to no memory.
    # It deals in equal blocks, so every share is padded to the largest.
    block = max(map(len, shares))
    slabs = [group.share(cells.x, rank) for rank in range(group.size)]
    outgoing, incoming = np.zeros((2, group.size, block, PLANES_PER_ROUND, width), np.complex64)
    with group.transposing(outgoing[0].size) as transpose:
        for done in range(0, len(slabs[0]), PLANES_PER_ROUND):
            transform(islice(planes, PLANES_PER_ROUND), shares, list(outgoing))
            transpose(outgoing, incoming)
            for slab, arrived in zip(slabs, incoming, strict=True):
                xs = slab[done : done + PLANES_PER_ROUND]
                lines[:, xs.start : xs.stop] = arrived[: len(lines), : len(xs)]
    return lines
