"""Thin-shell sums of the power and its square: with the response's numerator for matter, or else with weights in μ."""

import numpy as np
from ducc0 import fft

from pcov.binning import reach, shell_counts
from pcov.jit import compiled
from pcov.parallel.group import Group
from pcov.sources.box.measurement import Shells
from pcov.spectra.band import Band
from pcov.spectra.ring import PLANES_PER_PASS, PlaneGrid, free_leg, passes

_BLOCK = 1024  # cells at a time: this much of every plane in use fits the second-level cache
_SQUARES, _FOURTHS, _RESPONSE = range(3)
SQUARE_MOMENTS, FOURTH_MOMENTS = 3, 5  # to μ⁴ for the hexadecapole, and to μ⁸ for its variance


def shells_with_response(band: Band, soft_field: np.ndarray, end_shell: int, group: Group) -> Shells:
    """The sums of equations (E1) and (G1), and Σ Re δ̃* FT[δ_L δ] of equation (R1).

    `soft_field` is δ_L's transform as [q_z + reach, q_x + reach, q_y + reach]. The two fields are multiplied in real
    space along x and y, and their transforms are convolved along z, where δ_L has only a few planes.
    """
    hard_reach = reach(end_shell)
    soft_reach = len(soft_field) // 2
    (centre, _), (side, _) = PlaneGrid.of(band.lattice, end_shell)
    inner = slice(centre - hard_reach, centre + hard_reach + 1)
    taps = _in_real_space(soft_field, side)  # δ_L, as [q_z + reach, cell]
    ring = free_leg(band, end_shell)  # δ, a few planes at a time
    products = np.empty((PLANES_PER_PASS, side, side), np.complex64)
    sums = np.zeros((end_shell, 3))
    for batch in passes(band.own, hard_reach):
        planes = ring.up_to(batch.stop + soft_reach).reshape(-1, side**2)
        _convolve_planes(taps, planes, batch.start, products.reshape(-1, side**2)[: len(batch)])
        for nz, product in zip(batch, products, strict=False):
            # Back to Fourier space, where only the hard modes are wanted.
            fft.c2c(product, axes=(0,), forward=False, out=product)
            fft.c2c(product[inner], axes=(1,), forward=False, out=product[inner])
            _add_plane(band.plane(nz, hard_reach), product[inner, inner], nz, sums)
    total = group.sum(sums).T
    return Shells(shell_counts(end_shell), total[_SQUARES], total[_FOURTHS], total[_RESPONSE])


def _in_real_space(soft_field: np.ndarray, side: int) -> np.ndarray:
    """Each plane of δ_L on the grid, flattened, with the inverse transform's 1/side² folded in."""
    q = np.arange(len(soft_field)) - len(soft_field) // 2
    phases = np.exp(-2j * np.pi / side * np.outer(np.arange(side), q)) / side
    return np.stack([(phases @ plane @ phases.T).astype(np.complex64).ravel() for plane in soft_field])


@compiled(reorder=True)
def _split(planes: np.ndarray, start: int, count: int, real: np.ndarray, imag: np.ndarray) -> None:
    # Products vectorise only when real and imaginary parts lie apart.
    for slot in range(planes.shape[0]):
        cells = planes[slot, start : start + count]
        for i in range(count):
            real[slot, i] = cells[i].real
            imag[slot, i] = cells[i].imag


