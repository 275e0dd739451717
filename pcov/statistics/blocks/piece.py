"""What any rows take from the fit of the spectra, for one cap or for a suite of boxes. Spectra are over I₂₂."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcov.core.noise import Noise
from pcov.core.rows import Pair
from pcov.pairs.counts import PairCounts
from pcov.spectra.row_order import RowOrder
from pcov.statistics.correlation.transforms import Directions
from pcov.statistics.power.carrying import BinNodes
from pcov.statistics.power.responses import RowResponses
from pcov.window.convolution import MONOPOLE
from pcov.window.overlap_integral import overlap_on
from pcov.window.seeing.view import View
from pcov.window.separations import MEAN_SQUARE_OF_LEGENDRE
from pcov.window.wick.coherence import CommonNoise
from pcov.window.wick.ends import CLUSTERING, NOISE, Ends
from pcov.window.wick.spectra import SpectrumPart, in_either_order, in_parts
from pcov.window.window import MEAN, POWER, Window

if TYPE_CHECKING:
    from pcov.statistics.blocks.in_rows import InRows
    from pcov.statistics.blocks.plan import Block


class ShellSums(NamedTuple):
    """The measured multipoles in thin shells of the mesh's lattice, less their shot noise."""

    k: np.ndarray
    modes: np.ndarray  # in a unit of that lattice's volume
    power: np.ndarray  # [multipole, shell]


@dataclass(frozen=True, eq=False)
class MeanMeasurement:
    """The mean of the measurements. The transforms of its spectra are ξ times Q/I₂₂."""

    window: Window  # their own: that of the cap, or a periodic box
    shells: Sequence[ShellSums]  # of each lattice, with modes that count for its share of the measurements
    smooth: np.ndarray  # [multipole, k] on the grid `K`, with a tail past the mesh
    k_max: float  # of the mesh
    shot_noise: float
    zero_mode: float  # one over the lattice's volume
    pair_counts: Sequence[PairCounts | None]
    names: Sequence[str]
    reconstructed: bool = False
    self_pairs: float = 0.0  # the share of two catalogues' pairs that are one object twice

    @property
    def multipoles(self) -> int:
        return len(self.shells[0].power)

    @property
    def volume(self) -> float:
        return self.window.overlap_volume


@dataclass(frozen=True, eq=False)
class HardFit:
    """One pair's, in the hard bins."""

    order: RowOrder
    bins: Sequence[BinNodes]
    responses: RowResponses  # less the 2PZ that only renormalises the spectrum
    z: np.ndarray  # [way]: the Kaiser factor's z₀ and z₂
    excess_slope: np.ndarray  # [row]: a₀ − 2P, against the noise in the count


@dataclass(frozen=True, eq=False)
class Piece:
    """One pair of fields, or a field with itself."""

    window: Window  # that the covariance is for
    measured: MeanMeasurement
    acting: np.ndarray  # [multipole, k] on the grid `K`: the clustering in the Gaussian term, from (G3) or (G16)
    noise: float  # P_t of the shot noise
    view: View | None  # of its spectrum, for a window matrix
    with_randoms: float = 1.0  # what the randoms of a correlation function make of that noise
    of_galaxies: float = 1.0  # the share of the view's shot noise that shuffling takes from a correlation function
    noise_under_w22: float = 0.0  # that of the effective density, for shuffled redshifts
    level: float = 1.0  # γ
    weight: float = 1.0  # I₂₂, to which its pairs are proportional
    power_scale: float = 1.0  # I₂₂/A
    keeps_global_mean: bool = False  # as a mesh does among catalogues
    # Among several samples:
    ends: tuple[int, int] = CLUSTERING, NOISE
    overlap: float = 1.0  # κ
    moved: np.ndarray | None = None  # on the grid `K`: the share of `acting` that is the noise of shared objects
    shared: float = 0.0  # the shot noise that two samples share, over the geometric mean of their own
    common_noise: CommonNoise | None = None

    @property
    def was_fitted_in_window(self) -> bool:
        return self.measured.window is self.window

    @property
    def parts(self) -> list[SpectrumPart]:
        """As equation (J5) takes them."""
        return in_parts(self.ends, self.overlap * self.acting, self.overlap * self.noise, self.moved)


@dataclass(frozen=True, eq=False)
class Fields:
    """Those that vary together: one field, the fields of a box, or samples that overlap."""

    pieces: Mapping[Pair, Piece]  # every pair that has a spectrum, in one of its two orders
    fits: Mapping[Pair, HardFit]  # those that may have rows. The hard rows are each one's in turn
    connected: np.ndarray  # [hard row, hard row']
    noise: Noise  # of that
    ends: Ends | None  # None where modes are not mixed
    long_modes: np.ndarray  # their covariance, as [(fitted pair, way, window), the same]
    count_noise: np.ndarray | None  # [(fitted pair, contrast), the same]
    local_mean: bool
    power_rows: Callable[["Fields", "Block"], "InRows"]
    box_volume: float | None = None  # of the lattice of a spectrum's estimator
    is_periodic: bool = False
    on_lattice: bool = False  # the rows of a spectrum are sums over that periodic box's own modes
    of_tracers: bool = True
    # Every step is linear in these fields, so the Gaussian term of one statistic of all their pairs is sound as one.
    distinct: frozenset[str] = frozenset()
    # For each reconstructed sample whose unshifted galaxies are at hand, the sample that has those.
    originals: Mapping[str, str] = field(default_factory=dict)

    def piece(self, pair: Pair) -> Piece:
        found = in_either_order(self.pieces, pair)
        assert found is not None
        return found

    def place(self, pair: Pair) -> int | None:
        """Among the fitted pairs."""
        return in_either_order({each: place for place, each in enumerate(self.fits)}, pair)

    def fit(self, pair: Pair) -> HardFit:
        found = in_either_order(self.fits, pair)
        assert found is not None
        return found

    def among_all(self, pair: Pair, values: np.ndarray) -> np.ndarray:
        """[row, every fitted pair's columns], from [row, this pair's]. The others' are zero."""
        return np.kron(np.arange(len(self.fits)) == self.place(pair), values)


def of_one_field(count_noise: np.ndarray) -> np.ndarray:
    """For the three contrasts, from that of δ₂₂ and δ₁₁. One field is its own reference."""
    return count_noise[np.ix_([POWER, MEAN, POWER], [POWER, MEAN, POWER])]


def overlap_of(window: Window, s: np.ndarray, directions: Directions) -> np.ndarray:
    """[μ, s]: Q/I₂₂ of W₁₁. Where no modes are mixed it is level."""
    if window.overlaps is None:
        return np.ones((len(directions.mu), len(s)))
    return in_directions(s, window.overlaps.s, window.overlaps.smoothing, directions)


def in_directions(s: np.ndarray, tabulated: np.ndarray, overlap: np.ndarray, directions: Directions) -> np.ndarray:
    """Equation (X3), as [μ, s], from an `overlap`[s, ℓ, ℓ'] at the `tabulated` separations."""
    multipoles = overlap_on(s, tabulated, overlap[:, :, MONOPOLE]) / MEAN_SQUARE_OF_LEGENDRE  # [s, L]
    return directions.values(multipoles.T).clip(0)
