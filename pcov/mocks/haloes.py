"""Haloes as the peaks of a particle-mesh density, each with the particles around it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pcov.painting.clouds import paint
from pcov.theory.expansion import CRITICAL_DENSITY

_CELL = 3.9  # Mpc/h; a particle-mesh run resolves nothing smaller, and no two peaks are nearer than two cells
_PEAK_DENSITY = 7.0  # over the mean


@dataclass(frozen=True, eq=False)
class MockTracers:
    """Haloes or galaxies, in Mpc/h and Msun/h. A galaxy's mass is its host's."""

    positions: np.ndarray
    shifts: np.ndarray  # v/(aH)
    masses: np.ndarray


def finder_memory(box_size: float) -> float:
    """Roughly, in bytes. The finder's mesh follows the box's size, whatever the simulation's."""
    return 9.0 * (box_size / _CELL) ** 3


def find_haloes(positions: np.ndarray, shifts: np.ndarray, box_size: float, omega_m: float) -> MockTracers:
    """A halo takes the particles of the 27 cells about its peak. A cell in reach of two peaks goes to the higher."""
    side = max(round(box_size / _CELL), 4)
    density = np.zeros((side,) * 3, np.float32)
    paint(density, positions, box_size, "CIC")
    peaks = np.argwhere(density > _PEAK_DENSITY * len(positions) / side**3)
    steps = np.array(list(product((-1, 0, 1), repeat=3)))
    for step in steps:
        peaks = peaks[density[tuple(peaks.T)] >= density[tuple(((peaks + step) % side).T)]]
    peaks = peaks[np.argsort(density[tuple(peaks.T)], kind="stable")]

    owner = np.full(density.shape, -1, np.int32)
    for step in steps:
        cells = tuple(((peaks + step) % side).T)
        owner[cells] = np.maximum(owner[cells], np.arange(len(peaks)))
    cell = box_size / side
    host = owner[tuple((np.rint(positions / cell).astype(int) % side).T)]
    members = np.flatnonzero(host >= 0)
    host = host[members]
    counts = np.bincount(host, minlength=len(peaks))
    found = counts > 0

    def mean(values: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(host, each, len(peaks))[found] / counts[found] for each in values.T])

    offsets = (positions[members] - cell * peaks[host] + box_size / 2) % box_size - box_size / 2
    particle_mass = CRITICAL_DENSITY * omega_m * box_size**3 / len(positions)
    return MockTracers(
        (cell * peaks[found] + mean(offsets)) % box_size, mean(shifts[members]), particle_mass * counts[found]
    )
