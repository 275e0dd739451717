"""Filling haloes with central and satellite galaxies.

The masses are those of the mocks' haloes, which take in all the matter within some 7 Mpc/h.
"""

import numpy as np
from scipy.special import ndtr

from pcov.mocks.haloes import MockTracers
from pcov.mocks.particle_mesh import Evolved

_HALF_HAVE_CENTRALS, _WIDTH = 2e14, 0.5  # Msun/h, and the spread in ln M
_ONE_SATELLITE = 9e14  # Msun/h; their number grows as M^1.5
# At that mass, in Mpc/h along each axis. Both grow as M^⅓.
_RADIUS, _DISPERSION = 0.8, 5.0
_CENTRAL_DISPERSION = 0.2  # of the satellites'


def populate(haloes: MockTracers, box_size: float, seed: list[int]) -> MockTracers:
    """Centrals come first. Satellites arrive in groups and haloes exclude each other, so the noise is not Poisson's."""
    random, relative = np.random.default_rng(seed), haloes.masses / _ONE_SATELLITE
    occupied = ndtr(np.log(haloes.masses / _HALF_HAVE_CENTRALS) / _WIDTH)
    centrals = np.flatnonzero(random.random(len(occupied)) < occupied)
    satellites = np.repeat(np.arange(len(occupied)), random.poisson(occupied * relative**1.5))
    host, is_satellite = np.append(centrals, satellites), np.arange(len(centrals) + len(satellites)) >= len(centrals)
    place, motion = np.cbrt(relative[host])[:, None] * random.standard_normal((2, len(host), 3))
    return MockTracers(
        (haloes.positions[host] + _RADIUS * place * is_satellite[:, None]) % box_size,
        haloes.shifts[host] + _DISPERSION * motion * np.where(is_satellite, 1, _CENTRAL_DISPERSION)[:, None],
        haloes.masses[host],
    )


def at_density(galaxies: MockTracers, matter: Evolved, box_size: float, density: float, seed: list[int]) -> MockTracers:
    """The sample with this expected number density, in (h/Mpc)³.

    A sparser one is a random share of the galaxies. A denser one also has galaxies in haloes too small to resolve.
    Those sit on particles of matter and have a mass of 0, so the bias falls as the density rises.
    """
    random, wanted, held = np.random.default_rng(seed), density * box_size**3, len(galaxies.masses)
    kept = random.random(held) * held < wanted
    hosts = np.flatnonzero(random.random(len(matter.positions)) < (wanted - held) / len(matter.positions))
    return MockTracers(
        np.vstack([galaxies.positions[kept], matter.positions[hosts] % box_size]),
        np.vstack([galaxies.shifts[kept], matter.shifts[hosts]]),
        np.append(galaxies.masses[kept], np.zeros(len(hosts))),
    )
