"""Surveys that are sparse, small, thin or in two caps, or that have strays."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.painting.frame import Frame, brought_inside
from pcov.spectra.long_modes import TIDE_PER_PATTERN
from pcov.statistics.survey_power.fitting.sky_samples import concentration, soft_edges
from pcov.statistics.survey_power.fitting.tree_responses import tree_responses
from pcov.store.migrations.measurements import with_its_doubt
from tests.released.stored import as_format_3, survey_origin
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import RADIUS, VOLUME, ball, verdict
from tests.support.small_surveys import SurveyProject, measured, seen, seen_randoms, survey
from tests.validation.odd_surveys import Wedge

SPARSE = 3e-5


@cache
def sparse_randoms(each):
    return pcov.Randoms(ball(round(each * SPARSE * VOLUME), 1500.0, seed=each), normalisation="mesh")


@pytest.mark.parametrize("each", [3, 100])
def test_the_soft_density_of_a_planted_wave_does_not_depend_on_the_randoms(each):
    """The galaxies are the randoms themselves, weighted by a wave."""
    randoms = sparse_randoms(each)
    first = pcov.measure_survey(randoms.positions, randoms, ells=[0], k_max=0.08, s_max=32)
    index = np.abs(first.q - 0.03).argmin()
    wave = np.cos(randoms.positions @ (first.soft.vectors[index] * first.frame.steps @ first.frame.axes))
    found = pcov.measure_survey(randoms.positions, randoms, 1 + 0.2 * wave, ells=[0], k_max=0.08, s_max=32)
    assert abs(found.soft.density[0, index]) == pytest.approx(0.1, rel=0.04)


def test_unclustered_points_have_the_soft_power_of_their_shot_noise():
    """With new randoms each time, so that their own noise averages too."""
    surveys = [
        pcov.measure_survey(
            ball(2000, 1500.0, seed),
            pcov.Randoms(ball(8000, 1500.0, 50 + seed), normalisation="mesh"),
            k_max=0.08,
            s_max=32,
        )
        for seed in range(10)
    ]
    cap = pcov.estimate(surveys, LINEAR).caps[0]
    expected, modes = VOLUME * (1 / 2000 + 1 / 8000), cap.soft_modes[1:]
    found = np.average(cap.soft_power[1:], weights=modes)
    assert found / expected == pytest.approx(1, abs=3 * np.sqrt(2 / modes.sum()))
    # Self-pairs would give the density a mean.
    assert abs(np.mean([each.soft.density[0, 0].real for each in surveys])) < 0.01


def test_tree_level_has_the_values_of_another_derivation():
    """Those of the integrands of Wadekar and Scoccimarro's Z12, for b1 = 2, f = 0.75, n = -1.5 and no other bias."""
    density, tide = tree_responses(2.0, 0.0, 0.0, 0.75, (0, 2, 4), np.array([-1.5]))[..., 0]
    assert density == pytest.approx([18.0892, 13.4232, 1.57730], rel=1e-5)
    assert tide / TIDE_PER_PATTERN == pytest.approx([7.85118, 24.8989, 6.48513], rel=1e-5)


def share_beyond(covariance):
    return np.trace(np.linalg.solve(covariance.total - covariance.super_sample, covariance.super_sample))


@cache
def of_twelve(reconstructed=False):
    return pcov.estimate([replace(survey(index), reconstructed=reconstructed) for index in range(12)], LINEAR)


def test_one_small_surveys_super_sample_term_is_not_the_square_of_its_noise():
    """It lies between that of many surveys and that of theory, which these mocks follow only roughly."""
    of_many, of_theory = share_beyond(of_twelve()), share_beyond(of_twelve(reconstructed=True))
    shrunk, as_fitted = (
        np.mean([share_beyond(pcov.estimate([survey(index)], LINEAR, shrink=shrink)) for index in range(6)])
        for shrink in (True, False)
    )
    assert min(of_many, of_theory) < shrunk < max(of_many, of_theory) < as_fitted / 2


