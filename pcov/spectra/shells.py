"""Thin-shell sums: the power and its square, with the numerator of the one-leg response or with weights in μ."""

import numpy as np
from ducc0 import fft

from pcov.binning import reach
from pcov.spectra.band import Band
from pcov.spectra.kernels import add_angular_sums, add_shell_sums, convolve_planes
from pcov.spectra.ring import PLANES_PER_PASS, Ring, passes, to_real_space


def shell_sums(band: Band, soft_field: np.ndarray, end_shell: int) -> np.ndarray:
    """[shell, (Σ|δ̃|², Σ|δ̃|⁴, Σ Re δ̃* FT[δ_L δ])] over this rank's planes.

    `soft_field` is δ_L's transform as [q_z + reach, q_x + reach, q_y + reach].
    """
    hard_reach, soft_reach = reach(end_shell), len(soft_field) // 2
    used = min(band.reach, hard_reach + soft_reach)
    side = fft.good_size(hard_reach + used + soft_reach + 1)
    inner = slice(used - hard_reach, used + hard_reach + 1)
    taps = _in_real_space(soft_field, side)
    products = np.empty((PLANES_PER_PASS, side, side), np.complex64)
    sums = np.zeros((end_shell, 3))

    def load(nz: int, grid: np.ndarray) -> None:
        width = 2 * used + 1
        grid[width:] = grid[:width, width:] = 0
        grid[:width, :width] = band.plane(nz, used)
        to_real_space(grid, slice(width))

    ring = Ring(load, band.own.start - soft_reach, 2 * soft_reach, (side, side), np.complex64)
    for batch in passes(band.own, hard_reach):
        planes = ring.up_to(batch.stop + soft_reach).reshape(-1, side**2)
        convolve_planes(taps, planes, batch.start, products.reshape(-1, side**2)[: len(batch)])
        for nz, product in zip(batch, products, strict=False):
            fft.c2c(product, axes=(0,), forward=False, out=product)
            fft.c2c(product[inner], axes=(1,), forward=False, out=product[inner])
            add_shell_sums(band.plane(nz, hard_reach), product[inner, inner], nz, sums)
    return sums


def _in_real_space(soft_field: np.ndarray, side: int) -> np.ndarray:
    """Each plane of δ_L on the grid, flattened, with the inverse transform's 1/side² folded in."""
    q = np.arange(len(soft_field)) - len(soft_field) // 2
    phases = np.exp(-2j * np.pi / side * np.outer(np.arange(side), q)) / side
    return np.stack([(phases @ plane @ phases.T).astype(np.complex64).ravel() for plane in soft_field])


def angular_sums(band: Band, end_shell: int, axis: int) -> np.ndarray:
    """[shell, (Σ μ^2n |δ̃|² for n < 3, then Σ μ^2n |δ̃|⁴ for n < 5)] over this rank's planes."""
    sums, hard_reach = np.zeros((end_shell, 8)), reach(end_shell)
    for nz in range(band.own.start, min(band.own.stop, hard_reach + 1)):
        add_angular_sums(band.plane(nz, hard_reach), nz, axis, sums)
    return sums
