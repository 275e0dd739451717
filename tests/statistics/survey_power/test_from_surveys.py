"""The covariance from surveys themselves: against closed forms, other surveys, and itself described in two ways."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2

import pcov
from pcov.mocks.cut_sky import angles
from pcov.store.results import save_result
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import RADIUS, TERMS, VOLUME, ball, clumps, verdict
from tests.support.small_surveys import measured, opposite, seen, seen_randoms, survey
from tests.validation import boss
from tests.validation.comparing import directions

EDGES = np.linspace(0.02, 0.1, 5)
COUNT = 2000


@cache
def result(count=12, **keys):
    return pcov.estimate(map(survey, range(count)), LINEAR, **keys)


@cache
def in_a_ball(clump):
    """24 surveys of COUNT places drawn at random, each with `clump` galaxies; or with from 1 to 3, if that is 0."""
    randoms, found = pcov.Randoms(ball(100_000, 3000.0), 1.0, normalisation="mesh"), []
    for seed in range(1, 25):
        members = clump or np.random.default_rng(seed).integers(1, 4, COUNT)
        galaxies = ball(COUNT, 3000.0, seed).repeat(members, axis=0)
        galaxies += np.random.default_rng(seed).normal(0, 0.2, galaxies.shape)  # at one place they would be copies
        own = replace_once(randoms, len(galaxies))
        found.append(pcov.measure_survey(galaxies, own, ells=[0], k_max=0.1, s_max=32))
    return found


@cache
def _with_density(randoms, galaxies):
    return replace(randoms, density=galaxies / VOLUME)


def replace_once(randoms, galaxies):
    return _with_density(randoms, COUNT * round(galaxies / COUNT))


def ball_gaussian(edges, power):
    """2 P² ∫ d³s Q(s) ξ_a ξ_a', with a ball's overlap and a shell's transform in closed form."""
    s = np.linspace(0, 2 * RADIUS, 2001)[1:]
    overlap = (1 - 3 * s / (4 * RADIUS) + s**3 / (16 * RADIUS**3)) / VOLUME
    x = np.outer(edges, s)
    shells = 3 * np.diff(np.sin(x) - x * np.cos(x), axis=0) / s**3 / np.diff(edges**3)[:, None]
    return 2 * power**2 * (shells * overlap * 4 * np.pi * s**2 * s[0]) @ shells.T


def test_poisson_points_give_the_closed_form():
    """Their pairs are uncorrelated, so that the Gaussian term is all: 2/N² for each pair, times its kernel squared."""
    found = pcov.estimate(in_a_ball(1), LINEAR, box_volume=1e14)
    expected = ball_gaussian(EDGES, found.subtracted_shot_noise)
    assert found.subtracted_shot_noise == pytest.approx(1.02 * VOLUME / COUNT, rel=0.04)
    assert np.abs(directions(found.total, expected) - 1).max() < 0.1
    assert directions(found.total, expected).mean() == pytest.approx(1, abs=0.04)
    assert (np.abs(found.power) < 4 * np.sqrt(np.diag(expected) / 24)).all()


def test_clumps_give_the_closed_form_of_the_connected_term():
    """A place with m galaxies adds m(m − 1)/A to the monopole in every bin, and m/N to the count."""
    found, m = pcov.estimate(in_a_ball(0), LINEAR, box_volume=1e14), np.arange(1.0, 4)
    per_pair = found.subtracted_shot_noise / 1.04 / (COUNT * m.mean())  # 1/A
    own = m * (m - 1) - 2 * np.mean(m * (m - 1)) * m / m.mean()  # A follows the count twice over, or nearly
    expected = COUNT * np.mean(own**2) * per_pair**2
    white = found.subtracted_shot_noise + COUNT * np.mean(m * (m - 1)) * per_pair
    assert np.abs(directions(found.total, ball_gaussian(EDGES, white) + expected) - 1).max() < 0.15


def test_the_surveys_own_scatter_has_the_chi_square_that_it_should():
    for edges in (EDGES, np.linspace(0.02, 0.1, 9)):
        found = result(k_edges=tuple(edges))
        spectra = np.array([survey(index).power_in(edges) for index in range(12)])
        assert_close(found.power, spectra.mean(axis=0), 1e-12)
        assert 0.001 < chi2.cdf(found.chi_square(spectra - found.power).sum(), 11 * len(found.k)) < 0.999
    assert not result().warnings and result().reliable.all()