def test_a_reconstructed_survey_responds_as_it_did_before():
    before, after = of_twelve(), of_twelve(reconstructed=True)
    for name in ("response", "response_tidal"):
        errors = np.hypot(getattr(before, f"{name}_error"), getattr(after, f"{name}_error"))
        assert np.abs((getattr(after, name) - getattr(before, name)) / errors).max() < 3
    # The tide's effect on the quadrupole is most of the term. Renormalising alone gives a third of this.
    quadrupole = (before.ell == 2) & (before.k > 0.04)
    assert after.response_tidal[quadrupole].sum() > 0.7 * before.response_tidal[quadrupole].sum()


def test_the_window_of_two_caps_is_that_of_their_union():
    """Balls of one density and two sizes, whose overlaps have a closed form."""
    sizes, caps = {"NGC": 0.7, "SGC": 1.0}, []
    for seed, (cap, size) in enumerate(sizes.items()):
        centre, count = np.array([0, 0, 1500 * (-1) ** seed]), round(3000 * size**3)
        randoms = pcov.Randoms(size * ball(15 * count, 0, seed) + centre, 3000 / VOLUME, normalisation="mesh")
        caps.append(
            pcov.measure_survey(size * ball(count, 0, 9) + centre, randoms, k_max=0.08, s_max=32, q_max=0.06, cap=cap)
        )
    s, volume = np.array([50.0, 200, 400]), VOLUME * sum(size**3 for size in sizes.values())
    apart = (s / (RADIUS * np.array([*sizes.values()]))[:, None]).clip(max=2)
    expected = VOLUME * np.array([*sizes.values()]) ** 3 @ (1 - 3 * apart / 4 + apart**3 / 16) / volume
    for order in (caps, caps[::-1]):
        found = pcov.estimate(order, LINEAR)
        overlaps = found.window.overlaps
        assert overlaps.at(s, overlaps.smoothing)[:, 0, 0] == pytest.approx(expected, abs=0.02)
        assert volume * overlaps.at(s, overlaps.clustering)[:, 0, 0] == pytest.approx(expected, abs=0.03)
        assert found.window.long_modes.covariance(LINEAR)[0, 0] == pytest.approx(found.window_variance, rel=0.01)


@pytest.mark.parametrize("wedge", [Wedge(100, 1, 900, 1300, 1e-4, 0), Wedge(2, 2, 1000, 3000, 3e-4, 0)])
def test_stripes_and_pencil_beams_are_measured(wedge):
    (points, weights), (galaxies, of_galaxies) = wedge.randoms(5, [0]), wedge.randoms(1, [1])
    randoms = pcov.Randoms(points, None, weights, normalisation="mesh")
    found = pcov.measure_survey(galaxies, randoms, of_galaxies, ells=[0], k_max=0.08, s_max=32)
    assert np.abs(found.power).max() < 0.6 * found.shot_noise


