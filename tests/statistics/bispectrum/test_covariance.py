"""The joint covariance of P and B, against closed forms, against other boxes, and described in other ways."""

from functools import cache

import numpy as np
import pytest

import pcov
from pcov.mocks.random_fields import gaussian_field
from pcov.statistics.bispectrum.lattice import counts_of
from pcov.statistics.bispectrum.sums import TriangleSums
from tests.support.helpers import LINEAR, assert_close, lognormal
from tests.support.plain_bispectrum import PlainEstimator, closing, low_modes
from tests.validation.bispectrum import amplitude, estimate
from tests.validation.comparing import directions

SIDE, EDGES = 400.0, np.array([1.5, 3.5, 5.5, 7.5, 9.5])
K_F, BINS, LEGS = 2 * np.pi / SIDE, len(EDGES) - 1, closing(EDGES)


def of_white_noise(c, power):
    """The variances 2P²/n and s V P³/N, from independent counts."""
    plain = PlainEstimator(EDGES)
    modes = 1 / plain.weights[:, 1:].clip(1e-9).max(axis=1) * 2
    symmetry = np.array([{1: 6, 2: 2, 3: 1}[len(set(each))] for each in LEGS.tolist()])
    return np.append(2 * power**2 / modes, symmetry * SIDE**3 * power**3 / plain.counts)


def anisotropic(seed):
    """A lognormal field that is smoothed along z alone."""
    delta = lognormal(30, seed)
    return 0.6 * delta + 0.2 * (np.roll(delta, 1, axis=2) + np.roll(delta, -1, axis=2))


@cache
def boxes(count=25, hard=None):
    keys = {"triangles": EDGES, "hard": hard, "line_of_sight": "z", "ells": [0, 2], "redshift": 0.0}
    return [pcov.measure(anisotropic(seed), SIDE, "none", **keys) for seed in range(count)]


@cache
def result(window="periodic", **keys):
    return estimate(boxes(), LINEAR, window, **keys)


@cache
def other_boxes():
    plain = PlainEstimator(EDGES, (0, 2))
    return np.array([plain(low_modes(anisotropic(seed), plain.reach), SIDE) for seed in range(100, 1100)])


def test_a_gaussian_field_has_no_bispectrum_and_the_gaussian_covariance():
    fields = (gaussian_field(lambda k: 500.0 + 0 * k, SIDE, 30, seed) for seed in range(25))
    c = estimate([pcov.measure(each, SIDE, "none", triangles=EDGES) for each in fields], None)
    expected = np.diag(of_white_noise(c, 500.0))
    assert 25 * np.mean(c.mean[BINS:] ** 2 / np.diag(expected)[BINS:]) < 2.2  # χ² of 15 rows, at 99.5%
    assert np.diag(c.gaussian) == pytest.approx(np.diag(expected), rel=0.25)  # three sigma of P³ in the first bin
    found = directions(c.total, expected)
    assert found.mean() == pytest.approx(1, abs=0.06) and 0.7 < found[0] < found[-1] < 1.35
    assert directions(c.total, c.gaussian).mean() == pytest.approx(1, abs=0.02)


@cache
def few_points():
    """So few that the terms of their shot noise are many times the Gaussian one."""
    return [SIDE * np.random.default_rng(seed).random((400, 3)) for seed in range(40)]


def test_poisson_points_have_no_bispectrum_beyond_their_shot_noise_and_only_the_gaussian_covariance():
    measured = [pcov.measure_catalogue(each, SIDE, triangles=EDGES, s_max=32) for each in few_points()]
    c, noise = estimate(measured, None), SIDE**3 / 400
    expected = of_white_noise(c, noise)
    assert c.rows.shot_noise[BINS:] == pytest.approx(noise**2, rel=0.15)
    assert 40 * np.mean(c.mean**2 / expected) < 2.1
    found = directions(c.total, np.diag(expected))
    assert found.mean() == pytest.approx(1, abs=0.06) and 0.6 < found[0] < found[-1] < 1.5


def test_their_mesh_keeps_the_shot_noise_and_the_covariance_that_follows_from_it():
    meshes = (np.histogramdd(each, [np.linspace(0, SIDE, 31)] * 3)[0] * 30**3 / 400 - 1 for each in few_points())
    c, noise = estimate([pcov.measure(each, SIDE, "none", triangles=EDGES) for each in meshes], None), SIDE**3 / 400
    with_noise = np.eye(len(c.rows))
    np.add.at(with_noise, (BINS + np.arange(len(LEGS))[:, None], LEGS), noise)
    expected = with_noise * of_white_noise(c, noise) @ with_noise.T
    assert np.abs(c.mean[BINS:] - noise**2).max() < 4 * np.sqrt(np.diag(expected)[BINS:].max() / 40)
    found = directions(c.total, expected)
    assert found.mean() == pytest.approx(1, abs=0.06) and 0.6 < found[0] < found[-1] < 1.5
    assert directions(c.gaussian, expected)[-1] > 10


