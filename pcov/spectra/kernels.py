"""The compiled inner loops of the estimators."""

import numpy as np

from pcov.jit import compiled

# Cells handled at a time: this much of every plane in use fits the second-level cache.
BLOCK = 1024


@compiled(reorder=True)
def split(planes: np.ndarray, start: int, count: int, real: np.ndarray, imag: np.ndarray) -> None:
    # Products vectorise only when real and imaginary parts lie apart.
    for slot in range(planes.shape[0]):
        cells = planes[slot, start : start + count]
        for i in range(count):
            real[slot, i] = cells[i].real
            imag[slot, i] = cells[i].imag


@compiled(reorder=True)
def convolve_planes(taps: np.ndarray, ring: np.ndarray, first: int, out: np.ndarray) -> None:
    """out[z − first] = Σ_s taps[s + reach] g_{z−s}, where g_z is ring[z % len(ring)]."""
    slots, cells = ring.shape
    width = taps.shape[0]
    real, imag = np.zeros((slots, BLOCK), np.float32), np.zeros((slots, BLOCK), np.float32)
    tap_real, tap_imag = np.zeros((width, BLOCK), np.float32), np.zeros((width, BLOCK), np.float32)
    sum_real, sum_imag = np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32)
    for start in range(0, cells, BLOCK):
        count = min(BLOCK, cells - start)
        split(ring, start, count, real, imag)
        split(taps, start, count, tap_real, tap_imag)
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
def add_shell_sums(plane: np.ndarray, modulated: np.ndarray, nz: int, sums: np.ndarray) -> None:
    """Add |δ̃|², |δ̃|⁴ and Re δ̃* modulated to sums[|n|²], for a plane and its mirror image."""
    reach = plane.shape[0] // 2
    weight = 2.0 if nz else 1.0
    for i in range(plane.shape[0]):
        row = nz * nz + (i - reach) ** 2
        if row < len(sums):
            outer = int(np.sqrt(len(sums) - 1 - row))
            for j in range(reach - outer, reach + outer + 1):
                shell = row + (j - reach) ** 2
                real, imag = np.float64(plane[i, j].real), np.float64(plane[i, j].imag)
                squared = real * real + imag * imag
                sums[shell, 0] += weight * squared
                sums[shell, 1] += weight * squared * squared
                sums[shell, 2] += weight * (real * modulated[i, j].real + imag * modulated[i, j].imag)


@compiled(reorder=True)
def add_angular_sums(plane: np.ndarray, nz: int, axis: int, sums: np.ndarray) -> None:
    """Add μ^2n |δ̃|² and μ^2n |δ̃|⁴ to sums[|n|²], for a plane and its mirror image."""
    reach = plane.shape[0] // 2
    for nx in range(reach + 1):
        row = nz * nz + nx * nx
        for ny in range(int(np.sqrt(len(sums) - 1 - row)) + 1 if row < len(sums) else 0):
            # Four modes share a shell and a μ². On an axis they are the same ones twice.
            squares = fourths = 0.0
            for i in (reach - nx, reach + nx):
                for j in (reach - ny, reach + ny):
                    squared = np.float64(plane[i, j].real) ** 2 + np.float64(plane[i, j].imag) ** 2
                    squares += squared
                    fourths += squared * squared
            shell, weight = row + ny * ny, (2.0 if nz else 1.0) * (1.0 if nx else 0.5) * (1.0 if ny else 0.5)
            mu_squared = (nx, ny, nz)[axis] ** 2 / max(shell, 1)
            for n in range(5):
                if n < 3:
                    sums[shell, n] += weight * squares
                sums[shell, 3 + n] += weight * fourths
                weight *= mu_squared