def test_the_concentration_is_a_sum_over_pairs_of_modes():
    """Each pair counts by the square of the ball's transform."""
    window, step = sparse_randoms_window(), 0.004
    q = step * (np.indices((25,) * 3).reshape(3, -1).T - 12)
    q = q[(np.linalg.norm(q, axis=1) > 0.01) & (np.linalg.norm(q, axis=1) < 0.03)]
    x = RADIUS * np.linalg.norm(q[:, None] - q, axis=-1).clip(1e-6)
    expected = np.sum((3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2) / len(q) * VOLUME * (step / (2 * np.pi)) ** 3
    assert concentration(window, soft_edges(0.03), np.array([False, True, True])) == pytest.approx(expected, rel=0.04)


def sparse_randoms_window():
    return replace(sparse_randoms(100), galaxies=SPARSE * VOLUME).window


@pytest.mark.parametrize("stray", [[0.3, 0, 0], [-3000, 40, 0]])
def test_a_stray_changes_nothing(stray):
    def with_it(points):
        return points._replace(positions=np.vstack([stray, points.positions[1:]]))

    found = measured(with_it(seen(0)), pcov.Randoms(*with_it(seen_randoms())[:3], normalisation="mesh"))
    assert found.frame.distance == pytest.approx(survey(0).frame.distance, rel=1e-3)
    assert found.frame.volume == pytest.approx(survey(0).frame.volume, rel=0.03)
    assert found.galaxies == survey(0).galaxies
    assert_close(found.power, survey(0).power, 0.02)
    assert_close(pcov.estimate([found], LINEAR).total, pcov.estimate([survey(0)], LINEAR).total, 0.05)


@given(st.integers(0, 1000), st.floats(1, 3000), st.integers(8, 40))
def test_points_are_moved_only_if_their_clouds_would_cross_a_face(seed, length, fewest):
    random, cells = np.random.default_rng(seed), np.array([4 * fewest, 2 * fewest, fewest])
    points = random.random((50, 3)) * [length, 200, 50] + 500
    fractions = Frame.around(points).fractions(points * random.choice([1, 1, 1, -2], (50, 1)))
    before = fractions.copy()
    moved = brought_inside(fractions, cells)
    assert (np.minimum(fractions, 1 - fractions) * cells > 2.99).all()
    assert (np.delete(fractions, moved, 0) == np.delete(before, moved, 0)).all()
    assert (np.minimum(before, 1 - before)[moved] * cells < 3.01).any(axis=1).all()


def test_the_bound_on_the_soft_power_holds_the_excess_that_was_found():
    def with_excess(each):
        return replace(each, soft=replace(each.soft, density=each.soft.density * np.where(each.q > 0.04, 1.15, 1)))

    found = pcov.estimate([with_excess(survey(index)) for index in range(12)], LINEAR)
    cap, check = found.caps[0], verdict(found, "soft power")
    excess = cap.soft_power[-1] / cap.soft_expected[-1] - 1
    assert check.passed and excess > 0.1
    bound = check.verdict.split("%")[0].split()[-1]
    assert not check.conclusive or float(bound) / 100 > excess + 0.15 + 4 * np.sqrt(2 / cap.soft_modes[-1])


def test_an_unset_normalisation_that_matters_stops_before_measuring(tmp_path, capsys):
    with pytest.raises(pcov.PcovError, match=r'with "mesh", every variance is 1\.\d\d times'):
        measured(seen(0), pcov.Randoms(*seen_randoms()[:3]))
    project = SurveyProject(tmp_path, capsys).with_surveys(1).set(input={"normalisation": None})
    project.pcov("run").refused("Set input.normalisation")
    assert not project.stored()

    # The two that take A from the column share their measurements.
    project.set(input={"normalisation": "density"}).pcov("measure").succeeded()
    project.set(input={"normalisation": "fixed"}).pcov("fit").succeeded()
    assert project.covariance().normalisation == "fixed"
    project.set(input={"normalisation": None}).pcov("fit").refused("Set input.normalisation")


def test_a_normalisation_that_does_not_matter_is_not_asked_for():
    """Vast and sparse: its edges hardly lower the mesh's A, and shot noise hides its mean density."""
    window = sparse_randoms_window()
    alike = replace(window.normalisation, chosen=False, by_density=1.0, by_mesh=0.995)
    assert replace(window, normalisation=alike).open_normalisation() is None
    dense = replace(window, normalisation=alike, density=3e-4)
    assert 'with "fixed"' in dense.open_normalisation() and dense.open_normalisation(follows_galaxies=False) is None


def test_sparse_surveys_in_format_3_are_measured_again(tmp_path, capsys):
    project = SurveyProject(tmp_path, capsys).with_surveys(1)
    project.pcov("measure").succeeded()
    (new,) = project.measurements()
    as_format_3(project.stored()[0], survey_origin)
    (old,) = project.measurements()
    assert old.doubts and not with_its_doubt(replace(new, randoms_noise=new.randoms_noise / 10)).doubts
    assert "randoms so sparse" in verdict(pcov.estimate([old], LINEAR), "catalogues").verdict
    assert "too sparse randoms" in project.pcov("status").out
    (tmp_path / "mock0/galaxies.fits").unlink()
    project.pcov("fit").succeeded()
