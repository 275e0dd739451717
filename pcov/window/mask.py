"""The window of a survey, from a 3D mask of weights w(x). The formulas are in docs/method-window.md."""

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
        largest = float(weights.max())
        factors = -(-np.array(weights.shape) // _MOST_CELLS)  # the mask's own cells in a coarse one, along each axis
        x, y, z = (np.arange(0, size, factor) for size, factor in zip(weights.shape, factors, strict=True))
        planes: dict[int, list[np.ndarray]] = {j: [] for j in (1, 2, 3, 4)}
        for start in x:
            slab = weights[start : start + factors[0]].astype(float) / largest
            raised = np.ones(1)
            for sums in planes.values():
                raised = raised * slab  # w^j
                in_rows = np.add.reduceat(raised.sum(axis=0), y)
                sums.append(np.add.reduceat(in_rows, z, axis=1))
        moments = {j: np.array(sums) / factors.prod() for j, sums in planes.items()}
        own_cell = mask.sides / mask.weights.shape
        return cls(moments, own_cell * factors, own_cell)

    def open_fraction(self, j: int) -> np.ndarray | float:
        """open_j of equation (W5), around each cell. For 0s and 1s, it is the share that is not in fine holes."""
        if self.own_cell.min() >= FINE_HOLE:
            return 1.0
        raised = self.moments[j]
        squared = self.moments[2 * j]

        # The outer edges are not holes, so all averages are within the outline.
        inside = self._outline(raised > 0)
        blurred = partial(scipy.ndimage.gaussian_filter, sigma=_SMOOTHING / self.cell, mode="constant")
        over_holes = np.divide(
            blurred(raised * inside), blurred(inside * 1.0), out=np.zeros(raised.shape), where=inside
        )

        cells_around = 2 * (_NEIGHBOURHOOD / 2 // self.cell).astype(int) + 3
        around = partial(scipy.ndimage.uniform_filter, size=cells_around)
        square_of_mean = around(raised * over_holes)
        mean_of_square = around(squared * inside)
        fraction = np.divide(square_of_mean, mean_of_square, out=np.ones(raised.shape), where=mean_of_square > 1e-12)
        return np.minimum(fraction, 1)

    def _outline(self, filled: np.ndarray) -> np.ndarray:
        """The `filled` cells, and the fine holes among them."""
        widest = (FINE_HOLE // self.cell).astype(int) + 1  # in cells
        margins = [(size, size) for size in widest]
        closed = scipy.ndimage.grey_closing(np.pad(filled, margins), tuple(widest), mode="constant")
        inside = closed[tuple(slice(size, -size) for size in widest)]
        coarser = self.cell > self.own_cell
        if coarser.any():  # the outline then cuts through its outermost cells
            inside = scipy.ndimage.minimum_filter(inside, tuple(1 + 2 * coarser), mode="constant")
        return inside


def mask_window(mask: Mask, axis: int = 2) -> Window:
    """`axis` is the line of sight. The spectrum is that of w δ, over ∫w²."""
    compact = _Compact.of(mask)
    moments = compact.moments
    cell_volume = compact.cell.prod()
    sides = compact.cell * moments[1].shape

    # Equation (W5). A cell holds only the moments of w, so each product of windows is the moment of the same degree,
    # times an open fraction for each mean that is squared.
    open_1 = compact.open_fraction(1)
    open_2 = compact.open_fraction(2)
    w11 = moments[1]
    w12 = moments[2]
    w22 = open_1 * moments[2]
    w12_squared = open_2 * moments[4]

    def integral(window: np.ndarray) -> float:
        return float(window.sum() * cell_volume)

    integrals = Integrals(
        i11=integral(w11),
        i12=integral(w12),
        i22=integral(w22),
        i23=integral(open_1 * moments[3]),
        i34=integral(open_1 * w12_squared),
        i44=integral(open_1**2 * w12_squared),
    )

    # Q[s, direction], over the integrals of its two windows.
    s = np.linspace(0, np.linalg.norm(sides), RADII)
    directions = directions_about(axis)
    in_cells = s[:, None, None] * (directions / compact.cell[:, None])  # [s, component, direction]
    q_22_22 = _overlap(w22, w22, in_cells) / cell_volume
    if np.array_equal(w22, w11):
        q_22_11 = q_11_11 = q_22_22
    else:
        q_22_11 = _overlap(w22, w11, in_cells) / cell_volume
        q_11_11 = _overlap(w11, w11, in_cells) / cell_volume

    # Equation (W3).
    mu = directions[axis]
    smoothing = about_a_fixed_axis(q_11_11, mu) * integrals.i11**2 / integrals.i22
    clustering = about_a_fixed_axis(q_22_22, mu)

    # The means over directions in equation (W11).
    terms = long_mode_weights(mu, mu, 1.0).T / len(mu)  # [direction, term]
    profiles = np.array([[q_22_22 @ terms, q_22_11 @ terms], [q_22_11 @ terms, q_11_11 @ terms]])

    width, height = np.delete(sides, axis)
    return Window(
        volume=integrals.effective_volume,
        long_modes=long_modes(s, np.einsum("uvst->suvt", profiles)),
        overlaps=Overlaps(s, smoothing=smoothing, clustering=clustering),
        footprint=Footprint(w11.sum(axis=axis), np.array([0, width, 0, height])),
        integrals=integrals,
        normalisation=Normalisation(OF_MASK, integrals.i12),
        box_volume=float(padded(sides).prod()),
    )


def _overlap(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[radius, direction]: the correlation of two fields, each normalised to 1, at points given in cells.

    For fields that are constant in each cell, it is exactly the trilinear interpolation of its values at whole cells.
    So neither the cells' size nor their shape costs accuracy.
    """
    doubled = 2 * np.array(first.shape)  # so that the mask does not wrap onto itself
    modes = fft.rfftn(first / first.sum(), doubled) * fft.rfftn(second / second.sum(), doubled).conj()
    overlap = fft.fftshift(fft.irfftn(modes.real, doubled))
    overlap = np.pad(overlap, (0, 1))  # it is then zero on every face
    centre = np.array(first.shape)[:, None]
    values = np.zeros((len(points), points.shape[-1]))
    for row, steps in zip(values, points, strict=True):
        within = (np.abs(steps) < centre).all(axis=0)
        row[within] = scipy.ndimage.map_coordinates(overlap, centre + steps.compress(within, axis=1), order=1)
    return values
