"""σ_W², the variance of the linear density averaged over a survey's window."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import spherical_jn

from pcov.theory.spectrum import Spectrum

_MOST_EXTRAPOLATED = 0.01  # the share of σ_W² that may come from beyond a table's ends
_RESOLVED = 80.0  # in k V^⅓; beyond it |W|² is replaced by its mean, 2π area / (V² k⁴)


@dataclass(frozen=True, eq=False)
class Window:
    """|W(k)|² / V² averaged over directions, tabulated finely enough to integrate."""

    k: np.ndarray
    squared: np.ndarray

    def variance(self, linear: Spectrum) -> float:
        integrand = self.k**3 * self.squared * linear(self.k) / (2 * np.pi**2)
        shares = integrand * np.gradient(np.log(self.k))
        running = np.cumsum(shares) / shares.sum()
        k_min, k_max = np.interp([_MOST_EXTRAPOLATED / 2, 1 - _MOST_EXTRAPOLATED / 2], running, self.k)
        linear.require(k_min, k_max, "the super-sample term")
        return float(np.trapezoid(integrand, np.log(self.k)))


def shaped_window(shape: str, volume: float) -> Window:
    x, squared = _unit_window(shape)
    return Window(x / volume ** (1 / 3), squared)


def sampling(resolved: float) -> np.ndarray:
    """Values of k × size up to `resolved`: logarithmic where W is flat, then even through its ripples."""
    return np.append(np.geomspace(0.01, 2, 120, endpoint=False), np.arange(2, resolved, 0.1))


@cache
def _unit_window(shape: str) -> tuple[np.ndarray, np.ndarray]:
    x, tail = sampling(_RESOLVED), np.geomspace(_RESOLVED, 1e4, 200)
    if shape == "sphere":
        radius = (3 / (4 * np.pi)) ** (1 / 3)
        squared, area = (3 * spherical_jn(1, x * radius) / (x * radius)) ** 2, 3 / radius
    else:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        polar, azimuth = np.meshgrid((nodes + 1) * np.pi / 4, (nodes + 1) * np.pi / 4, indexing="ij")
        directions = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        solid_angle = np.outer(weights, weights) * np.sin(polar)
        in_direction = (np.sinc(directions * value / (2 * np.pi)).prod(axis=0) ** 2 for value in x)
        squared, area = np.array([np.average(values, weights=solid_angle) for values in in_direction]), 6.0
    return np.append(x, tail), np.append(squared, 2 * np.pi * area / tail**4)
