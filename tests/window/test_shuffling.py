"""Shuffled redshifts: whether they are recognised, and the variance that they take, against sums over pairs."""

from functools import cache

import numpy as np
import pytest
from scipy.special import eval_legendre, spherical_jn

import pcov
from pcov.window.convolution import WHITE
from pcov.window.overlap_integral import OverlapIntegral
from pcov.window.shuffling.lost_variance import left_by_shuffling, lost_variance
from pcov.window.shuffling.recognition import RandomsDistances
from pcov.window.weighted_points import WeightedPoints
from tests.validation.comparing import directions

NARROW, WIDE = (800.0, 1100.0, np.radians(10)), (150.0, 350.0, np.radians(60))  # distances, and the sky's side
EDGES, ELLS = np.array([0.02, 0.04, 0.06]), (0, 2, 4)


def redshifts(count, seed):
    return np.random.default_rng(seed).triangular(0.4, 0.5, 0.7, count)


def drawn(z, count, chances=None):
    return np.random.default_rng(0).choice(z, count, p=None if chances is None else chances / chances.sum())


def points(z, weights=None, precision="f8"):
    sight = np.random.default_rng(len(z)).standard_normal((len(z), 3))
    positions = (2600 * z[:, None] * sight / np.linalg.norm(sight, axis=1, keepdims=True)).astype(precision)
    return WeightedPoints("", positions.astype(float), np.ones(len(z)), np.ones(len(z)) if weights is None else weights)


@pytest.mark.parametrize("galaxies", [3000, 200_000])
@pytest.mark.parametrize(("decimals", "precision"), [(16, "f8"), (16, "f4"), (5, "f4"), (4, "f8"), (4, "f4")])
def test_only_the_galaxies_own_redshifts_count(galaxies, decimals, precision):
    """Rounded to 4 decimals, nearly every random has the redshift of some galaxy, whatever it was drawn from."""
    z, count = redshifts(galaxies, 1).round(decimals), 200_000

    def shown(of_randoms):
        found = RandomsDistances.of(points(of_randoms.round(decimals), precision=precision))
        return found.redshifts(points(z, precision=precision)), found.redshifts()

    assert shown(drawn(z, count)) == ("own", "repeated")
    assert shown(drawn(redshifts(galaxies, 2), count)) == ("other", "repeated")
    assert shown(redshifts(count, 3)) == ("other", "smooth" if decimals == 16 else "repeated")


def test_the_surveys_own_ways_of_shuffling_are_recognised():
    z, random = redshifts(50_000, 1), np.random.default_rng(2)
    weights = random.lognormal(0, 0.1, len(z)) * (1 + (random.random(len(z)) < 0.07))
    galaxies, copied = points(z, weights), random.integers(len(z), size=300_000)
    ways = {
        "BOSS draws by weight": points(drawn(z, 300_000, weights)),
        "DESI copies the weights": points(z[copied], weights[copied]),
        "with no regard to them": points(z[copied]),
        "in single precision": points(z[copied].astype("f4").astype(float), weights[copied]),
        "rounded in the randoms' file alone": points(z[copied].round(4), weights[copied]),
    }
    assert {way: RandomsDistances.of(each).redshifts(galaxies) for way, each in ways.items()} == dict.fromkeys(
        ways, "own"
    )


def test_too_little_evidence_is_never_a_yes():
    for seed in range(10):
        z = redshifts(100_000, seed)
        assert RandomsDistances.of(points(redshifts(5000, seed + 10))).redshifts(points(z)) != "own"
        assert RandomsDistances.of(points(drawn(z, 20_000).round(2))).redshifts(points(z.round(2))) == "repeated"


def sight(along, up, side):
    ra, height = side * (along - 0.5), 2 * np.sin(side / 2) * (up - 0.5)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(ra), np.sqrt(1 - height**2) * np.sin(ra), height])


@cache
def window(near, far, side):
    along, up, depth = np.random.default_rng(0).random((3, 100_000))
    positions = sight(along, up, side) * np.cbrt(near**3 + depth * (far**3 - near**3))[:, None]
    return pcov.Randoms(positions, galaxies=1e4, normalisation="mesh").window


def of_noise_on_a_grid(near, far, side):
    """The Gaussian term of white noise, 2 ⟨K_a K_a'⟩ over pairs of cells: as it is, and less each shell's mean."""
    cells = (np.arange(16) + 0.5) / 16
    sky = sight(*np.reshape(np.meshgrid(cells, cells), (2, -1)), side)
    cosine = sky @ sky.T
    r = near + (far - near) * (np.arange(15) + 0.5) / 15
    shares, table = r**2 / np.sum(r**2), np.arange(0, 500, 0.5)
    k = EDGES[:-1, None] + np.diff(EDGES)[:, None] * (np.arange(40) + 0.5) / 40
    waves = {ell: [np.average(spherical_jn(ell, np.outer(table, each)), 1, each**2) for each in k] for ell in ELLS}

    terms = np.zeros((2, 6, 6))
    for one, other in zip(*np.triu_indices(len(r)), strict=True):
        s = np.sqrt(np.maximum(r[one] ** 2 + r[other] ** 2 - 2 * r[one] * r[other] * cosine, 1e-6))
        ends = np.array([r[one] - r[other] * cosine, r[other] - r[one] * cosine]) / s
        kernels = []
        for ell in ELLS:
            angular = (2 * ell + 1) * (-1) ** (ell // 2) * eval_legendre(ell, ends).mean(axis=0)
            kernels += [angular * np.interp(s, table, each) for each in waves[ell]]
        whole = np.array(kernels)
        centred = whole - whole.mean(axis=1, keepdims=True)
        centred -= centred.mean(axis=2, keepdims=True)
        both = np.reshape([whole, centred], (2, 6, -1))
        terms += 2 * (1 + (one != other)) * shares[one] * shares[other] * both @ both.swapaxes(1, 2) / cosine.size
    return terms


def gaussian(edges, shape):
    integral = OverlapIntegral(window(*shape).overlaps.s, edges, ELLS)
    (xi,) = integral.transforms(WHITE)
    return integral(xi, integral.on_steps(window(*shape).overlaps.clustering), xi)


def shuffled(edges, shape):
    left = left_by_shuffling(gaussian(edges, shape), window(*shape).cone, WHITE, edges, ELLS)
    return left @ gaussian(edges, shape) @ left.T


@pytest.mark.parametrize("shape", [NARROW, WIDE])
def test_the_lost_variance_is_that_of_a_field_less_its_mean_in_each_shell(shape):
    whole, left = of_noise_on_a_grid(*shape)
    assert directions(whole, left).min() < 0.4
    lost = lost_variance(window(*shape).cone, WHITE, EDGES, ELLS)
    np.testing.assert_allclose(np.diag(lost), np.diag(whole - left), rtol=0.05)
    # No combination is given less than a tenth of its variance. One has less in the narrow sky.
    at_least_a_tenth = np.maximum(directions(whole, left), 0.1)
    np.testing.assert_allclose(directions(gaussian(EDGES, shape), shuffled(EDGES, shape)), at_least_a_tenth, rtol=0.1)
    assert directions(shuffled(EDGES, shape), left).max() < 1.1


def test_even_the_longest_modes_keep_a_positive_variance():
    edges, shape = np.array([0.0005, 0.01, 0.02, 0.03]), NARROW
    kept = directions(gaussian(edges, shape), shuffled(edges, shape))
    assert kept.min() == pytest.approx(0.1)
    assert kept.max() < 1.01