def test_the_inverse_suits_a_thousand_other_boxes_where_the_gaussian_terms_does_not():
    c, vectors = result(), other_boxes()
    sample, found = np.cov(vectors.T), directions(c.total, np.cov(vectors.T))
    assert found.mean() == pytest.approx(1, abs=0.1) and 0.5 < found[0] < found[-1] < 1.9
    assert amplitude(c.total, sample, c.mean, np.flatnonzero(c.rows.is_triangle)) == pytest.approx(1, abs=0.2)
    assert directions(c.gaussian, sample).mean() > 1.5
    assert 25 * c.chi_square(c.mean - vectors.mean(axis=0)) / len(c.rows) < 2.2


def test_the_errors_of_the_variances_are_their_scatter_between_suites():
    suites = [estimate(boxes(60)[start : start + 10], LINEAR) for start in range(0, 60, 10)]
    scatter = np.std([np.diag(each.total) for each in suites], axis=0, ddof=1)
    quoted = np.sqrt(np.mean([each.variance_error**2 for each in suites], axis=0))
    assert 0.6 < np.median(quoted / scatter) < 1.6


def test_the_rows_are_those_of_p_and_then_of_b():
    c, own = result(), [pcov.bispectrum(box) for box in boxes()]
    assert c.rows.name.tolist() == ["P0"] * BINS + ["P2"] * BINS + ["B0"] * len(LEGS)
    assert_close(c.rows.edges[2 * BINS :], K_F * np.stack([EDGES[LEGS], EDGES[LEGS + 1]], axis=-1), 1e-12)
    assert_close(c.bispectrum[2 * BINS :], np.mean([each.value for each in own], axis=0), 1e-12)
    assert_close(np.column_stack([c.k1, c.k2, c.k3])[2 * BINS :], own[0].k, 1e-12)
    assert np.isnan(c.k3[: 2 * BINS]).all() and np.isnan(c.power[2 * BINS :]).all()
    assert c.rows.modes[2 * BINS :] == pytest.approx(own[0].counts)


def test_the_rows_of_p_agree_with_the_spectrum_alone():
    joint, alone = result("cube", mixing=False).cut(statistic="power"), result("cube", mixing=False, statistic="power")
    assert joint.rows.legs == 1 and joint.k_edges == pytest.approx(alone.k_edges)
    assert_close(joint.mean, alone.mean, 1e-9)
    assert_close(joint.gaussian, alone.gaussian, 1e-9)
    assert directions(joint.total, alone.total) == pytest.approx(1, abs=0.15)
    assert (np.abs(joint.response - alone.response) < np.hypot(joint.response_error, alone.response_error)).all()


def test_another_volume_scales_the_terms_and_only_a_window_has_the_third():
    box, large = result(), result("cube", volume=8 * SIDE**3)
    assert_close(8 * (large.gaussian + large.connected), box.total, 1e-9)
    assert_close(8 * large.noise.connected_error, box.noise.connected_error, 1e-6)
    assert result(volume=8 * SIDE**3).effective_samples == pytest.approx(box.effective_samples)
    assert not box.super_sample.any() and (np.diag(large.super_sample) > 0).all()


def test_the_local_mean_takes_twice_p_and_three_times_b_off_the_response():
    plain = [pcov.measure(lognormal(30, seed), SIDE, "none", triangles=EDGES, redshift=0.0) for seed in range(4)]
    c = estimate(plain, LINEAR, "sphere", mean_density="local")
    change = c.response - np.where(c.rows.is_triangle, 3, 2) * c.mean
    assert_close(c.super_sample, c.window_variance * np.outer(change, change), 1e-9)


def test_the_line_of_sight_may_be_any_axis():
    keys = {"triangles": EDGES, "line_of_sight": "x", "ells": [0, 2], "redshift": 0.0}
    turned = [pcov.measure(np.moveaxis(anisotropic(seed), 2, 0), SIDE, "none", **keys) for seed in range(5)]
    found, expected = (estimate(each, LINEAR, "cube") for each in (turned, boxes()[:5]))
    assert directions(found.total, expected.total) == pytest.approx(1, abs=0.01)


