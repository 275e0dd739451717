"""The covariance of several samples, against closed forms, and against the same survey described in another way."""

import warnings
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.core.definite import LEAST_NOVELTY, independent_directions, lacking_variance
from pcov.mocks.cut_sky import CutSky, Seen
from pcov.mocks.samples import MockSamples
from pcov.statistics.survey_power.fitting.sky_fit import SkyFit
from pcov.window.wick.coherence import CommonNoise
from tests.support import small_surveys
from tests.support.helpers import LINEAR, assert_close
from tests.support.skies import RADIUS, TERMS, VOLUME, ball, verdict
from tests.validation import mock_samples
from tests.validation.comparing import directions

K_MAX, MOCKS, S_EDGES = 0.12, 3, np.arange(12.0, 73, 12)
KEYS = {"k_max": K_MAX, "ells": [0, 2], "redshift": 0.15, "s_max": 32}


def estimated(measurements, linear=LINEAR, **keys):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(measurements, linear, **keys)


def part(seen, kept, share=1.0):
    return Seen(seen.positions[kept], share * seen.density[kept], seen.fkp[kept], seen.systematic[kept])


def randoms_of(seen):
    return pcov.Randoms(*seen[:3], normalisation="mesh")


def sample(seen, randoms, shifted=None):
    return pcov.Sample(seen.positions, randoms, seen.fkp, seen.systematic, shifted)


def is_in_first(count, seed):
    return np.random.default_rng(seed).random(count) < 0.4


@cache
def wholes():
    return [pcov.measure_survey(sample(small_surveys.seen(i), small_surveys.randoms()), **KEYS) for i in range(MOCKS)]


@cache
def halves():
    """The same surveys, split at random as 4 to 6."""
    every = small_surveys.seen_randoms()
    is_first = is_in_first(len(every.fkp), 99)
    randoms = {"a": randoms_of(part(every, is_first, 0.4)), "b": randoms_of(part(every, ~is_first, 0.6))}
    found = []
    for index in range(MOCKS):
        seen = small_surveys.seen(index)
        kept = {"a": (own := is_in_first(len(seen.fkp), index)), "b": ~own}
        found.append(
            pcov.measure_samples({name: sample(part(seen, kept[name]), randoms[name]) for name in kept}, **KEYS)
        )
    return found


