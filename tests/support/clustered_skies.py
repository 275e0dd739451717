"""Cheap surveys of every awkward shape, with real clustering, for the guards.

Galaxies are a lognormal field's Poisson sample, with satellites, in redshift space. Its tails are heavier than those
of real galaxies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pcov.mocks.linear_today import linear_today
from pcov.window.weighted_points import WeightedPoints

_FLOW, _SATELLITES = 0.6, 0.15  # the growth rate times the growth; satellites for each central


def _amplitudes(k, bias, cell, cells):
    """Of the Gaussian field whose exponential has the biased linear spectrum."""
    correlation = scipy.fft.irfftn(bias**2 * linear_today()(k) / cell**3, cells)
    return np.sqrt(np.maximum(scipy.fft.rfftn(np.log1p(np.maximum(correlation, -0.9))).real, 0)).astype("f4")


def lognormal_box(side, count, bias, seed, cells=32):
    random, steps = np.random.default_rng([seed, 2]), 2 * np.pi * np.fft.fftfreq(cells, side / cells)
    k = np.sqrt(steps[:, None, None] ** 2 + steps[:, None] ** 2 + steps[: cells // 2 + 1] ** 2).clip(1e-4)
    shape = (cells,) * 3
    modes = _amplitudes(k, bias, side / cells, shape) * scipy.fft.rfftn(random.standard_normal(shape))
    density = np.exp(scipy.fft.irfftn(modes, shape)).ravel()
    hosts = np.unravel_index(random.choice(len(density), count, p=density / density.sum()), shape)
    return (np.transpose(hosts) + random.random((count, 3))) * side / cells


@dataclass(frozen=True)
class Sky:
    """`patches` are (RA from, RA to, Dec from, Dec to). `bias` includes the growth."""

    patches: tuple
    near: float
    far: float
    peak_density: float
    bias: float
    fall: float = 1.0  # in ln n, from the near end to the far one
    cell: float = 12.0

    def density(self, distance):
        return self.peak_density * np.exp(-self.fall * (distance - self.near) / (self.far - self.near))

    def inside(self, points):
        r, ra, dec = WeightedPoints("", points, 1, 1).spherical
        ra, dec = np.degrees(ra), np.degrees(dec)
        on_sky = [((ra - a) % 360 < b - a) & (c < dec) & (dec < d) for a, b, c, d in self.patches]
        return np.any(on_sky, axis=0) & (self.near < r) & (r < self.far)

    def weighted(self, name, points):
        fkp = 1 / (1 + 1e4 * self.density(np.linalg.norm(points, axis=1)))
        return WeightedPoints(name, points, fkp, np.ones(len(points)))

    def _drawn(self, count, random, patches):
        r = np.linspace(self.near, self.far, 1000)
        running = np.append(0, np.cumsum(self.density(r[1:]) * r[1:] ** 2))
        areas = np.array([(b - a) * np.ptp(np.sin(np.radians([c, d]))) for a, b, c, d in patches])
        a, b, c, d = np.radians(patches)[random.choice(len(areas), count, p=areas / areas.sum())].T
        ra, sine = random.uniform(a, b), random.uniform(np.sin(c), np.sin(d))
        across = np.sqrt(1 - sine**2)
        distance = np.interp(random.random(count), running / running[-1], r)
        return (distance * [across * np.cos(ra), across * np.sin(ra), sine]).T

    def randoms(self, count=100_000, seed=0):
        return self.weighted("the randoms", self._drawn(count, np.random.default_rng([seed, 0]), self.patches))

    @cached_property
    def _boxes(self):
        """For each patch: the corner, the wavevectors and the amplitudes of a box around it."""
        boxes = []
        for patch in self.patches:
            points = self._drawn(5000, np.random.default_rng(0), [patch])
            corner = points.min(axis=0) - 100
            cells = [scipy.fft.next_fast_len(int(side / self.cell), True) for side in np.ptp(points, axis=0) + 200]
            steps = [np.fft.fftfreq(cells[0]), np.fft.fftfreq(cells[1]), np.fft.rfftfreq(cells[2])]
            vector = np.meshgrid(*(2 * np.pi / self.cell * each for each in steps), indexing="ij", sparse=True)
            k = np.maximum(np.sqrt(sum(each**2 for each in vector)), 1e-4)
            amplitude = _amplitudes(k, self.bias, self.cell, cells)
            boxes.append((corner, cells, [(each / k**2).astype("f4") for each in vector], amplitude))
        return boxes

    def galaxies(self, seed):
        random = np.random.default_rng([seed, 1])
        points = np.vstack([self._in_box(random, *box) for box in self._boxes])
        return self.weighted("the galaxies", points)

    def _in_box(self, random, corner, cells, flows, amplitude):
        modes = amplitude * scipy.fft.rfftn(random.standard_normal(cells, np.float32))
        field = scipy.fft.irfftn(modes, cells).ravel()
        centres = np.meshgrid(
            *(c + self.cell * np.arange(n) for c, n in zip(corner, cells, strict=True)), indexing="ij", sparse=True
        )
        distance = np.sqrt(sum(each**2 for each in centres)).ravel()
        density = self.density(np.clip(distance, self.near, self.far)) / (1 + _SATELLITES)
        expected = density * self.cell**3 * np.exp(field - field.var() / 2)
        hosts = np.repeat(np.arange(len(field)), random.poisson(expected))
        points = corner + self.cell * (
            np.transpose(np.unravel_index(hosts, cells)) + random.random((len(hosts), 3)) - 0.5
        )
        flow = np.transpose([scipy.fft.irfftn(1j * each * modes, cells).ravel()[hosts] for each in flows])
        flow *= _FLOW / self.bias
        members = np.repeat(np.arange(len(hosts)), random.poisson(_SATELLITES * random.exponential(size=len(hosts))))
        place, motion = random.standard_normal((2, len(members), 3))
        points, flow = np.vstack([points, points[members] + 0.7 * place]), np.vstack([flow, flow[members] + 5 * motion])
        points *= (1 + np.sum(points * flow, axis=1) / np.sum(points**2, axis=1))[:, None]
        own = (corner < points) & (points < corner + self.cell * np.array(cells))
        return points[self.inside(points) & own.all(axis=1)]


SKIES = {
    "usual": Sky(((-28, 28, -25, 25),), 460, 950, 4e-4, 1.8),
    "sparse": Sky(((-25, 25, -20, 20),), 1500, 2600, 4e-5, 1.4, 0.5, 24),
    "small": Sky(((0, 360, -80, -3),), 30, 330, 1e-2, 1.4, 5, 7),
    "tiny and dense": Sky(((-30, 30, -6, 6),), 50, 400, 2e-2, 1.1, 3, 5),
    "stripe": Sky(((-45, 45, -1.25, 1.25),), 900, 1700, 4e-4, 1.6),
    "pencil": Sky(((-1, 1, -1, 1),), 1200, 2600, 2e-3, 1.1, 1.5, 6),
    "two caps": Sky(((150, 210, -10, 40), (-20, 20, -10, 20)), 500, 950, 4e-4, 1.8, 1, 14),
}
