"""How a mask couples multipoles. Each matrix Ξ is an integral over the angle between two directions:

    Ξ_ℓℓ' = ½ ∫ dcosθ ξ(θ) d_ℓ(θ) d_ℓ'(θ)        ξ = Σ_L (2L+1)/4π W_L P_L

for the window's spectrum W and Wigner's d. Only sums of Ξ over bands are ever wanted. Gauss and Legendre's rule gives
those exactly, at a small part of the cost of the matrices themselves.
"""

from enum import Enum
from functools import cached_property

import numpy as np
from ducc0 import misc, sht

SCALAR, MIXED, ALIGNED, OPPOSED = (0, 0), (2, 0), (2, 2), (2, -2)  # the indices of Wigner's d


class SpinKernel(Enum):
    """Each Ξ is a sum over some d, with these weights."""

    SCALARS = ((SCALAR, 1.0),)
    SCALAR_WITH_SPIN = ((MIXED, 1.0),)
    KEEPING = ((ALIGNED, 0.5), (OPPOSED, 0.5))  # Ξ⁺, which keeps E and B apart
    SWAPPING = ((ALIGNED, 0.5), (OPPOSED, -0.5))  # Ξ⁻


class Coupling:
    """For multipoles up to `ell_max`, and windows with multipoles up to `window_max`."""

    def __init__(self, ell_max: int, window_max: int) -> None:
        self.ell_max = ell_max
        self._theta = misc.GL_thetas(ell_max + window_max // 2 + 1)
        self._weights = misc.GL_weights(len(self._theta), 1) / (4 * np.pi)  # of ½ dcosθ

    @cached_property
    def _normalisation(self) -> np.ndarray:
        return np.sqrt((2 * np.arange(self.ell_max + 1) + 1) / (4 * np.pi))

    def correlation(self, spectrum: np.ndarray) -> np.ndarray:
        """ξ at each node."""
        return _sum_of_d(spectrum * np.sqrt((2 * np.arange(len(spectrum)) + 1) / (4 * np.pi)), SCALAR, self._theta)

    def at_nodes(self, values: np.ndarray, indices: tuple[int, int]) -> np.ndarray:
        """[band, node]: Σ_ℓ values[band, ℓ] d_ℓ(θ)."""
        ends = values.shape[1] - (values[:, ::-1] != 0).argmax(axis=1)
        of_bands = zip(values / self._normalisation, np.maximum(ends, 3), strict=True)
        return np.array([_sum_of_d(each[:end], indices, self._theta) for each, end in of_bands])

    def between(self, first: np.ndarray, correlation: np.ndarray, second: np.ndarray) -> np.ndarray:
        """[band, band]: the integral for two results of `at_nodes`."""
        return first * (self._weights * correlation) @ second.T

    def rows(self, bands: np.ndarray, correlation: np.ndarray, kernel: SpinKernel) -> np.ndarray:
        """[band, ℓ']: Σ_ℓ bands[band, ℓ] Ξ_ℓℓ'."""
        rows = np.zeros(bands.shape)
        for indices, weight in kernel.value:
            integrands = self.at_nodes(bands, indices) * (weight * self._weights * correlation)
            rows += [_project_on_d(each, indices, self._theta, self.ell_max) for each in integrands]
        return rows / self._normalisation


def _order(indices: tuple[int, int], ell_max: int) -> dict:
    """A harmonic of spin s and order m is d_(m,−s) times √((2ℓ+1)/4π), so a transform of one order sums those."""
    m, spin = indices
    orders, starts = np.array([[m], [0]], np.uint64)
    return {"lmax": ell_max, "spin": abs(spin), "mval": orders, "mstart": starts, "nthreads": 1}


def _sum_of_d(coefficients: np.ndarray, indices: tuple[int, int], theta: np.ndarray) -> np.ndarray:
    modes = np.zeros((1 + bool(indices[1]), len(coefficients)), complex)
    modes[0] = coefficients
    q, *u = sht.alm2leg(alm=modes, theta=theta, **_order(indices, len(coefficients) - 1))[..., 0]
    return -(q.real + np.sign(indices[1]) * u[0].imag) if u else q.real


def _project_on_d(values: np.ndarray, indices: tuple[int, int], theta: np.ndarray, ell_max: int) -> np.ndarray:
    """The transpose of that."""
    rings = np.array([-values, -1j * np.sign(indices[1]) * values] if indices[1] else [values], complex)
    modes = np.zeros((len(rings), ell_max + 1), complex)
    return sht.leg2alm(leg=rings[..., None], theta=theta, alm=modes, **_order(indices, ell_max))[0].real
