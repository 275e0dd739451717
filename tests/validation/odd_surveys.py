"""Clean surveys that are sparse, small, thin or in two caps: none may be refused, and few may be warned of."""

import pickle
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.cut_sky import FKP_POWER, angles
from pcov.mocks.light_cone import CELL, Sites, galaxy_density, site_places
from pcov.mocks.linear_today import linear_today
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from tests.validation.comparing import show

COUNT, PAIRED, STREAM, REDSHIFT, FIDELITY = 50, 10, 32, 0.5, 0.6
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
        return pcov.measure_survey(
            sign * positions, randoms, weights, k_max=self.k_max, redshift=REDSHIFT, cap=cap, s_max=32
        )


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


def _kept(cache, kind, each, index):
    """The measurement of each cap, or why it was refused."""
    if not (path := cache / "odd-surveys" / f"{kind}-{each}-{index}.pickle").exists():
        try:
            write_atomically(path, pickle.dumps(measured(kind, index, each)))
        except pcov.PcovError as error:
            return str(error)
    return pickle.loads(path.read_bytes())


def _result(cache, kind, each, index):
    try:
        return found if isinstance(found := _kept(cache, kind, each, index), str) else estimated(found)
    except pcov.PcovError as error:
        return str(error)


def _super_sample_share(result):
    """What the term adds to the chi-square of all the rows."""
    return np.trace(np.linalg.solve(result.total - result.super_sample, result.super_sample))


def _of_kind(cache, mapper, kind):
    outcomes = mapper(partial(_result, cache, kind, 10), range(COUNT))
    results = [each for each in outcomes if not isinstance(each, str)]
    warned = Counter(check.name for each in results for check in each.diagnostics if not check.passed)
    print(kind, "warnings:", dict(warned), "refusals:", [each for each in outcomes if isinstance(each, str)])
    together = estimated([survey for index in range(COUNT) for survey in _kept(cache, kind, 10, index)])
    spectra = np.array([each.power for each in results])
    chi_square = [each.chi_square(each.power - spectra.mean(axis=0)) / len(each.k) for each in results]
    return [
        ("effective volume, in (Gpc/h)^3", together.volume / 1e9, None, None),
        ("refused", COUNT - len(results), 0, 0),
        ("share with any warning", np.mean([bool(each.warnings) for each in results]), 0, 0.1),
        ("chi-square a bin of each about their mean", np.mean(chi_square) * COUNT / (COUNT - 1), None, None),
        ("its noise", np.std(chi_square) / np.sqrt(COUNT), None, None),
        ("b + f/3, from all together", together.bias + together.growth_rate / 3, None, None),
        ("f, from all together", together.growth_rate, None, None),
        ("super-sample share, from all together", _super_sample_share(together), None, None),
        ("the same from one, on average", np.mean(list(map(_super_sample_share, results))), None, None),
    ]


def _by_randoms(cache, mapper):
    few, many = (mapper(partial(_result, cache, "sparse", each), range(PAIRED)) for each in (10, 100))
    rows = []
    for name in ("bias", "growth_rate", "response", "response_tidal"):
        with_few, with_many, errors = (
            np.array([getattr(each, key) for each in results])
            for results, key in ((few, name), (many, name), (many, f"{name}_error"))
        )
        pulls = np.abs(np.mean((with_few - with_many) / errors, axis=0)).max()
        rows.append((f"{name}: the mean difference, over one survey's error", pulls, 0, 0.5))
    for name, value in (("bias", lambda each: each.bias), ("super-sample share", _super_sample_share)):
        with_few, with_many = (np.array(list(map(value, results))) for results in (few, many))
        noise = np.std(with_few - with_many, ddof=1) / np.sqrt(PAIRED)
        rows += [
            (f"{name}, with 10", with_few.mean(), None, None),
            (f"{name}, with 100", with_many.mean(), None, None),
            (f"{name}: the noise of that difference", noise, None, None),
            (
                f"{name}: their difference, over one survey's scatter",
                np.mean(with_few - with_many) / with_many.std(),
                -1,
                1,
            ),
        ]
    return rows


def check(cache, mapper):
    passed = [show(f"{COUNT} clean surveys: {kind}", _of_kind(cache, mapper, kind)) for kind in KINDS]
    return [*passed, show(f"{PAIRED} sparse surveys, with 10 and 100 randoms a galaxy", _by_randoms(cache, mapper))]
