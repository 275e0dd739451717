"""Thousands of mock surveys and boxes: the pair counts of all, and whole measurements of some."""

import io
import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import Legendre

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.linear_today import linear_today
from pcov.mocks.recipe import Recipe, Universe
from pcov.pairs.counts import CLOSE, MU_BINS, S_STEP, PointSet
from pcov.pairs.direct import in_a_box, on_the_sky
from pcov.pairs.survey_counts import CountedRandoms
from pcov.window.weighted_points import WeightedPoints
from tests.validation import mock_surveys

WIDTH, WHOLE, REFERENCE = 4, 50, 2000
STREAM, RANDOMS_EACH, SETS_OF_RANDOMS = 35, 4, 40


def write_once(path, index, measured, summed):
    """The first `WHOLE` mocks keep their whole measurement, and the others only their sums."""
    if path.exists():
        return
    if index < WHOLE:
        content = pickle.dumps(measured(index))
    else:
        np.save(buffer := io.BytesIO(), summed(index))
        content = buffer.getvalue()
    write_atomically(path, content)


def in_bins(counts):
    return counts.reshape(-1, round(WIDTH / S_STEP), MU_BINS).sum(axis=1)


def multipoles(xi):
    """[mock, row], from [mock, s, |mu|]."""
    edges = np.linspace(0, 1, MU_BINS + 1)
    return np.hstack([xi @ ((2 * ell + 1) * np.diff(Legendre.basis(ell).integ()(edges))) for ell in (0, 2, 4)])


def catalogue(points):
    return PointSet(points.positions, points.whole_weights)


def own_pairs(points, reach):
    return in_bins(on_the_sky(catalogue(points), None, reach)) / catalogue(points).weight_of_pairs


def cross_pairs(one, other, reach):
    counts = on_the_sky(catalogue(one), catalogue(other), reach)
    return in_bins(counts) / (one.whole_weights.sum() * other.whole_weights.sum())


class Suite:
    """The first `WHOLE` are measured by pcov. The rest give the covariance that those are judged by."""

    def path(self, folder, index):
        return folder / f"correlation-{self.name}" / f"{index}.{'pickle' if index < WHOLE else 'npy'}"

    def write(self, folder, index):
        write_once(self.path(folder, index), index, self.measured, lambda i: np.array(self.counted(i), np.float32))

    def measurements(self, folder):
        return [pickle.loads(self.path(folder, index).read_bytes()) for index in range(WHOLE)]

    def counts(self, folder):
        """[mock, (the estimator's numerator, RR), s, |mu|]"""
        paths = (self.path(folder, WHOLE + index) for index in range(REFERENCE))
        return np.array([np.load(path) for path in paths if path.exists()])


@cache
def linear_at(redshift):
    return pcov.linear_power("quijote", redshift, tracers=True)


@cache
def randoms(side, number):
    seen = mock_surveys.sky(side).randoms(RANDOMS_EACH, [STREAM, number])
    return pcov.Randoms(seen.positions, seen.density, seen.fkp, normalisation="mesh")


@cache
def randoms_pairs(side, number, reach):
    return own_pairs(randoms(side, number).points, reach)


@dataclass(frozen=True)
class Surveys(Suite):
    """The randoms' own noise counts too, so the mocks take turns with several sets of them."""

    name: str = "surveys"
    side: int = 128
    reach: float = 152.0
    redshift: float = mock_surveys.REDSHIFT

    @property
    def linear(self):
        return linear_at(self.redshift)

    def galaxies(self, index):
        seen = mock_surveys.sky(self.side).galaxies(linear_today(), [STREAM, index])
        return WeightedPoints(f"mock {index}", seen.positions, seen.fkp, seen.systematic)

    def measured(self, index):
        seen = self.galaxies(index)
        keys = {"redshift": self.redshift, "name": seen.name, "s_max": CLOSE}
        return pcov.measure_survey(seen.positions, randoms(self.side, 0), seen.weights, seen.systematic, **keys)

    def counted(self, index, own_randoms=False):
        """Its `own_randoms` are those that it would be measured with."""
        seen, number = self.galaxies(index), 0 if own_randoms else index % SETS_OF_RANDOMS
        dd = own_pairs(seen, self.reach)
        dr = cross_pairs(seen, randoms(self.side, number).points, self.reach)
        rr = randoms_pairs(self.side, number, self.reach)
        return dd - 2 * dr + rr, rr


@dataclass(frozen=True)
class Reconstructed(Surveys):
    """Each has its own shifted randoms, so these are smaller, and their SS is counted as pcov counts it.

    That lacks only the finest noise of SS, which is under 2% of any variance.
    """

    name: str = "reconstructed"
    side: int = 96
    redshift: float = 0.19

    def moved(self, index):
        return reconstruction(self.side)(self.galaxies(index))

    def measured(self, index):
        seen, shifted = self.moved(index)
        keys = {"redshift": self.redshift, "name": seen.name, "s_max": CLOSE, "shifted_randoms": shifted.positions}
        return pcov.measure_survey(seen.positions, randoms(self.side, 0), seen.weights, seen.systematic, **keys)

    def counted(self, index, own_randoms=True):
        seen, shifted = self.moved(index)
        dd = own_pairs(seen, self.reach)
        ds = cross_pairs(seen, shifted, self.reach)
        ss = in_bins(CountedRandoms(catalogue(shifted)).pairs(self.reach)) / catalogue(shifted).weight_of_pairs
        return dd - 2 * ds + ss, randoms_pairs(self.side, 0, self.reach)


@cache
def reconstruction(side):
    return mock_surveys.ReconstructedPoints(randoms(side, 0).points)


@dataclass(frozen=True)
class Boxes(Suite):
    """Galaxies in the haloes of particle-mesh runs, in redshift space."""

    name: str = "boxes"
    reach: float = 200.0
    recipe = Recipe(particles=64)

    @property
    def linear(self):
        return linear_in_boxes()

    def galaxies(self, index):
        found = Universe(self.recipe, linear_in_boxes(), [STREAM, index]).galaxies
        return found.positions, found.shifts

    def measured(self, index):
        positions, shifts = self.galaxies(index)
        keys = {"line_of_sight": "z", "hard": range(3, 49, 5), "redshift": self.recipe.redshift, "s_max": CLOSE}
        return pcov.measure_catalogue(positions, self.recipe.box_size, shifts=shifts, **keys)

    def counted(self, index, own_randoms=True):
        positions, shifts = self.galaxies(index)
        points, side = PointSet(positions + shifts * [0, 0, 1], np.ones(len(positions))), self.recipe.box_size
        dd = in_bins(in_a_box(points, side, 2, self.reach)) / points.weight_of_pairs
        shells = 4 / 3 * np.pi * np.diff((WIDTH * np.arange(len(dd) + 1)) ** 3)
        rr = np.outer(shells / side**3, np.full(MU_BINS, 1 / MU_BINS))
        return dd - rr, rr


linear_in_boxes = cache(Boxes.recipe.input_spectrum)
