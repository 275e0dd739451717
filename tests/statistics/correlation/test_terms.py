"""The correlation function's covariance: against closed forms, sums over modes, and itself described in two ways."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial import KDTree

import pcov
from pcov.config import Analysis
from pcov.config.request import Request
from pcov.mocks.cut_sky import Seen
from pcov.mocks.reconstruction import Reconstruction
from pcov.sections import validated
from pcov.statistics.correlation.statistic import BoxCorrelation
from pcov.statistics.correlation.transforms import K_NODES
from tests.support import small_surveys
from tests.support.helpers import LINEAR, assert_close
from tests.support.integrals import integral_in, with_other
from tests.support.skies import RADIUS, TERMS, VOLUME, ball
from tests.validation.comparing import directions

SIDE, EDGES = 300.0, np.arange(8.0, 69, 6)
SHELLS = 4 / 3 * np.pi * np.diff(EDGES**3)
BINS = {"line_of_sight": "z", "soft": [1, 2, 3], "hard": [3, 8, 13, 18], "s_max": 32}
MEMBERS, ACROSS, ALONG = 2, 1.5, 3.0  # of a clump: their mean number, and its sizes in Mpc/h


def box(positions, **keys):
    return pcov.measure_catalogue(positions % SIDE, SIDE, shifts=np.zeros_like(positions), **BINS | keys)


@cache
def poisson_boxes(count=20_000):
    return [box(SIDE * np.random.default_rng([1, seed]).random((count, 3))) for seed in range(12)]


def clumped(seed, clumps=6000):
    random = np.random.default_rng([2, seed])
    centres = np.repeat(SIDE * random.random((clumps, 3)), random.poisson(MEMBERS, clumps), axis=0)
    return centres + random.normal(0, (ACROSS, ACROSS, ALONG), centres.shape)


@cache
def clumped_boxes():
    return [box(clumped(seed)) for seed in range(12)]


def periodic(boxes, **keys):
    return pcov.estimate(boxes, **{"window": "periodic", "s_edges": EDGES} | keys)


@cache
def survey(index):
    return small_surveys.measured(small_surveys.seen(index), k_max=0.14)


@cache
def from_surveys(**keys):
    return pcov.estimate(map(survey, range(4)), LINEAR, **{"s_edges": EDGES} | keys)


def test_poisson_points_in_a_box_have_the_variance_of_their_pairs():
    pairs = 20_000**2 / 2 * SHELLS / SIDE**3
    multipoles, wedges = periodic(poisson_boxes()), periodic(poisson_boxes(), wedges=[0, 0.2, 1])
    assert np.diag(multipoles.total) * np.tile(pairs, 3) == pytest.approx(2 * multipoles.ell + 1, rel=0.05)
    assert np.diag(wedges.total) * np.tile(pairs, 2) == pytest.approx(np.repeat([5, 1.25], len(pairs)), rel=0.05)
    assert not multipoles.super_sample.any() and multipoles.estimator == "natural"


def summed_over_modes(side, edges, power, reach):
    """2/V² Σ K K' P² for each multipole's kernel, with the shot noise's own part in closed form."""
    n = np.arange(-reach, reach + 1)
    across, count = np.unique(np.add.outer(n**2, n**2), return_counts=True)
    shell, along, count = (each.ravel() for each in np.broadcast_arrays(across[:, None] + n**2, n**2, count[:, None]))
    is_mode = (shell > 0) & (shell < reach**2)
    shells, place = np.unique(shell[is_mode], return_inverse=True)
    k, mu = 2 * np.pi / side * np.sqrt(shells), np.sqrt(along[is_mode] / shell[is_mode])
    nodes, weights = special.roots_sh_legendre(12)
    s = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    shares = weights * s**2 / np.sum(weights * s**2, axis=1, keepdims=True)
    radial = {ell: np.sum(special.spherical_jn(ell, k[:, None, None] * s) * shares, axis=-1).T for ell in (0, 2, 4)}
    kernel = np.vstack(
        [(2 * ell + 1) * (-1) ** (ell // 2) * special.eval_legendre(ell, mu) * radial[ell][:, place] for ell in radial]
    )
    noise = power(np.inf, 0.5)
    of_clustering = (kernel * count[is_mode] * (power(k[place], mu) ** 2 - noise**2)) @ kernel.T / side**3
    of_noise = noise**2 * np.diag(np.outer([1, 5, 9], 1 / (4 / 3 * np.pi * np.diff(edges**3))).ravel())
    is_monopole = np.arange(len(kernel)) < len(edges) - 1
    of_zero_mode = noise**2 / side**3 * np.outer(is_monopole, is_monopole)
    return 2 * (of_clustering + of_noise - of_zero_mode) / side**3


def clumped_power(k, mu):
    return SIDE**3 / (6000 * MEMBERS) * (1 + MEMBERS * np.exp(-(k**2) * (ACROSS**2 * (1 - mu**2) + ALONG**2 * mu**2)))


@cache
def clumps_integral(edges):
    request = Request(validated(Analysis, {"covariance": {"window": "periodic", "s_edges": list(edges)}}))
    found = BoxCorrelation().infer(clumped_boxes(), request)
    return integral_in(found)


def test_the_pairs_give_the_spectrum_far_past_the_mesh():
    """The mesh ends at k = 0.38 h/Mpc, and the clumps' power at 1.5."""
    (integral, (pair, kernel)), past = clumps_integral(tuple(EDGES)), (K_NODES > 0.38) & (K_NODES < 2)
    along = kernel.directions
    found = along.values(integral.spectrum(pair)) + integral.fields.piece(pair).noise
    assert found[:, past] / clumped_power(K_NODES[past], along.mu[:, None]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("edges", [tuple(EDGES), (20.0, 60, 100, 130, 150)])
def test_the_gaussian_term_of_a_known_spectrum_is_the_sum_over_a_box_s_modes(edges):
    (integral, rows), noise = clumps_integral(edges), clumped_power(np.inf, 0.5)
    along = rows.kernel.directions
    spectrum = along.multipoles(clumped_power(K_NODES, along.mu[:, None]) - noise)
    found = with_other(integral, spectrum, noise=noise).gaussian(rows, rows)
    assert directions(found, summed_over_modes(SIDE, np.array(edges), clumped_power, 72)) == pytest.approx(1, abs=0.02)


@pytest.mark.long
def test_the_total_is_the_scatter_of_clumps_pair_counts():
    """Their xi is 15 at the smallest separations, none of which may leak into the bins."""
    edges, count = np.array([8.0, 11, 14]), 400
    found = periodic(clumped_boxes(), s_edges=edges).cut(ells=[0, 2])
    sample = np.cov([natural(clumped(seed), edges, (0, 2)) for seed in range(100, 100 + count)], rowvar=False)
    allowed = 2 * np.sqrt(len(sample) / count) + 0.1  # the sample's noise, and the method's error
    assert directions(found.total, sample) == pytest.approx(1, abs=allowed)


def natural(positions, edges, ells=(0, 2, 4)):
    first, second = KDTree(positions % SIDE, boxsize=SIDE).query_pairs(edges[-1], output_type="ndarray").T
    apart = (positions[first] - positions[second] + SIDE / 2) % SIDE - SIDE / 2
    s = np.linalg.norm(apart, axis=1)
    expected = len(positions) * (len(positions) - 1) / 2 * 4 / 3 * np.pi * np.diff(edges**3) / SIDE**3
    weights = ((2 * ell + 1) * special.eval_legendre(ell, apart[:, 2] / s) for ell in ells)
    sums = [
        np.histogram(s, edges, weights=each)[0] / expected - (ell == 0) for ell, each in zip(ells, weights, strict=True)
    ]
    return np.ravel(sums)


def test_a_box_s_mean_is_that_of_its_pairs():
    edges, positions = np.array([8, 12.3, 17, 25, 33.7, 45]), clumped(0)
    counted, of_mesh = (periodic(box(positions, s_max=s_max), s_edges=edges) for s_max in (45, 32))
    error = np.sqrt(np.diag(counted.total))
    assert (counted.mean_from, of_mesh.mean_from) == ("pairs", "mesh")
    assert np.abs((counted.mean - natural(positions, edges)) / error).max() < 0.15
    assert np.abs((of_mesh.mean - counted.mean) / error).max() < 0.6
    assert any("s_max" in each for each in of_mesh.warnings) and not any("s_max" in each for each in counted.warnings)
    assert_close(of_mesh.total, counted.total, 1e-6)


@cache
def in_a_ball(each):
    randoms = pcov.Randoms(ball(each * 6000, 3000.0), normalisation="mesh")
    return [pcov.measure_survey(ball(6000, 3000.0, seed), randoms, k_max=0.14, s_max=32) for seed in range(1, 9)]


@pytest.mark.parametrize(("keys", "each"), [({}, 10), ({"randoms_per_galaxy": 2}, 2)])
def test_poisson_points_on_the_sky_have_the_variance_of_their_pairs_and_their_randoms(keys, each):
    found = pcov.estimate(in_a_ball(10), LINEAR, s_edges=EDGES, shrink=False, **keys)
    in_radii = found.s / RADIUS
    pairs = 6000**2 / 2 * np.tile(SHELLS, 3) / VOLUME * (1 - 3 * in_radii / 4 + in_radii**3 / 16)
    expected = (2 * found.ell + 1) * (1 + 1 / each) ** 2 / pairs
    assert np.diag(found.gaussian) / expected == pytest.approx(1, abs=0.1)
    assert found.randoms_per_galaxy == pytest.approx(each, rel=1e-3)
    assert stats.chi2.sf(8 * found.chi_square(found.mean), len(found.rows)) > 0.001


def test_boxes_in_a_footprint_count_its_randoms_noise():
    randoms = pcov.Randoms(ball(40_000, 3000.0), 20_000 / SIDE**3, galaxies=20_000 / SIDE**3 * VOLUME)
    own, many = (
        pcov.estimate(poisson_boxes(), LINEAR, s_edges=EDGES, randoms=randoms, randoms_per_galaxy=each)
        for each in (None, 1e9)
    )
    in_radii = own.s / RADIUS
    pairs = randoms.galaxies**2 / 2 * np.tile(SHELLS, 3) / VOLUME * (1 - 3 * in_radii / 4 + in_radii**3 / 16)
    assert np.diag(many.gaussian) * pairs / (2 * own.ell + 1) == pytest.approx(1, abs=0.06)
    assert np.diag(own.gaussian / many.gaussian) == pytest.approx((1 + randoms.galaxies / 40_000) ** 2, rel=0.03)


def test_the_mean_of_equal_wedges_is_the_monopole():
    monopole, wedges = from_surveys().cut(ells=[0]), from_surveys(wedges=3)
    mean_of = np.tile(np.eye(len(SHELLS)), 3) / 3
    assert_close(mean_of @ wedges.mean, monopole.mean, 1e-6)
    for term in TERMS:
        assert_close(mean_of @ getattr(wedges, term) @ mean_of.T, getattr(monopole, term), 0.01)
    assert list(dict.fromkeys(wedges.rows.name)) == ["xi(0-0.333)", "xi(0.333-0.667)", "xi(0.667-1)"]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, len(EDGES) - 1), min_size=3))
