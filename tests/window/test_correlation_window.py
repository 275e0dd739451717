"""A model in the rows of a correlation function, against closed forms and direct sums."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy
from scipy.special import eval_legendre, spherical_jn

import pcov
from pcov.core.rows import Observable, Rows
from pcov.statistics.correlation.seen import correlation_window
from pcov.window.seeing.view import Overlap, View, Wavevectors
from tests.support.helpers import LINEAR
from tests.window import test_seen_by_direct_sums as cone
from tests.window.test_seen_by_direct_sums import correlation, model

ELLS, WEDGES = (0, 2, 4), ((0, 0.25), (0.25, 0.7), (0.7, 1))
PLAIN = View(k_max=0.3)
PEAK = correlation(0.0, 0.0)
MU, D_MU = scipy.special.roots_sh_legendre(60)


def rows_of(s_edges):
    """Three multipoles, and then three wedges."""
    edges = np.tile(np.column_stack([s_edges[:-1], s_edges[1:]]), (3, 1))
    rows = Observable("correlation", "xi", "1", "s", "Mpc/h"), edges, edges.mean(axis=1), 0
    each = len(s_edges) - 1
    return Rows.in_turn([Rows.of(*rows, np.repeat(ELLS, each)), Rows.of(*rows).in_wedges(np.repeat(WEDGES, each, 0))])


def in_rows(rows, xi, pairs=lambda s, mu: 1):
    """Landy and Szalay's mean of a function of s and μ, by the midpoint rule in s."""
    found = []
    for (lower, upper), ell, (first, last) in zip(rows.edges[:, 0], np.maximum(rows.ell, 0), rows.wedge, strict=True):
        s, mu = np.linspace(lower, upper, 201)[1::2, None], first + (last - first) * MU
        weights = s**2 * pairs(s, mu) * np.ones(len(mu))
        in_bin = np.sum(weights * xi(s, mu), axis=0) / weights.sum(axis=0)
        found.append((2 * ell + 1) * in_bin * eval_legendre(ell, mu) @ D_MU)
    return np.array(found)


def multipoles_in_s(s):
    return np.array([(2 * ell + 1) * correlation(s[:, None], MU) * eval_legendre(ell, MU) @ D_MU for ell in ELLS])


@cache
def usual():
    rows = rows_of(np.arange(8.0, 201, 4))
    return rows, correlation_window([PLAIN], rows)


def test_a_gaussian_has_its_closed_form_in_multipoles_and_in_wedges():
    rows, window = usual()
    truth = in_rows(rows, correlation)
    np.testing.assert_allclose(window.applied_to(model), truth, atol=1e-4 * PEAK)
    np.testing.assert_allclose(window.applied_to(multipoles_in_s, of="s"), truth, atol=1e-4 * PEAK)
    assert not window.offset.any() and window.k[0] > 0 and window.k[-1] < 2


def test_a_constant_correlation_is_all_monopole_and_white_noise_is_nothing():
    rows, window = usual()
    constant = window.applied_to(lambda s: np.outer([1, 0, 0], np.ones(len(s))), of="s")
    np.testing.assert_allclose(constant, rows.ell <= 0, atol=1e-4)
    # BOSS's errors are above 1e-4, and its shot noise is this.
    assert np.abs(window.applied_to(lambda k: np.outer([3000, 0, 0], np.ones(len(k))))).max() < 1e-4


def with_fingers(k):
    in_directions = (2 + 0.76 * MU[:, None] ** 2) ** 2 * np.exp(-((4 * np.outer(MU, k)) ** 2)) * LINEAR.function(k)
    return np.array([(2 * ell + 1) * (eval_legendre(ell, MU) * D_MU) @ in_directions for ell in ELLS])


