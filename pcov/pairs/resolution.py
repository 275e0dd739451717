"""How finely the randoms' pairs can be resolved. Costs come from a model and no clock, so a run repeats exactly."""

import numpy as np

from pcov.pairs.band_limited import MARGIN
from pcov.pairs.harmonics import TAIL, ShellGrid, SkyExtent

_FINEST, _COARSER = 3.0, 1.04  # in Mpc/h, and from each spacing that is tried to the next
_MOST_BYTES = 5e8  # for a catalogue's harmonics
# Seconds on one core, for a transform and its pairs: allowed in any case, and for each random.
_ALLOWED, _ALLOWED_EACH = 0.25, 3e-7
# What they cost: for a coefficient, for each pair of rings in it, and for a shell.
_COEFFICIENT, _RINGS, _SHELL = 5.5e-8, 2.2e-10, 1.5e-3


def finest_grid(extent: SkyExtent, randoms: int, reach: float) -> ShellGrid:
    grid = _grid(extent, _FINEST, reach)
    while _bytes(grid, extent) > _MOST_BYTES or _seconds(grid, extent) > _ALLOWED + _ALLOWED_EACH * randoms:
        grid = _grid(extent, grid.spacing * _COARSER, reach)
    return grid


def serves(grid: ShellGrid, extent: SkyExtent, reach: float) -> bool:
    """Whether the randoms' grid also suits galaxies that lie beyond them."""
    return _grid(extent, grid.spacing, reach).copies >= grid.copies and _bytes(grid, extent) < 1.5 * _MOST_BYTES


def _grid(extent: SkyExtent, spacing: float, reach: float) -> ShellGrid:
    return ShellGrid(spacing, extent.copies(reach + MARGIN / 2 * spacing))


def _bytes(grid: ShellGrid, extent: SkyExtent) -> float:
    shells = grid.shells(extent)
    return 8 * len(shells) * grid.ell_max(shells[-1]) ** 2 / (2 * grid.copies)


def _seconds(grid: ShellGrid, extent: SkyExtent) -> float:
    ell_max = np.array([grid.ell_max(shell) for shell in grid.shells(extent)], float)
    ring_pairs = np.minimum(ell_max * extent.latitude / np.pi + TAIL, ell_max / 2)
    return float(np.sum(ell_max**2 / (2 * grid.copies) * (_COEFFICIENT + _RINGS * ring_pairs) + _SHELL))