def test_thin_bins_add_up_to_the_wide_ones():
    thin, wide = result(k_edges=tuple(np.linspace(0.02, 0.1, 17))), result()
    averaging = np.kron(np.eye(12), np.ones(4)) * thin.modes / wide.modes[:, None]
    assert np.abs(directions(averaging @ thin.total @ averaging.T, wide.total) - 1).max() < 0.02


def test_the_lattices_share_of_thin_bins_is_that_of_an_exact_sum():
    """For white noise the variance of any sum over a lattice follows from the window's transform alone."""
    surveys, edges = in_a_ball(1), np.linspace(0.05, 0.07, 5)
    frame, reach = surveys[0].frame, 12
    k = (np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach) * frame.steps
    k = k[(np.linalg.norm(k, axis=1) >= edges[0]) & (np.linalg.norm(k, axis=1) < edges[-1])]
    inside = np.digitize(np.linalg.norm(k, axis=1), edges) - 1 == np.arange(4)[:, None]
    x = RADIUS * np.sqrt(np.abs((k**2).sum(1)[:, None] + (k**2).sum(1) - 2 * k @ k.T)).clip(1e-5)
    averaging = inside / inside.sum(axis=1, keepdims=True)
    found, continuum = (pcov.estimate(surveys, LINEAR, k_edges=edges, shrink=False, box_volume=v) for v in (None, 1e14))
    exact = 2 * averaging @ (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2 @ averaging.T * found.subtracted_shot_noise**2
    assert directions(continuum.gaussian, exact).max() > 2
    # The images are taken to start at one distance, which errs on the safe side in the roughest direction.
    assert 0.5 < directions(found.gaussian, exact).min() < directions(found.gaussian, exact).max() < 1.1


@cache
def southern():
    return measured(opposite(seen(20)), pcov.Randoms(*opposite(seen_randoms())[:3], normalisation="mesh"), cap="SGC")


def test_caps_are_weighted_by_their_normalisations(tmp_path):
    north = [replace(survey(index), cap="NGC") for index in range(2)]
    both, *each = (pcov.estimate(these, LINEAR) for these in ([*north, southern()], north, [southern()]))
    weights = np.array([np.mean([one.normalisation for one in north]), southern().normalisation])
    assert_close(both.power, np.average([c.power for c in each], 0, weights), 1e-12)
    assert_close(both.total, np.tensordot((weights / weights.sum()) ** 2, [c.total for c in each], 1), 1e-12)
    assert both.window.normalisation.value == pytest.approx(weights.sum()) and both.normalisation == "mesh"
    of_power = np.array([c.caps[0].normalisation * c.caps[0].power_scale for c in each])  # I₂₂
    at_s = np.array([20.0, 100.0])
    own = [c.window.overlaps.at(at_s, c.window.overlaps.clustering) for c in (both, *each)]
    assert_close(own[0], np.tensordot((of_power / of_power.sum()) ** 2, own[1:], 1), 1e-9)
    assert "1 survey in 2 caps" in repr(both) and {"sky", "soft_spectrum", "power"} < pcov.figures(both).keys()

    save_result(tmp_path / "c.h5", both)
    stored = pcov.load(tmp_path / "c.h5").cut(0.04, ells=[0, 2])
    assert [cap.name for cap in stored.caps] == ["NGC", "SGC"]
    assert_close(stored.variance_error, both.cut(0.04, ells=[0, 2]).variance_error, 1e-12)
    assert np.array_equal(stored.caps[1].local_power, both.caps[1].local_power, equal_nan=True)


def test_every_term_goes_as_one_over_the_normalisation_squared():
    given = [pcov.Randoms(*seen_randoms()[:3], normalisation=a * survey(0).normalisation) for a in (1, 2)]
    once, twice = (pcov.estimate([measured(seen(0), each)], LINEAR) for each in given)
    for term in TERMS:
        assert_close(4 * getattr(twice, term), getattr(once, term), 1e-4)


def with_weights(count, weight):
    return [measured((s := seen(i))._replace(systematic=s.systematic * weight(s.positions))) for i in range(count)]


def test_a_planted_angular_systematic_is_caught_and_left_out():
    wrong = with_weights(6, lambda x: 1 + 0.35 * np.cos(7 * np.radians(angles(x)[0])))
    with pytest.warns(pcov.PcovWarning, match="across the line of sight .* imaging systematics"):
        found = pcov.estimate(wrong, LINEAR)
    assert found.caps[0].soft_kept.tolist()[1::3] == [False, True]
    assert result(6).caps[0].soft_kept[1:].all()


def test_a_wrong_n_of_z_is_caught():
    wrong = with_weights(6, lambda x: 1 + 0.4 * np.cos(0.035 * np.linalg.norm(x, axis=1)))
    assert "wrong n(z)" in verdict(pcov.estimate(wrong, LINEAR), "bias and growth").verdict


def test_halves_that_differ_are_caught():
    denser = pcov.estimate(with_weights(6, lambda x: 1 + 0.12 * np.sign(x[:, 1])), LINEAR)
    assert not verdict(denser, "halves' density").passed

    def blurred_on_one_side(galaxies):
        along = 1 + 0.04 * np.random.default_rng(0).standard_normal(len(galaxies.fkp)) * (galaxies.positions[:, 1] > 0)
        moved, distance = galaxies.positions * along[:, None], np.linalg.norm(galaxies.positions, axis=1)
        inside = (distance * along > distance.min()) & (distance * along < distance.max())
        return galaxies._replace(positions=np.where(inside[:, None], moved, galaxies.positions))

    blurred = pcov.estimate([measured(blurred_on_one_side(seen(index))) for index in range(12)], LINEAR)
    assert not verdict(blurred, "halves' power").passed and verdict(blurred, "halves' density").passed


def test_soft_modes_that_drift_are_left_out():
    def noisier_at_high_q(each, random):
        noise = random.standard_normal((len(each.q), 2)) @ [1, 1j] * (each.q > 0.04)
        local = each.soft.local + 0.2 * np.outer(noise, np.abs(each.power) * (each.bins.rows.ell == 0))
        return replace(each, soft=replace(each.soft, local=local))

    random = np.random.default_rng(0)
    found = pcov.estimate([noisier_at_high_q(survey(index), random) for index in range(12)], LINEAR)
    assert "the last of those bins was left out" in verdict(found, "drift with q").verdict
    assert found.observed.q_max == 0.04
    assert_close(found.total, result(q_max=0.04).total, 1e-9)


@pytest.mark.parametrize(
    ("surveys", "keys", "words"),
    [
        (lambda: [survey(0)], {"linear_power": None}, "super-sample term needs the cosmology"),
        (lambda: [replace(survey(0), redshift=None)], {"linear_power": None, "cosmology": "quijote"}, "redshift"),
        (lambda: [survey(0), clumps()[0]], {}, "a mixture of 1 boxes .* and 1 surveys"),
        (lambda: [survey(0), replace(southern(), cap="")], {}, "different windows: their centres"),
        (lambda: [survey(0), replace(survey(1), cap="SGC")], {}, "overlap"),
        (lambda: [survey(0), survey(1), survey(0)], {}, "the same survey twice"),
        (lambda: [survey(0), replace(survey(1), reconstructed=True)], {}, "differ in being reconstructed"),
        (lambda: [survey(0)], {"q_max": 0.03}, "too few soft modes"),
        (lambda: [survey(0)], {"q_max": 4}, "for a survey it is in h/Mpc"),
        (lambda: [survey(0)], {"k_edges": [0.05, 0.2]}, "beyond what is measured"),
        (lambda: [survey(0)], {"volume": 1e9}, "these measurements are of surveys"),
        (lambda: [survey(0)], {"box_volume": 30}, "less than the survey's own"),
        (lambda: [survey(0)], {"method": "likelihood"}, "regression"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(surveys, keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate(surveys(), **{"linear_power": LINEAR} | keys)


def test_real_galaxies_give_the_published_covariance(shared, tmp_path):
    found = pcov.estimate([boss.measured(tmp_path, "SGC", randoms=4, k_max=0.15)], LINEAR, k_edges=boss.WIDE)
    found, (matrix, power) = (
        found.cut(ells=[0, 2]),
        boss.Published.at_z2(shared / "boss/published", "SGC").rebinned(boss.WIDE),
    )
    assert np.abs((found.power - power) / np.sqrt(np.diag(matrix))).max() < 1.5
    assert directions(found.total, matrix).mean() == pytest.approx(1, abs=0.08)
    assert directions(found.gaussian, matrix).max() > 1.7 > directions(found.total, matrix).max()


def test_a_survey_is_not_told_to_add_boxes(monkeypatch):
    monkeypatch.setattr("pcov.core.checks.suspect_below", lambda tracers: np.inf)
    (verdict,) = (each for each in pcov.estimate(survey(0), LINEAR).warnings if "Positive definite" in each)
    assert "Add mocks" in verdict and "boxes" not in verdict
