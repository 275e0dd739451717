"""Reconstruction of a mock survey: galaxies and randoms both lose Zel'dovich's displacement, and its radial part."""

import numpy as np
from scipy import fft

from pcov.mocks.particle_mesh import kick_and_drift
from pcov.painting.clouds import paint

BIAS, GROWTH_RATE = 2.0, 0.67  # about those of the usual mock survey
SMOOTHING = 15.0  # Mpc/h
_CELL, _FEWEST_CELLS, _MARGIN = 15.625, 80, 1.25  # Mpc/h; and the mesh's side over the survey's farthest distance
_NEAREST = 25.0  # Mpc/h: the mesh's first face. The mock sky lies around the x axis
_WELL_INSIDE = 0.3  # of a usual cell's randoms


class Reconstruction:
    """For surveys with these randoms. Weights are those for completeness."""

    def __init__(self, randoms: np.ndarray, weights: np.ndarray) -> None:
        self._randoms = randoms
        farthest = np.linalg.norm(randoms, axis=1).max()
        self._cells = max(_FEWEST_CELLS, 2 * int(np.ceil(_MARGIN * farthest / _CELL / 2)))
        self._side = self._cells * _CELL
        self._corner = np.array([_NEAREST, -self._side / 2, -self._side / 2])

        full, half = (2 * np.pi * each(self._cells, _CELL) for each in (fft.fftfreq, fft.rfftfreq))
        k = np.array(np.meshgrid(full, full, half, indexing="ij"))
        squared = np.sum(k**2, axis=0)
        smoothing = np.exp(-squared * SMOOTHING**2 / 2)
        self._to_displacement = (1j * k * smoothing / squared.clip(1e-12) / BIAS).astype(np.complex64)

        self._expected = self._painted(randoms, weights)
        self._inside = self._expected > _WELL_INSIDE * np.median(self._expected[self._expected > 0])

    def __call__(self, galaxies: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new positions of the galaxies, and of the randoms."""
        density = self._painted(galaxies, weights)
        contrast = np.divide(density, self._expected, out=np.ones_like(density), where=self._inside) - 1
        displacement = np.stack([fft.irfftn(each) for each in self._to_displacement * fft.rfftn(contrast)], axis=-1)
        return self._moved(galaxies, displacement), self._moved(self._randoms, displacement)

    def _painted(self, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        mesh = np.zeros((self._cells,) * 3, np.float32)
        paint(mesh, positions - self._corner, self._side, "CIC", weights / weights.sum())
        return mesh

    def _moved(self, positions: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        x = positions.astype(np.float32)
        in_cells = (x - self._corner.astype(np.float32)) * np.float32(self._cells / self._side)
        shift = np.zeros_like(x)
        kick_and_drift(displacement, in_cells, shift, np.float32(1), np.float32(0))
        # The field holds the distortion's own share, β/(1 + β) of its radial part.
        beta = GROWTH_RATE / BIAS
        radial = ((1 + GROWTH_RATE) / (1 + beta) - 1) * np.einsum("pi,pi->p", shift, x) / np.einsum("pi,pi->p", x, x)
        return x - shift - radial[:, None] * x
