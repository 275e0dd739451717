"""Counts of every pair, against a list of them all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcov.pairs.counts import S_STEP, PointSet
from pcov.pairs.direct import in_a_box, on_the_sky
from tests.pairs.all_pairs import assert_counts, listed, on_a_patch, on_summing_ranks, weighted

seeded = settings(max_examples=15, deadline=None, derandomize=True)
seeds, counts = st.integers(0, 1000), st.integers(2, 300)


@seeded
@given(seeds, counts, st.none() | counts, st.sampled_from([0, 150, 900]), st.sampled_from([8, 32.5, 200]))
def test_pairs_on_the_sky(seed, count, partners, nearest, reach):
    half_width = 90 if nearest == 0 else np.degrees(reach / nearest)
    patch = (nearest, nearest + 1.5 * reach), half_width, half_width
    first, second = on_a_patch(count, *patch, seed), partners and on_a_patch(partners, *patch, seed + 1)
    assert_counts(on_the_sky(first, second, reach), listed(first, second), reach)


@seeded
@given(seeds, counts, st.sampled_from([61.0, 205.0, 400.0]), st.integers(0, 2), st.sampled_from([0.1, 0.3, 0.5]))
def test_pairs_in_a_box_up_to_half_its_side(seed, count, side, axis, share):
    random, reach = np.random.default_rng(seed), S_STEP * int(share * side / S_STEP)
    points = weighted(random.uniform(-0.2 * side, 1.2 * side, (count, 3)), random)
    assert_counts(in_a_box(points, side, axis, reach), listed(points, box_size=side, axis=axis), reach)


@seeded
@given(seeds, counts, counts, st.sampled_from([61.0, 205.0]), st.integers(0, 2), st.sampled_from([0.1, 0.3, 0.5]))
def test_pairs_between_two_catalogues_in_a_box(seed, count, partners, side, axis, share):
    random, reach = np.random.default_rng(seed), S_STEP * int(share * side / S_STEP)
    first, second = (weighted(random.uniform(-0.2 * side, 1.2 * side, (n, 3)), random) for n in (count, partners))
    assert_counts(in_a_box(first, side, axis, reach, partners=second), listed(first, second, side, axis), reach)


def test_points_so_dense_that_the_reach_spans_many_columns():
    random = np.random.default_rng(0)
    points = weighted(random.uniform(0, 60, (900, 3)), random)
    assert_counts(in_a_box(points, 60.0, 1, 30.0), listed(points, box_size=60.0, axis=1), 30.0)


@pytest.mark.parametrize(
    "count", [lambda points: on_the_sky(points, None, 10), lambda points: in_a_box(points, 500, 2, 10)]
)
def test_points_that_coincide_are_a_pair_and_a_point_with_itself_is_not(count):
    found = count(PointSet(np.array([[300.0, 20, 10], [300, 20, 10], [100, 0, 0]]), np.array([2.0, 3, 7])))
    assert found[0].sum() == found.sum() == 2 * 2 * 3


def test_ranks_share_the_pairs():
    first, second = (on_a_patch(count, (300, 400), 10, 10) for count in (1500, 700))

    def work(*group):
        sky = [on_the_sky(first, other, 50, *group) for other in (None, second)]
        return [*sky, in_a_box(first, 100, 0, 50, *group)]

    for found in on_summing_ranks(3, work):
        np.testing.assert_allclose(found, work(), rtol=1e-12)