@compiled(reorder=True)
def _convolve_planes(taps: np.ndarray, ring: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[z − first] = Σ_s taps[s + reach] g_{z−s}, where g_z is ring[z % len(ring)]."""
    slots, cells = ring.shape
    width = taps.shape[0]
    real, imag = np.zeros((slots, _BLOCK), np.float32), np.zeros((slots, _BLOCK), np.float32)
    tap_real, tap_imag = np.zeros((width, _BLOCK), np.float32), np.zeros((width, _BLOCK), np.float32)
    sum_real, sum_imag = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
    for start in range(0, cells, _BLOCK):
        count = min(_BLOCK, cells - start)
        _split(ring, start, count, real, imag)
        _split(taps, start, count, tap_real, tap_imag)
        for row in range(out.shape[0]):
            sum_real[:] = 0
            sum_imag[:] = 0
            for t in range(width):
                a = (first + row - t + width // 2) % slots
                for i in range(count):
                    sum_real[i] += tap_real[t, i] * real[a, i] - tap_imag[t, i] * imag[a, i]
                    sum_imag[i] += tap_real[t, i] * imag[a, i] + tap_imag[t, i] * real[a, i]
            result = out[row, start : start + count]
            for i in range(count):
                result[i] = complex(sum_real[i], sum_imag[i])


@compiled(reorder=True)
def _add_plane(plane: np.ndarray, modulated: np.ndarray, nz: int, sums: np.ndarray) -> None:
    """Add |δ̃|², |δ̃|⁴ and Re δ̃* modulated to sums[|n|²], for a plane and its mirror image."""
    centre = plane.shape[0] // 2
    weight = 2.0 if nz else 1.0
    for i in range(plane.shape[0]):
        row = nz * nz + (i - centre) ** 2
        if row < len(sums):
            outer = int(np.sqrt(len(sums) - 1 - row))
            for j in range(centre - outer, centre + outer + 1):
                shell = row + (j - centre) ** 2
                real, imag = np.float64(plane[i, j].real), np.float64(plane[i, j].imag)
                squared = real * real + imag * imag
                sums[shell, _SQUARES] += weight * squared
                sums[shell, _FOURTHS] += weight * squared * squared
                sums[shell, _RESPONSE] += weight * (real * modulated[i, j].real + imag * modulated[i, j].imag)


def shells_by_direction(band: Band, end_shell: int, axis: int | None, group: Group) -> Shells:
    """The sums of equations (E1) and (G1), by powers of μ². μ is the cosine with the band's `axis`, if any."""
    hard_reach = reach(end_shell)
    sums = np.zeros((end_shell, SQUARE_MOMENTS + FOURTH_MOMENTS))
    for nz in range(band.own.start, min(band.own.stop, hard_reach + 1)):
        _add_by_direction(band.plane(nz, hard_reach), nz, axis or 0, sums)
    squares, fourths = np.split(group.sum(sums).T, [SQUARE_MOMENTS])  # each [n, shell]
    count = shell_counts(end_shell)
    if axis is None:
        return Shells(count, squares[0], fourths[0])
    return Shells(count, squares[0], fourths[0], angular_squares=squares[1:].copy(), angular_fourths=fourths[1:].copy())


@compiled(reorder=True)
def _add_by_direction(plane: np.ndarray, nz: int, axis: int, sums: np.ndarray) -> None:
    """Add μ^2n |δ̃|² and μ^2n |δ̃|⁴ to sums[|n|²], for a plane and its mirror image."""
    centre = plane.shape[0] // 2
    for nx in range(centre + 1):
        row = nz * nz + nx * nx
        for ny in range(int(np.sqrt(len(sums) - 1 - row)) + 1 if row < len(sums) else 0):
            # Four modes share a shell and a μ². On an axis they are the same ones twice.
            squares = fourths = 0.0
            for i in (centre - nx, centre + nx):
                for j in (centre - ny, centre + ny):
                    squared = np.float64(plane[i, j].real) ** 2 + np.float64(plane[i, j].imag) ** 2
                    squares += squared
                    fourths += squared * squared
            shell = row + ny * ny
            weight = (2.0 if nz else 1.0) * (1.0 if nx else 0.5) * (1.0 if ny else 0.5)
            mu_squared = (nx, ny, nz)[axis] ** 2 / max(shell, 1)
            for n in range(FOURTH_MOMENTS):
                if n < SQUARE_MOMENTS:
                    sums[shell, n] += weight * squares
                sums[shell, SQUARE_MOMENTS + n] += weight * fourths
                weight *= mu_squared
