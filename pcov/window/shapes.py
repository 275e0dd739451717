"""The windows of a periodic box, a cube and a sphere. The formulas are in docs/method-window.md."""

from functools import cache

import numpy as np
from scipy.special import eval_legendre, spherical_jn

from pcov.painting.frame import padded
from pcov.spectra.long_modes import WAYS
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE, RADII, about_a_fixed_axis, directions_about
from pcov.window.window import WINDOWS, LongModes, Overlaps, Window, sampling

_RESOLVED = 80.0  # in k V^⅓; beyond it |W|² is replaced by its mean, 2π area / (V² k⁴)
_SPHERE_RADIUS = (3 / (4 * np.pi)) ** (1 / 3)  # of volume 1
_Z = 2  # the line of sight


def shaped_window(shape: str, volume: float, mixing: bool = True) -> Window:
    if shape == "periodic":
        return Window(volume)
    k_times_size, squared = _unit_window(shape)
    # The power and the mean share one window, and the density is not correlated with the tide.
    between_ways = squared[:, :, None] * np.eye(WAYS)  # [k, way, way']
    spectra = np.kron(between_ways, np.ones((WINDOWS, WINDOWS)))
    long_modes = LongModes(k_times_size / volume ** (1 / 3), spectra)
    if not mixing:
        return Window(volume, long_modes)
    return Window(volume, long_modes, shape_overlaps(shape, volume), box_volume=box_around(shape, volume))


def box_around(shape: str, volume: float) -> float:
    """The volume of the box on which pcov would transform a survey of this shape."""
    across = np.cbrt(volume) * (2 * _SPHERE_RADIUS if shape == "sphere" else 1)
    return float(padded(across) ** 3)


def shape_overlaps(shape: str, volume: float) -> Overlaps:
    """With W = 1, I₂₂ is the volume, and Q is that times the share of it which overlaps."""
    s, overlap = _unit_overlap(shape)
    return Overlaps(s * volume ** (1 / 3), smoothing=overlap, clustering=overlap / volume)


@cache
def _unit_overlap(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """Equation (W10) for a volume of 1: s, and Q as [s, ℓ, ℓ']."""
    directions = directions_about(_Z)
    if shape == "sphere":
        s = np.linspace(0, 2 * _SPHERE_RADIUS, RADII)
        in_radii = s / _SPHERE_RADIUS
        in_any_direction = 1 - 3 * in_radii / 4 + in_radii**3 / 16
        shared = np.outer(in_any_direction, np.ones(directions.shape[1]))
    else:
        s = np.linspace(0, np.sqrt(3), RADII)
        along_axes = s[:, None, None] * np.abs(directions)  # [s, axis, direction]
        shared = np.maximum(1 - along_axes, 0).prod(axis=1)
    return s, about_a_fixed_axis(shared, directions[_Z])


@cache
def _unit_window(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """Equation (W11) for a volume of 1: k, and [k, (⟨|W|²⟩, ⟨|W|² L₂²⟩)]. By symmetry, ⟨|W|² L₂⟩ is zero."""
    k = sampling(_RESOLVED)
    squared, area = _of_sphere(k) if shape == "sphere" else _of_cube(k)
    k_tail = np.geomspace(_RESOLVED, 1e4, 200)
    tail = 2 * np.pi * area / k_tail[:, None] ** 4
    return np.append(k, k_tail), np.vstack([squared, tail])


def _of_sphere(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|W|² as [k, way], and the surface's area as [way]. The two ways weight them by 1 and by L₂²."""
    top_hat = 3 * spherical_jn(1, k * _SPHERE_RADIUS) / (k * _SPHERE_RADIUS)
    area = 4 * np.pi * _SPHERE_RADIUS**2
    patterns_squared = MEAN_SQUARE_OF_LEGENDRE[:WAYS]
    return np.outer(top_hat**2, patterns_squared), area * patterns_squared


def _of_cube(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, by quadrature over an octant."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    angles = (nodes + 1) * np.pi / 4
    polar, azimuth = np.meshgrid(angles, angles, indexing="ij")
    directions = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    solid_angle = np.outer(weights, weights) * np.sin(polar)
    weighted = _patterns_squared(directions[_Z]) * solid_angle / solid_angle.sum()  # [way, polar, azimuth]

    squared = []
    for wavenumber in k:
        window = np.sinc(directions * wavenumber / (2 * np.pi)).prod(axis=0)  # Π sin(k_i/2)/(k_i/2)
        squared.append(np.tensordot(weighted, window**2, 2))
    faces = np.array([1, 1, 0, 0, 0, 0])  # the cosine of each one's normal with the line of sight
    area = _patterns_squared(faces).sum(axis=1)
    return np.array(squared), area


def _patterns_squared(mu: np.ndarray) -> np.ndarray:
    return np.array([np.ones(mu.shape), eval_legendre(2, mu) ** 2])
