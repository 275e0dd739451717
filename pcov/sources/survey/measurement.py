"""What is kept of one survey: of the data, or of one mock."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from pcov.binning import FIVE_DIGITS, Edges, check_rising
from pcov.errors import SettingsError
from pcov.painting.frame import Frame
from pcov.spectra.row_order import RowOrder
from pcov.spectra.yamamoto import SHELL_WIDTH, ThinShells
from pcov.window.normalisation import Normalisation
from pcov.window.window import Window

# In h/Mpc.
K_MAX, Q_MAX = 0.3, 0.05
FIRST_HARD_EDGE = HARD_WIDTH = 0.02
_K_MAX_RANGE, _Q_MAX_RANGE = (0.08, 2.0), (0.015, 0.12)


@dataclass(frozen=True)
class SurveyBins:
    """What is measured. Surveys can be combined only if they share it."""

    ells: tuple[int, ...]
    k_max: float = K_MAX
    q_max: float = Q_MAX

    def __post_init__(self) -> None:
        for key, (least, most) in (("k_max", _K_MAX_RANGE), ("q_max", _Q_MAX_RANGE)):
            if not (isinstance(value := getattr(self, key), Real) and least <= float(value) <= most):
                raise SettingsError(f"{key} is in h/Mpc, from {least:g} to {most:g}: correct {value!r}")
        if self.q_max >= self.k_max:
            raise SettingsError(f"q_max = {self.q_max:g} ends the long modes: set it well below k_max = {self.k_max:g}")

    @property
    def hard_edges(self) -> np.ndarray:
        """Each is the edge of a thin shell too."""
        bins = round((self.k_max - FIRST_HARD_EDGE) / HARD_WIDTH)
        return SHELL_WIDTH * np.ceil(np.linspace(FIRST_HARD_EDGE, self.k_max, bins + 1) / SHELL_WIDTH - 1e-6)

    @property
    def rows(self) -> RowOrder:
        return RowOrder(self.ells, len(self.hard_edges) - 1)

    def checked(self, k_edges: Edges) -> np.ndarray:
        check_rising("k_edges", k_edges)
        if k_edges[-1] > self.k_max * (1 + FIVE_DIGITS):
            raise SettingsError(
                f"k_edges goes to {k_edges[-1]:.7g} h/Mpc, beyond what is measured ({self.k_max:g}): lower it, or "
                "raise k_max and measure again"
            )
        return np.array(k_edges, dtype=float)


class MeanShapes(NamedTuple):
    """Transforms of what the local power looks like with no fluctuation, over I₂₂. Each is [q]."""

    power: np.ndarray  # W₂₂
    evolving: np.ndarray  # that times the distance, less its mean, in Gpc/h
    noise: np.ndarray  # W₁₂, over I₁₂


@dataclass(frozen=True, eq=False)
class SoftFields:
    """Values at q = 0, and then at one of each pair (q, −q) of the frame's soft modes, by rising |q|."""

    vectors: np.ndarray  # [q, axis], in steps of the frame's lattice
    local: np.ndarray  # X[q, row], in (Mpc/h)³
    density: np.ndarray  # [way, q]: d₀ and d₂
    shapes: np.ndarray  # [shape, q], in the order of `MeanShapes`
    smoothing: float | None = None  # of the weight in d, in Mpc/h. Format version 3 took the randoms' mesh as it was

    @property
    def mean_shapes(self) -> MeanShapes:
        return MeanShapes(*self.shapes)


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """The weighted mean of the randoms' positions, and their covariance about it."""

    centre: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class SurveyMeasurement:
    """Lengths are in Mpc/h, and wavenumbers in h/Mpc."""

    bins: SurveyBins
    frame: Frame = field(repr=False)
    window: Window = field(repr=False)  # of the randoms. Its shapes hold here, but not its count or its noise
    whereabouts: Whereabouts = field(repr=False)
    shells: ThinShells = field(repr=False)  # over A, with the shot noise
    soft: SoftFields = field(repr=False)
    normalisation: float  # A
    weight: float  # the galaxies' sum
    shot_noise: float
    randoms_noise: float  # the randoms' part of that
    galaxies: int
    randoms: int
    redshift: float | None = None
    cap: str = ""
    reconstructed: bool = False
    name: str = ""
    doubts: tuple[str, ...] = ()  # about its files; each becomes a warning of the result

    @property
    def power_scale(self) -> float:
        """I₂₂/A: the survey's spectrum over the true one."""
        assert self.window.integrals is not None
        return self.window.integrals.i22 * (self.weight / self.window.integrals.i11) ** 2 / self.normalisation

    def with_normalisation(self, normalisation: Normalisation) -> "SurveyMeasurement":
        """The same over another A."""
        scale = self.normalisation / normalisation.value
        return replace(
            self,
            normalisation=normalisation.value,
            window=replace(self.window, normalisation=normalisation),
            shells=self.shells._replace(power=scale * self.shells.power),
            soft=replace(self.soft, local=scale * self.soft.local),
            shot_noise=scale * self.shot_noise,
            randoms_noise=scale * self.randoms_noise,
        )

    @property
    def power(self) -> np.ndarray:
        """In the hard bins."""
        return self.power_in(self.bins.hard_edges)

    def power_in(self, k_edges: Edges) -> np.ndarray:
        """Every bin of the first multipole, then the next. The monopole is less its shot noise."""
        sums = self._within(k_edges)
        return (sums.power / sums.modes).ravel() - self.shot_noise * (RowOrder(self.bins.ells, len(sums.k)).ell == 0)

    def k_in(self, k_edges: Edges) -> np.ndarray:
        """The mean k of each bin's modes."""
        sums = self._within(k_edges)
        return sums.k / sums.modes

    def _within(self, k_edges: Edges) -> ThinShells:
        sums = self.shells.within(self.bins.checked(k_edges))
        if len(empty := np.flatnonzero(sums.modes < 2 * len(self.bins.ells))):
            raise SettingsError(
                f"k_edges: the bin from {k_edges[empty[0]]:g} to {k_edges[empty[0] + 1]:g} h/Mpc holds too few modes "
                "of the survey's mesh: widen it, or start higher"
            )
        return sums

    @property
    def q(self) -> np.ndarray:
        """|q| of each soft mode."""
        return np.linalg.norm(self.soft.vectors * self.frame.steps, axis=1)
