"""A survey's soft modes as maps, and the regions of equal weight into which those are cut."""

from functools import cached_property

import numpy as np
import scipy
from ducc0 import fft

from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.spectra.long_modes import DENSITY

_INSIDE = 0.03  # of the largest W₂₂, which the soft modes blur


class SkyMaps:
    """On a mesh with `fineness` cells to half of the shortest soft wave."""

    def __init__(self, survey: SurveyMeasurement, fineness: float = 1.0) -> None:
        self._survey = survey
        half_wave = np.pi / survey.bins.q_max
        self._cells = survey.frame.cells(half_wave / fineness / 1.1)

    def of(self, values: np.ndarray, used: np.ndarray | slice = slice(None)) -> np.ndarray:
        """From [q, ...] to [cell, ...]. A map's sum is its value at q = 0."""
        x, y, z = self._survey.soft.vectors[used].T
        cells_x, cells_y, cells_z = self._cells
        modes = np.zeros((*values.shape[1:], cells_x, cells_y, cells_z // 2 + 1), np.complex64)
        # A real transform needs −q too, but only in the plane z = 0.
        modes[..., -x[z == 0], -y[z == 0], 0] = values[z == 0].T.conj()
        modes[..., x, y, z] = values.T
        maps = fft.c2r(modes, axes=(-3, -2, -1), lastsize=cells_z, forward=False, inorm=2)
        return maps.reshape(*values.shape[1:], -1).T

    def at(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """A map's values at any places in the survey's own coordinates; 0 outside the frame."""
        places = self._survey.frame.fractions(positions) * self._cells
        return scipy.ndimage.map_coordinates(values.reshape(self._cells), places.T, order=1)

    def density_at(self, positions: np.ndarray) -> np.ndarray:
        """Without the longest modes, which a systematic that all the surveys share would make alike."""
        used = np.flatnonzero(self._survey.q > self._survey.bins.q_max / 2)
        return self.at(self.of(self._survey.soft.density[DENSITY, used], used), positions)

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        """|q| of each mode of a map's complex transform, in the map's shape."""
        along = (np.fft.fftfreq(n, 1 / n) * step for n, step in zip(self._cells, self._survey.frame.steps, strict=True))
        return np.linalg.norm(np.meshgrid(*along, indexing="ij"), axis=0)

    @cached_property
    def weight(self) -> np.ndarray:
        """W₂₂ in each cell, with a sum of 1."""
        return self.of(self._survey.soft.mean_shapes.power)

    @cached_property
    def inside(self) -> np.ndarray:
        return np.flatnonzero(self.weight > _INSIDE * self.weight.max())

    @cached_property
    def positions(self) -> np.ndarray:
        """[cell, component], in the survey's own coordinates."""
        frame = self._survey.frame
        in_frame = np.stack(np.meshgrid(*frame.coordinates(self._cells), indexing="ij"), -1)
        return in_frame.reshape(-1, 3) @ frame.axes

    @property
    def evenness(self) -> float:
        """Equation (F23): the share of the effective volume that counts for a product of two local powers."""
        weight = self.weight.astype(float)
        volume_of_power = np.sum(weight) ** 2 / np.sum(weight**2)  # in cells
        volume_of_product = np.sum(weight**2) ** 2 / np.sum(weight**4)  # whose window is W₂₂²
        return float(volume_of_product / volume_of_power)

    def regions(self, halvings: int) -> list[np.ndarray]:
        """The cells of each. They are cut on the sky, so that all have the same redshifts."""
        distance = np.linalg.norm(self.positions, axis=1, keepdims=True)
        directions = self.positions / np.maximum(distance, 1e-6)
        weight = np.zeros(len(directions))
        weight[self.inside] = np.square(self.weight[self.inside], dtype=float)
        regions = [np.arange(len(directions))]
        for _ in range(halvings):
            regions = [half for cells in regions for half in _halves(cells, directions[cells], weight[cells])]
        return regions


def _halves(cells: np.ndarray, directions: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Of equal weight, cut across the region's longest axis on the sky."""
    offsets = directions - weight @ directions / weight.sum()
    second_moments = (offsets.T * weight) @ offsets
    longest_axis = np.linalg.eigh(second_moments).eigenvectors[:, -1]
    order = np.argsort(offsets @ longest_axis, kind="stable")
    running = np.cumsum(weight[order])
    return np.split(cells[order], [np.searchsorted(running, running[-1] / 2)])
