"""Small boxes and surveys whose integrals are known, for the tests of windows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from astropy.cosmology import FlatLambdaCDM

import pcov

BOX, DENSITY, RADIUS = 400.0, 2e-4, 250.0
EDGES = np.array([3, 4, 5.5, 7, 10])  # in k_f
K_EDGES = EDGES * 2 * np.pi / BOX
VOLUME = 4 / 3 * np.pi * RADIUS**3
COSMOLOGY = FlatLambdaCDM(100, 0.31, Tcmb0=0)
TERMS = ("gaussian", "connected", "super_sample")


@cache
def clumps():
    """Boxes of small clumps, stretched along z."""
    random, count, found = np.random.default_rng(0), round(DENSITY * BOX**3), []
    for _ in range(12):
        positions = (random.random((4000, 3)) * BOX)[random.integers(4000, size=count)]
        shifts = 6 * random.standard_normal((count, 3))
        bins = {"soft": [1, 2, 3], "hard": [3, 7, 11], "s_max": 32}
        found.append(pcov.measure_catalogue(positions, BOX, None, shifts, "z", **bins))
    return found


def ball(count, distance=600.0, seed=0):
    random = np.random.default_rng(seed)
    points = random.standard_normal((count, 3))
    points *= RADIUS * np.cbrt(random.random((count, 1))) / np.linalg.norm(points, axis=1, keepdims=True)
    return points + np.array([0, 0, distance])


def verdict(covariance, name):
    return next(check for check in covariance.diagnostics if check.name == name)


def density_at(z):
    return 3e-4 * np.exp(-8 * (z - 0.1))


@dataclass(frozen=True)
class Patch:
    """30 by 30 degrees from z = 0.1 to 0.25, with a falling density and FKP weights."""

    centre: float = 0.0  # RA
    fkp_power: float = 1e4

    Z = np.linspace(0.1, 0.25, 2000)
    SINES = np.sin(np.radians([20, 50]))
    VOLUMES = COSMOLOGY.differential_comoving_volume(Z).value * np.radians(30) * np.ptp(SINES) * (Z[1] - Z[0])

    def fkp(self, z):
        return 1 / (1 + self.fkp_power * density_at(z))

    def integral(self, i, j):
        """I_ij, by quadrature."""
        return float(density_at(self.Z) ** i * self.fkp(self.Z) ** j @ self.VOLUMES)

    @property
    def galaxies(self):
        return self.integral(1, 0)

    def columns(self, count=8000, seed=0, tilt=0):
        """BOSS's. With a tilt, the points follow n times that power of it, against their column."""
        random, running = np.random.default_rng(seed), np.cumsum(density_at(self.Z) ** (1 + tilt) * self.VOLUMES)
        z = np.interp(random.random(count), running / running[-1], self.Z)
        ra, sine = (self.centre + random.uniform(-15, 15, count)) % 360, random.uniform(*self.SINES, count)
        return {"RA": ra, "DEC": np.degrees(np.arcsin(sine)), "Z": z, "NZ": density_at(z), "WEIGHT_FKP": self.fkp(z)}

    def randoms(self, columns, **keys):
        usual = {"density": columns["NZ"], "weights": columns["WEIGHT_FKP"], "galaxies": self.galaxies}
        keys = usual | {"normalisation": "density"} | keys
        return pcov.Randoms(positions(columns), redshifts=columns["Z"], **keys)


def positions(columns):
    ra, dec = np.radians([columns["RA"], columns["DEC"]])
    r = COSMOLOGY.comoving_distance(Patch.Z).value
    return (np.interp(columns["Z"], Patch.Z, r) * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]).T


def rows(columns, kept):
    return {name: values[kept] for name, values in columns.items()}
