"""The window of a survey, from a 3D mask of weights w(x)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from scipy import fft

from pcov.errors import SettingsError
from pcov.painting.frame import padded
from pcov.window.normalisation import OF_MASK, Normalisation
from pcov.window.separations import RADII, about_a_fixed_axis, directions_about, long_mode_weights, long_modes
from pcov.window.window import FINE_HOLE, LARGEST_SURVEY, SMALLEST_SURVEY, Footprint, Integrals, Overlaps, Window

_MOST_CELLS = 128  # a side; finer detail only lowers the mean weight
_SMOOTHING = 0.6 * FINE_HOLE  # Mpc/h: the width of the Gaussian that averages over fine holes
_NEIGHBOURHOOD = 5 * FINE_HOLE  # within which their share is taken as one number


@dataclass(frozen=True, eq=False)
class Mask:
    weights: np.ndarray
    sides: np.ndarray  # Mpc/h

    def __post_init__(self) -> None:
        shortest, longest = self.sides.min(), self.sides.max()
        if longest > LARGEST_SURVEY or longest < SMALLEST_SURVEY or shortest < 1:
            side, size = (longest, "large") if longest > LARGEST_SURVEY else (shortest, "small")
            raise SettingsError(
                f"covariance.window_size = {side:g} is too {size} for a survey: give it in Mpc/h, such as 2000 for "
                "2 Gpc/h"
            )


@dataclass(frozen=True, eq=False)
class _Compact:
    """A mask without its empty margins, in coarser cells if it is large."""

    moments: dict[int, np.ndarray]  # by j, the mean of w^j in each cell. The largest w is 1
    cell: np.ndarray  # its sides
    own_cell: np.ndarray  # those of the mask itself

    @classmethod
    def of(cls, mask: Mask) -> "_Compact":
        filled = [np.flatnonzero(mask.weights.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        weights = mask.weights[tuple(slice(indices[0], indices[-1] + 1) for indices in filled)]
        factors, scale = -(-np.array(weights.shape) // _MOST_CELLS), float(weights.max())
        x, y, z = (np.arange(0, size, factor) for size, factor in zip(weights.shape, factors, strict=True))
        planes: dict[int, list[np.ndarray]] = {j: [] for j in (1, 2, 3, 4)}
        for start in x:
            slab, raised = weights[start : start + factors[0]].astype(float) / scale, np.ones(1)
            for sums in planes.values():
                raised = raised * slab
                sums.append(np.add.reduceat(np.add.reduceat(raised.sum(axis=0), y), z, axis=1))
        own_cell = mask.sides / mask.weights.shape
        return cls({j: np.array(sums) / factors.prod() for j, sums in planes.items()}, own_cell * factors, own_cell)

    def open_fraction(self, j: int) -> np.ndarray | float:
        """Equation (W5): ⟨w^j⟩²/⟨w^2j⟩ over fine holes, around each cell. For 0s and 1s, the share that is open."""
        if self.own_cell.min() >= FINE_HOLE:
            return 1.0
        mean, squared, ndimage = self.moments[j], self.moments[2 * j], scipy.ndimage
        # The outer edges are not holes, so all averages are within the outline: the mask with its fine holes filled.
        widest = (FINE_HOLE // self.cell).astype(int) + 1
        margins = [(size, size) for size in widest]
        closed = ndimage.grey_closing(np.pad(mean > 0, margins), tuple(widest), mode="constant")
        inside = closed[tuple(slice(size, -size) for size in widest)]
        if (coarser := self.cell > self.own_cell).any():  # the outline then cuts through its outermost cells
            inside = ndimage.minimum_filter(inside, tuple(1 + 2 * coarser), mode="constant")
        blurred = partial(ndimage.gaussian_filter, sigma=_SMOOTHING / self.cell, mode="constant")
        smooth = np.divide(blurred(mean * inside), blurred(inside * 1.0), out=np.zeros(mean.shape), where=inside)
        around = partial(ndimage.uniform_filter, size=2 * (_NEIGHBOURHOOD / 2 // self.cell).astype(int) + 3)
        kept, whole = around(mean * smooth), around(squared * inside)
        return np.minimum(np.divide(kept, whole, out=np.ones(mean.shape), where=whole > 1e-12), 1)


def mask_window(mask: Mask, axis: int = 2) -> Window:
    """`axis` is the line of sight. The spectrum is that of w δ, over ∫w²."""
    compact = _Compact.of(mask)
    moments, cell = compact.moments, compact.cell
    opened, opened_squares = compact.open_fraction(1), compact.open_fraction(2)
    mean, power = moments[1], opened * moments[2]  # W₁₁ and W₂₂

    def integral(window: np.ndarray) -> float:
        return float(window.sum() * cell.prod())

    integrals = Integrals(
        i11=integral(mean),
        i12=integral(moments[2]),
        i22=integral(power),
        i23=integral(opened * moments[3]),
        i34=integral(opened * opened_squares * moments[4]),
        i44=integral(opened**2 * opened_squares * moments[4]),
    )
    s, directions = np.linspace(0, np.linalg.norm(cell * mean.shape), RADII), directions_about(axis)
    mu, points = directions[axis], s[:, None, None] * (directions / cell[:, None])
    of_power = _overlap(power, power, points) / cell.prod()
    binary = np.array_equal(power, mean)
    of_both, of_mean = (of_power if binary else _overlap(each, mean, points) / cell.prod() for each in (power, mean))

    terms = long_mode_weights(mu, mu, 1.0).T / len(mu)
    profiles = np.array([[of_power @ terms, of_both @ terms], [of_both @ terms, of_mean @ terms]])
    smoothing = about_a_fixed_axis(of_mean, mu) * integrals.i11**2 / integrals.i22
    width, height = np.delete(cell * mean.shape, axis)
    return Window(
        volume=integrals.effective_volume,
        long_modes=long_modes(s, np.einsum("uvst->suvt", profiles)),
        overlaps=Overlaps(s, smoothing=smoothing, clustering=about_a_fixed_axis(of_power, mu)),
        footprint=Footprint(mean.sum(axis=axis), np.array([0, width, 0, height])),
        integrals=integrals,
        normalisation=Normalisation(OF_MASK, integrals.i12),
        box_volume=float(padded(cell * mean.shape).prod()),
    )


def _overlap(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[radius, direction]: the correlation of two fields, each normalised to 1, at points given in cells.

    For fields that are constant in each cell, it is exactly the trilinear interpolation of its values at whole cells.
    So neither the cells' size nor their shape costs accuracy.
    """
    doubled = 2 * np.array(first.shape)  # so that the mask does not wrap onto itself
    modes = fft.rfftn(first / first.sum(), doubled) * fft.rfftn(second / second.sum(), doubled).conj()
    overlap, centre = fft.fftshift(fft.irfftn(modes.real, doubled)), np.array(first.shape)[:, None]
    overlap, values = np.pad(overlap, (0, 1)), np.zeros((len(points), points.shape[-1]))  # it is zero on every face
    for row, steps in zip(values, points, strict=True):
        within = (np.abs(steps) < centre).all(axis=0)
        row[within] = scipy.ndimage.map_coordinates(overlap, centre + steps.compress(within, axis=1), order=1)
    return values
