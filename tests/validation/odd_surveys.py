"""Clean surveys that are sparse, small, thin or in two caps: none may be refused, and few may be warned of."""

import warnings
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

import pcov
from pcov.mocks.cut_sky import FKP_POWER, angles
from pcov.mocks.light_cone import CELL, Sites, galaxy_density, site_places
from pcov.mocks.linear_today import linear_today
from pcov.theory.boltzmann import QUIJOTE, linear_spectrum

COUNT, STREAM, REDSHIFT, FIDELITY = 50, 32, 0.5, 0.6
_FARTHEST_MOVE = 50.0  # Mpc/h


@dataclass(frozen=True)
class Wedge:
    """A range of RA, Dec and distance, cut from a box of `side` cells. Its density falls by half with distance."""

    ra: float  # full widths, in degrees
    dec: float
    near: float
    far: float
    density: float
    side: int
    k_max: float = 0.2

    @property
    def _observer(self):
        nearest = self.near * np.cos(np.radians(self.ra / 2)) * np.cos(np.radians(self.dec / 2))
        return np.array([_FARTHEST_MOVE - nearest, self.side * CELL / 2, self.side * CELL / 2])

    def _holds(self, positions, beyond=0.0):
        distance, (ra, dec) = np.linalg.norm(positions, axis=1), angles(positions)
        across = np.radians(np.maximum(np.abs(ra) - self.ra / 2, np.abs(dec) - self.dec / 2)) * distance
        return (across < beyond) & (self.near - beyond < distance) & (distance < self.far + beyond)

    def _density(self, positions):
        return self.density * 2 ** (0.5 - (np.linalg.norm(positions, axis=1) - self.near) / (self.far - self.near))

    def _seen(self, positions, parent_density, random):
        positions = positions[self._holds(positions)]
        positions = positions[parent_density * random.random(len(positions)) < self._density(positions)]
        return positions, 1 / (1 + FKP_POWER * self._density(positions))

    @cached_property
    def _sites(self):
        used = np.flatnonzero(self._holds(site_places(self.side) - self._observer, _FARTHEST_MOVE))
        return Sites(self.side, used, np.full(len(used), REDSHIFT), np.full(len(used), FIDELITY))

    def galaxies(self, seed):
        """Positions and weights."""
        parent = self._sites.galaxies(linear_today(), [STREAM, *seed])
        real = parent.positions - self._observer
        shifted = real * (1 + np.sum(real * parent.shifts, axis=1) / np.sum(real**2, axis=1))[:, None]
        return self._seen(shifted, galaxy_density(), np.random.default_rng([STREAM, *seed, 2]))

    def randoms(self, each, seed):
        random, parent_density = np.random.default_rng([STREAM, *seed, 3]), 1.5 * self.density
        sine, half_ra = np.sin(np.radians(self.dec / 2)), np.radians(self.ra / 2)
        count = round(each * parent_density * 4 * half_ra * sine * (self.far**3 - self.near**3) / 3)
        ra, height = random.uniform(-half_ra, half_ra, count), random.uniform(-sine, sine, count)
        across, distance = np.sqrt(1 - height**2), np.cbrt(random.uniform(self.near**3, self.far**3, count))
        points = (distance * np.array([across * np.cos(ra), across * np.sin(ra), height])).T
        return self._seen(points, parent_density, random)

    def measured(self, index, each=10, cap="NGC"):
        """Each has its own randoms. The southern cap is on the other side of the sky."""
        seed, sign = [self.side, index, cap == "SGC"], -1 if cap == "SGC" else 1
        (positions, weights), (points, of_points) = self.galaxies(seed), self.randoms(each, seed)
        randoms = pcov.Randoms(sign * points, self._density(points), of_points, normalisation="mesh")
        return pcov.measure_survey(sign * positions, randoms, weights, k_max=self.k_max, redshift=REDSHIFT, cap=cap)


SPARSE = Wedge(44, 44, 900, 1650, 3e-5, 160, k_max=0.12)
SMALL = Wedge(150, 90, 80, 330, 2.5e-4, 96)
STRIPE = Wedge(60, 2.5, 700, 1550, 2.5e-4, 192, k_max=0.12)
PENCIL = Wedge(6, 6, 700, 2000, 2.5e-4, 168, k_max=0.12)
NORTH, SOUTH = Wedge(50, 44, 450, 850, 2.5e-4, 96, k_max=0.12), Wedge(36, 24, 450, 850, 2.5e-4, 80, k_max=0.12)
KINDS = {"sparse": [SPARSE], "small": [SMALL], "stripe": [STRIPE], "pencil beam": [PENCIL], "two caps": [NORTH, SOUTH]}
linear = cache(partial(linear_spectrum, QUIJOTE, REDSHIFT))


def measured(kind, index, each=10):
    return [wedge.measured(index, each, cap) for wedge, cap in zip(KINDS[kind], ("NGC", "SGC"), strict=False)]


def estimated(surveys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(surveys, linear())
