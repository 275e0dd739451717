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
    # The integral runs over s = |k₁ + k₂|, in which it is smooth even for k₁ = k₂: dμ = s ds / (k₁ k₂).
    second_order = np.zeros_like(p1)
    half_range, centre = np.minimum(k1, k2), np.maximum(k1, k2)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        s = centre + half_range * node
        amplitude = _f2(k1, s, k2) * p1 + _f2(k2, s, k1) * p2
        second_order += weight * half_range * s / (2 * k1 * k2) * 8 * linear(s) * amplitude**2
    return third_order + second_order


def _f2(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> np.ndarray:
    """F₂ of two vectors of lengths a and b whose sum has the length `total`."""
    cosine = (total**2 - a**2 - b**2) / (2 * a * b)
    return 5 / 7 + cosine / 2 * (a / b + b / a) + 2 / 7 * cosine**2


def _mean_f3(r: np.ndarray) -> np.ndarray:
    """The angular mean of F₃(q, −q, k), for r = q/k."""
    ratio = np.minimum(np.minimum(r, 1 / r), 1 - 1e-12)
    closed = 12 / r**2 - 158 + 100 * r**2 - 42 * r**4 + 6 / r**3 * (r**2 - 1) ** 3 * (7 * r**2 + 2) * np.arctanh(ratio)
    # For q ≫ k the closed form cancels to nothing but rounding.
    return np.where(r > 50, -488 / 5 + 96 / (5 * r**2), closed) / (3024 * r**2)
