"""Gaussian random fields."""

from collections.abc import Callable

import numpy as np
from ducc0 import fft

from pcov.binning import fundamental


def lattice_axes(nmesh: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Integer wavenumbers of a real-to-complex transform, shaped to broadcast."""
    n = np.rint(np.fft.fftfreq(nmesh, 1 / nmesh)).astype(np.int32)
    return n[:, None, None], n[None, :, None], np.arange(nmesh // 2 + 1, dtype=np.int32)[None, None, :]


def to_real_space(modes: np.ndarray) -> np.ndarray:
    """Σ_n modes(n) exp(i k x). Overwrites `modes`."""
    return fft.c2r(modes, lastsize=len(modes), forward=False, allow_overwriting_input=True)


def gaussian_modes(
    power: Callable[[np.ndarray], np.ndarray], box_size: float, nmesh: int, seed: int | list[int]
) -> np.ndarray:
    """δ̃(n) with V⟨|δ̃|²⟩ = power(k), and zero at n = 0."""
    noise = np.random.default_rng(seed).standard_normal((nmesh,) * 3, dtype=np.float32)
    x, y, z = lattice_axes(nmesh)
    shell = x**2 + y**2 + z**2
    k = fundamental(box_size) * np.sqrt(np.arange(1, shell.max() + 1))
    amplitude = np.sqrt(np.append(0, power(k)) / (box_size * nmesh) ** 3).astype(np.float32)
    return fft.r2c(noise) * amplitude[shell]


def gaussian_field(
    power: Callable[[np.ndarray], np.ndarray], box_size: float, nmesh: int, seed: int | list[int]
) -> np.ndarray:
    return to_real_space(gaussian_modes(power, box_size, nmesh, seed))
