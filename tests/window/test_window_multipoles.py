"""A result's window multipoles, against direct counts of its randoms' pairs."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import eval_legendre

import pcov
from pcov.window.seeing.many_pairs import legendre_sums
from pcov.window.seeing.smoothing import smoothed
from tests.support.direct_pairs import ELLS, direct_multipoles, shell_means
from tests.support.helpers import LINEAR
from tests.support.skies import K_EDGES, Patch, ball, clumps, positions


def with_holes(columns):
    """Discs of 0.4 degrees in radius, or 4 Mpc/h, which take an eighth of the sky."""
    holes, points = (positions(each) for each in (Patch().columns(220, seed=1), columns))
    holes, points = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (holes, points))
    is_open = np.isinf(KDTree(holes).query(points, distance_upper_bound=np.radians(0.4))[0])
    return {name: values[is_open] for name, values in columns.items()}, is_open.mean()


def test_a_survey_with_holes_has_the_multipoles_of_its_randoms_pairs():
    patch, edges = Patch(), np.array([3.0, 8, 16, 50, 120, 250])
    columns, open_share = with_holes(patch.columns(500_000))
    randoms = patch.randoms(columns, galaxies=open_share * patch.galaxies)
    found = pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES).window_multipoles

    weights = columns["WEIGHT_FKP"] * open_share * patch.galaxies / len(columns["Z"])
    normalisation = np.sum(weights * columns["NZ"] * columns["WEIGHT_FKP"])
    direct = direct_multipoles(positions(columns), weights, edges, pairs=1e7) / normalisation
    assert direct[0, 0] < 0.9 and direct[1, 0] > 0.03  # holes are tubes along the line of sight
    np.testing.assert_allclose(shell_means(found, edges)[:3], direct[:3], atol=0.003 * direct[0, 0], rtol=0)


@pytest.mark.parametrize("distance", [0.0, 600.0, 1e5])
@pytest.mark.parametrize("groups", [1, 3])
def test_the_quick_count_has_every_pair_of_each_group_once(distance, groups):
    points, weights = ball(1500, distance), np.random.default_rng(1).random(1500)
    edges, exact = np.linspace(60, 120, 4), np.zeros((3, len(ELLS)))
    for x, w in zip(np.split(points, groups), np.split(weights, groups), strict=True):
        (i, j), s = np.triu_indices(len(x), 1), pdist(x)
        for end in (x[i], x[j]):
            mu = np.sum((x[j] - x[i]) * end, axis=1) / (s * np.linalg.norm(end, axis=1))
            exact += np.transpose(
                [np.histogram(s, edges, weights=w[i] * w[j] * eval_legendre(L, mu) / 2)[0] for L in ELLS]
            )
    found = legendre_sums(points, np.column_stack([weights, weights]), edges, 1500 // groups)
    np.testing.assert_allclose(found / exact[:, :1], exact / exact[:, :1], atol=5e-4)


def test_smoothing_takes_off_noise_and_leaves_what_is_well_measured():
    """Holes at 5 Mpc/h, a slow fall, and a sharp feature where the errors are small."""
    s = np.geomspace(2, 2000, 120)
    truth = (0.9 + 0.1 * np.exp(-s / 5)) * np.exp(-s / 500) + 0.1 * np.exp(-(((s - 900) / 100) ** 2))
    errors = 0.003 * np.exp(-s / 500)
    noise = np.random.default_rng(0).standard_normal((20, len(s)))
    pulls = np.array([(smoothed(s, truth + errors * each, errors) - truth) / errors for each in noise])
    assert np.sqrt(np.mean(pulls[:, s < 200] ** 2)) < 0.5
    assert np.abs(pulls.mean(axis=0)).max() < 1