def test_blocks_give_means_of_the_same_rows_in_their_own_order():
    whole = result()
    blocks = [
        {"statistic": "power", "ells": [2], "edges": K_F * EDGES[[0, 2, 4]]},
        {"statistic": "bispectrum", "edges": EDGES[1:]},
        {"statistic": "power", "ells": [0], "edges": K_F * EDGES[:4]},
    ]
    found = estimate(boxes(), LINEAR, blocks=blocks)
    wide = np.kron(np.eye(2), [1, 1]) * whole.rows.modes[:BINS]
    of_wide = np.pad(wide / wide.sum(axis=1)[:, None], [(0, 0), (BINS, len(LEGS))])
    means = np.vstack([of_wide, np.eye(len(whole.rows))[[*(2 * BINS + np.flatnonzero(LEGS[:, 0] > 0)), 0, 1, 2]]])
    assert_close(found.mean, means @ whole.mean, 1e-9)
    assert directions(found.total, means @ whole.total @ means.T) == pytest.approx(1, abs=1e-6)
    in_h_per_mpc = estimate(boxes(), LINEAR, blocks=[{"statistic": "bispectrum", "edges": K_F * EDGES[1:]}])
    assert_close(in_h_per_mpc.total, found.cut(statistic="bispectrum").total, 1e-9)


def test_p_may_be_measured_in_other_bins_and_farther_than_the_triangles():
    edges = np.array([2, 3, 4, 6, 7, 9, 11, 14.0])
    c = estimate(boxes(hard=(2, 5, 8, 11, 14)), LINEAR, k_edges=K_F * edges)
    of_power, of_triangles = PlainEstimator(edges, (0, 2), np.zeros((1, 3), int)), other_boxes()[:600, 2 * BINS :]
    modes = (low_modes(anisotropic(seed), 13)[of_power.grid] for seed in range(100, 700))
    power = np.array([SIDE**3 * of_power.weights @ np.abs(each).ravel() ** 2 for each in modes])
    found = directions(c.total, np.cov(np.hstack([power, of_triangles]).T))
    assert found.mean() == pytest.approx(1, abs=0.1) and 0.4 < found[0] < found[-1] < 2.1


def test_a_users_list_gives_its_triangles_in_its_order_whatever_that_of_their_sides(tmp_path):
    c, random = result(), np.random.default_rng(0)
    chosen = random.permutation(len(LEGS))[:9]
    listed = random.permuted(pcov.bispectrum(boxes()[0]).bins[chosen], axis=1)
    np.savetxt(tmp_path / "Bk.txt", np.column_stack([listed, random.random((9, 4))]), header="Nhalo=3\nk1 k2 k3 P B")
    kept = np.append(np.arange(2 * BINS), 2 * BINS + chosen)
    for given in (listed, listed.tolist(), tmp_path / "Bk.txt"):
        cut = c.cut(triangles=given)
        assert (cut.total == c.total[np.ix_(kept, kept)]).all() and len(cut.rows.blocks) == 3


def test_a_limit_holds_for_every_leg_and_b_may_have_its_own():
    c = result()
    assert c.cut(k_max=7.5 * K_F).rows.is_triangle.sum() == (LEGS.max(axis=1) < 3).sum()
    cut = c.cut(k_max={"bispectrum": 5.5 * K_F, 2: 7.5 * K_F})
    assert cut.rows.name.tolist() == ["P0"] * 4 + ["P2"] * 3 + ["B0"] * (LEGS.max(axis=1) < 2).sum()


def test_three_lines_of_sight_are_three_samples_of_one_covariance():
    def measured(seed, axes):
        random = np.random.default_rng(seed)
        centres = SIDE * random.random((800, 3))
        positions = (centres.repeat(4, axis=0) + 4 * random.standard_normal((3200, 3))) % SIDE
        keys = {"shifts": 3 * random.standard_normal((3200, 3)), "line_of_sight": axes, "ells": [0], "s_max": 32}
        return pcov.measure_catalogue(positions, SIDE, triangles=EDGES[:4], **keys)

    every, one = (estimate([measured(seed, axes) for seed in range(8)], None) for axes in ("xyz", "z"))
    assert directions(every.total, one.total) == pytest.approx(1, abs=0.3) and (every.mean != one.mean).all()


def test_a_measurement_and_a_result_come_back_whole(tmp_path):
    for index, box in enumerate(boxes()[:3]):
        pcov.save(box, tmp_path / f"box{index}.h5")
    c = estimate(str(tmp_path / "box*.h5"), LINEAR, "cube")
    assert (c.total == estimate(boxes()[:3], LINEAR, "cube").total).all()
    assert counts_of(TriangleSums.kept_in(boxes()[0]).cells(True)).closed == pytest.approx(
        pcov.bispectrum(tmp_path / "box0.h5").counts
    )
    pcov.save(c, tmp_path / "result.h5")
    again = pcov.load(tmp_path / "result.h5")
    assert (again.total == c.total).all() and again.effective_samples == c.effective_samples
    assert again.triangle_edges.tolist() == EDGES.tolist() and again.warnings == c.warnings
