"""What is kept of one box, and the binned statistics that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pcov.binning import Bins, Edges, check_rising, first_shells, fundamental, require_filled, snapped, sum_in_bins
from pcov.briefly import briefly
from pcov.core.parts import Part
from pcov.direction import AXES
from pcov.edges import listed_edges
from pcov.errors import SettingsError
from pcov.pairs.counts import PairCounts
from pcov.spectra.row_order import RowOrder

DISCONNECTED_ESTIMATORS = ("optimal", "realization-independent", "data-only")


def disconnected_term(
    estimator: str | None, dd: np.ndarray, pd: np.ndarray | None, pp: np.ndarray | None
) -> np.ndarray:
    """Equation (E8): the term to subtract; by default the optimal one if a fiducial spectrum was given."""
    if not isinstance(estimator, str | None) or estimator not in (None, *DISCONNECTED_ESTIMATORS):
        raise SettingsError(f"estimator {estimator!r} is not one of {', '.join(DISCONNECTED_ESTIMATORS)}")
    if estimator == "data-only" or (estimator is None and pp is None):
        return dd
    if pd is None or pp is None:
        raise SettingsError(
            f'the {estimator} estimator needs a fiducial spectrum: set theory.fiducial_power, or use "data-only"'
        )
    return pp if estimator == "realization-independent" else pd - pp


@dataclass(frozen=True)
class Setup:
    """How a box was measured. Boxes can be combined only if they share it."""

    box_size: float
    nmesh: int
    assignment: str
    bins: Bins
    redshift: float | None = None
    interlaced: bool = False
    ells: tuple[int, ...] = (0,)
    line_of_sight: str | None = None
    tracers: bool = False  # a catalogue: its spectrum is normalised by its own density, less its own shot noise

    @property
    def is_plain_matter(self) -> bool:
        """A mesh or a snapshot in real space, which the paper's estimator, likelihood and theory are for."""
        return self.line_of_sight is None and not self.tracers

    @property
    def axis(self) -> int:
        return AXES.index(self.line_of_sight or "z")

    @property
    def soft_patterns(self) -> np.ndarray:
        """[way, soft vector]: 1 for the density and, in redshift space, L₂(μ_q) for the tide."""
        vectors = self.bins.soft_vectors
        if self.line_of_sight is None:
            return np.ones((1, len(vectors)))
        mu_squared = vectors[:, self.axis] ** 2 / (vectors**2).sum(axis=1)
        return np.array([np.ones(len(vectors)), (3 * mu_squared - 1) / 2])

    @property
    def rows(self) -> RowOrder:
        return RowOrder(self.ells, len(self.bins.hard) - 1)

    @property
    def hard_edges(self) -> np.ndarray:
        """In h/Mpc."""
        return np.array(self.bins.hard) * self.fundamental

    @property
    def volume(self) -> float:
        return self.box_size**3

    @property
    def fundamental(self) -> float:
        return fundamental(self.box_size)

    @property
    def soft_q(self) -> np.ndarray:
        """|q| of each soft vector, in h/Mpc."""
        return self.fundamental * np.linalg.norm(self.bins.soft_vectors, axis=1)

    def power_in(self, edges: Edges, count: np.ndarray, square_moments: np.ndarray, subtracted: float) -> np.ndarray:
        """Equation (E1), from each shell's modes and its Σ μ^2n |δ̃|² as [n, shell], with this shot noise taken off."""
        check_rising("edges", edges)
        edges = snapped(edges)
        if first_shells(edges)[-1] > len(count):
            raise SettingsError(f"the edges go beyond what was measured, {self.bins.hard[-1]:g} k_f: lower them")
        require_filled("edges", edges)
        rows = RowOrder(self.ells, len(edges) - 1)
        moments = sum_in_bins(square_moments, edges) / sum_in_bins(count, edges)  # [n, bin]
        multipoles = self.volume * rows.weights(len(moments)) @ moments
        return multipoles.ravel() - subtracted * (rows.ell == 0)

    def described(self) -> str:
        space = f"ell = {self.ells} along {self.line_of_sight}" if self.line_of_sight else "real space"
        at = "" if self.redshift is None else f" at z = {self.redshift:g}"
        return (
            f"{self.box_size:g} Mpc/h{at}, {self.nmesh}^3 cells, {space}\n  {self.rows.bins} hard bins from "
            f"{self.bins.hard[0]:g} to {self.bins.hard[-1]:g} k_f, and soft modes to {self.bins.soft[-1]:g} k_f"
        )

    def on_hard_shells(self, spectrum: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A function of k in each shell of the hard bins that holds modes, and zero in the others."""
        values, shells = np.zeros(self.bins.end_shell), self.bins.occupied_hard_shells
        values[shells] = spectrum(self.fundamental * np.sqrt(shells))
        return values


class TwoLegs(NamedTuple):
    pair_sum: np.ndarray  # D
    pair_count: np.ndarray  # n_pairs
    data_only: np.ndarray  # the disconnected term


@dataclass(frozen=True, eq=False)
class SoftModes:
    """Values at each of `Bins.soft_vectors`, as [q] or [q, hard bin]. Those at −q are the conjugates."""

    delta: np.ndarray
    # The paper's estimator is measured for matter in real space alone.
    pair_sum: np.ndarray | None = None  # D(q)
    pair_count: np.ndarray | None = None  # n_pairs(q)
    disconnected_dd: np.ndarray | None = None
    disconnected_pd: np.ndarray | None = None  # None without a fiducial spectrum
    disconnected_pp: np.ndarray | None = None

    __repr__ = briefly

    def two_legs(self) -> TwoLegs:
        if self.pair_sum is None or self.pair_count is None or self.disconnected_dd is None:
            raise SettingsError(
                "the paper's two-leg estimator is measured only for matter in real space: use `local`, the one-leg one"
            )
        return TwoLegs(self.pair_sum, self.pair_count, self.disconnected_dd)

    def disconnected(self, estimator: str | None = None) -> np.ndarray:
        return disconnected_term(estimator, self.two_legs().data_only, self.disconnected_pd, self.disconnected_pp)


@dataclass(frozen=True, eq=False)
class Shells:
    """Sums over the modes of each integer |n|², k and −k both."""

    count: np.ndarray
    squares: np.ndarray  # Σ|δ̃|²
    fourths: np.ndarray  # Σ|δ̃|⁴
    response: np.ndarray | None = None  # Σ Re δ̃* FT[δ_L δ], for matter in real space
    # In redshift space, the same sums weighted by μ², μ⁴, ...:
    angular_squares: np.ndarray | None = None  # up to μ⁴
    angular_fourths: np.ndarray | None = None  # up to μ⁸

    __repr__ = briefly

    @property
    def square_moments(self) -> np.ndarray:
        """[n, shell]: Σ μ^2n |δ̃|²."""
        return np.vstack([self.squares, *(() if self.angular_squares is None else self.angular_squares)])

    @property
    def fourth_moments(self) -> np.ndarray:
        return np.vstack([self.fourths, *(() if self.angular_fourths is None else self.angular_fourths)])


@dataclass(frozen=True, eq=False)
class Tracers:
    """What a catalogue has that a density field does not. Arrays hold values at each of `Bins.soft_vectors`."""

    count: int
    squared_weights: np.ndarray  # δ̃ of the objects weighted by w², which the shot noise follows
    momentum: np.ndarray | None = None  # −i q·Σ w s exp(−i q·x) / Σw for shifts s: f δ̃_lin, with little noise

    __repr__ = briefly


@dataclass(frozen=True, eq=False)
class LocalPower:
    """The power of each row as it varies across the box, with one leg held to the row's bin."""

    modes: np.ndarray  # X[q, row] at each of `Bins.soft_vectors`, in (Mpc/h)^4.5
    disconnected: np.ndarray  # N[soft bin, row, row], in (Mpc/h)⁹

    __repr__ = briefly

    def with_bins(self, bins: Bins) -> "LocalPower":
        return LocalPower(self.modes[: len(bins.soft_vectors)], self.disconnected[: len(bins.soft) - 1])

    def of_rows(self, rows: slice | np.ndarray) -> "LocalPower":
        return LocalPower(self.modes[:, rows], self.disconnected[:, rows][:, :, rows])


def _at_soft_vectors(record: Any, kept: slice) -> Any:
    return replace(record, **{name: each[kept] for name, each in vars(record).items() if isinstance(each, np.ndarray)})


def per_pair(values: np.ndarray | float, pair_count: np.ndarray) -> np.ndarray:
    """values / n_pairs, and zero at a q that no pair of the bin adds up to."""
    return values * (pair_count > 0) / np.maximum(pair_count, 1)


class MeasuredBox:
    """What one field and several share. Each has its `setup`, and its `power_in`."""

    NOUNS: ClassVar = "box", "boxes"
    setup: Setup

    def power_in(self, edges: Edges) -> np.ndarray:
        raise NotImplementedError

    @property
    def box_size(self) -> float:
        return self.setup.box_size

    @property
    def redshift(self) -> float | None:
        return self.setup.redshift

    @property
    def soft(self) -> np.ndarray:
        return np.array(self.setup.bins.soft)

    @property
    def hard(self) -> np.ndarray:
        return np.array(self.setup.bins.hard)

    @property
    def power(self) -> np.ndarray:
        return self._in_hard_bins.copy()

    @cached_property
    def _in_hard_bins(self) -> np.ndarray:
        return self.power_in(self.hard)


@dataclass(frozen=True, eq=False)
class Measurement(MeasuredBox):
    """One box. Binned arrays have the axes [soft bin, hard bin, hard bin], as far as they apply."""

    setup: Setup
    modes: SoftModes
    shells: Shells
    shot_noise: float | None = None  # (Mpc/h)³; known for snapshots and catalogues
    name: str = ""
    local: LocalPower | None = None  # None if it holds only the paper's estimator
    tracers: Tracers | None = None
    other_axes: tuple["Measurement", ...] = ()  # the same box along x and y, if it was measured along all three
    parts: tuple[Part, ...] = ()
    pair_counts: PairCounts | None = None  # of a catalogue, for the correlation function

    def __repr__(self) -> str:
        kind = f"{self.tracers.count:,} tracers" if self.tracers else "a density field"
        return f"<Measurement{f' {self.name!r}' * bool(self.name)}: {kind}\n  {self.setup.described()}>"

    @property
    def views(self) -> tuple["Measurement", ...]:
        return self, *self.other_axes

    def with_bins(self, bins: Bins) -> "Measurement":
        """The same with fewer soft bins."""
        setup, kept = replace(self.setup, bins=bins), slice(len(bins.soft_vectors))
        box = replace(self, setup=setup, other_axes=tuple(view.with_bins(bins) for view in self.other_axes))
        if bins == self.setup.bins:
            return box
        modes, local, shells = (
            _at_soft_vectors(self.modes, kept),
            self.local and self.local.with_bins(bins),
            self.shells,
        )
        if shells.response is not None:
            # It is a sum over every soft mode, which is divided by their variance. That ratio stays.
            share = np.sum(np.abs(modes.delta) ** 2) / np.sum(np.abs(self.modes.delta) ** 2)
            shells = replace(shells, response=share * shells.response)
        tracers = self.tracers and _at_soft_vectors(self.tracers, kept)
        return replace(box, modes=modes, shells=shells, local=local, tracers=tracers)

    def power_in(self, edges: Edges) -> np.ndarray:
        """The spectrum in any bins up to the last hard edge. A catalogue's monopole is less its shot noise.

        Args:
            edges: in units of k_f = 2π/L, as a list or as `{"start": 3, "stop": 9, "step": 2}`.

        Returns:
            Every bin of the first multipole, then those of the next, in (Mpc/h)³.

        Example:
            >>> pcov.load_measurement("box.h5").power_in([3, 5, 7]).shape
            (6,)
        """
        edges = listed_edges("edges", edges)
        return self.setup.power_in(edges, self.shells.count, self.shells.square_moments, self.subtracted_noise)

    @property
    def subtracted_noise(self) -> float:
        return (self.shot_noise or 0.0) if self.setup.tracers else 0.0

    @property
    def soft_power(self) -> np.ndarray:
        squares = np.abs(self.modes.delta) ** 2
        return self.setup.volume * self._ratio(squares, np.ones(len(squares)))

    @property
    def bispectrum(self) -> np.ndarray:
        """Equation (E6), as [soft bin, hard bin]."""
        pairs = self.modes.two_legs()
        triangles = (self.modes.delta.conj()[:, None] * pairs.pair_sum).real
        return self.setup.volume**2 * self._ratio(triangles, pairs.pair_count)

    @property
    def four_point(self) -> np.ndarray:
        """Equation (E7), as [soft bin, hard bin, hard bin]."""
        pairs, in_soft_bins = self.modes.two_legs(), []
        for inside in self.setup.bins.soft_membership > 0:
            sums, counts = pairs.pair_sum[inside], pairs.pair_count[inside].astype(float)  # [q, hard bin]
            in_soft_bins.append(per_pair((sums.T @ sums.conj()).real, counts.T @ counts))
        return self.setup.volume**3 * np.stack(in_soft_bins)

    @property
    def disconnected_dd(self) -> np.ndarray:
        return self._binned(self.modes.two_legs().data_only)

    @property
    def disconnected_pd(self) -> np.ndarray | None:
        return None if self.modes.disconnected_pd is None else self._binned(self.modes.disconnected_pd)

    @property
    def disconnected_pp(self) -> np.ndarray | None:
        return None if self.modes.disconnected_pp is None else self._binned(self.modes.disconnected_pp)

    @property
    def trispectrum(self) -> np.ndarray:
        return self.trispectrum_with(None)

    def trispectrum_with(self, estimator: str | None) -> np.ndarray:
        """The four-point function less the optimal, realization-independent or data-only term."""
        disconnected = self._binned(self.modes.disconnected(estimator))
        return self.four_point - disconnected[:, :, None] * np.eye(disconnected.shape[1])

    def _ratio(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        membership = self.setup.bins.soft_membership
        return per_pair(membership @ numerator, membership @ denominator)

    def _binned(self, disconnected: np.ndarray) -> np.ndarray:
        weights = self.modes.two_legs().pair_count.astype(float) ** 2
        return self._ratio(disconnected * weights, weights)