def test_wide_bins_are_the_means_of_thin_ones(kept):
    thin, wide = periodic(clumped_boxes()), periodic(clumped_boxes(), s_edges=EDGES[sorted(kept)])
    is_inside = (thin.s > wide.rows.lower[:, None]) & (thin.s < wide.rows.upper[:, None])
    weights = is_inside * (thin.ell == wide.ell[:, None]) * np.tile(SHELLS, 3)
    weights /= weights.sum(axis=1, keepdims=True)
    assert directions(weights @ thin.total @ weights.T, wide.total) == pytest.approx(1, abs=0.01)
    if thin.mean_from == wide.mean_from:
        assert np.abs((weights @ thin.mean - wide.mean) / np.sqrt(np.diag(wide.total))).max() < 0.02


def test_two_like_caps_halve_the_covariance():
    randoms = pcov.Randoms(*small_surveys.opposite(small_surveys.seen_randoms())[:3], normalisation="mesh")
    south = small_surveys.measured(small_surveys.opposite(small_surveys.seen(0)), randoms, k_max=0.14, cap="SGC")
    one, both = (pcov.estimate(each, LINEAR, s_edges=EDGES) for each in (survey(0), [survey(0), south]))
    assert directions(one.total / 2, both.total) == pytest.approx(1, abs=0.05)
    assert np.abs((one.mean - both.mean) / np.sqrt(np.diag(one.total))).max() < 0.1


