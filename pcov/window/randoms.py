"""A survey on the sky, described by its catalogue of randoms. The formulas are in docs/method-window.md."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from pcov.binning import mean_radius
from pcov.briefly import briefly
from pcov.errors import SettingsError
from pcov.painting.frame import Frame
from pcov.window.close_pairs import ClosePairs, CountedDensity, Regions
from pcov.window.footprint import sky_footprint
from pcov.window.normalisation import BY_COLUMN, MESH_SEPARATION, UNCHOSEN, Normalisation, checked_normalisation
from pcov.window.pair_counts import OverlapsAt, Shares, pair_sums
from pcov.window.reading.given_arrays import checked_column, checked_positions
from pcov.window.seeing.cone import Cone
from pcov.window.separations import LONG_MODES_AT_ZERO, MIXING_AT_ZERO, long_modes_at
from pcov.window.shuffling.recognition import shown_by_randoms
from pcov.window.weighted_points import WeightedPoints, distances
from pcov.window.window import LARGEST_SURVEY, SMALLEST_SURVEY, Evidence, Integrals, LongModes, Overlaps, Window

FEWEST_RANDOMS = 5000
MOST_USED = 2_000_000  # a random sample of this many gives every integral to 0.1%
_SEED = list(b"order of randoms")
MOST_GALAXIES = 1e13
_REAL_SHOT_NOISE = 1e-3, 1e12
# The counted density over the stated one. Holes only lower it, and a unit without its h would make it 0.3 or 3.
POSSIBLE_DENSITY = (0.4, 1.3)
_RADIAL_DOUBT, _RADIAL_LIMIT = 0.05, 0.15  # the rms of that ratio over shells
_TO_PLACE, _IN_A_SHELL, _MOST_SHELLS = 100_000, 1500, 60
_POSSIBLE_NORMALISATION = 10  # times I₂₂, or a tenth of it


class ContradictionError(SettingsError):
    """A reader may know a likelier cause."""


class Traced(NamedTuple):
    """A window, and the randoms that it was found from. They are in random order."""

    window: Window
    positions: np.ndarray
    shares: Shares


@dataclass(frozen=True, eq=False)
class Randoms:
    """Points that trace a survey's mean density, in Mpc/h from the observer.

    Args:
        positions: (N, 3).
        density: n̄ at each, in (h/Mpc)³. Only the normalisations "density" and "fixed" need it.
        weights: the estimator's, such as FKP's.
        galaxies: how many the survey has; with `systematic`, their summed weight. `measure_survey` does not need it.
        normalisation: that of your spectrum: "density", "fixed", "mesh", or the number itself.
        systematic: weights that galaxies and randoms both carry, to make up n̄.
        shot_noise: in (Mpc/h)³, as measured, if the galaxies' weights differ from the randoms'.
        galaxy_weights: in its place, Σc²/Σc of the galaxies' own weights c, around each random.
        redshifts: of each, for the effective redshift.
        shuffled: whether their redshifts are drawn from the galaxies' own. By default, `measure_survey` finds out.
        name: for messages.

    Example:
        >>> positions = 600 + 400 * np.random.default_rng(0).random((100_000, 3))
        >>> randoms = pcov.Randoms(positions, density=3e-4, galaxies=3e-4 * 400**3, normalisation="mesh")
    """

    positions: np.ndarray
    density: np.ndarray | float | None = None
    weights: np.ndarray | float | None = None
    galaxies: float | None = None
    normalisation: str | float = UNCHOSEN
    systematic: np.ndarray | None = field(default=None, kw_only=True)
    shot_noise: float | None = field(default=None, kw_only=True)
    galaxy_weights: np.ndarray | float | None = field(default=None, kw_only=True)
    redshifts: np.ndarray | None = field(default=None, kw_only=True)
    shuffled: bool | None = field(default=None, kw_only=True)
    name: str = field(default="the randoms", kw_only=True)

    __repr__ = briefly

    def __post_init__(self) -> None:
        object.__setattr__(self, "normalisation", checked_normalisation(self.normalisation))
        self._check_positions()
        if self.galaxies is not None:
            self._require_count()
        if self.density is None and self.normalisation in BY_COLUMN:
            raise SettingsError(
                f'{self.name} have no density, which the normalisation "{self.normalisation}" needs: give n at each, '
                'in (h/Mpc)^3, or choose normalisation = "mesh"'
            )
        least, most = _REAL_SHOT_NOISE
        if self.shot_noise is not None and not (_is_number(self.shot_noise) and least < self.shot_noise < most):
            raise SettingsError(f"{self.name}: give shot_noise in (Mpc/h)^3, such as 3000, not {self.shot_noise}")
        if self.shuffled is not None and not isinstance(self.shuffled, bool | np.bool_):
            raise SettingsError(
                f"{self.name}: give shuffled as True, False, or None to find out, not {self.shuffled!r}"
            )
        object.__setattr__(self, "shuffled", None if self.shuffled is None else bool(self.shuffled))
        for what in ("density", "weights", "systematic", "galaxy_weights", "redshifts"):
            self._column(what)

    def _require_count(self) -> None:
        if not (_is_number(self.galaxies) and 1 <= (self.galaxies or 0) < MOST_GALAXIES):
            raise SettingsError(f"{self.name}: give `galaxies`, the number that the survey has, not {self.galaxies}")

    def _check_positions(self) -> None:
        if len(positions := self._positions) < FEWEST_RANDOMS:
            raise SettingsError(
                f"{self.name}: too few randoms, {len(positions):,}, to trace a window: give at least {FEWEST_RANDOMS:,}"
            )
        if not SMALLEST_SURVEY <= (extent := max(map(np.ptp, positions.T))) <= LARGEST_SURVEY:
            size = "little" if extent < SMALLEST_SURVEY else "much"
            raise SettingsError(f"{self.name} span {extent:.3g}, too {size} for a survey: give positions in Mpc/h")

    @cached_property
    def _positions(self) -> np.ndarray:
        return checked_positions(self.name, self.positions)

    def _column(self, what: str) -> np.ndarray:
        return checked_column(self.name, what, getattr(self, what), len(self.positions))

    @property
    def points(self) -> WeightedPoints:
        weights, systematic = self._column("weights"), self._column("systematic")
        return WeightedPoints(self.name, self._positions, weights, systematic)

    @property
    def stated_density(self) -> np.ndarray | None:
        return None if self.density is None else self._column("density")

    @cached_property
    def sample(self) -> WeightedPoints:
        """Enough of them to show where the survey lies."""
        return self.points.sampled(_TO_PLACE)

    @cached_property
    def window(self) -> Window:
        """Computed once, however many covariances are made with it."""
        return self.traced().window

    def traced(self) -> Traced:
        self._require_count()
        used = np.random.default_rng(_SEED).permutation(len(self.positions))[:MOST_USED]
        positions = self._positions.take(used, 0)
        w = self._column("weights")[used]
        systematic = self._column("systematic")[used]

        # Equation (W13). Each array is [random]: `mean`, `power` and `noise` are the ΔI of W₁₁, W₂₂ and W₁₂.
        galaxies = (self.galaxies or 0) * systematic / systematic.sum()  # that each random stands for
        stated_density = _radial_profile(positions, galaxies) if self.density is None else self._column("density")[used]
        mean = galaxies * w
        stated_power = galaxies * stated_density * w**2
        if not stated_power.any():
            raise SettingsError(f"{self.name}: each has a weight or a density of zero: check those columns")

        # Equation (W2): I₂₂ as the close pairs count it, which tests the stated density.
        pairs = ClosePairs.among(positions, mean)
        if fault := pairs.unrandomness:
            raise SettingsError(f"{self.name}: {fault}")
        i22 = pairs.overlap(mean, mean)
        counted = CountedDensity.of(pairs, positions, mean, stated_power)
        if self.density is None:  # then only its shape is known
            stated_density = stated_density * i22 / stated_power.sum()
            stated_power = stated_power * i22 / stated_power.sum()
        counted_density = i22 / stated_power.sum()
        radial_mismatch = None if self.density is None else self._judged(counted_density, counted, positions)

        # Equation (W7): the stated density gives only the shape of W₂₂, where the pairs do not contradict it.
        blocks = counted.in_blocks()
        power = stated_power * blocks.smoothed()
        power *= i22 / power.sum()

        by_density = stated_power.sum()
        by_mesh = pairs.overlap(mean, mean, MESH_SEPARATION)
        normalisation = self._normalisation(i22, by_density, by_mesh)

        galaxy_weights = systematic if self.galaxy_weights is None else self._column("galaxy_weights")[used]
        noise = galaxies * w**2 * galaxy_weights
        if self.shot_noise is not None:
            noise *= self.shot_noise * normalisation.value / noise.sum()  # so that it is I₁₂/A

        shares = Shares(mean, power, noise, partner=mean)
        integrals = _integrals(pairs, shares, i22)
        sums = [_at_zero(pairs, shares, integrals), *pair_sums(positions, shares)]
        redshifts = None if self.redshifts is None else self._column("redshifts")[used]
        real_density = np.divide(power, galaxies * w**2, out=stated_density * counted_density, where=mean > 0)
        window = Window(
            volume=integrals.effective_volume,
            long_modes=_long_modes(sums, integrals),
            overlaps=_overlaps(sums, integrals),
            footprint=sky_footprint(positions, mean, real_density, redshifts),
            density=integrals.effective_density,
            shot_noise=integrals.i12 / normalisation.value,
            redshift=None if redshifts is None else float(np.average(redshifts, weights=power)),
            counted_density=None if self.density is None else float(counted_density),
            integrals=integrals,
            normalisation=normalisation,
            evidence=Evidence(
                counted.error,
                radial_mismatch,
                blocks.spread,
                self._noise_from(systematic),
                randoms_per_galaxy=float(integrals.i12 / (mean @ mean) * len(self.positions) / len(used)),
            ),
            box_volume=Frame.around(self.sample.positions).volume,
            cone=Cone.of(positions, mean, power),
        )
        window = window.with_shuffling(shown_by_randoms(distances(positions)), self.shuffled)
        return Traced(window, positions, shares)

    def _judged(self, ratio: float, counted: CountedDensity, positions: np.ndarray) -> str | None:
        """Refuse randoms that contradict their density, and return any doubt about how they follow it."""
        shells = counted.in_shells() if ratio > 0 else None
        mismatch = shells and shells.spread > _RADIAL_DOUBT and _radial_mismatch(shells, ratio, positions)
        if shells and shells.spread > _RADIAL_LIMIT:
            raise ContradictionError(f"{self.name}: {mismatch}")
        least, most = POSSIBLE_DENSITY
        if not least <= ratio <= most:
            raise ContradictionError(
                f"{self.name}: the density contradicts the randoms. With galaxies = {self.galaxies:,.0f} in the volume "
                f"that they fill, n is {ratio:.3g} times what their density says. Check `galaxies`, that no file "
                "of randoms is missing, and that the density is in (h/Mpc)^3 and the positions in Mpc/h"
                + ". Holes or gaps narrower than 10 Mpc/h lower it too, but hardly so far"
                * bool(ratio < least)
            )
        return mismatch or None

    def _normalisation(self, i22: float, by_density: float, by_mesh: float) -> Normalisation:
        found = Normalisation.of_randoms(self.normalisation, float(by_density), by_mesh)
        if not 1 / _POSSIBLE_NORMALISATION < found.value / i22 < _POSSIBLE_NORMALISATION:
            raise SettingsError(
                f"{self.name}: normalisation = {found.value:.4g}, but with these weights the integral of (n w)^2 is "
                f"{i22:.4g}. Give the number that the spectrum is divided by, not its inverse, for these very weights; "
                'or name it as "density", "fixed" or "mesh"'
            )
        return found

    def _noise_from(self, systematic: np.ndarray) -> str:
        if self.shot_noise is not None:
            return "shot_noise"
        if self.galaxy_weights is not None:
            return "galaxies"
        return "randoms" if have_own_scale(systematic) else "free weights"


def _radial_profile(positions: np.ndarray, galaxies: np.ndarray) -> np.ndarray:
    """At each random, the galaxies per volume of a whole shell at its distance."""
    distance = distances(positions)
    shells = min(len(distance) // _IN_A_SHELL, _MOST_SHELLS)
    counts, edges = np.histogram(distance, shells, weights=galaxies)
    density = counts / np.diff(edges**3)  # up to a factor
    return np.interp(distance, mean_radius(edges[:-1], edges[1:]), density)


def have_own_scale(systematic: np.ndarray) -> bool:
    """Weights that make up for missing galaxies are 1 where none is missing. Any others may have any scale."""
    return bool(np.isclose(systematic[systematic > 0].min(), 1, rtol=1e-5))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and not value.shape)


def _radial_mismatch(shells: Regions, overall: float, positions: np.ndarray) -> str:
    distance, pulls = distances(positions), (shells.ratio - 1) / shells.error
    one, other = (
        f"{overall * shells.ratio[shell]:.2f} times as dense as it says near "
        f"{np.median(distance[shells.place == shell]):.0f} Mpc/h"
        for shell in sorted((pulls.argmin(), pulls.argmax()))
    )
    return (
        f"the randoms do not follow their stated density, n(z): they are {one}, but {other}. Draw their "
        "redshifts from the galaxies' n(z), or correct that density, or any completeness weights"
    )


def _integrals(pairs: ClosePairs, shares: Shares, i22: float) -> Integrals:
    """Equation (W1), with (W2) for each product of two windows."""
    return Integrals(
        i11=float(shares.mean.sum()),
        i12=float(shares.noise.sum()),
        i22=i22,
        i23=pairs.overlap(shares.mean, shares.noise),
        i34=pairs.overlap(shares.power, shares.noise),
        i44=pairs.overlap(shares.power, shares.power),
    )


def _at_zero(pairs: ClosePairs, shares: Shares, integrals: Integrals) -> OverlapsAt:
    """Equations (W3) and (W4) at s = 0, where each overlap is the integral of its two windows' product."""
    i24 = pairs.overlap(shares.noise, shares.noise)
    i33 = pairs.overlap(shares.power, shares.mean)
    return OverlapsAt(
        s=0.0,
        smoothing=integrals.i22 * MIXING_AT_ZERO,
        clustering=integrals.i44 * MIXING_AT_ZERO,
        cross=integrals.i34 * MIXING_AT_ZERO,
        noise=i24 * MIXING_AT_ZERO,
        long_modes=np.multiply.outer([[integrals.i44, i33], [i33, integrals.i22]], LONG_MODES_AT_ZERO),
    )


def _overlaps(sums: list[OverlapsAt], integrals: Integrals) -> Overlaps:
    return Overlaps(
        s=np.array([each.s for each in sums]),
        smoothing=np.array([each.smoothing for each in sums]) / integrals.i22,
        clustering=np.array([each.clustering for each in sums]) / integrals.i22**2,
        cross=np.array([each.cross for each in sums]) / integrals.i22**2,
        noise=np.array([each.noise for each in sums]) / integrals.i22**2,
    )


def _long_modes(sums: list[OverlapsAt], integrals: Integrals) -> LongModes:
    """Equation (W11), from the overlaps on even steps of s."""
    s = [each.s for each in sums]
    overlaps = np.array([each.long_modes for each in sums])  # [s, window, window', term]
    totals = np.array([integrals.i22, integrals.i11])
    profiles = overlaps / np.outer(totals, totals)[..., None]
    return long_modes_at(s, profiles)
