"""Thousands of mock surveys, before and after reconstruction: the spectra of all, and whole measurements of some."""

import io
import pickle
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.cut_sky import CutSky
from pcov.mocks.linear_today import linear_today
from pcov.mocks.reconstruction import Reconstruction
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.estimator import SurveyField
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_group import RandomsToPaint, painted_groups
from pcov.window.weighted_points import WeightedPoints

BINS, STREAM = SurveyBins((0, 2, 4), k_max=0.2), 22
WIDE, THIN = np.linspace(0.02, 0.2, 10), np.linspace(0.02, 0.2, 37)
REDSHIFT, BIAS, GROWTH_RATE = 0.26, 2.0, 0.67
sky = cache(CutSky)


def galaxies(index, satellites=1.0, side=CutSky.side):
    seen = sky(side, satellites).galaxies(linear_today(), [STREAM, index])
    return WeightedPoints(f"mock {index}", seen.positions, seen.fkp, seen.systematic)


@cache
def randoms(side=CutSky.side):
    seen = sky(side).randoms(10, [STREAM])
    return pcov.Randoms(seen.positions, seen.density, seen.fkp, normalisation="mesh")


@cache
def painted_randoms(side=CutSky.side):
    return painted_alone(randoms(side), galaxies(0, side=side), BINS)


def painted_alone(of_randoms, seen, bins):
    (group,) = painted_groups({"": RandomsToPaint(of_randoms, chunks_of(of_randoms.points), seen)}, bins)
    return group.randoms[""]


class ReconstructedPoints:
    def __init__(self, own_randoms=None):
        self.randoms = own_randoms or randoms().points
        self.moved = Reconstruction(self.randoms.positions, self.randoms.systematic)

    def __call__(self, seen):
        moved = self.moved(seen.positions, seen.systematic)
        return [replace(each, positions=new) for each, new in zip((seen, self.randoms), moved, strict=True)]


reconstruction = cache(ReconstructedPoints)


def field_of(seen, reconstructed=False, side=CutSky.side):
    if not reconstructed:
        return SurveyField(seen, painted_randoms(side))
    moved, shifted = reconstruction()(seen)
    meshes = painted("the shifted randoms", chunks_of(shifted), painted_randoms().plan)
    return SurveyField(moved, painted_randoms(), meshes)


@dataclass(frozen=True)
class MockSurveys:
    """The first `whole` are measured in full. The rest give the covariance that those are judged by."""

    name: str
    whole: int
    reference: int
    reconstructed: bool = False
    satellites: float = 1.0
    side: int = CutSky.side

    def path(self, folder, index):
        return folder / f"surveys-{self.name}" / f"{index}.{'pickle' if index < self.whole else 'npy'}"

    def write(self, folder, index, seen):
        field = field_of(seen, self.reconstructed, self.side)
        if index < self.whole:
            content = pickle.dumps(field.measurement(REDSHIFT, name=seen.name))
        else:
            sums = field.shells.within(THIN)
            sums.power[0] -= (field.galaxies_noise + field.randoms_noise) * sums.modes
            np.save(buffer := io.BytesIO(), np.vstack([sums.modes, sums.power]))
            content = buffer.getvalue()
        write_atomically(self.path(folder, index), content)

    def measurements(self, folder):
        return [pickle.loads(self.path(folder, index).read_bytes()) for index in range(self.whole)]

    def spectra(self, folder, edges):
        """[mock, row]"""
        sums = np.array([np.load(self.path(folder, self.whole + index)) for index in range(self.reference)])
        sums = sums.reshape(*sums.shape[:2], len(edges) - 1, -1).sum(axis=-1)
        return (sums[:, 1:] / sums[:, :1]).reshape(len(sums), -1)


PLAIN = MockSurveys("plain", 200, 3000)
RECONSTRUCTED = MockSurveys("reconstructed", 100, 1000, reconstructed=True)
HALF_SATELLITES = MockSurveys("half-satellites", 20, 600, satellites=0.5)
LARGER = MockSurveys("larger", 75, 0, side=192)
LARGER_HALF = MockSurveys("larger-half-satellites", 25, 0, satellites=0.5, side=192)


def make(task):
    """One mock, for each of the sets that lacks it."""
    folder, index, sets = task
    lacking = [each for each in sets if index < each.whole + each.reference and not each.path(folder, index).exists()]
    for kind in {(each.satellites, each.side) for each in lacking}:
        seen = galaxies(index, *kind)
        for each in (each for each in lacking if (each.satellites, each.side) == kind):
            each.write(folder, index, seen)
