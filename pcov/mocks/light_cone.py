"""Galaxies at a tenth of the cost of a particle-mesh run, for surveys: lattice sites, moved as in
Zel'dovich's approximation.

A site holds a halo if its score is high enough, and the score follows the site's linear density. Higher scores have
more satellites. Growth and bias may differ from site to site, as they do along a line of sight; the mean density
does not.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from pcov.mocks.growth import Growth
from pcov.mocks.haloes import MockTracers
from pcov.mocks.particle_mesh import zeldovich
from pcov.mocks.random_fields import gaussian_modes, to_real_space
from pcov.theory.cosmology import QUIJOTE
from pcov.theory.spectrum import Spectrum

CELL = 8.6  # Mpc/h
_OCCUPIED = 0.22  # the share of the sites with a halo
_THRESHOLD = -float(ndtri(_OCCUPIED))
_SATELLITES, _STEEPNESS = 0.08, 1.5  # their mean number is the first times exp(the second × the excess score)
_RADIUS, _DISPERSION, _CENTRAL_DISPERSION = 0.8, 5.0, 1.5  # Mpc/h along each axis
_REDSHIFTS = np.linspace(0, 2, 401)


def galaxy_density(satellites: float = 1.0) -> float:
    """In (h/Mpc)³, with this multiple of the usual satellites."""
    rich = np.exp(_STEEPNESS**2 / 2 - _STEEPNESS * _THRESHOLD) * ndtr(_STEEPNESS - _THRESHOLD)
    return float(_OCCUPIED + satellites * _SATELLITES * rich) / CELL**3


def redshift_at(distance: np.ndarray) -> np.ndarray:
    return np.interp(distance, QUIJOTE.comoving_distance(_REDSHIFTS), _REDSHIFTS)


@cache
def _growth_table() -> np.ndarray:
    """[(D, dD/d ln a), redshift]."""
    growth = Growth(QUIJOTE.Omega_m)
    size, momentum = np.transpose([growth.first_order(1 / (1 + z)) for z in _REDSHIFTS])
    return np.array([size, momentum * (1 + _REDSHIFTS) ** 2 / [QUIJOTE.expansion_rate(z) for z in _REDSHIFTS]])


def site_places(side: int) -> np.ndarray:
    return CELL * np.indices((side,) * 3).reshape(3, -1).T


@dataclass(frozen=True, eq=False)
class Sites:
    """Those of a periodic box, `side` cells across, that may hold a halo."""

    side: int
    used: np.ndarray  # their places among all the box's
    redshift: np.ndarray
    fidelity: np.ndarray  # the correlation of a site's score with its linear density, which sets the bias
    population: tuple[int, ...] = ()  # added to the seed, for other galaxies in the same matter

    def galaxies(self, today: Spectrum, seed: list[int], satellites: float = 1.0, faint: float = 0.0) -> MockTracers:
        """They are not wrapped into the box. `today` is the linear spectrum at z = 0.

        `faint` is the density of further galaxies, in (h/Mpc)³, which any site may hold. They trace the matter.
        """
        random, box_size = np.random.default_rng([*seed, 1, *self.population]), self.side * CELL
        modes = gaussian_modes(today, box_size, self.side, seed)
        displacement, linear = zeldovich(modes), to_real_space(modes).ravel()
        height, chance = linear[self.used] / linear.std(), random.standard_normal(len(self.used), np.float32)
        score = self.fidelity * height + np.sqrt(1 - self.fidelity**2) * chance

        occupied = np.flatnonzero(score > _THRESHOLD)
        richness = _SATELLITES * np.exp(_STEEPNESS * (score[occupied] - _THRESHOLD))
        centres, flow = self._moved(occupied, displacement, random)
        hosts = np.repeat(np.arange(len(occupied)), random.poisson(satellites * richness))
        place, motion = random.standard_normal((2, len(hosts), 3))
        of_centrals = _CENTRAL_DISPERSION * random.standard_normal(flow.shape, np.float32)
        of_faint = random.integers(len(self.used), size=random.poisson(faint * CELL**3 * len(self.used)))
        faint_places, faint_flow = self._moved(of_faint, displacement, random)
        return MockTracers(
            np.vstack([centres, centres[hosts] + _RADIUS * place, faint_places]),
            np.vstack([flow + of_centrals, flow[hosts] + _DISPERSION * motion, faint_flow]),
            np.concatenate([richness, richness[hosts], np.zeros(len(of_faint))]),
        )

    def _moved(
        self, chosen: np.ndarray, displacement: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The position and the flow of a point from anywhere in the cell of each chosen site."""
        sites = self.used[chosen]
        size, rate = (np.interp(self.redshift[chosen], _REDSHIFTS, each)[:, None] for each in _growth_table())
        today_moved = self.side * CELL * displacement[sites]
        start = np.transpose(np.unravel_index(sites, (self.side,) * 3)) + random.random((len(sites), 3)) - 0.5
        return CELL * start + size * today_moved, rate * today_moved
