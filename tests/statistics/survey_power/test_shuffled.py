"""Shuffled redshifts, from the files to the result: what is found and said, and what the fit makes of them."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcov
from pcov.errors import SettingsError
from pcov.store.measurements import read_measurement, save_measurement
from pcov.store.migrations import pickled
from tests.support.helpers import LINEAR
from tests.support.skies import K_EDGES, Patch, clumps, verdict
from tests.support.small_surveys import SurveyProject, measured, seen, seen_randoms, survey
from tests.validation import shuffled_redshifts
from tests.validation.comparing import directions

NAME = "shuffled redshifts"


@cache
def shuffled_from(index):
    """Randoms with the distances of that survey's galaxies, which are drawn by weight."""
    galaxies, places = seen(index), seen_randoms().positions
    drawn = np.random.default_rng(0).choice(
        len(galaxies.fkp), len(places), p=galaxies.systematic / galaxies.systematic.sum()
    )
    stretch = np.linalg.norm(galaxies.positions[drawn], axis=1) / np.linalg.norm(places, axis=1)
    return seen_randoms()._replace(
        positions=places * stretch[:, None], density=galaxies.density[drawn], fkp=galaxies.fkp[drawn]
    )


@cache
def randoms(said=None):
    return pcov.Randoms(*shuffled_from(0)[:3], normalisation="mesh", shuffled=said)


@cache
def with_shared(index, said=None):
    return measured(seen(index), randoms(said))


def fitted(*surveys):
    return pcov.estimate(surveys, LINEAR)


def test_the_result_says_what_was_found():
    cases = (
        (with_shared(0), True, "are drawn from"),
        (with_shared(1), False, "are not"),
        (survey(0), False, "are not"),
    )
    for found, is_shuffled, words in cases:
        result = fitted(found)
        assert found.window.shuffled is result.window.shuffled is is_shuffled
        assert verdict(result, NAME).passed and words in verdict(result, NAME).verdict


def test_mocks_that_share_the_randoms_of_one_of_them_go_by_the_rest():
    result = fitted(*map(with_shared, range(3)))
    assert not result.window.shuffled
    assert not verdict(result, NAME).passed and "only 1 of the 3" in verdict(result, NAME).verdict


def test_the_users_word_holds_and_is_questioned_if_the_files_contradict_it():
    for index, said in ((0, True), (1, True), (0, False), (1, False)):
        result = fitted(with_shared(index, said))
        assert result.window.shuffled is said
        assert verdict(result, NAME).passed == (said == (index == 0))
    assert "Remove input.shuffled" in verdict(fitted(with_shared(0, False)), NAME).verdict
    with pytest.raises(SettingsError, match="True, False, or None"):
        randoms("yes")


def test_after_reconstruction_the_user_is_asked():
    def moved(positions):
        return positions + 3 * np.sin(positions[:, ::-1] / 40)

    galaxies = seen(0)._replace(positions=moved(seen(0).positions))
    for said in (None, True):
        result = fitted(measured(galaxies, randoms(said), shifted_randoms=moved(randoms().positions)))
        assert result.window.shuffled is verdict(result, NAME).passed is bool(said)
        assert said or "Set input.shuffled" in verdict(result, NAME).verdict


def test_the_key_needs_no_new_measurement_but_an_old_measurement_does(tmp_path, capsys):
    project = SurveyProject(tmp_path, capsys).write_points("mock0/galaxies.fits", seen(0))
    project.write_points("randoms.fits", shuffled_from(0)).pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    found, (path,) = project.covariance(), (tmp_path / "out/measurements").glob("*.h5")
    assert found.window.shuffled

    project.set(input={"shuffled": False})
    assert "1 done" in project.pcov("status").succeeded().out
    assert "input.shuffled changed" in project.pcov("export", "-o", tmp_path / "c.txt").err
    assert "Remove input.shuffled" in project.pcov("fit").succeeded().err
    assert not project.covariance().window.shuffled

    stored, origin = read_measurement(path, None)
    old = replace(stored.window.with_shuffling(None, None), cone=None)
    save_measurement(path, replace(stored, window=old), origin)
    project.set(input={"shuffled": True})
    assert "input.shuffled is set" in project.pcov("status").out
    project.set(input={"shuffled": None})
    assert "too little for a window matrix" in project.pcov("status").succeeded().out
    project.pcov("fit").succeeded()
    assert project.covariance().window.cone is None
    project.pcov("measure", "--upgrade").succeeded()
    project.pcov("fit").succeeded()
    np.testing.assert_allclose(project.covariance().total, found.total)


def test_boxes_lose_variance_only_with_shuffled_randoms():
    patch = Patch()
    smooth, unset, said = (
        pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, randoms=patch.randoms(patch.columns(), shuffled=each))
        for each in (False, None, True)
    )
    np.testing.assert_array_equal(smooth.total, unset.total)
    kept = directions(smooth.gaussian, said.gaussian)
    assert 0.1 < kept.min() < 0.8 and 0.99 < kept.max() < 1.01
    np.testing.assert_array_equal(said.super_sample, smooth.super_sample)


def test_boxes_need_the_galaxies_file_to_tell(tmp_path):
    project = SurveyProject(tmp_path).write_points("randoms.fits", shuffled_from(0))
    project.write_points("own.fits", seen(0)).write_points("other.fits", seen(1))
    count = float(seen(0).systematic.sum())
    for galaxies, expected in ((tmp_path / "own.fits", "own"), (tmp_path / "other.fits", "other"), (count, "repeated")):
        keys = {"path": tmp_path / "randoms.fits", "galaxies": galaxies, "Omega_m": 0.31, "normalisation": "mesh"}
        window = (cov := pcov.estimate(clumps(), LINEAR, k_edges=K_EDGES, randoms=keys)).window
        assert (window.evidence.redshifts, window.shuffled) == (expected, expected == "own")
        assert verdict(cov, "shuffled redshifts").passed == (expected != "repeated")


def test_pickled_randoms_of_an_earlier_release_get_a_window_with_a_cone():
    patch = Patch()
    own = patch.randoms(patch.columns())
    state = vars(own) | {"window": replace(own.window, cone=None)}
    del state["shuffled"]
    old = pickled.Randoms()
    vars(old).update(state)
    loaded = pickle.loads(pickle.dumps(old))
    np.testing.assert_array_equal(loaded.window.cone.pairs, own.window.cone.pairs)


@pytest.mark.long
def test_the_soft_modes_give_the_true_growth_rate():
    """In 100 square degrees, where half of the soft power along the line of sight is lost."""
    surveys = shuffled_redshifts.measured(60)
    right, wrong = (shuffled_redshifts.estimated(surveys, each) for each in (True, False))
    assert right.bias == pytest.approx(shuffled_redshifts.mocks.BIAS, abs=3 * right.bias_error)
    assert right.growth_rate == pytest.approx(shuffled_redshifts.mocks.GROWTH_RATE, abs=3 * right.growth_rate_error)
    assert wrong.growth_rate < shuffled_redshifts.mocks.GROWTH_RATE - 3 * wrong.growth_rate_error
