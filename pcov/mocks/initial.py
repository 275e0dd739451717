"""Second-order Lagrangian displacements."""

from itertools import combinations

import numpy as np
from ducc0 import fft

from pcov.mocks.gaussian import lattice_axes, to_real_space


def displacements(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ₁ and ψ₂ at each lattice site, as [particle, axis] in units of the box: x = q + D ψ₁ + D₂ ψ₂."""
    side = len(modes)
    axes = [n.astype(np.float32) for n in lattice_axes(side)]
    squared = axes[0] ** 2 + axes[1] ** 2 + axes[2] ** 2
    squared[0, 0, 0] = np.inf
    inverse = 1 / squared
    for n in axes:
        inverse *= np.abs(n) < side / 2  # a Nyquist mode has no gradient

    def gradient(potential: np.ndarray, sign: int) -> np.ndarray:
        parts = [to_real_space(potential * (n * np.complex64(sign * 0.5j / np.pi))) for n in axes]
        return np.stack(parts, axis=-1).reshape(-1, 3)

    potential = modes * inverse
    stretch = [to_real_space(potential * n**2) for n in axes]
    source = np.zeros_like(stretch[0])
    for i, j in combinations(range(3), 2):
        source += stretch[i] * stretch[j] - to_real_space(potential * (axes[i] * axes[j])) ** 2
    return gradient(potential, 1), gradient(fft.r2c(source, inorm=2) * inverse, -1)
