"""Thin-shell sums of the power and its square, with weights in μ."""

import numpy as np

from pcov.binning import reach
from pcov.jit import compiled
from pcov.spectra.band import Band


def angular_sums(band: Band, end_shell: int, axis: int) -> np.ndarray:
    """[shell, (Σ μ^2n |δ̃|² for n < 3, then Σ μ^2n |δ̃|⁴ for n < 5)] over this rank's planes."""
    sums, hard_reach = np.zeros((end_shell, 8)), reach(end_shell)
    for nz in range(band.own.start, min(band.own.stop, hard_reach + 1)):
        _add_plane(band.plane(nz, hard_reach), nz, axis, sums)
    return sums


@compiled(reorder=True)
def _add_plane(plane: np.ndarray, nz: int, axis: int, sums: np.ndarray) -> None:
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
            shell, weight = row + ny * ny, (2.0 if nz else 1.0) * (1.0 if nx else 0.5) * (1.0 if ny else 0.5)
            mu_squared = (nx, ny, nz)[axis] ** 2 / max(shell, 1)
            for n in range(5):
                if n < 3:
                    sums[shell, n] += weight * squares
                sums[shell, 3 + n] += weight * fourths
                weight *= mu_squared
