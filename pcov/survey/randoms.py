"""A survey on the sky, described by its catalogue of randoms."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.survey.footprint import sky_footprint
from pcov.survey.pair_counts import pair_sums
from pcov.survey.separations import ORDERS, RADII, long_modes
from pcov.survey.window import SMALLEST_SURVEY, Overlaps, Window

FEWEST_RANDOMS = 5000
MOST_USED = 2_000_000  # a random sample of this many gives every integral to 0.1%
_SEED = list(b"order of randoms")
_MOST_CONTRADICTION = 0.3  # veto masks finer than the randoms' spacing can hide a tenth of the volume


@dataclass(frozen=True, eq=False)
class Randoms:
    """Points that trace a survey's mean density, in Mpc/h from the observer.

    `density` is n̄ at each, in (h/Mpc)³, `weights` are the estimator's (such as FKP's), and `galaxies` is how many the
    survey has. `systematic` are weights that galaxies and randoms both carry to make up n̄; `galaxies` is then their
    sum over the galaxies. `shot_noise` is the measured one, in (Mpc/h)³, if the randoms alone do not give it.
    """

    positions: np.ndarray
    density: np.ndarray | float
    weights: np.ndarray | float | None = None
    galaxies: float | None = None
    systematic: np.ndarray | None = field(default=None, kw_only=True)
    shot_noise: float | None = field(default=None, kw_only=True)
    redshifts: np.ndarray | None = field(default=None, kw_only=True)
    name: str = field(default="the randoms", kw_only=True)

    def __post_init__(self) -> None:
        positions = np.asarray(self.positions, dtype=float)
        if positions.ndim != 2 or positions.shape[1] != 3:
            raise SettingsError(f"{self.name}: the positions have the shape {positions.shape}: give them as (N, 3)")
        if len(positions) < FEWEST_RANDOMS:
            raise SettingsError(
                f"{self.name}: too few randoms, {len(positions):,}, to trace a window: give at least {FEWEST_RANDOMS:,}"
            )
        if not (np.isfinite(positions).all() and positions.any(axis=1).all()):
            raise SettingsError(f"{self.name}: some positions are NaN, infinite or at the observer: remove those rows")
        if (extent := np.ptp(positions, axis=0).max()) < SMALLEST_SURVEY:
            raise SettingsError(f"{self.name} span {extent:.3g}, too little for a survey: give positions in Mpc/h")
        if self.galaxies is None or not 0 < self.galaxies < np.inf:
            raise SettingsError(f"{self.name}: give `galaxies`, the number that the survey has, not {self.galaxies}")
        if self.shot_noise is not None and not 0 < self.shot_noise < np.inf:
            raise SettingsError(f"{self.name}: shot_noise is in (Mpc/h)^3 and positive, not {self.shot_noise}")
        for what in ("density", "weights", "systematic", "redshifts"):
            self._column(what)

    def _column(self, what: str) -> np.ndarray:
        given, count = getattr(self, what), len(self.positions)
        values = np.asarray(1.0 if given is None else given, dtype=float)
        if values.shape not in ((), (count,)):
            raise SettingsError(f"{self.name}: {what} has the shape {values.shape}: give one number, or {count:,}")
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise SettingsError(f"{self.name}: {what} must be finite, not negative and not all zero: check that column")
        return np.broadcast_to(values, count)

    @cached_property
    def window(self) -> Window:
        """Computed once, however many covariances are made with it."""
        used = np.random.default_rng(_SEED).permutation(len(self.positions))[:MOST_USED]
        positions = np.asarray(self.positions, dtype=float)[used]
        density, w, systematic = (self._column(what)[used] for what in ("density", "weights", "systematic"))
        galaxies = (self.galaxies or 0) * systematic / systematic.sum()  # that each random stands for
        w = w / w.max()
        mean, power, noise = galaxies * w, galaxies * density * w**2, galaxies * systematic * w**2
        i11, i22 = mean.sum(), power.sum()
        if self.shot_noise is not None:
            noise *= self.shot_noise * i22 / noise.sum()
        own_power, own_noise = density**2 * w**2, np.divide(noise * density, galaxies, out=0 * w, where=galaxies > 0)
        # Where the two ends of a pair meet, each overlap is a sum over single randoms.
        at_zero = np.array([i22, power @ own_power, power @ own_noise, noise @ own_noise])
        long_at_zero = np.array([[power @ own_power, mean @ own_power], [mean @ own_power, i22]])

        sums = pair_sums(positions, np.array([mean, power, noise]))
        s = np.array([each.s for each in sums])
        counted = self._counted_density(s, np.array([each.mixing[0, 0, 0] for each in sums]) / i22)
        s = np.append(0, s)
        mixing = np.array(
            [np.multiply.outer(at_zero, np.diag(1 / (4 * np.arange(ORDERS) + 1))), *(each.mixing for each in sums)]
        )
        profiles = np.array(
            [np.multiply.outer(long_at_zero, [1, 0, 0, 1 / 5, 0, 0]), *(each.long_modes for each in sums)]
        )
        even = np.linspace(0, s[-1], RADII)
        normalised = profiles / np.outer([i22, i11], [i22, i11])[..., None]
        redshifts = None if self.redshifts is None else self._column("redshifts")[used]
        return Window(
            i22**2 / at_zero[1],
            long_modes(even, scipy.interpolate.make_interp_spline(s, normalised, 1)(even)),
            Overlaps(s, mixing[:, 0] / i22, *(mixing[:, 1:] / i22**2).swapaxes(0, 1)),
            sky_footprint(positions, mean, density, redshifts),
            density=float(at_zero[1] / (power @ (density * w**2))),
            shot_noise=float(noise.sum() / i22),
            redshift=None if redshifts is None else float(np.average(redshifts, weights=power)),
            counted_density=counted,
        )

    def _counted_density(self, s: np.ndarray, overlap: np.ndarray) -> float:
        """Close pairs measure the density itself. The window's edges are taken out by running a line to s = 0."""
        near = s < max(4 * s[0], 1.01 * s[2])
        counted = float(np.polynomial.polynomial.polyfit(s[near], overlap[near], 1)[0])
        if abs(counted - 1) > _MOST_CONTRADICTION:
            raise ContradictionError(
                f"{self.name}: the density contradicts the randoms. With galaxies = {self.galaxies:,.0f} in the volume "
                f"that they fill, n is {counted:.3g} times what their density says. Check `galaxies`, and that the "
                "density is in (h/Mpc)^3 and the positions in Mpc/h"
            )
        return counted


class ContradictionError(SettingsError):
    """A reader may know a likelier cause."""
