"""Comparing covariances: against matrices whose relation to the result is known."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from tests.support.helpers import LINEAR, with_response
from tests.support.skies import clumps
from tests.support.small_surveys import measured, seen, seen_randoms, survey

THIN = np.linspace(0.02, 0.1, 9)


@cache
def result(first=0, count=6, **keys):
    return pcov.estimate(map(survey, range(first, first + count)), LINEAR, **keys)


def sample(matrix, count, seed=0):
    draws = np.random.default_rng(seed).standard_normal((count, len(matrix))) @ np.linalg.cholesky(matrix).T
    return np.cov(draws.T)


@settings(max_examples=5)
@given(st.floats(0.2, 5))
def test_a_multiple_of_the_result_gives_back_its_factor(factor):
    found = pcov.compare(result(), factor * result().total)
    assert found.scale == pytest.approx(1 / factor) and np.allclose(found.directions, factor)
    assert found.amplitude_error_ratio == pytest.approx(factor**0.5)
    assert found.consistent == (abs(np.log(factor)) < 2.58 * found.scale_error / found.scale)
    assert any("no noise" in note for note in found.notes)


def test_the_factor_from_few_mocks_is_unbiased_and_its_error_is_its_scatter(monkeypatch):
    """With 20 mocks for 12 rows, the plain mean of the logarithms would be 30% off."""
    monkeypatch.setattr("pcov.comparing.judging._MOST_DRAWS", 100)
    monkeypatch.setattr("pcov.comparing.noise_draws.noise_sampler", lambda c: lambda random: 0 * c.total)
    found = [pcov.compare(result(), sample(result().total, 20, seed), 20) for seed in range(100)]
    logs, error = np.log([each.scale for each in found]), found[0].scale_error / found[0].scale
    assert abs(logs.mean()) < 3 * error / 10 and logs.std() == pytest.approx(error, rel=0.25)
    assert np.mean([not each.consistent for each in found]) <= 0.05
    assert not found[0].conclusive and found[0].verdict.startswith("Cannot tell")
    assert np.mean([(f.allowed[0] < f.directions) & (f.directions < f.allowed[1]) for f in found]) > 0.94


def test_a_matrix_that_is_too_small_is_found():
    with pytest.warns(pcov.PcovWarning, match="One factor mends that"):
        found = pcov.compare(result(), sample(0.7 * result().total, 1000), 1000)
    assert not found.consistent and found.scale == pytest.approx(1 / 0.7, rel=0.04)
    agreeing = pcov.compare(result(count=12), sample(result(count=12).total, 1000), 1000)
    assert agreeing.consistent and agreeing.conclusive and agreeing.verdict.startswith("They agree")


def test_a_missing_term_is_not_taken_for_a_factor():
    c = result()
    found = pcov.compare(c, c.total + 0.02 * np.outer(c.power, c.power))
    assert {"amplitude", "highest"} <= set(found.failed) and "No one factor" in found.verdict
    # Along the template, the fit's weights stay as they are.
    assert found.amplitude_error_ratio == pytest.approx((1 + 0.02 * c.power @ c.inverse() @ c.power) ** 0.5)
    tilt = np.sqrt(c.k / 0.06)
    assert "trend" in pcov.compare(c, c.total * np.outer(tilt, tilt)).failed


def test_another_spectrum_raises_an_alarm_even_with_the_right_matrix():
    c = result(count=12)
    assert pcov.compare(c, c.total, 1000, power=c.power).spectrum.chi_square == 0
    # The quadrupole alone, by 8 of its own sigma.
    shift = np.where(c.ell == 2, np.resize(np.abs(c.power[c.ell == 0]), len(c.k)), 0)
    shift *= 8 / np.sqrt(c.chi_square(shift) / (1 / 12 + 1 / 1000))
    found = pcov.compare(c, c.total, 1000, power=c.power + shift)
    assert found.failed == ("spectrum",) and found.spectrum.chi_square == pytest.approx(64, rel=0.1)


def test_in_thin_bins_another_estimators_box_raises_no_alarm():
    edges = tuple(np.linspace(0.02, 0.1, 17))
    ours = result(count=12, k_edges=edges)
    found = pcov.compare(ours, result(count=12, k_edges=edges, box_volume=100 * ours.caps[0].box_volume).total)
    assert found.directions[0] < 0.5 and found.extremes[0] > 0.5 and "thinner than the window" in str(found.notes)


def test_two_results_give_inverse_factors():
    one, other = pcov.compare(result(), result(6)), pcov.compare(result(6), result())
    assert one.scale * other.scale == pytest.approx(1) and one.consistent and other.consistent
    assert [cause.name for cause in one.causes] == ["power", "shot noise", "volume", "responses", "connected term"]
    assert not any(cause.differs for cause in one.causes)


def test_rows_are_matched_and_averaged_whichever_side_is_thinner():
    thin, wide = result(k_edges=tuple(THIN)), result()
    for first, second in ((thin, wide), (wide, thin)):
        found = pcov.compare(first.cut(0.04), second.cut(ells=[0, 4]))
        assert found.ell.tolist() == [0] * 3 + [4] * 3 and np.abs(found.directions - 1).max() < 0.02
    backwards = np.concatenate([np.flatnonzero(thin.ell == ell) for ell in (4, 0)])
    found = pcov.compare(wide, thin.total[np.ix_(backwards, backwards)], k_edges=THIN, ells=[4, 0])
    assert len(found.ell) == 8 and np.abs(found.directions - 1).max() < 0.02


def differing(found):
    return {cause.name: cause for cause in found.causes if cause.differs}


def test_a_difference_in_normalisation_is_named_as_that():
    given = pcov.Randoms(*seen_randoms()[:3], normalisation=survey(0).normalisation / 1.2)
    ours, theirs = result(count=1), pcov.estimate([measured(seen(0), given)], LINEAR)
    causes = differing(pcov.compare(ours, theirs))
    assert list(causes) == ["normalisation"] and causes["normalisation"].effect == pytest.approx(1.44, rel=0.01)


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("power", lambda c: {"mean": 1.3 * c.mean, "responses": with_response(c, 1.3).responses}),
        ("shot noise", lambda c: {"rows": dataclasses.replace(c.rows, shot_noise=1.3 * c.rows.shot_noise)}),
        ("responses", lambda c: {"responses": with_response(c, 2).responses}),
        ("connected term", lambda c: {"connected": c.connected + 0.02 * np.outer(c.power, c.power)}),
    ],
)
def test_each_cause_is_named_alone(name, changed):
    assert list(differing(pcov.compare(result(), dataclasses.replace(result(6), **changed(result(6)))))) == [name]


def test_fewer_galaxies_show_in_the_shot_noise():
    halved = [type(s := seen(index))(*(column[::2] for column in s)) for index in range(6, 12)]
    randoms = pcov.Randoms(seen_randoms().positions, None, seen_randoms().fkp, normalisation="mesh")
    found = pcov.compare(result(), pcov.estimate([measured(each, randoms) for each in halved], LINEAR))
    causes = differing(found)
    assert list(causes) == ["shot noise"] and causes["shot noise"].ratio == pytest.approx(1.84, rel=0.05)
    assert found.scale * causes["shot noise"].effect == pytest.approx(1, abs=3 * found.scale_error)


def test_results_from_boxes_are_compared_too():
    one, other = (pcov.estimate(clumps()[half::2], window="periodic") for half in (0, 1))
    assert pcov.compare(one, other).consistent
    assert not pcov.compare(one, 1.5 * other.total).consistent


def lopsided(matrix):
    return matrix * (1 + 0.5 * np.triu(np.ones(matrix.shape), 1))


@pytest.mark.parametrize(
    ("other", "keys", "words"),
    [
        (lambda c: c.total[:5, :5], {}, "rows cannot be matched"),
        (lambda c: c.total, {"k_edges": [0.025, 0.045, 0.065, 0.085, 0.105]}, "No bin of one is made of whole bins"),
        (lambda c: c.total, {"k_edges": [0.02, 0.04, 0.06]}, "through k 6 times"),
        (lambda c: lopsided(c.total), {}, "not symmetric"),
        (lambda c: c.total - 0.5 * np.outer(c.power, c.power) * (1 - np.eye(12)), {}, "not positive definite"),
        (lambda c: c.correlation(), {}, "correlation matrix"),
        (lambda c: c.inverse(), {}, "precision matrix"),
        (lambda c: sample(c.total, 10), {"samples": 10}, "fewer mocks than rows"),
        (lambda c: sample(c.total, 10), {}, "fewer mocks than rows"),
        (lambda c: c.total * np.nan, {}, "NaN"),
        (lambda c: np.ones((100, 12)), {}, r"numpy\.cov"),
        (lambda c: c.total, {"samples": "many"}, "number of mocks"),
        (lambda c: c, {"samples": 100}, "give no samples"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_cause(other, keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.compare(result(), other(result()), **keys)
