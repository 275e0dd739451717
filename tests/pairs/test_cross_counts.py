"""Landy and Szalay's counts between two samples, against counts of every pair."""

import gc
import weakref

import numpy as np
import pytest

from pcov.pairs import survey_counts as counting
from pcov.pairs.counts import CLOSE, MU_BINS, S_STEP, PointSet
from pcov.pairs.cross_counts import CountedSample, cross_counts
from pcov.pairs.direct import on_the_sky
from pcov.pairs.survey_counts import CountedRandoms, survey_counts
from tests.pairs.all_pairs import assert_counts, listed, on_a_patch, on_summing_ranks
from tests.pairs.test_survey_counts import assert_same_when_smoothed, in_wide_bins, spacing  # noqa: F401
from tests.support.helpers import assert_close

REACH, SPACING = 80.0, 8.0
WIDE, DEEP = ((400, 600), 20, 12), ((470, 720), 9, 16)  # distances, and half widths: neither holds the other
COUNTS = "galaxies", "unclustered", "randoms"


@pytest.fixture
def harmonics(spacing, monkeypatch):  # noqa: F811
    spacing(SPACING)
    for limit in ("_FEW", "_FEW_OF_DR"):
        monkeypatch.setattr(counting, limit, 0)


def unweighted(points):
    return PointSet(points.positions, np.ones(len(points.weights)))


def rows_of(points, rows):
    return PointSet(points.positions[rows], points.weights[rows])


def total(points):
    return points.weights.sum()


def samples(size, shifted=(False, False)):
    """Of unequal sizes, with weights on the first alone."""
    wide = [on_a_patch(size * factor, *WIDE) for factor in (2, 6, 5)]
    deep = [unweighted(on_a_patch(size * factor, *DEEP, seed=1)) for factor in (1, 4, 7)]
    return [
        CountedSample(galaxies, CountedRandoms(randoms), moved if is_shifted else None)
        for (galaxies, randoms, moved), is_shifted in zip((wide, deep), shifted, strict=True)
    ]


def share(one, other):
    return on_the_sky(one, other, REACH) / (total(one) * total(other))


def lost_over_noise(found, first, second):
    """In wide bins from 8 Mpc/h. A pair of two shared points counts twice, so their noise is up to √2 of this."""
    squared = (PointSet(each.positions, each.weights**2) for each in (first, second))
    ours = found.randoms / found.weight_of_pairs * total(first) * total(second)
    lost = in_wide_bins(ours - on_the_sky(first, second, REACH))
    return (lost / np.sqrt(in_wide_bins(on_the_sky(*squared, REACH)) + 1e-30))[2:]


def subtracted(sample):
    return sample.shifted or sample.randoms.catalogue


@pytest.mark.parametrize("shifted", [(False, False), (True, False), (False, True), (True, True)])
def test_few_pairs_are_all_counted_in_either_order(shifted):
    first, second = samples(100, shifted)
    (d1, d2), (s1, s2) = (first.galaxies, second.galaxies), map(subtracted, (first, second))
    r1, r2 = first.randoms.catalogue, second.randoms.catalogue
    for found in (cross_counts(first, second, REACH), cross_counts(second, first, REACH)):
        assert found.weight_of_pairs == pytest.approx(100 * total(d1))
        assert_counts(found.galaxies, listed(d1, d2), REACH)
        assert_counts(found.randoms / found.weight_of_pairs * total(r1) * total(r2), listed(r1, r2), REACH)
        expected = in_wide_bins(share(d1, s2) + share(s1, d2) - share(s1, s2))
        assert_close(in_wide_bins(found.unclustered) / found.weight_of_pairs, expected, 1e-6)


@pytest.mark.parametrize("shifted", [(False, False), (False, True)])
def test_harmonics_serve_unlike_footprints_in_either_order(harmonics, shifted):
    first, second = samples(5000, shifted)
    found, swapped = cross_counts(first, second, REACH), cross_counts(second, first, REACH)
    (d1, d2), (s1, s2) = (first.galaxies, second.galaxies), map(subtracted, (first, second))
    exact = {
        "randoms": share(first.randoms.catalogue, second.randoms.catalogue),
        "unclustered": share(d1, s2) + share(s1, d2) - share(s1, s2),
    }
    np.testing.assert_array_equal(found.galaxies, on_the_sky(d1, d2, REACH))
    lost = lost_over_noise(found, first.randoms.catalogue, second.randoms.catalogue)
    assert 0.1 < np.sqrt(np.mean(lost**2)) < 1 and np.abs(lost).max() < 4
    for name, expected in exact.items():
        ours = getattr(found, name) / found.weight_of_pairs
        assert_close(ours[: round(CLOSE / S_STEP)].sum(axis=1), expected[: round(CLOSE / S_STEP)].sum(axis=1), 1e-4)
        assert not np.allclose(ours, expected, rtol=1e-3, atol=0)
        assert_same_when_smoothed(ours, expected, 5.0, 1e-3)  # the widest Gaussian that the reach holds
        assert_close(getattr(swapped, name), getattr(found, name), 1e-12)


def test_pairs_with_galaxies_are_counted_on_request(harmonics):
    first, second = samples(1000)
    found = cross_counts(first, second, REACH, exact_dr=True)
    expected = share(first.galaxies, subtracted(second)) + share(second.galaxies, subtracted(first))
    assert found.is_exact
    assert_close((found.unclustered + found.randoms) / found.weight_of_pairs, expected, 1e-9)


