"""The pairs within and between the named fields of a box, against a list of them all."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import pcov
from pcov.errors import SettingsError
from pcov.pairs.counts import PointSet
from tests.pairs.all_pairs import assert_counts, listed
from tests.pipeline.test_field_runs import ODD, with_fields
from tests.support.helpers import assert_close
from tests.support.small_fields import BINS, BOX, CELLS, universe

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


def catalogues():
    """Of unequal sizes, with weights on one alone. They share a hundred objects."""
    _, (red, red_shifts), (blue, blue_shifts) = universe(0)
    weights = np.random.default_rng(0).uniform(1, 2, 400)
    with_red = (np.vstack([own[:600], other[:100]]) for own, other in ((blue, red), (blue_shifts, red_shifts)))
    return {
        "red": pcov.Points(red[:400], weights, red_shifts[:400]),
        "blue": pcov.Points(next(with_red), None, *with_red),
    }


def measured(points, **keys):
    return pcov.measure_fields(points | {"matter": pcov.Mesh(universe(0)[0], "none")}, BOX, "y", **BINS, **keys)


def as_seen(points):
    weights = np.ones(len(points.positions)) if points.weights is None else points.weights
    return PointSet(points.positions + points.shifts * [0, 1, 0], weights)


def assert_same_counts(found, expected):
    for pair in expected.pairs:
        if (counts := expected.counts_of(pair)) is None:
            assert found.counts_of(pair) is None
        else:
            assert_close(found.counts_of(pair).galaxies, counts.galaxies, 1e-6)
            assert found.counts_of(pair).weight_of_pairs == pytest.approx(counts.weight_of_pairs)


@pytest.mark.parametrize("order", [("red", "blue"), ("blue", "red")])
def test_each_pair_between_two_catalogues_counts_once_up_to_half_the_side(order):
    points = {name: catalogues()[name] for name in order}
    box, (red, blue) = measured(points, s_max=BOX / 2), map(as_seen, catalogues().values())
    found = box.counts_of(("red", "blue"))
    assert found is box.counts_of(("blue", "red"))
    assert_counts(found.galaxies.astype(float), listed(red, blue, BOX, axis=1), BOX / 2)
    assert found.weight_of_pairs == pytest.approx(700 * red.weights.sum())
    assert found.galaxies[0].sum() == pytest.approx(red.weights[:100].sum())
    assert box.counts_of(("red", "matter")) is None and box.counts_of(("matter", "matter")) is None
    for name, each in points.items():
        alone = pcov.measure_catalogue(
            each.positions, BOX, each.weights, each.shifts, "y", nmesh=CELLS, s_max=200, **BINS
        )
        np.testing.assert_array_equal(box.counts_of((name, name)).galaxies, alone.pair_counts.galaxies)


def test_a_catalogue_split_at_random_gives_back_its_pairs():
    positions, shifts = (each[:1500] for each in universe(0)[2])
    is_first = np.random.default_rng(0).random(len(positions)) < 0.4
    parts = {
        name: pcov.Points(positions[rows], None, shifts[rows]) for name, rows in (("a", is_first), ("b", ~is_first))
    }
    box, whole = measured(parts, s_max=60), pcov.measure_catalogue(positions, BOX, None, shifts, "y", s_max=60, **BINS)
    ordered = [box.counts_of(pair) for pair in ("aa", "ab", "ba", "bb")]
    assert sum(each.weight_of_pairs for each in ordered) == whole.pair_counts.weight_of_pairs
    # In single precision, a pair on an edge may cross it, in both of its orders.
    assert np.abs(sum(each.galaxies for each in ordered) - whole.pair_counts.galaxies).sum() <= 40


def test_none_are_counted_unless_they_are_asked_for_and_can_be():
    box = measured(catalogues())
    assert not any(map(box.counts_of, box.pairs))
    with pytest.raises(SettingsError, match=r"s_max.*every field is a Mesh"):
        measured({}, s_max=50)
    with pytest.raises(SettingsError, match="s_max = 150 Mpc/h is past half the box's side"):
        pcov.measure_fields(catalogues(), 200.0, s_max=150)


def test_they_survive_files_and_pickles_and_an_older_pickle_has_none(tmp_path):
    box = measured(catalogues(), s_max=40)
    pcov.save(box, tmp_path / "box.h5")
    for again in (pcov.load_measurement(tmp_path / "box.h5"), pickle.loads(pickle.dumps(box))):
        assert_same_counts(again, box)
    del vars(older := replace(box))["cross_counts"]
    assert pickle.loads(pickle.dumps(older)).counts_of(("red", "blue")) is None


def reaches(project):
    """Of red with itself, of red with blue, and of blue with itself."""
    (box,) = project.measurements()
    return [each and each.reach for each in map(box.counts_of, [("red", "red"), ("red", "blue"), ("blue", "blue")])]


def test_a_configuration_counts_what_its_correlation_functions_need(tmp_path, capsys):
    project = with_fields(tmp_path, capsys, count=1)
    project.pcov("measure").succeeded()
    assert reaches(project) == [None] * 3

    project.set(covariance={"s_edges": [20, 30, 40], "pairs": [["blue", "red"]]})
    assert "red x red: it holds no pairs, and the correlation function takes them to 32" in project.pcov("status").out
    project.pcov("measure").succeeded()
    assert reaches(project) == [32, 200, 32]

    assert "0 to measure" in project.set(bins={"s_max": 50}).pcov("measure").succeeded().err
    said = project.set(covariance={"s_edges": None, "pairs": None}).pcov("measure").succeeded().err
    assert "pairs only to 32 Mpc/h, and bins.s_max asks for them to 50" in said and reaches(project) == [50] * 3

    fields = project.settings["input"]["fields"]
    project.set(input={"fields": {name: fields[name] for name in ("blue", "red")}})
    assert "0 to measure" in project.pcov("measure").succeeded().err


def test_ranks_count_as_python_does(tmp_path, capsys, standing_ranks):
    project = with_fields(tmp_path, capsys, count=1).set(bins={"s_max": 40})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 2).succeeded()
    delta, (red, _), (blue, _) = universe(0)
    fields = {"red": pcov.Points(red), "blue": pcov.Points(blue), ODD: pcov.Mesh(delta, "none")}
    assert_same_counts(*project.measurements(), pcov.measure_fields(fields, BOX, s_max=40, **BINS))


def test_room_for_the_objects_is_needed_only_if_they_are_counted(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pcov.pairs.gathering._TO_HOLD", 1e9)
    project = with_fields(tmp_path, capsys, count=1)
    project.pcov("measure", "--ranks-per-mesh", 1).succeeded()
    project.set(bins={"s_max": 40}).pcov("measure", "--ranks-per-mesh", 1).refused("GB")
