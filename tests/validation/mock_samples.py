"""Thousands of mock surveys with two samples each: the three spectra of all, and whole measurements of some."""

import pickle
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

import pcov
from pcov.mocks.cut_sky import CutSky
from pcov.mocks.linear_today import linear_today
from pcov.mocks.samples import MockSamples
from pcov.parallel.group import SOLO
from pcov.sources.survey.measuring.estimator import SurveyField, on_normalising_mesh
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_group import RandomsToPaint, painted_groups
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.window.weighted_points import WeightedPoints
from tests.validation import correlation_mocks
from tests.validation.mock_surveys import BINS, THIN

WHOLE, REFERENCE = correlation_mocks.WHOLE, 2400


class SharedSky(CutSky):
    """Two suites cut their samples from the same galaxies."""

    def galaxies(self, today, seed):
        return galaxies_of(self, tuple(seed))


class InOneFootprint(MockSamples):
    """Dense tracers then cancel most of each other's variance."""

    def _within(self, cut, seen):
        return seen


@lru_cache(2)
def galaxies_of(sky, seed):
    return CutSky.galaxies(sky, linear_today(), list(seed))


def points(seen, name=""):
    return WeightedPoints(name, seen.positions, seen.fkp, seen.systematic)


@dataclass(frozen=True)
class Suite:
    """The first `WHOLE` are measured by pcov. The rest give the covariance that those are judged by."""

    mocks: MockSamples
    stream: int
    redshift: float
    name: str

    @property
    def linear(self):
        return correlation_mocks.linear_at(self.redshift)

    def path(self, folder, index):
        return folder / f"samples-{self.name}" / f"{index}.{'pickle' if index < WHOLE else 'npy'}"

    def samples(self, index):
        return self.mocks.samples(linear_today(), [self.stream, index])

    def randoms(self, name, _galaxies, _index):
        return randoms_of(self)[name]

    def painted(self, name, _galaxies, _index):
        return painted_randoms(self)[name]

    def measured(self, index):
        samples = {
            name: pcov.Sample(
                seen.positions,
                self.randoms(name, seen, index),
                seen.fkp,
                seen.systematic,
                shifted and shifted.positions,
            )
            for name, (seen, shifted) in self.samples(index).items()
        }
        return pcov.measure_samples(samples, k_max=BINS.k_max, redshift=self.redshift, s_max=32, name=f"mock {index}")

    def summed(self, index):
        """[pair, (modes, each multipole), thin bin]"""
        fields = []
        for name, (seen, shifted) in self.samples(index).items():
            randoms = self.painted(name, seen, index)
            meshes = painted("", chunks_of(points(shifted)), randoms.plan) if shifted else None
            fields.append(SurveyField(points(seen), randoms, meshes))
        first, second = fields
        between = [b.weight * on_normalising_mesh(a.galaxies, b.randoms) for a, b in (fields, fields[::-1])]
        shells = first.shells, first.shells_with(second, np.mean(between)), second.shells
        noises = first.galaxies_noise + first.randoms_noise, 0, second.galaxies_noise + second.randoms_noise
        sums = np.array([np.vstack([(thin := each.within(THIN)).modes, thin.power]) for each in shells])
        sums[:, 1] -= np.array(noises)[:, None] * sums[:, 0]
        return sums

    def write(self, folder, index):
        correlation_mocks.write_once(self.path(folder, index), index, self.measured, self.summed)

    def measurements(self, folder):
        return [pickle.loads(self.path(folder, index).read_bytes()) for index in range(WHOLE)]

    def spectra(self, folder, edges):
        """[mock, pair, multipole, bin]. The `edges` are among the thin ones."""
        paths = (self.path(folder, WHOLE + index) for index in range(REFERENCE))
        sums = np.array([np.load(path) for path in paths])
        below = np.pad(np.cumsum(sums, axis=-1), [(0, 0)] * 3 + [(1, 0)])
        sums = np.diff(below[..., np.abs(np.subtract.outer(edges, THIN)).argmin(axis=1)])
        return sums[:, :, 1:] / sums[:, :, :1]


class Shuffled(Suite):
    """Each sample's randoms take the distances of its own galaxies."""

    def _drawn(self, name, galaxies, index):
        fixed, random = self.mocks.randoms[name], np.random.default_rng([self.stream, index, *name.encode()])
        chances = galaxies.systematic / galaxies.systematic.sum()
        distance = random.choice(np.linalg.norm(galaxies.positions, axis=1), len(fixed.fkp), p=chances)
        moved = fixed.positions * (distance / np.linalg.norm(fixed.positions, axis=1))[:, None]
        return self.mocks.sky._seen(moved, fixed.systematic)

    def randoms(self, *which):
        drawn = self._drawn(*which)  # which no longer follow the smooth density
        return pcov.Randoms(drawn.positions, None, drawn.fkp, normalisation="mesh")

    def painted(self, name, *which):
        own, plan = points(self._drawn(name, *which)), painted_randoms(self)[name].plan
        return PaintedRandoms(own, "mesh", plan, painted(name, chunks_of(own), plan, normalising=True), None, SOLO)


@cache
def randoms_of(suite):
    return {name: pcov.Randoms(*seen[:3], normalisation="mesh") for name, seen in suite.mocks.randoms.items()}


@cache
def painted_randoms(suite):
    first = suite.samples(0)
    to_paint = {
        name: RandomsToPaint(each, chunks_of(each.points), points(first[name].galaxies))
        for name, each in randoms_of(suite).items()
    }
    (group,) = painted_groups(to_paint, BINS)
    return group.randoms


TRACERS = Suite(MockSamples("tracers", SharedSky(112), 10, (36,)), 36, 0.23, "tracers")
REDSHIFTS = Suite(MockSamples("redshifts", SharedSky(112), 10, (36,)), 36, 0.23, "redshifts")
SHUFFLED = Shuffled(MockSamples("redshifts", CutSky(72), 6, (36,)), 36, 0.15, "shuffled")
DENSE = Suite(InOneFootprint("tracers", CutSky(72, mean_density=1.5e-3), 4, (36,)), 36, 0.15, "dense")
# The same universes and randoms as those whose pairs are counted after reconstruction.
COUNTED = correlation_mocks.Reconstructed()
RECONSTRUCTION = Suite(
    MockSamples("reconstruction", CutSky(COUNTED.side), correlation_mocks.RANDOMS_EACH, (correlation_mocks.STREAM, 0)),
    correlation_mocks.STREAM,
    COUNTED.redshift,
    "reconstruction",
)
