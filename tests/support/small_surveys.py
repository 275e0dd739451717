"""Surveys that are small enough to measure in a test."""

from functools import cache

import numpy as np
from astropy.table import Table

import pcov
from pcov.mocks.cut_sky import CutSky, angles
from tests.support.helpers import LINEAR, Project
from tests.support.skies import COSMOLOGY

SKY, K_MAX = CutSky(side=72), 0.1  # 0.04 (Gpc/h)³
NEAR_AND_FAR = {"near": {"z_range": [0, 0.16]}, "far": {"z_range": [0.12, 1]}}


@cache
def seen_randoms(seed=0, each=4):
    return SKY.randoms(each, [seed])


@cache
def randoms():
    return pcov.Randoms(*seen_randoms()[:3], normalisation="mesh")


@cache
def seen(index):
    return SKY.galaxies(LINEAR, [5, index])


def measured(galaxies, of_randoms=None, **keys):
    keys = {"k_max": K_MAX, "redshift": 0.15, "s_max": 32} | keys
    return pcov.measure_survey(galaxies.positions, of_randoms or randoms(), galaxies.fkp, galaxies.systematic, **keys)


@cache
def survey(index):
    return measured(seen(index))


def opposite(points):
    """The same on the other side of the sky."""
    return points._replace(positions=-points.positions)


def columns(points):
    """BOSS's, but for the completeness weights. Distances are for Omega_m = 0.31."""
    (ra, dec), z = angles(points.positions), np.linspace(0, 0.4, 4000)
    redshift = np.interp(np.linalg.norm(points.positions, axis=1), COSMOLOGY.comoving_distance(z).value, z)
    return {"RA": ra % 360, "DEC": dec, "Z": redshift, "NZ": points.density, "WEIGHT_FKP": points.fkp}


def near_and_far(galaxies, of_randoms, omega_m=0.31):
    """Two bins of redshift that overlap, from one pair of files."""
    reading = {"Omega_m": omega_m, "normalisation": "mesh"}
    return {name: pcov.read_survey(galaxies, of_randoms, **reading, **own) for name, own in NEAR_AND_FAR.items()}


class SurveyProject(Project):
    def __init__(self, folder, capsys=None):
        super().__init__(folder, capsys)
        reading = {"paths": "mock*/galaxies.fits", "randoms": "randoms.fits", "Omega_m": 0.31, "normalisation": "mesh"}
        self.settings |= {"input": reading, "bins": {"k_max": K_MAX, "s_max": 32}}
        self.set()

    def write(self, name, table):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        Table(table).write(path, overwrite=True)
        return self

    def write_points(self, name, points):
        return self.write(name, columns(points) | {"WEIGHT": points.systematic})

    def with_surveys(self, count):
        for index in range(count):
            self.write_points(f"mock{index}/galaxies.fits", seen(index))
        return self.write_points("randoms.fits", seen_randoms())