def test_a_usual_model_is_transformed_within_a_thirtieth_of_bosss_errors():
    rows, window = usual()
    k, edges, x = np.arange(0.0005, 25, 0.001), np.unique(rows.edges), np.linspace(0, 5000, 100_001)
    power, modes = with_fingers(k), k**2 * 0.001 / (2 * np.pi**2)
    found = window.applied_to(with_fingers)
    for ell, multipole in zip(ELLS, power, strict=True):
        within = scipy.integrate.cumulative_simpson(x**2 * spherical_jn(ell, x), x=x, initial=0)
        at_edges = scipy.interpolate.CubicSpline(x, within)(np.outer(edges, k))
        bessel = 3 * np.diff(at_edges, axis=0) / np.outer(np.diff(edges**3), k**3)
        truth = (-1) ** (ell // 2) * bessel @ (modes * multipole * np.exp(-((k / 12) ** 4)))
        error = np.sqrt(2 * (2 * ell + 1) / 4e9 * bessel**2 @ (modes * (power[0] + 3000) ** 2))
        assert np.abs((found[rows.ell == ell] - truth) / error).max() < 1 / 30
    assert (found[(rows.ell == 2) & (rows.lower >= 16)] < 0).all()


def test_a_cut_changes_only_the_rows_and_fewer_multipoles_only_the_columns():
    rows, window = usual()
    kept = np.flatnonzero((rows.lower > 50) & (rows.upper < 90) & (rows.ell != 4))
    np.testing.assert_allclose(correlation_window([PLAIN], rows[kept]).value, window.value[kept], atol=1e-15)
    columns = window.value[kept].reshape(len(kept), 3, -1)[:, [1, 0]].reshape(len(kept), -1)
    np.testing.assert_allclose(correlation_window([PLAIN], rows[kept], ells=(2, 0)).value, columns, atol=1e-15)
    on_own_bins = correlation_window([PLAIN], rows[kept], np.linspace(0, 1, 201)).applied_to(with_fingers)
    np.testing.assert_allclose(on_own_bins, window.applied_to(with_fingers)[kept], atol=2e-5)


def falling(length):
    """A window's pairs, and the view that has them."""
    s = np.linspace(0, 200, 401)
    value = np.zeros((len(s), 5, 3))
    value[:, 0, 0], value[:, 1, 0] = np.exp(-s / length), 0.2 * (s / 100) * np.exp(-s / length)
    view = View(0.3, Overlap(s, value, 1.0, is_counted=False))
    return lambda s, mu: np.exp(-s / length) * (1 + (s / 100) * eval_legendre(2, mu)), view


def test_a_wide_bin_is_weighted_by_the_pairs_of_all_the_caps():
    (first, north), (second, south), rows = falling(20.0), falling(300.0), rows_of(np.array([10.0, 50, 90]))
    truth = in_rows(rows, correlation, lambda s, mu: 0.8 * first(s, mu) + 0.2 * second(s, mu))
    found = correlation_window([replace(north, share=0.8), replace(south, share=0.2)], rows).applied_to(model)
    np.testing.assert_allclose(found, truth, atol=1e-4 * PEAK)
    assert np.abs(truth - in_rows(rows, correlation)).max() > 0.02 * PEAK


def test_a_periodic_box_has_its_images_and_no_mean():
    side, rows = 150.0, rows_of(np.array([10.0, 30, 55, 75]))
    images = side * (np.indices((3, 3, 3)).reshape(3, -1, 1, 1, 1) - 1.0)
    angle = (np.arange(4) + 0.5) * np.pi / 16  # the lattice repeats those

    def in_the_box(s, mu):
        across = (s * np.sqrt(1 - mu**2))[..., None]
        x, y, z = (
            images[0] + across * np.cos(angle),
            images[1] + across * np.sin(angle),
            images[2] + (s * mu)[..., None],
        )
        apart = np.sqrt(x**2 + y**2 + z**2)
        return correlation(apart, z / apart).sum(axis=0).mean(axis=-1) - model(np.zeros(1))[0] / side**3

    truth = in_rows(rows, in_the_box)
    window = correlation_window([View(0.3, lattice=Wavevectors(np.full(3, 2 * np.pi / side), np.eye(3)[[0]]))], rows)
    np.testing.assert_allclose(window.applied_to(model), truth, atol=2e-4 * PEAK)
    np.testing.assert_allclose(window.applied_to(multipoles_in_s, of="s"), truth, atol=2e-4 * PEAK)
    assert np.abs(truth - in_rows(rows, correlation))[rows.ell == 4].max() > 10 * 2e-4 * PEAK


CONE_EDGES, CONE_MU = np.array([20.0, 50, 80, 110, 140]), np.linspace(0, 1, 21)


def points_of_cone(count, seed):
    random, (near, far) = np.random.default_rng(seed), (cone.NEAR**3, cone.FAR**3)
    return cone.place(random.uniform(near, far, count), *random.uniform(-cone.HALF_ANGLE, cone.HALF_ANGLE, (2, count)))


def apart(first, second):
    """Every pair's s, and its μ about its midpoint."""
    own, other, dots = np.sum(first**2, axis=-1)[:, None], np.sum(second**2, axis=-1), first @ second.T
    s = np.sqrt(np.abs(own + other - 2 * dots)) + 1e-6
    return s, np.abs((own - other) / (s * np.sqrt(own + other + 2 * dots))).clip(max=1)


def projected(in_bins):
    """The rows of the cone, from [s, μ]."""
    multipoles = [(2 * ell + 1) * in_bins @ np.diff(scipy.special.legendre(ell).integ()(CONE_MU)) for ell in ELLS]
    wedges = [in_bins[:, round(20 * first) : round(20 * last)].mean(axis=1) for first, last in WEDGES]
    return np.concatenate(multipoles + wedges)


@cache
def removed_from_cone():
    """By each constraint: its mean over the pairs of random points, with each shell's mean from a quadrature."""
    x, (cells, volume, shell, xi) = points_of_cone(1600, 1), cone.cells()
    w = volume * cone.weight(cells)
    in_shell = np.eye(cone.SHELLS)[shell] * w[:, None]
    shares, in_shell = in_shell.sum(axis=0) / w.sum(), in_shell / in_shell.sum(axis=0)
    with_shells, between_shells = correlation(*apart(x, cells)) @ in_shell, in_shell.T @ xi @ in_shell
    radii = np.linalg.norm(cells, axis=1) @ in_shell
    own_shell = scipy.interpolate.CubicSpline(radii, np.eye(cone.SHELLS))(np.linalg.norm(x, axis=1))
    with_whole, with_others = with_shells @ shares, with_shells @ own_shell.T
    removed = {
        "global": np.add.outer(with_whole, with_whole) - shares @ between_shells @ shares,
        "radial": with_others + with_others.T - own_shell @ between_shells @ own_shell.T,
    }
    (s, mu), weights = apart(x, x), np.outer(cone.weight(x), cone.weight(x))
    rr, *sums = (
        np.histogram2d(s.ravel(), mu.ravel(), [CONE_EDGES, CONE_MU], weights=(weights * each).ravel())[0]
        for each in (1, *removed.values())
    )
    return {name: projected(each / rr) for name, each in zip(removed, sums, strict=True)}


@pytest.mark.parametrize("constraint", ["global", "radial"])
def test_each_constraint_removes_what_a_sum_over_the_pairs_does(constraint):
    rows, truth = rows_of(CONE_EDGES), removed_from_cone()[constraint]
    free, held = (correlation_window([cone.view(each)], rows) for each in ("none", constraint))
    found = free.applied_to(model) - held.applied_to(model)
    np.testing.assert_allclose(found, truth, atol=0.04 * np.abs(truth).max())
    np.testing.assert_allclose(held.applied_to(multipoles_in_s, "s"), held.applied_to(model), atol=1e-4 * PEAK)
    if constraint == "global":
        even = correlation_window([replace(cone.view(constraint), cone=None)], rows)
        assert np.abs(free.applied_to(model) - even.applied_to(model) - truth).max() > 3 * 0.04 * np.abs(truth).max()


def test_only_shuffled_redshifts_leave_any_of_the_shot_noise():
    """Of N galaxies, one in N of a galaxy's random partners has its distance."""
    rows, first, second = rows_of(CONE_EDGES), points_of_cone(1500, 2), points_of_cone(1500, 3)
    r1, r2 = np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1)
    s, mu = apart(first, second)
    weights = np.outer(cone.weight(first), cone.weight(second))
    across = np.histogram(s[mu < 0.1], CONE_EDGES, weights=weights[mu < 0.1])[0] / 0.1
    chords = apart(first / r1[:, None], second / r2[:, None])[0]
    in_one_shell = np.histogram(r1[:, None] * chords, CONE_EDGES, weights=weights)[0]
    at_zero = [1, -5 / 2, 27 / 8, 1 / WEDGES[0][1], 0, 0]
    truth = (rows.ell <= 0) - np.outer(at_zero, in_one_shell / across).ravel()

    view = cone.view("radial", noise=3000.0)
    galaxies = view.overlap.integral / 3000
    np.testing.assert_allclose(correlation_window([view], rows).offset * galaxies, truth, rtol=0.04, atol=0.1)
    assert not correlation_window([cone.view("global", noise=3000.0)], rows).offset.any()


