"""Tree-level perturbation theory for the covariance, with Einstein-de Sitter kernels."""

import numpy as np

from pcov.theory.spectrum import Spectrum

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def tree_response(linear: Spectrum, k: np.ndarray) -> np.ndarray:
    """Equation (R4): d ln P / dδ_b = 47/21 − (1/3) d ln P / d ln k."""
    step = 0.02  # in ln k: wider than a table's rows, narrower than an acoustic wiggle
    slope = np.log(linear(k * np.exp(step)) / linear(k * np.exp(-step))) / (2 * step)
    return 47 / 21 - slope / 3


def tree_trispectrum(linear: Spectrum, k1: np.ndarray, k2: np.ndarray) -> np.ndarray:
    """Equation (C4): T(k₁, −k₁, k₂, −k₂), averaged over the angle between k₁ and k₂. The arguments broadcast."""
    k1, k2 = np.broadcast_arrays(k1, k2)
    p1, p2 = linear(k1), linear(k2)
    third_order = 12 * p1 * p2 * (_mean_f3(k1 / k2) * p1 + _mean_f3(k2 / k1) * p2)

    # The mean runs over k₃ = |k₁ + k₂|, in which it is smooth even for k₁ = k₂: dμ/2 = k₃ dk₃ / (2 k₁ k₂).
    centre = np.maximum(k1, k2)
    half_range = np.minimum(k1, k2)
    second_order = np.zeros_like(p1)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        k3 = centre + half_range * node
        share_of_angles = weight * half_range * k3 / (2 * k1 * k2)
        amplitude = _f2(k1, k3, k2) * p1 + _f2(k2, k3, k1) * p2
        second_order += share_of_angles * 8 * linear(k3) * amplitude**2
    return third_order + second_order


def _f2(k1: np.ndarray, k2: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Equation (C6): 𝓕₂ of two vectors of lengths k₁ and k₂ whose sum has the length `total`."""
    cosine = (total**2 - k1**2 - k2**2) / (2 * k1 * k2)
    return 5 / 7 + cosine / 2 * (k1 / k2 + k2 / k1) + 2 / 7 * cosine**2


def _mean_f3(ratio: np.ndarray) -> np.ndarray:
    """Equation (C7): the angular mean of 𝓕₃(k₁, −k₁, k₂), for the `ratio` ζ = k₁/k₂."""
    below_one = np.minimum(np.minimum(ratio, 1 / ratio), 1 - 1e-12)
    polynomial = 12 / ratio**2 - 158 + 100 * ratio**2 - 42 * ratio**4
    logarithmic = 6 / ratio**3 * (ratio**2 - 1) ** 3 * (7 * ratio**2 + 2) * np.arctanh(below_one)
    # For k₁ ≫ k₂ those two cancel to nothing but rounding, so their sum's series in 1/ζ² stands in.
    series = -488 / 5 + 96 / (5 * ratio**2)
    return np.where(ratio > 50, series, polynomial + logarithmic) / (3024 * ratio**2)