def summed(c, weights):
    """The rows of the whole, and the matrix that gives them."""
    to_whole = np.kron(weights, np.eye(len(c.rows) // 3))
    return to_whole @ c.mean, to_whole


def shuffled(measured):
    def of(survey):
        return replace(survey, window=replace(survey.window, shuffled=True))

    if isinstance(measured, pcov.SurveyMeasurement):
        return of(measured)
    return replace(measured, samples={name: of(each) for name, each in measured.samples.items()})


@pytest.mark.parametrize(("keys", "changed"), [({}, None), ({"s_edges": S_EDGES}, None), ({}, shuffled)])
def test_a_sample_split_at_random_gives_back_the_whole(keys, changed):
    """Shrinkage is not linear, and treats the noise of three spectra otherwise than that of one. So it is left out."""
    surveys = ([changed(m) if changed else m for m in each] for each in (wholes(), halves()))
    whole, joint = (estimated(each, shrink=False, **keys) for each in surveys)
    shares = np.mean([[each.of_pair(pair).normalisation for pair in each.pairs] for each in halves()], axis=0) * [
        1,
        2,
        1,
    ]
    mean, to_whole = summed(joint, shares / shares.sum())
    assert np.abs(mean - whole.mean).max() < 0.1 * np.sqrt(np.diag(whole.total)).max()
    assert directions(whole.gaussian, to_whole @ joint.gaussian @ to_whole.T) == pytest.approx(1, abs=0.07)
    assert directions(whole.total, to_whole @ joint.total @ to_whole.T) == pytest.approx(1, abs=0.2)
    assert directions(whole.total, to_whole @ joint.total @ to_whole.T).mean() == pytest.approx(1, abs=0.04)
    assert joint.independent_directions == len(joint.rows)


@pytest.mark.parametrize("keys", [{}, {"s_edges": S_EDGES}])
def test_shuffling_takes_from_two_random_parts_what_it_takes_from_the_whole(keys):
    def lost(measured, **pairs):
        before, after = (estimated(each, **pairs, **keys) for each in (measured, shuffled(measured)))
        return np.subtract(
            *(c.convolve(lambda k: [LINEAR(k), LINEAR(k) / 2, 0 * k]) - c.convolve(nothing) for c in (before, after))
        )

    def nothing(k):
        return np.zeros((3, len(k)))

    of_whole = lost(wholes()[0])
    assert lost(halves()[0], pairs=[["a", "b"]]) == pytest.approx(of_whole, abs=0.05 * np.abs(of_whole).max())


@pytest.mark.long
def test_dense_tracers_cancel_in_the_connected_term_too():
    """Their difference is shot noise. In 2,400 mocks, its variance is within 1.3 times its Gaussian term."""
    measured = [mock_samples.DENSE.measured(index) for index in range(MOCKS)]
    c = estimated(measured, mock_samples.DENSE.linear, shrink=False).cut(ells=[0])
    red, cross, _ = c.mean.reshape(3, -1).sum(axis=1)
    to_difference = np.kron([cross / red, -2, red / cross], np.eye(len(c.rows) // 3))
    total, gaussian = (np.diag(to_difference @ each @ to_difference.T) for each in (c.total, c.gaussian))
    assert gaussian[0] < 0.02 * c.gaussian[0, 0]
    assert total / gaussian == pytest.approx(1.15, abs=0.3)


@pytest.mark.long
def test_small_mocks_that_each_shuffle_their_own_redshifts_keep_every_direction():
    """Their windows differ by much. In 2,400 of them, the least direction has 4.4% of its variance apart."""
    suite = mock_samples.SHUFFLED
    measured = [suite.measured(index) for index in (0, 1, 8)]
    one, other = (estimated(each, suite.linear) for each in (measured, measured[::-1]))
    apart = one.gaussian * (one.pair[:, None] == one.pair)
    assert len(one.pairs) == 3 and 0.044 / 2 < directions(apart, one.gaussian).min() < 0.044 * 2
    assert directions(one.total, other.total) == pytest.approx(1, abs=1e-3)


@given(st.integers(0, 2**31))
def test_a_cross_spectrum_is_held_to_what_its_samples_allow(seed):
    random = np.random.default_rng(seed)
    first, second = random.uniform(1, 10, (2, 1, 20))
    own_noise, other_noise = random.uniform(0, 10, 2)
    noise = CommonNoise(own_noise, other_noise, random.uniform(0, min(own_noise, other_noise)))
    most = np.sqrt((first + noise.first) * (second + noise.second)) - noise.shared
    cross = most * random.uniform(0, 2, most.shape)
    assert_close(noise.bounded(cross, first, second), np.minimum(cross, most), 1e-12)


def test_each_sample_s_own_block_is_what_it_has_alone():
    """In the joint fit it loses the other pairs' shapes too. That changes its noise, but not its mean."""
    joint, fit = estimated(halves(), shrink=False), SkyFit.of
    with patch.object(SkyFit, "of", lambda *given: fit(*given[:4])):
        with_own_shapes = estimated(halves(), shrink=False)
    for name, alone in joint.fields.items():
        assert directions(alone.total, joint.cut(pairs=(name, name)).total).mean() == pytest.approx(1, abs=0.02)
        own = with_own_shapes.cut(pairs=(name, name))
        assert np.array_equal(own.mean, alone.mean)
        assert directions(alone.gaussian, own.gaussian) == pytest.approx(1, abs=0.04)
        assert directions(alone.total, own.total) == pytest.approx(1, abs=0.04)


def test_blocks_of_one_survey_are_its_spectrum_and_its_correlation_function():
    edges = [0.02, 0.05, 0.06, 0.12]
    blocks = [{"statistic": "power", "edges": edges}, {"statistic": "correlation", "edges": S_EDGES[:3]}]
    both = estimated(wholes(), blocks=blocks)
    for statistic, keys in (("power", {"k_edges": edges}), ("correlation", {"s_edges": S_EDGES[:3]})):
        own, alone = both.cut(statistic=statistic), estimated(wholes(), **keys)
        assert_close(own.mean, alone.mean, 1e-12)
        assert_close(own.super_sample, alone.super_sample, 1e-9)
        assert directions(alone.total, own.total) == pytest.approx(1 + LEAST_NOVELTY / 2, abs=LEAST_NOVELTY)


def test_blocks_in_their_own_bins_are_means_of_finer_ones():
    fine = np.linspace(0.02, 0.12, 11)
    blocks = [
        {"fields": ["b", "b"], "ells": [2], "edges": fine[1:8:3]},
        {"fields": "a", "edges": fine[::2]},
        {"fields": ["a", "b"], "ells": [0], "edges": fine[4:]},
    ]
    found, every = (
        estimated(halves(), blocks=blocks),
        estimated(
            halves(), k_edges=fine, pairs=[each["fields"] if each["fields"] != "a" else ["a", "a"] for each in blocks]
        ),
    )
    assert found.pairs == (("b", "b"), ("a", "a"), ("a", "b"))
    rows, finer = found.rows, every.rows
    inside = (rows.lower[:, None] < finer.centre) & (finer.centre < rows.upper[:, None])
    inside &= (rows.ell[:, None] == finer.ell) & (rows.pair[:, None] == finer.pair)
    means = inside * finer.modes / (inside @ finer.modes)[:, None]
    assert directions(found.total, means @ every.total @ means.T) == pytest.approx(1, abs=0.01)


def test_the_order_of_a_cross_spectrum_says_which_sample_has_the_line_of_sight():
    one, other = (estimated(halves(), pairs=[pair]) for pair in (["a", "b"], ["b", "a"]))
    assert other.pairs == (("b", "a"),)
    assert np.array_equal(other.mean, np.mean([each.of_pair(("b", "a")).power for each in halves()], axis=0))
    assert_close(one.mean[one.ell == 0], other.mean[other.ell == 0], 1e-6)
    assert not np.allclose(one.mean, other.mean, rtol=1e-3)
    assert directions(one.gaussian, other.gaussian) == pytest.approx(1, abs=0.03)


@cache
def far_apart():
    opposite = small_surveys.opposite
    samples = {
        "north": sample(small_surveys.seen(0), small_surveys.randoms()),
        "south": sample(opposite(small_surveys.seen(1)), randoms_of(opposite(small_surveys.seen_randoms()))),
    }
    return pcov.measure_samples(samples, **KEYS)


def test_samples_far_apart_have_their_own_covariances_and_zero_between():
    joint, alone = estimated(far_apart()), estimated(wholes()[0])
    assert joint.pairs == (("north", "north"), ("south", "south"))
    assert not joint.total[np.ix_(joint.pair == 0, joint.pair == 1)].any()
    north = joint.cut(pairs=("north", "north"))
    for term in TERMS:
        assert_close(getattr(north, term), getattr(alone, term), 1e-9)
    assert_close(north.variance_error, alone.variance_error, 0.1)


@pytest.mark.long
def test_caps_are_weighted_by_each_pair_s_own_normalisation():
    def as_cap(measured, cap, factor):
        """On the other side of the sky, and with other weights for one sample, the three A are in other ratios."""
        seen, every = small_surveys.seen(measured), small_surveys.seen_randoms()
        seen, every = (each if cap == "NGC" else small_surveys.opposite(each) for each in (seen, every))
        samples = {}
        for name, share, scale in (("a", 0.4, factor), ("b", 0.6, 1)):
            galaxies, randoms = (
                part(each, is_in_first(len(each.fkp), 7) == (name == "a"), share) for each in (seen, every)
            )
            galaxies, randoms = (each._replace(fkp=scale * each.fkp) for each in (galaxies, randoms))
            samples[name] = sample(galaxies, randoms_of(randoms))
        return pcov.measure_samples(samples, **KEYS | {"ells": [0]}, cap=cap)

    caps = [as_cap(0, "NGC", 1), as_cap(1, "SGC", 3)]
    both, alone = estimated(caps), [estimated(each) for each in caps]
    a = np.array([[each.of_pair(pair).normalisation for pair in each.pairs] for each in caps])[:, both.pair]
    shares = a / a.sum(axis=0)
    assert np.ptp(shares[0]) > 0.3
    assert_close(both.mean, np.sum(shares * [each.mean for each in alone], axis=0), 1e-9)
    assert_close(both.total, sum(np.outer(w, w) * each.total for w, each in zip(shares, alone, strict=True)), 1e-9)


@pytest.mark.long
def test_unclustered_samples_vary_together_by_the_objects_that_they_share():
    """A ball and its half. In bins much wider than the window, their covariance is the whole's variance, 2S²/modes."""
    count, edges = 12_000, np.array([0.04, 0.08, 0.12])
    randoms = ball(20 * count, 2000.0, 99)
    of_whole, of_half = (pcov.Randoms(each, normalisation="mesh") for each in (randoms, randoms[randoms[:, 0] > 0]))
    surveys = []
    for seed in range(4):
        points = ball(count, 2000.0, seed)
        samples = {"whole": pcov.Sample(points, of_whole), "half": pcov.Sample(points[points[:, 0] > 0], of_half)}
        surveys.append(pcov.measure_samples(samples, **KEYS | {"ells": [0]}))
    c = estimated(surveys, shrink=False, k_edges=edges, pairs=[["whole", "whole"], ["half", "half"]])
    assert "71% of their shot noise" in verdict(c, "shared objects").verdict

    # The whole's spectrum is half of the half's, plus what is independent of that.
    assert np.diag(c.gaussian, 2) == pytest.approx(np.diag(c.gaussian)[2:] / 2, rel=0.04)
    modes = VOLUME * np.diff(edges**3) / (6 * np.pi**2)
    noise = 1.05 * VOLUME / count
    lost_to_neighbours = 3 / 4 / (np.diff(edges) * RADIUS)  # about
    assert np.diag(c.gaussian, 2) == pytest.approx(2 * noise**2 / modes * (1 - lost_to_neighbours), rel=0.15)


@cache
def before_and_after():
    mocks = MockSamples("reconstruction", CutSky(72), 4, (0,))
    randoms = randoms_of(mocks.randoms["pre"])
    found = []
    for index in range(MOCKS):
        (pre, _), (post, shifted) = mocks.samples(LINEAR, [5, index]).values()
        order = np.random.default_rng(index).permutation(len(post.fkp))  # so that no row tells which galaxy it is
        samples = {"pre": sample(pre, randoms), "post": sample(part(post, order), randoms, shifted.positions)}
        found.append(pcov.measure_samples(samples, **KEYS))
    return found


def test_a_reconstructed_sample_is_known_to_share_its_original_s_galaxies():
    blocks = [{"fields": "pre"}, {"statistic": "correlation", "fields": "post", "edges": S_EDGES}]
    c = estimated(before_and_after(), blocks=blocks)
    assert c.blocks[0].reconstructed is False and c.blocks[1].reconstructed is True
    assert "measured on pre" in verdict(c, "super-sample term").verdict
    assert int(verdict(c, "shared objects").verdict.split("so ")[1].split("%")[0]) > 80


def test_its_response_to_longer_modes_is_that_of_the_original():
    c = estimated(before_and_after(), pairs=[["pre", "pre"], ["post", "post"]])
    pre, post = (c.cut(pairs=(name, name), ells=[0]) for name in ("pre", "post"))
    by_theory = c.fields["post"].cut(ells=[0])
    measured, theory = (
        np.abs(each.response / each.mean - pre.response / pre.mean).mean() for each in (post, by_theory)
    )
    assert measured < theory / 2


def test_the_cross_spectrum_with_its_original_is_given_only_if_asked_for_and_then_marked():
    assert estimated(before_and_after()).pairs == (("pre", "pre"), ("post", "post"))
    with pytest.warns(pcov.PcovWarning) as said:
        c = pcov.estimate(before_and_after(), LINEAR, pairs=[["pre", "post"]])
    assert any("rows are not reliable" in str(each.message) for each in said)
    assert np.array_equal(c.reliable, (c.k < 0.08) & (c.modes >= 20))
    assert not any("not reliable" in each for each in c.cut(k_max=0.08).warnings)


def test_rows_that_repeat_one_another_are_counted_and_the_inverse_is_safe():
    blocks = [{"edges": np.linspace(0.02, 0.12, 11)}, {"statistic": "correlation", "edges": np.arange(20, 121, 5)}]
    with pytest.warns(pcov.PcovWarning, match="repeat one another") as said:
        c = pcov.estimate(wholes(), LINEAR, blocks=blocks)
    # Waves from k = 0.02 to 0.12 h/Mpc have 3 directions within 100 Mpc/h, for each multipole.
    assert 2 <= len(c.rows) - c.independent_directions <= 8
    assert any(f"have {c.independent_directions} independent directions" in str(each.message) for each in said)
    apart = c.gaussian * (c.rows.statistic[:, None] == c.rows.statistic)
    assert directions(apart, c.total).min() > 0.95 * LEAST_NOVELTY
    assert c.cut(statistic="power").independent_directions == 20


@given(st.integers(0, 2**31), st.integers(0, 4))
def test_each_repeated_row_costs_one_direction(seed, repeated):
    random = np.random.default_rng(seed)
    first, others = np.split(np.linalg.qr(random.standard_normal((10, 10)))[0], 2)
    second = random.standard_normal((5, 5)) @ np.vstack([first[:repeated], others[repeated:]])
    rows = np.vstack([first, second]) * 10.0 ** random.uniform(-3, 3, (10, 1))
    matrix, family = rows @ rows.T, np.repeat([0, 1], 5)
    raised = matrix + lacking_variance(matrix, matrix, family)
    assert independent_directions(raised, family) == 10 - repeated
    assert directions(matrix * (family[:, None] == family), raised).min() > LEAST_NOVELTY * (1 - 1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pairs": [["north", "south"]]}, "north and south do not overlap, so they have no cross spectrum"),
        ({"blocks": [{"fields": "north"}, {"fields": ["south", "north"]}]}, "block 2 .*do not overlap"),
        ({"blocks": [{"statistic": "power"}]}, "block 1 .*names no field: set `fields` to one or two of north, south"),
        ({"blocks": [{"fields": "east"}]}, "no field 'east': choose among north, south"),
        ({"blocks": [{"fields": ["north"] * 3}]}, "one field or of two"),
        ({"blocks": [{"fields": "north", "ells": [4]}]}, r"the multipoles \[0, 2\] are measured"),
        ({"blocks": [{"fields": "north", "edges": [0.1, 0.2]}]}, "block 1 .*`edges` goes to 0.2"),
        ({"blocks": [{"fields": "north", "statistic": "correlation"}]}, "needs its bins: set `edges`"),
        ({"blocks": [{"fields": "north", "statistic": "correlation", "edges": [0.02, 0.1]}]}, "looks like k"),
        ({"blocks": [{"fields": "north", "statistic": "bispectrum"}]}, "does not yet serve a survey"),
        ({"blocks": [{"fields": "north"}, {"fields": "north", "ells": [0]}]}, "same measurement over the same scales"),
        ({"blocks": [{"fields": "north"}], "k_edges": [0.02, 0.1]}, "k_edges cannot be set with covariance.blocks"),
        ({"blocks": []}, "at least 1"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(keys, cause):
    with pytest.raises(pcov.PcovError, match=cause):
        pcov.estimate(far_apart(), LINEAR, **keys)


def test_surveys_with_other_samples_are_refused():
    with pytest.raises(pcov.PcovError, match="survey 1 has the samples north, south, but survey 0 has a, b"):
        pcov.estimate([halves()[0], far_apart()], LINEAR)
    with pytest.raises(pcov.PcovError, match="the one that is measured has no name"):
        pcov.estimate(wholes(), LINEAR, blocks=[{"fields": "a"}])
