"""The joint covariance of several fields: against closed forms, and against one field that is made of them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

import pcov
from pcov.mocks.random_fields import gaussian_field
from tests.support.helpers import LINEAR, assert_close
from tests.support.small_fields import BINS, BOX, CELLS, fields, joint_box, universe

K_F, TERMS = 2 * np.pi / BOX, ("gaussian", "connected", "super_sample")
pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


@cache
def result(**keys):
    return pcov.estimate(map(joint_box, range(12)), LINEAR, **keys)


def of_the_sum(c, first, second):
    """From the three spectra of two fields to that of `first` times the one plus `second` times the other."""
    return np.kron([first**2, 2 * first * second, second**2], np.eye(len(c.k) // 3))


@cache
def split_at_random():
    wholes, halves = [], []
    for seed in range(25):
        positions, shifts = universe(seed)[1]
        first = np.random.default_rng([seed, 1]).random(len(positions)) < 0.3
        parts = {name: pcov.Points(positions[own], shifts=shifts[own]) for name, own in (("a", first), ("b", ~first))}
        halves.append(pcov.measure_fields(parts, BOX, "z", (0, 2), CELLS, **BINS))
        wholes.append(pcov.measure_catalogue(positions, BOX, None, shifts, "z", (0, 2), CELLS, s_max=32, **BINS))
    return wholes, halves


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    x, y, z = np.indices((24,) * 3) / 12 - 1
    np.save(path := tmp_path_factory.mktemp("mask") / "mask.npy", (x**2 + y**2 + 2 * z**2 < 1) * 1.0)
    return {"window": path, "window_size": 600.0}


@pytest.mark.parametrize(
    "keys",
    [
        {"window": "periodic"},
        {"mean_density": "global", "k_edges": np.arange(3, 10) * K_F},
        {"window": "sphere", "volume": 3e7, "k_edges": [0.05, 0.08, 0.1, 0.14]},
        {"k_edges": [0.05, 0.08, 0.1, 0.14], "mask": True},
    ],
)
def test_a_catalogue_split_in_two_gives_back_the_covariance_of_the_whole(keys, mask):
    keys = keys | mask if keys.pop("mask", False) else keys
    whole, parts = (pcov.estimate(boxes, LINEAR, **keys) for boxes in split_at_random())
    together = of_the_sum(parts, 0.3, 0.7)
    assert whole.chi_square(together @ parts.power - whole.power) < len(whole.k) / 25  # the error of their mean
    # Each side's Gaussian term is smoothed in its own way, from about 8,000 modes.
    np.testing.assert_allclose(eigvalsh(together @ parts.total @ together.T, whole.total), 1, atol=0.1)
    for term in TERMS[1:]:
        difference = together @ getattr(parts, term) @ together.T - getattr(whole, term)
        assert np.abs(eigvalsh(difference, whole.total)).max() < 0.08


@cache
def nearly_the_same(noise):
    """A Gaussian field, and twice that plus white noise of this power."""
    boxes = []
    for seed in range(30):
        delta = gaussian_field(LINEAR, BOX, CELLS, seed)
        white = np.random.default_rng([seed, 1]).standard_normal(delta.shape) * (noise * CELLS**3 / BOX**3) ** 0.5
        given = {"a": pcov.Mesh(delta, "none"), "b": pcov.Mesh(2 * delta + white, "none")}
        boxes.append(pcov.measure_fields(given, BOX, **BINS))
    return boxes


@pytest.mark.parametrize("edges", [np.array([3, 6, 9]), np.arange(3, 10)])
def test_a_direction_that_is_far_smaller_than_the_rest_has_its_closed_form(edges):
    c = pcov.estimate(nearly_the_same(20.0), LINEAR, window="periodic", k_edges=edges * K_F)
    of_noise, modes = of_the_sum(c, -2, 1), c.modes[c.pair == 0]
    np.testing.assert_allclose(of_noise @ c.power, 20, rtol=0.1)
    np.testing.assert_allclose(eigvalsh(of_noise @ c.total @ of_noise.T, np.diag(2 * 20**2 / modes)), 1, atol=0.12)
    assert (np.diag(of_noise @ c.total @ of_noise.T) < 1e-5 * np.diag(c.total)[c.pair == 2]).all()
    # The field with the noise: its cross spectrum with the other has the variance P N / modes.
    of_cross = np.kron([-2, 1, 0], np.eye(len(modes)))
    np.testing.assert_allclose(np.diag(of_cross @ c.total @ of_cross.T), 20 * c.power[c.pair == 0] / modes, rtol=0.15)
    assert c.least_variance > 0.8


def test_so_it_has_in_a_mask(mask):
    """White noise in a mask is one field, which pcov can also measure alone."""
    keys = {"k_edges": [0.05, 0.08, 0.1, 0.14], **mask}
    c = pcov.estimate(nearly_the_same(20.0), LINEAR, **keys)
    white = [
        np.random.default_rng([seed, 1]).standard_normal((CELLS,) * 3) * (20 * CELLS**3 / BOX**3) ** 0.5
        for seed in range(30)
    ]
    alone = pcov.estimate(
        [pcov.measure(each, BOX, "none", **BINS) for each in white], lambda k: 20 + 0 * k, method="regression", **keys
    )
    of_noise = of_the_sum(c, -2, 1)
    np.testing.assert_allclose(eigvalsh(of_noise @ c.gaussian @ of_noise.T, alone.gaussian), 1, atol=0.06)


@settings(max_examples=3)
@given(st.permutations(["red", "blue", "matter"]))
def test_the_order_of_the_fields_only_orders_the_rows(names):
    boxes = [pcov.measure_fields({n: fields(seed)[n] for n in names}, BOX, "z", (0, 2), **BINS) for seed in range(4)]
    expected = pcov.estimate(map(joint_box, range(4)), LINEAR, shrink=False)
    found = pcov.estimate(boxes, LINEAR, shrink=False).cut(pairs=expected.pairs)
    assert_close(found.power, expected.power, 1e-6)
    np.testing.assert_allclose(eigvalsh(found.total, expected.total), 1, atol=0.01)


def test_each_field_has_its_own_bias_and_only_catalogues_take_the_local_mean():
    c, everywhere = result(), result(mean_density="global")
    assert c.bias is None and c.fields["red"].bias > 1.3 * c.fields["blue"].bias
    for name, own in c.fields.items():
        block = c.cut(pairs=[(name, name)])
        assert own.local_mean == (name != "matter")
        assert (np.abs(block.response - own.response) < 3 * np.hypot(block.response_error, own.response_error)).all()
    of_matter, of_red = (np.ix_(c.pair == place, c.pair == place) for place in (5, 0))
    np.testing.assert_allclose(c.super_sample[of_matter], everywhere.super_sample[of_matter])
    assert c.super_sample[of_red][0, 0] < everywhere.super_sample[of_red][0, 0] / 2
    assert any("only to catalogues" in each for each in result(mean_density="local").warnings)


def test_rows_run_through_bins_then_multipoles_then_pairs():
    c = result()
    assert c.pairs[:3] == (("red", "red"), ("red", "blue"), ("red", "matter")) and len(c.pairs) == 6
    assert c.pair.tolist() == np.repeat(range(6), 4).tolist() and c.ell.tolist() == [0, 0, 2, 2] * 6
    assert_close(result(mixing=False).power, np.mean([joint_box(seed).power for seed in range(12)], axis=0), 1e-9)
    cut, rows = c.cut(k_min=0.1, ells=[0], pairs=[("matter", "red"), ("red", "red")]), [9, 1]
    assert cut.pairs == (("red", "matter"), ("red", "red")) and cut.pair.tolist() == [0, 1]
    assert np.array_equal(cut.total, c.total[np.ix_(rows, rows)])
    np.testing.assert_allclose(cut.variance_error, c.variance_error[rows], rtol=1e-3)
    assert np.array_equal(result(pairs=(("red", "matter"),)).total, c.total[8:12, 8:12])
    for wrong, words in (([("red", "green")], "no pair"), ("red", "no list of pairs"), ([], "no list")):
        with pytest.raises(pcov.PcovError, match=words):
            c.cut(pairs=wrong)


def test_one_named_field_is_the_plain_result():
    wholes, _ = split_at_random()
    named = [pcov.measure_fields({"red": fields(seed)["red"]}, BOX, "z", (0, 2), CELLS, **BINS) for seed in range(3)]
    found, expected = pcov.estimate(named, LINEAR), pcov.estimate(wholes[:3], LINEAR)
    assert found.pairs == (("red", "red"),) and found.bias == expected.bias
    assert np.array_equal(found.total, expected.total)


def test_a_mesh_that_is_half_a_cell_off_is_warned_of():
    def moved(seed):
        positions = universe(seed)[2][0] + [BOX / CELLS / 2, 0, 0]
        return pcov.measure_fields(
            {"blue": pcov.Points(positions % BOX), "matter": fields(seed)["matter"]}, BOX, **BINS
        )

    (warning,) = (each for each in pcov.estimate(map(moved, range(12)), LINEAR).warnings if "displaced" in each)
    assert float(warning.partition("by (")[2].partition(",")[0]) == pytest.approx(-BOX / CELLS / 2, rel=0.3)
    assert not any("displaced" in each for each in result().warnings)


@pytest.mark.parametrize(
    ("last", "keys", "words"),
    [
        (
            lambda: pcov.measure_fields(dict(list(fields(3).items())[:2]), BOX, "z", (0, 2), CELLS, **BINS),
            {},
            "box 3 lacks the field matter",
        ),
        (lambda: joint_box(3).fields["red"], {}, "a mixture of 1 boxes"),
        (lambda: joint_box(3, None), {}, "red: the boxes differ in line of sight"),
        (lambda: joint_box(0), {}, "the same box twice"),
        (
            lambda: joint_box(3),
            {"randoms": {"path": "randoms.fits", "galaxies": 1000}},
            "each tracer has its own window",
        ),
        (lambda: joint_box(3), {"method": "likelihood"}, "one field of matter"),
        (lambda: joint_box(3), {"k_edges": np.linspace(0.05, 0.14, 401), "volume": 1e12}, "4,800 rows"),
        (lambda: joint_box(3), {"pairs": [("red", "green")]}, "no pair"),
    ],
)
def test_bad_sets_are_refused(last, keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate([*map(joint_box, range(3)), last()], LINEAR, **keys)
