"""The pairs that a measurement holds, against every pair listed in plain numpy."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import pcov
from pcov.errors import SettingsError
from pcov.pairs.reach import Reach
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring import from_points
from pcov.window.normalisation import Normalisation
from tests.support.helpers import assert_close
from tests.support.small_surveys import measured, seen, seen_randoms, survey

BOX, BINS = 300.0, {"soft": [1, 2, 3], "hard": [3, 6, 9], "nmesh": 24}


def objects(count=600):
    random = np.random.default_rng(0)
    positions = BOX * random.random((200, 3))[random.integers(200, size=count)] + random.normal(0, 9, (count, 3))
    return positions % BOX, random.uniform(0.5, 2, count), random.normal(0, 6, (count, 3))


def in_wide_bins(counts):
    """Of 4 Mpc/h, and a quarter of the range of mu, across whose edges few pairs are rounded."""
    return counts[: len(counts) // 8 * 8].astype(float).reshape(-1, 8, 4, 30).sum(axis=(1, 3))


def listed(separations, sight, products, reach):
    s = np.linalg.norm(separations, axis=1)
    mu = np.abs(np.sum(separations * sight, axis=1)) / s / np.linalg.norm(sight, axis=-1)
    return np.histogram2d(s, mu, [np.arange(0, reach + 1, 4), np.linspace(0, 1, 5)], weights=products)[0]


@pytest.mark.parametrize(("line_of_sight", "interlace"), [("xyz", False), ("y", True), (None, False)])
def test_a_boxs_pairs_are_those_of_the_objects_as_each_view_sees_them(line_of_sight, interlace):
    positions, weights, shifts = objects()
    box = pcov.measure_catalogue(positions, BOX, weights, shifts, line_of_sight, interlace=interlace, **BINS)
    i, j = np.nonzero(~np.eye(len(positions), dtype=bool))
    assert len(box.views) == len(line_of_sight or "z")
    for view in box.views:
        sight = np.eye(3)["xyz".index(view.setup.line_of_sight or "z")]
        moved = positions + shifts * sight * bool(line_of_sight)
        separations = (moved[i] - moved[j] + BOX / 2) % BOX - BOX / 2
        found, expected = view.pair_counts, listed(separations, sight, weights[i] * weights[j], BOX / 2)
        assert found.reach == BOX / 2 and found.unclustered is None and found.randoms is None
        assert found.weight_of_pairs == pytest.approx(np.sum(weights[i] * weights[j]))
        # Single precision may move a pair across an edge, in both of its orders.
        np.testing.assert_allclose(in_wide_bins(found.galaxies), expected, atol=2 * weights.max() ** 2)


def test_a_surveys_close_pairs_carry_the_whole_weight():
    galaxies, found = seen(0), survey(0).pair_counts
    x, weights = galaxies.positions.astype(float), galaxies.fkp * galaxies.systematic
    i, j = KDTree(x).query_pairs(32, output_type="ndarray").T
    assert found.reach == 32 and found.unclustered is None
    assert found.weight_of_pairs == pytest.approx(weights.sum() ** 2 - np.sum(weights**2))
    expected = listed(x[i] - x[j], x[i] + x[j], 2 * weights[i] * weights[j], 32)
    assert_close(in_wide_bins(found.galaxies), expected, 1e-3)


def test_mocks_share_their_counted_randoms_for_as_long_as_those_last(monkeypatch):
    calls, counts = [], from_points.survey_counts
    monkeypatch.setattr(from_points, "survey_counts", lambda *given: calls.append(given[1:3]) or counts(*given))
    unshifted, shifted = seen_randoms(), seen_randoms(1)
    randoms = pcov.Randoms(*unshifted[:3], normalisation="mesh")
    plain = measured(seen(0), randoms, s_max=40.2).pair_counts
    moved = measured(seen(1), randoms, s_max=40.2, shifted_randoms=pcov.Randoms(*shifted[:3])).pair_counts
    assert plain.reach == moved.reach == 40.5
    assert_close(moved.randoms / moved.weight_of_pairs, plain.randoms / plain.weight_of_pairs, 1e-6)
    assert calls[0][0] is calls[1][0] and calls[0][1] is None
    for found, expected in ((calls[0][0].catalogue, unshifted), (calls[1][1], shifted)):
        assert_close(found.positions, expected.positions, 1e-7)
        assert_close(found.weights, expected.fkp, 1e-7)

    counted = weakref.ref(calls.pop()[0])
    del randoms, calls[:]
    gc.collect()
    assert counted() is None


def assert_same_pairs(found, expected):
    for name, value in vars(expected.pair_counts).items():
        np.testing.assert_array_equal(getattr(found.pair_counts, name), value, strict=True)


def test_pairs_survive_files_pickles_and_narrowing(tmp_path):
    positions, weights, shifts = objects()
    box = pcov.measure_catalogue(positions, BOX, weights, shifts, "xyz", s_max=50, **BINS)
    sky = measured(seen(0), s_max=36)
    for each in (box, sky):
        pcov.save(each, tmp_path / "stored.h5")
        for again in (pcov.load_measurement(tmp_path / "stored.h5"), pickle.loads(pickle.dumps(each))):
            for views in zip(getattr(again, "views", [again]), getattr(each, "views", [each]), strict=True):
                assert_same_pairs(*views)
    assert_same_pairs(box.with_bins(box.setup.bins), box)
    assert_same_pairs(sky.with_bins(SurveyBins((0,), 0.08)).with_normalisation(Normalisation("given", 1.0)), sky)


@pytest.mark.parametrize(
    ("s_max", "words"),
    [(0.2, "from 32 to 200"), (201, "from 32 to 200"), (np.nan, "from 32 to 200"), ("far", "must be a number")],
)
def test_an_impossible_reach_is_refused_by_name(s_max, words):
    with pytest.raises(SettingsError, match=f"s_max.*{words}"):
        measured(seen(0), s_max=s_max)
    with pytest.raises(SettingsError, match=f"s_max.*{words}"):
        pcov.measure_catalogue(objects()[0], BOX, s_max=s_max)


def test_no_pairs_are_counted_past_half_the_side():
    with pytest.raises(SettingsError, match="s_max = 151 Mpc/h is past half the box's side, 150"):
        pcov.measure_catalogue(objects()[0], BOX, s_max=151)
    assert pcov.measure_catalogue(objects()[0] / 6, BOX / 6, **BINS).pair_counts.reach == 25


@pytest.mark.parametrize(
    ("count", "side", "by_default", "for_correlation"),
    [(100_000, 700, 200, 200), (400_000, 1000, 32, 32), (4_000_000, 2000, 0, 32), (3000, 205.7, 102.5, 102.5)],
)
def test_a_box_counts_what_is_cheap(count, side, by_default, for_correlation):
    assert Reach().in_a_box(count, side) == by_default
    assert Reach(is_needed=True).in_a_box(count, side) == for_correlation
    assert Reach(100).in_a_box(count, side) == 100


@given(st.integers(1, 10**8), st.integers(0, 10**8), st.floats(10, 8000), st.booleans())
def test_more_objects_never_reach_further(count, more, side, is_needed):
    """A box's objects are let go as soon as they are too many."""
    assert (
        Reach(None, is_needed).in_a_box(count + more, side) <= Reach(None, is_needed).in_a_box(count, side) <= side / 2
    )


@pytest.mark.parametrize(
    ("count", "randoms", "by_default"), [(50_000, 500_000, 200), (600_000, 3_000_000, 32), (50_000, 10**8, 32)]
)
def test_a_survey_counts_what_is_cheap(count, randoms, by_default):
    positions = np.random.default_rng(0).random((count, 3)) * (count / 3e-4) ** (1 / 3)
    assert Reach().on_the_sky(positions, randoms) == by_default
    assert Reach(is_needed=True).on_the_sky(positions, randoms) == 200
    assert Reach(32, is_needed=True).on_the_sky(positions, randoms) == 32