def from_table(function, first, last, **beyond):
    x = np.linspace(first, last, 500)
    return lambda at: np.array([np.interp(at, x, each, **beyond) for each in function(x)])


def power_law(s):
    return np.outer([1, -0.5, 0.1], (s / 8) ** -1.8)


@pytest.mark.parametrize(
    ("given", "of", "said"),
    [
        (from_table(with_fingers, 1e-3, 1), "k", "seems to stop at k = 1.0.*k_edges that it covers"),
        (from_table(with_fingers, 1e-3, 1.9, right=0), "k", "seems to stop at k = 1.9"),
        (from_table(power_law, 1, 150), "s", "seems to stop at s = 150"),
        (from_table(power_law, 20, 200), "s", "seems to start at s = 20"),
        (lambda s: power_law(s)[0], "s", "200 values of s"),
        (np.ones(5), "s", "a function of s"),
        (power_law, "r", 'of is "k"'),
    ],
)
def test_a_model_that_does_not_serve_is_refused(given, of, said):
    with pytest.raises(pcov.PcovError, match=said):
        usual()[1].applied_to(given, of)


@pytest.mark.parametrize(
    ("k_edges", "said"),
    [(np.linspace(0, 1, 201), "to 1.5 at least"), (np.linspace(0, 2, 101), "wiggles"), ([0.1, 1, 2], "widen them")],
)
def test_bins_of_a_model_that_cannot_give_the_rows_are_refused(k_edges, said):
    with pytest.raises(pcov.PcovError, match=said):
        correlation_window([PLAIN], usual()[0], k_edges)
