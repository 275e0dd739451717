"""What a statistic makes of the measurements of one independent piece of the sky, or of one suite of boxes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.briefly import briefly
from pcov.core.noise import Noise
from pcov.core.rows import Rows


class Responses(NamedTuple):
    """Of each row, with the global mean density: to a long mode's density δ, and to its tide τ_zz."""

    response: np.ndarray
    response_error: np.ndarray
    response_tidal: np.ndarray
    response_tidal_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Terms:
    rows: Rows
    mean: np.ndarray
    # Each is [row, row].
    gaussian: np.ndarray
    connected: np.ndarray
    super_sample: np.ndarray
    noise: Noise | None = None
    responses: Responses | None = None
    volume: float | None = None  # the effective one
    weight: float | np.ndarray = 1.0  # of this piece's data vector in that of the whole; or of each of its rows
    of_tracers: bool = False  # their connected term may well be negative, as haloes exclude each other
    lacks_window: bool = False  # the terms are for a footprint that has not acted on the mean
    # Where combinations of rows truly have far less than their Gaussian variance: a part of the first two terms that
    # is known to be positive definite. Only the rest is then repaired.
    sound: np.ndarray | None = None

    __repr__ = briefly