def test_neither_the_normalisation_nor_the_scale_of_the_weights_matters():
    galaxies, randoms = small_surveys.seen(0), small_surveys.randoms()
    other = replace(randoms, weights=3 * randoms.weights, normalisation=9 * 1.4 * survey(0).normalisation)
    scaled = small_surveys.measured(Seen(*galaxies[:2], 3 * galaxies.fkp, galaxies.systematic), other, k_max=0.14)
    first, second = (pcov.estimate(each, LINEAR, s_edges=EDGES) for each in (survey(0), scaled))
    assert_close(second.mean, first.mean, 1e-4)
    for term in TERMS:
        assert_close(getattr(second, term), getattr(first, term), 1e-3)


@pytest.mark.long
def test_after_reconstruction_the_mesh_s_mean_is_still_that_of_the_pairs():
    """The galaxies' close pairs then lack long waves that the field has."""
    randoms, apart = small_surveys.randoms(), []
    reconstruction = Reconstruction(randoms.points.positions, randoms.points.systematic)
    for seen in map(small_surveys.seen, range(3)):
        moved, shifted = reconstruction(seen.positions, seen.systematic)
        keys = {"shifted_randoms": shifted, "k_max": 0.3, "s_max": 40}
        counted = small_surveys.measured(seen._replace(positions=moved), **keys)
        close = replace(counted, pair_counts=replace(counted.pair_counts, unclustered=None, randoms=None))
        of_pairs, of_mesh = (pcov.estimate(each, LINEAR, s_edges=range(8, 41, 8)) for each in (counted, close))
        assert (of_pairs.mean_from, of_mesh.mean_from, of_mesh.reconstructed) == ("pairs", "mesh", True)
        apart.append((of_mesh.mean - of_pairs.mean) / np.sqrt(np.diag(of_pairs.total)))
    assert np.abs(np.mean(apart, axis=0)).max() < 3 * 0.35 / np.sqrt(3)


