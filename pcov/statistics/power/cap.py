"""What a result keeps of each cap that went into it."""

from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly
from pcov.window.window import Footprint


@dataclass(frozen=True, eq=False)
class Cap:
    """Counts and powers are means over its surveys."""

    name: str  # empty for a survey in one piece
    surveys: int
    galaxies: float
    randoms: float
    reconstructed: bool
    normalisation: float  # A
    power_scale: float  # I₂₂/A
    shot_noise: float
    volume: float  # the effective one
    box_volume: float  # of the lattice that its Gaussian term is for
    gaussian_level: float  # γ
    gaussian_level_error: float
    soft_edges: np.ndarray
    soft_modes: np.ndarray  # independent ones in all its surveys, q and −q both
    soft_power: np.ndarray
    soft_expected: np.ndarray  # by linear theory, with the fitted bias and the shot noise
    soft_kept: np.ndarray
    local_power: np.ndarray  # of its first survey, by RA and Dec, as a fraction above the mean
    footprint: Footprint

    __repr__ = briefly
