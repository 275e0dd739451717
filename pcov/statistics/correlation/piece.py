"""What the correlation function takes from the fit of the spectrum, for one cap or for a suite of boxes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.core.noise import Noise
from pcov.pairs.counts import PairCounts
from pcov.spectra.row_order import RowOrder
from pcov.statistics.correlation.transforms import Directions
from pcov.statistics.power.carrying import BinNodes
from pcov.statistics.power.responses import RowResponses
from pcov.window.convolution import MONOPOLE
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE
from pcov.window.window import Window


class ShellSums(NamedTuple):
    """The measured multipoles in thin shells of the mesh's lattice, less their shot noise."""

    k: np.ndarray
    modes: np.ndarray  # in a unit of that lattice's volume
    power: np.ndarray  # [multipole, shell]


@dataclass(frozen=True, eq=False)
class MeanMeasurement:
    """The mean of the measurements. Spectra are over I₂₂, so that their transforms are ξ times Q/I₂₂."""

    window: Window  # their own: that of the cap, or a periodic box
    shells: Sequence[ShellSums]  # of each lattice, with modes that count for its share of the measurements
    smooth: np.ndarray  # [multipole, k] on the grid `K`, with a tail past the mesh
    k_max: float  # of the mesh
    shot_noise: float
    zero_mode: float  # one over the lattice's volume
    pair_counts: Sequence[PairCounts | None]
    names: Sequence[str]
    reconstructed: bool = False

    @property
    def multipoles(self) -> int:
        return len(self.shells[0].power)

    @property
    def volume(self) -> float:
        return self.window.overlap_volume


@dataclass(frozen=True, eq=False)
class HardFit:
    """In the hard bins, and for spectra over I₂₂."""

    order: RowOrder
    bins: Sequence[BinNodes]
    connected: np.ndarray  # [row, row']
    noise: Noise  # of that
    responses: RowResponses  # less the 2PZ that only renormalises the spectrum
    z: np.ndarray  # [way]: the Kaiser factor's z₀ and z₂
    excess_slope: np.ndarray  # [row]: a₀ − 2P, against the noise in the count


@dataclass(frozen=True, eq=False)
class Piece:
    window: Window  # that the covariance is for
    measured: MeanMeasurement
    fit: HardFit
    acting: np.ndarray  # [multipole, k] on the grid `K`: the clustering in the Gaussian term, from (G3) or (G16)
    noise: float  # P_t of the shot noise, with the randoms' own
    level: float  # γ
    count_noise: np.ndarray | None  # of δ₂₂ and δ₁₁
    long_modes: np.ndarray  # their covariance
    local_mean: bool
    weight: float = 1.0  # I₂₂, to which its pairs are proportional
    of_tracers: bool = True

    @property
    def is_periodic(self) -> bool:
        return self.window.long_modes is None

    @property
    def was_fitted_in_window(self) -> bool:
        return self.measured.window is self.window


def overlap_of(window: Window, which: str, s: np.ndarray, directions: Directions) -> np.ndarray:
    """[μ, s]: one of the window's `Overlaps`, as equation (X3) has it. Where no modes are mixed it is level."""
    overlaps = window.overlaps
    if overlaps is None:
        return np.full((len(directions.mu), len(s)), 1.0 if which == "smoothing" else 1 / window.volume)
    table = getattr(overlaps, which)
    table = overlaps.clustering if table is None else table  # a mask's shot noise has the clustering's window
    multipoles = overlaps.at(s, table[:, :, MONOPOLE]) / MEAN_SQUARE_OF_LEGENDRE  # [s, L]
    return directions.values(multipoles.T).clip(0) * (s <= overlaps.s[-1])