def test_a_result_is_stored_cut_and_judged_like_any_other(tmp_path):
    found = from_surveys()
    pcov.save(found, tmp_path / "xi.h5")
    again = pcov.load(tmp_path / "xi.h5")
    assert np.array_equal(again.total, found.total) and np.array_equal(again.s_edges, EDGES)
    assert (again.bias, again.conventions, again.warnings) == (found.bias, found.conventions, found.warnings)
    cut = again.cut(statistic="correlation", s_min=20, s_max={0: 60, 2: 40}, ells=[0, 2])
    kept = (found.s > 20) & (found.s < np.where(found.ell, 40, 60)) & (found.ell < 4)
    assert np.array_equal(cut.total, found.total[np.ix_(kept, kept)])
    assert 0 < cut.effective_samples < np.inf and (cut.variance_error < np.diag(cut.total) / 2).all()
    assert (found.mean[found.ell == 2][2:6] < 0).all()  # Kaiser's


def test_the_mesh_s_mean_is_not_biased_where_the_pairs_are_known():
    of_mesh, counted = periodic(clumped_boxes()).cut(s_max=32), periodic(clumped_boxes(), s_edges=EDGES[:5])
    assert (counted.mean_from, of_mesh.mean_from) == ("pairs", "mesh")
    apart = (of_mesh.mean - counted.mean) / np.sqrt(np.diag(counted.total))
    assert np.abs(apart).max() < 3 * 0.35 / np.sqrt(12)  # one box's differ by about 0.35, as their mesh is coarse
