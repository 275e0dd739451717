"""What is refused, and what is warned of."""

import numpy as np
import pytest

import pcov
from tests.support.small_skies import (
    DIRECTIONS,
    EDGES,
    MIRRORED,
    PIXELS,
    TO_NESTED,
    cap,
    gaussian,
    peaked,
    result_of,
    skies,
    with_spin,
)

VALUES, MASK = gaussian(0), cap(0.6)
UNSEEN = np.float32(-1.6375e30)


def failed(result):
    return {each.name: each.verdict for each in result.diagnostics if not each.passed}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"values": VALUES[:-1], "mask": None}, "no HEALPix size"),
        ({"values": np.zeros((3, PIXELS))}, "for spin 2"),
        ({"mask": np.ones(12 * 16**2)}, "has nside 16, but the map has 32"),
        (
            {"values": np.where(np.arange(PIXELS) == 5, np.nan, VALUES)},
            "not finite under its mask, such as RING pixel 5",
        ),
        ({"values": np.ones(PIXELS)}, "constant|throughout"),
        ({"mask": -MASK}, "none below 0"),
        ({"mask": 0 * MASK}, "some above"),
        ({"values": VALUES[TO_NESTED]}, "show it to be NESTED"),
        ({"mask": MASK[TO_NESTED]}, "mask of the map is taken as RING"),
        ({"values": np.where(cap(0.6, (0, 1, 0)), VALUES, UNSEEN)}, "another frame"),
        ({"values": VALUES * cap(0.6, (0, 1, 0))}, "another frame"),
        ({"values": VALUES * MASK, "mask": None}, "give it a mask"),
        ({"noise": -np.ones(PIXELS)}, "each pixel's variance"),
        ({"beam": 3000.0}, "cannot be removed"),
        ({"beam": np.ones(10)}, "one for each ell"),
        ({"beam": np.arange(0, 700, 10)}, "scale it to 1"),
        ({"kind": "shear"}, "has spin 0"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(given, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.measure_maps(pcov.SkyMap(**{"values": VALUES, "mask": MASK} | given))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ell_edges": [10, 70]}, "past what the maps hold"),
        ({"ell_edges": [10, 20.5]}, "whole multipoles"),
        ({"ell_edges": [0, 2, 30]}, "below ell = 2"),
        ({"k_edges": [0.1, 0.2]}, "for boxes and surveys"),
        ({"subtract_noise": True}, "needs the noise"),
    ],
)
def test_bad_bands_are_refused(keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate(skies(), **keys)


def test_what_the_map_cannot_hold_is_refused_before_it_is_measured():
    with pytest.raises(pcov.PcovError, match="past what a map of nside 32 holds, which is 95"):
        pcov.measure_maps(pcov.SkyMap(VALUES), 96)


def test_bands_that_a_small_mask_cannot_tell_apart_are_refused():
    taper = np.clip(10 * (DIRECTIONS[:, 0] - 0.8), 0, 1) ** 2
    with pytest.raises(pcov.PcovError, match="too narrow"):
        result_of(pcov.SkyMap(VALUES, taper), ell_edges=range(2, 60))


def test_what_lies_outside_the_mask_does_not_matter():
    expected = result_of(pcov.SkyMap(VALUES, MASK)).total
    for outside in (np.nan, np.inf, UNSEEN):
        np.testing.assert_array_equal(result_of(pcov.SkyMap(np.where(MASK, VALUES, outside), MASK)).total, expected)
    for without_mask in (np.where(MASK, VALUES, UNSEEN), np.ma.array(VALUES, mask=MASK == 0)):
        np.testing.assert_array_equal(result_of(pcov.SkyMap(without_mask)).total, expected)


def test_a_map_that_is_masked_already_is_noticed_and_can_be_declared():
    taper = np.clip(2 * (DIRECTIONS[:, 2] + 0.3), 0, 1)
    assert "already_masked" in failed(result_of(pcov.SkyMap(VALUES * taper, taper)))["maps"]
    declared = result_of(pcov.SkyMap(3 * VALUES * taper, 3 * taper, already_masked=True))
    np.testing.assert_allclose(declared.total, result_of(pcov.SkyMap(VALUES, taper)).total, rtol=1e-4)


def test_skies_that_repeat_are_refused_even_if_one_is_turned_and_those_that_share_much_are_warned_of():
    def with_first(values, mask=None):
        return pcov.estimate([pcov.measure_maps(pcov.SkyMap(each, mask)) for each in (VALUES, gaussian(1), values)])

    for again in (2 * VALUES, VALUES[MIRRORED]):
        with pytest.raises(pcov.PcovError, match="sky 2 and sky 0 repeat one another"):
            with_first(again)
    assert "may share" in failed(with_first(VALUES + 2 * gaussian(2), MASK))["independent skies"]
    assert "independent skies" not in failed(pcov.estimate(skies(100)))


def test_unlike_skies_and_one_map_given_twice_are_refused():
    with pytest.raises(pcov.PcovError, match="differ in their masks"):
        pcov.estimate([skies()[0], pcov.measure_maps(pcov.SkyMap(VALUES, cap(0.5)), iterations=0)])
    with pytest.raises(pcov.PcovError, match="one map given twice"):
        result_of({"a": pcov.SkyMap(VALUES, MASK), "b": pcov.SkyMap(3 * VALUES, MASK)})


def test_a_few_bright_pixels_are_warned_of():
    assert "a few objects" in failed(result_of(pcov.SkyMap(VALUES + 9 * (np.arange(PIXELS) % 5000 == 9))))["peaks"]
    assert "peaks" not in failed(result_of(pcov.SkyMap(VALUES)))


def test_few_soft_modes_are_warned_of_and_too_few_leave_no_row_reliable():
    few, too_few = (result_of(pcov.SkyMap(peaked(0), cap(share))) for share in (0.5, 0.1))
    assert "too few to know" in failed(few)["soft modes"] and few.rows.reliable.all()
    assert "Gaussian term alone" in failed(too_few)["soft modes"] and not too_few.rows.reliable.any()


def test_b_modes_that_the_mask_makes_are_not_reliable():
    for b_share, are_reliable in ((0.0, False), (1.0, True)):
        sky = pcov.measure_maps(pcov.SkyMap(with_spin(0, b_share), MASK), b_modes=True)
        found = pcov.estimate(sky, ell_edges=EDGES)
        assert found.rows.reliable.tolist() == [True] * 5 + [are_reliable] * 10
        assert ("leak" in failed(found)) != are_reliable


def test_a_noise_that_is_not_the_maps_is_warned_of():
    variance = 1.1 + np.sin(4 * DIRECTIONS[:, 0])
    noise = np.sqrt(variance) * np.random.default_rng(0).standard_normal(PIXELS)
    assert "noise" not in failed(result_of(pcov.SkyMap(noise, None, variance)))
    assert "times the noise that was stated" in failed(result_of(pcov.SkyMap(noise, None, 9 * variance)))["noise"]
