"""The window of a survey, from a 3D mask of weights w(x)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from scipy import fft

from pcov.errors import SettingsError
from pcov.survey.separations import RADII, long_mode_weights, long_modes, mixing_weights
from pcov.survey.window import SMALLEST_SURVEY, Footprint, Overlaps, Window

_MOST_CELLS = 128  # a side; finer detail only lowers the mean weight
_DIRECTIONS = 3000
_MASK_SIDES = (SMALLEST_SURVEY, 1e5)  # Mpc/h; the observable universe is 19 Gpc/h across


@dataclass(frozen=True, eq=False)
class Mask:
    weights: np.ndarray
    sides: np.ndarray  # Mpc/h

    def __post_init__(self) -> None:
        if not _MASK_SIDES[0] <= (longest := self.sides.max()) <= _MASK_SIDES[1]:
            raise SettingsError(
                f"covariance.window_size = {longest:g} is too {'small' if longest < _MASK_SIDES[0] else 'large'} for "
                "a survey: give it in Mpc/h, such as 2000 for 2 Gpc/h"
            )


def mask_window(mask: Mask, axis: int = 2) -> Window:
    """`axis` is the line of sight. The power follows w², and the mean density w."""
    weights, sides = mask.weights, mask.sides
    (squared, cell), (plain, _) = (_compact_power(weights, sides / weights.shape, power) for power in (2, 1))
    s = np.linspace(0, np.linalg.norm(cell * plain.shape), RADII)
    directions = np.roll(_hemisphere(), axis + 1, axis=0)
    mu, points = directions[axis], s[:, None, None] * (directions / cell[:, None])
    power = _overlap(squared, squared, points) / cell.prod()
    binary = np.array_equal(squared, plain)
    both, mean = (power if binary else _overlap(each, plain, points) / cell.prod() for each in (squared, plain))

    ends = mixing_weights(mu, mu)
    averaging = np.einsum("ad,bd->dab", ends, ends) / _DIRECTIONS
    smoothing = np.tensordot(mean, averaging, 1) * plain.sum() ** 2 / squared.sum() * cell.prod()
    terms = long_mode_weights(mu, mu, 1.0).T / _DIRECTIONS
    profiles = np.array([[power @ terms, both @ terms], [both @ terms, mean @ terms]]).transpose(2, 0, 1, 3)
    across = np.delete(cell * plain.shape, axis)
    return Window(
        _effective_volume(weights, sides),
        long_modes(s, profiles),
        Overlaps(s, smoothing, np.tensordot(power, averaging, 1)),
        Footprint(plain.sum(axis=axis), np.array([0, across[0], 0, across[1]])),
    )


def _effective_volume(weights: np.ndarray, sides: np.ndarray) -> float:
    """(∫w²)² / ∫w⁴."""
    scale = float(weights.max())
    second, fourth = (sum(np.sum((plane.astype(float) / scale) ** n) for plane in weights) for n in (2, 4))
    return float(np.prod(sides / weights.shape) * second**2 / fourth)


def _overlap(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[radius, direction]: the correlation of two fields, each normalised to 1, at points given in cells.

    For fields that are constant in each cell, it is exactly the trilinear interpolation of its values at whole cells.
    So neither the cells' size nor their shape costs accuracy.
    """
    padded = 2 * np.array(first.shape)  # so that the mask does not wrap onto itself
    modes = fft.rfftn(first / first.sum(), padded) * fft.rfftn(second / second.sum(), padded).conj()
    overlap, centre = fft.fftshift(fft.irfftn(modes.real, padded)), np.array(first.shape)[:, None]
    interpolated = partial(scipy.ndimage.map_coordinates, overlap, order=1, mode="grid-constant")
    return np.array([interpolated(centre + each) for each in points])


def _compact_power(weights: np.ndarray, cell: np.ndarray, power: int) -> tuple[np.ndarray, np.ndarray]:
    """A power of w without its empty margins, averaged into coarser cells if it is large; and those cells' sides."""
    filled = [np.flatnonzero(weights.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    weights = weights[tuple(slice(indices[0], indices[-1] + 1) for indices in filled)]
    factors, scale = -(-np.array(weights.shape) // _MOST_CELLS), float(weights.max())
    x, y, z = (np.arange(0, size, factor) for size, factor in zip(weights.shape, factors, strict=True))
    planes = (((weights[start : start + factors[0]].astype(float) / scale) ** power).sum(axis=0) for start in x)
    return np.array([np.add.reduceat(np.add.reduceat(plane, y), z, axis=1) for plane in planes]), cell * factors


def _hemisphere() -> np.ndarray:
    """Evenly spread directions, along a Fibonacci spiral."""
    height = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    angle, width = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS), np.sqrt(1 - height**2)
    return np.array([width * np.cos(angle), width * np.sin(angle), height])
