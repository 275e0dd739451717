"""What is kept of one survey: of the data, or of one mock."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar, NamedTuple

import numpy as np

from pcov.binning import FIVE_DIGITS, Edges, check_rising
from pcov.briefly import briefly
from pcov.core.parts import Part
from pcov.edges import listed_edges
from pcov.errors import SettingsError
from pcov.painting.frame import Frame
from pcov.pairs.counts import PairCounts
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

    def lacks(self, wanted: "SurveyBins") -> str | None:
        """The key in which those go beyond these."""
        beyond = {"ells": not set(wanted.ells) <= set(self.ells)}
        beyond |= {key: getattr(wanted, key) > getattr(self, key) for key in ("k_max", "q_max")}
        return next((key for key, is_beyond in beyond.items() if is_beyond), None)

    def narrowed_to(self, wanted: "SurveyBins") -> "SurveyBins":
        """Those, with k_max raised if it must be, so that their hard bins are the first of these."""
        edges = self.hard_edges
        candidates = (replace(wanted, k_max=k) for k in (wanted.k_max, *edges[edges > wanted.k_max].tolist()))
        fitting = (each for each in candidates if np.array_equal(each.hard_edges, edges[: len(each.hard_edges)]))
        return next(fitting, replace(wanted, k_max=self.k_max))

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
    smoothing: float = 0.0  # of the weight in d, in Mpc/h

    __repr__ = briefly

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
    frame: Frame
    window: Window  # of the randoms. Its shapes hold here, but not its count or its noise
    whereabouts: Whereabouts
    shells: ThinShells  # over A, with the shot noise
    soft: SoftFields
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
    parts: tuple[Part, ...] = ()
    pair_counts: PairCounts | None = None  # for the correlation function

    NOUNS: ClassVar = "survey", "surveys"

    def __repr__(self) -> str:
        at = "" if self.redshift is None else f" at z = {self.redshift:.3g}"
        return (
            f"<SurveyMeasurement{f' {self.name!r}' * bool(self.name)}: {self.galaxies:,} galaxies and "
            f"{self.randoms:,} randoms{at}\n  ell = {self.bins.ells} to k = {self.bins.k_max:g} h/Mpc, and soft modes "
            f"to {self.bins.q_max:g} h/Mpc\n  A = {self.normalisation:.5g}, shot noise {self.shot_noise:.5g}>"
        )

    def with_bins(self, bins: SurveyBins) -> "SurveyMeasurement":
        """The same with fewer multipoles, hard bins or soft modes."""
        multipoles = [self.bins.ells.index(ell) for ell in bins.ells]
        rows = np.arange(len(self.bins.rows)).reshape(len(self.bins.ells), -1)[multipoles, : bins.rows.bins].ravel()
        shells, modes = slice(round(bins.hard_edges[-1] / SHELL_WIDTH)), slice(np.count_nonzero(self.q < bins.q_max))
        soft = self.soft
        return replace(
            self,
            bins=bins,
            shells=ThinShells(self.shells.modes[shells], self.shells.k[shells], self.shells.power[multipoles, shells]),
            soft=SoftFields(
                soft.vectors[modes],
                soft.local[modes, rows],
                soft.density[:, modes],
                soft.shapes[:, modes],
                soft.smoothing,
            ),
        )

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
        """The spectrum in any bins up to `k_max`. The monopole is less its shot noise.

        Args:
            k_edges: in h/Mpc, as a list or as `{"start": 0.02, "stop": 0.1, "step": 0.02}`.

        Returns:
            Every bin of the first multipole, then those of the next, in (Mpc/h)³.

        Example:
            >>> pcov.load_measurement("survey.h5").power_in([0.02, 0.06, 0.1]).shape
            (6,)
        """
        sums = self._within(k_edges)
        is_monopole = RowOrder(self.bins.ells, len(sums.k)).ell == 0
        return (sums.power / sums.modes).ravel() - self.shot_noise * is_monopole

    def k_in(self, k_edges: Edges) -> np.ndarray:
        """The mean k of each bin's modes."""
        sums = self._within(k_edges)
        return sums.k / sums.modes

    def _within(self, k_edges: Edges) -> ThinShells:
        sums = self.shells.within(k_edges := self.bins.checked(listed_edges("k_edges", k_edges)))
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
