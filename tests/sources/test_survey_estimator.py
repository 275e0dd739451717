"""What is measured on a survey, against sums over its points that share no code with it."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre

import pcov
from pcov.window.neighbours import pairs_within
from tests.support import small_surveys
from tests.support.helpers import assert_close
from tests.support.skies import ball
from tests.support.small_surveys import measured, opposite, seen, seen_randoms, survey


@cache
def few_points():
    """300 galaxies in clumps, and 5,000 randoms, in a ball 200 Mpc/h across whose lines of sight span 40 degrees."""
    random, centre = np.random.default_rng(0), np.array([120.0, -150, 220])
    galaxies = 0.37 * ball(100, 0, 1).repeat(3, axis=0) + 3 * random.standard_normal((300, 3))
    randoms = 0.4 * ball(5000, 0, 2)
    weights, of_randoms = random.uniform(0.5, 1.5, 300), random.uniform(0.5, 1.5, 5000)
    found = pcov.measure_survey(
        galaxies + centre, pcov.Randoms(randoms + centre, None, of_randoms, None, 0.02), weights, k_max=0.08, q_max=0.04
    )
    signed = np.append(weights, -of_randoms * weights.sum() / of_randoms.sum())
    return found, np.vstack([galaxies, randoms]) + centre, signed


def test_the_local_power_is_a_direct_sum():
    found, points, weights = few_points()
    along, sight = points @ found.frame.axes.T, points / np.linalg.norm(points, axis=1, keepdims=True)
    reach = np.ceil(0.08 / np.array(found.frame.steps)).astype(int)
    every = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) * found.frame.steps
    chosen = [0, 1, 5, len(found.q) // 2, len(found.q) - 1]
    soft_waves = np.exp(-1j * (along - found.frame.corner) @ (found.soft.vectors[chosen] * found.frame.steps).T)
    expected = np.zeros((3, 3, len(chosen)), complex)
    for index, (lower, upper) in enumerate(pairwise(found.bins.hard_edges)):
        p = every[(lower <= np.linalg.norm(every, axis=1)) & (np.linalg.norm(every, axis=1) < upper)]
        waves, mu = (
            np.exp(-1j * p @ along.T),
            (p / np.linalg.norm(p, axis=1, keepdims=True)) @ found.frame.axes @ sight.T,
        )
        free = waves.conj() @ (weights[:, None] * soft_waves)
        for ell in (0, 2, 4):
            held = (2 * ell + 1) * (waves * eval_legendre(ell, mu)) @ weights
            expected[ell // 2, index] = held @ free / len(p) - (ell == 0) * weights**2 @ soft_waves
    expected = expected.reshape(9, -1).T / 0.02
    scale = np.tile(expected[0, :3].real, 3)  # each bin's monopole
    errors = np.abs((found.soft.local[chosen] - expected) / scale)
    assert errors[:, :3].max() < 1e-4
    # The higher multipoles take their lines of sight from the mesh, and scatter √(2ℓ + 1) times as much.
    assert (errors / np.sqrt(2 * found.bins.rows.ell + 1)).max() < 0.005
    assert np.abs((found.power - expected[0].real) / scale).max() < 0.005
    assert found.shot_noise == pytest.approx(np.sum(weights**2) / 0.02)


def test_the_soft_density_and_its_tide_are_those_of_a_planted_wave():
    """Galaxies that are the randoms themselves, weighted by a wave, have no noise."""
    points = ball(20_000, 1500.0)
    randoms = pcov.Randoms(points, 20_000 / (4 / 3 * np.pi * 250**3), normalisation="mesh")
    first = pcov.measure_survey(points, randoms, k_max=0.08, s_max=32)
    for direction, tide in (([0, 0, 1], 1.0), ([1, 0, 0], -0.5)):
        q = first.soft.vectors * first.frame.steps @ first.frame.axes
        index = np.minimum(
            *(np.linalg.norm(q - sign * 0.03 * np.array(direction), axis=1) for sign in (1, -1))
        ).argmin()
        found = pcov.measure_survey(points, randoms, 1 + 0.2 * np.cos(points @ q[index]), k_max=0.08, s_max=32)
        density, tidal = found.soft.density[:, index]
        assert abs(density) == pytest.approx(0.1, rel=0.04)
        assert (tidal / density).real == pytest.approx(tide, abs=0.06)


def test_each_normalisation_is_its_own_sum():
    galaxies, of_randoms = seen(0), seen_randoms()
    weights = galaxies.fkp * galaxies.systematic
    alpha = weights.sum() / of_randoms.fkp.sum()
    by_density = measured(galaxies, pcov.Randoms(*of_randoms[:3], normalisation="fixed"))
    assert by_density.normalisation == pytest.approx(alpha * np.sum(of_randoms.density * of_randoms.fkp**2))
    assert_close(by_density.power * by_density.normalisation, survey(0).power * survey(0).normalisation, 1e-6)

    # Two CIC clouds overlap, on average over the mesh's place, by a cubic spline along each axis.
    axes = survey(0).frame.axes
    first, second = (each.positions @ axes.T / 10 for each in (galaxies, of_randoms))
    pairs = KDTree(first).sparse_distance_matrix(KDTree(second), 2, np.inf, output_type="ndarray")
    apart = np.abs(first[pairs["i"]] - second[pairs["j"]])
    overlap = np.where(apart < 1, 2 / 3 - apart**2 + apart**3 / 2, (2 - apart) ** 3 / 6).prod(axis=1)
    expected = alpha * np.sum(weights[pairs["i"]] * of_randoms.fkp[pairs["j"]] * overlap) / 1000
    assert survey(0).normalisation == pytest.approx(expected, rel=0.01)


def test_turning_the_sky_and_scaling_the_weights_changes_nothing():
    turn = Rotation.from_rotvec([0.4, -1.1, 2.0]).as_matrix()
    galaxies, of_randoms = (each._replace(positions=each.positions @ turn) for each in (seen(0), seen_randoms()))
    randoms = pcov.Randoms(of_randoms.positions, None, 7 * of_randoms.fkp, normalisation="mesh")
    found = measured(galaxies._replace(fkp=galaxies.fkp / 50), randoms)
    assert_close(found.power, survey(0).power, 0.01)  # the mesh's place differs, and with it A
    assert found.window.volume == pytest.approx(survey(0).window.volume, rel=0.02)


def test_reconstruction_takes_the_field_from_the_shifted_randoms_and_a_from_the_others():
    def shifted(positions):
        return positions + 8 * np.sin(0.05 * positions[:, ::-1])

    galaxies, moved = seen(0)._replace(positions=shifted(seen(0).positions)), shifted(seen_randoms().positions)
    found = measured(galaxies, shifted_randoms=moved)
    assert found.reconstructed and found.normalisation == measured(galaxies).normalisation
    # Left unshifted, the randoms would leave that wave in the field.
    assert measured(galaxies).power[1] > 1.5 * found.power[1]
    assert_close(found.power[:4], survey(0).power[:4], 0.15)
    with pytest.raises(pcov.PcovError, match="shifted_randoms has 9 rows"):
        measured(galaxies, shifted_randoms=moved[:9])


def test_shared_randoms_are_painted_once(monkeypatch):
    survey(0), measured(seen(0))
    monkeypatch.setattr("pcov.api.survey_arrays.painted_groups", None)
    again = pickle.loads(pickle.dumps(measured(seen(1))))
    assert (again.power == survey(1).power).all()


@given(st.lists(st.floats(0.02, 0.1), min_size=3, max_size=3, unique=True).map(sorted))
def test_a_wide_bin_is_the_mean_of_its_parts(edges):
    if np.diff(edges).min() > 0.002:
        found = survey(0)
        modes = found.shells.within(edges).modes
        assert_close(found.power_in(edges).reshape(3, 2) @ modes / modes.sum(), found.power_in(edges[::2]), 1e-9)


@given(st.integers(0, 10_000), st.floats(0.05, 2), st.sampled_from([None, 2, 50]))
def test_the_sweep_finds_the_pairs_that_a_tree_does(seed, reach, group_size):
    points = np.random.default_rng(seed).random((200, 3)) * [1, 2, 0.3]
    order, first, second, separation = pairs_within(points, reach, 0, group_size)
    size = group_size or len(points)
    expected = {pair for pair in KDTree(points).query_pairs(reach) if pair[0] // size == pair[1] // size}
    assert sorted(map(tuple, np.sort([order[first], order[second]], axis=0).T.tolist())) == sorted(expected)
    assert np.allclose(separation, np.linalg.norm(points[order[first]] - points[order[second]], axis=1))


def nearer(points):
    distance = np.linalg.norm(points.positions, axis=1)
    return points._replace(fkp=points.fkp * np.exp(-distance / 100))


@pytest.mark.parametrize(
    ("galaxies", "keys", "words"),
    [
        (opposite, {}, "outside the footprint of the randoms"),
        (lambda seen: seen._replace(positions=1.15 * seen.positions), {}, "beyond the distances of the randoms"),
        (nearer, {}, r"differ in n\(z\)"),
        (lambda seen: seen._replace(fkp=-seen.fkp), {}, "weights must be finite, not negative"),
        (lambda seen: seen._replace(positions=seen.positions.T), {}, r"give them as \(N, 3\)"),
        (lambda seen: seen, {"k_max": 45}, "k_max is in h/Mpc"),
        (lambda seen: seen, {"q_max": 0.11}, "well below k_max"),
        (lambda seen: seen, {"ells": [0, 1]}, "odd multipole"),
    ],
)
def test_bad_galaxies_are_refused_with_the_cause(galaxies, keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        measured(galaxies(seen(0)), **keys)


def test_bad_randoms_are_refused_with_the_cause():
    with pytest.raises(pcov.PcovError, match="too few randoms"):
        measured(seen_randoms(1, each=6), replace(small_surveys.randoms(), density=None))
    with pytest.raises(pcov.PcovError, match=r"must be a pcov\.Randoms"):
        pcov.measure_survey(seen(0).positions, seen_randoms().positions)
    with pytest.raises(pcov.PcovError, match='no density, which the normalisation "density" needs'):
        pcov.Randoms(seen_randoms().positions)
    with pytest.raises(pcov.PcovError, match="not its inverse"):
        measured(seen(0), replace(small_surveys.randoms(), normalisation=1 / survey(0).normalisation * 30))
    tables = [
        np.column_stack([small_surveys.columns(e)[name] for name in ("RA", "DEC", "Z")])
        for e in (seen(0), seen_randoms())
    ]
    with pytest.raises(pcov.PcovError, match="not as angles and redshifts"):
        pcov.measure_survey(tables[0], pcov.Randoms(tables[1], normalisation="mesh"))