@pytest.mark.parametrize("how", ["one object", "a copy", "a subset", "in parts", "moved"])
def test_shared_randoms_do_not_ring(harmonics, monkeypatch, how):
    """They are so sparse that their pairs with themselves outnumber all the others within 20 Mpc/h."""
    galaxies, randoms = (on_a_patch(count, (500, 900), 40, 25) for count in (300, 5000))
    others = rows_of(randoms, randoms.positions[:, 0] > np.median(randoms.positions[:, 0]))
    others = others if how == "a subset" else randoms
    if how == "moved":
        others = PointSet(randoms.positions + np.random.default_rng(0).normal(0, 2, (5000, 3)), randoms.weights)
    if how == "in parts":
        monkeypatch.setattr(counting, "_MOST_AT_ONCE", 3000)
    first = CountedSample(galaxies, CountedRandoms(randoms))
    second = CountedSample(
        rows_of(galaxies, slice(100)), first.randoms if how == "one object" else CountedRandoms(others)
    )
    found = cross_counts(first, second, REACH)
    assert np.abs(lost_over_noise(found, randoms, others)).max() < 4
    assert found.galaxies[0].sum() == pytest.approx(np.sum(galaxies.weights[:100] ** 2))
    with_themselves = found.randoms[:16].sum() / found.weight_of_pairs
    assert with_themselves == pytest.approx(share(randoms, others)[:16].sum(), rel=0.06 if how == "in parts" else 1e-5)


@pytest.mark.parametrize("is_band_limited", [False, True])
def test_a_sample_split_at_random_gives_back_its_counts(request, is_band_limited):
    if is_band_limited:
        request.getfixturevalue("harmonics")
    galaxies, randoms = (on_a_patch(count, *WIDE) for count in (4000, 16_000))
    draws = [np.random.default_rng(0).random(len(each.weights)) < 0.4 for each in (galaxies, randoms)]
    halves = [
        CountedSample(rows_of(galaxies, draws[0] == side), CountedRandoms(rows_of(randoms, draws[1] == side)))
        for side in (True, False)
    ]
    whole, between = survey_counts(galaxies, CountedRandoms(randoms), None, REACH), cross_counts(*halves, REACH)
    own = [survey_counts(*half, REACH) for half in halves]
    parts = [*own, between, between]
    assert sum(each.weight_of_pairs for each in parts) == pytest.approx(whole.weight_of_pairs)
    assert_close(in_wide_bins(sum(each.galaxies for each in parts)), in_wide_bins(whole.galaxies), 1e-3)

    r1, r2 = (half.randoms.catalogue for half in halves)
    weights = r1.weight_of_pairs, r2.weight_of_pairs, *[total(r1) * total(r2)] * 2
    rr = sum(weight * each.randoms / each.weight_of_pairs for weight, each in zip(weights, parts, strict=True))
    expected = whole.randoms / whole.weight_of_pairs * randoms.weight_of_pairs
    far = slice(round(CLOSE / S_STEP), None)  # closer in, one sample's RR has the noise of its DR
    assert_close(in_wide_bins(rr[far]), in_wide_bins(expected[far]), 1e-3)


def test_a_thin_overlap_has_no_pairs_beyond_its_depth(harmonics):
    first, second = (
        CountedSample(on_a_patch(2000, depths, 20, 12), CountedRandoms(on_a_patch(count, depths, 20, 12)))
        for depths, count in (((500, 550), 12_000), ((510, 540), 9000))
    )
    found, dd = cross_counts(first, second, REACH), on_the_sky(first.galaxies, second.galaxies, REACH)
    s = np.arange(len(dd))[:, None] * S_STEP
    along, is_empty = s * np.arange(MU_BINS) / MU_BINS, found.randoms == 0
    assert found.randoms.min() == 0 and is_empty[along > 40].all() and not is_empty[(along < 20) & (s > 20)].any()
    left_out = is_empty & (s >= CLOSE)
    assert dd[left_out].any() and not found.unclustered[left_out].any()
    np.testing.assert_array_equal(found.galaxies, dd * ~left_out)


def test_mocks_share_the_pairs_between_their_randoms_for_as_long_as_those_last(harmonics, monkeypatch):
    first, second = samples(500)
    before, sizes = cross_counts(first, second, REACH), []

    def watched(work):
        return lambda points, *rest: sizes.append(len(points.weights)) or work(points, *rest)

    monkeypatch.setattr(counting, "on_the_sky", watched(on_the_sky))
    monkeypatch.setattr(counting.ShellHarmonics, "of", watched(counting.ShellHarmonics.of))
    np.testing.assert_array_equal(cross_counts(second, first, REACH).randoms, before.randoms)
    assert set(sizes) == {len(first.galaxies.weights), len(second.galaxies.weights)}

    smaller = weakref.ref(second.randoms)
    del second
    gc.collect()
    assert smaller() is None


def test_ranks_share_the_work(harmonics):
    alone = cross_counts(*samples(1000, (True, False)), REACH)
    for found in on_summing_ranks(3, lambda group: cross_counts(*samples(1000, (True, False)), REACH, group)):
        for name in COUNTS:
            assert_close(getattr(found, name), getattr(alone, name), 1e-5)
