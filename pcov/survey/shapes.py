"""The windows of a periodic box, a cube and a sphere."""

from functools import cache

import numpy as np
from scipy.special import spherical_jn

from pcov.survey.separations import RADII, about_a_fixed_axis, directions_about
from pcov.survey.window import LongModes, Overlaps, Window, sampling

_RESOLVED = 80.0  # in k V^⅓; beyond it |W|² is replaced by its mean, 2π area / (V² k⁴)
_SPHERE_RADIUS = (3 / (4 * np.pi)) ** (1 / 3)  # of volume 1


def shaped_window(shape: str, volume: float, mixing: bool = False) -> Window:
    if shape == "periodic":
        return Window(volume)
    x, squared = _unit_window(shape)
    # The power and the mean share one window, and the density is not correlated with the tide.
    spectra = np.kron(squared[:, :, None] * np.eye(2), np.ones((2, 2)))
    return Window(volume, LongModes(x / volume ** (1 / 3), spectra), shape_overlaps(shape, volume) if mixing else None)


def shape_overlaps(shape: str, volume: float) -> Overlaps:
    s, overlap = _unit_overlap(shape)
    return Overlaps(s * volume ** (1 / 3), overlap, overlap / volume)


@cache
def _unit_overlap(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """s, and the volume that the shape shares with itself when moved that far, as [s, ℓ, ℓ']."""
    directions = directions_about(2)
    if shape == "sphere":
        s = np.linspace(0, 2 * _SPHERE_RADIUS, RADII)
        x = s / _SPHERE_RADIUS
        shared = np.outer(1 - 3 * x / 4 + x**3 / 16, np.ones(directions.shape[1]))
    else:
        s = np.linspace(0, np.sqrt(3), RADII)
        shared = np.maximum(1 - s[:, None, None] * np.abs(directions), 0).prod(axis=1)
    return s, about_a_fixed_axis(shared, directions[2])


@cache
def _unit_window(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """k, and [k, (⟨|W|²⟩, ⟨|W|² L₂²⟩)]. By symmetry, ⟨|W|² L₂⟩ is zero."""
    x, tail = sampling(_RESOLVED), np.geomspace(_RESOLVED, 1e4, 200)
    if shape == "sphere":
        top_hat = 3 * spherical_jn(1, x * _SPHERE_RADIUS) / (x * _SPHERE_RADIUS)
        squared = np.outer(top_hat**2, [1, 1 / 5])
        area = np.array([1, 1 / 5]) * 3 / _SPHERE_RADIUS
    else:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        polar, azimuth = np.meshgrid((nodes + 1) * np.pi / 4, (nodes + 1) * np.pi / 4, indexing="ij")
        directions = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        solid_angle = np.outer(weights, weights) * np.sin(polar)
        in_direction = (np.sinc(directions * value / (2 * np.pi)).prod(axis=0) ** 2 for value in x)
        weighted = np.array([solid_angle, solid_angle * (1.5 * directions[2] ** 2 - 0.5) ** 2]) / solid_angle.sum()
        squared = np.array([(weighted * values).sum(axis=(1, 2)) for values in in_direction])
        area = np.array([6, 2 + 4 / 4])  # two faces look along the line of sight, and four across it
    return np.append(x, tail), np.vstack([squared, 2 * np.pi * area / tail[:, None] ** 4])
