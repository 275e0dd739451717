"""Each bad input gets a message that names its cause."""

import numpy as np
import pytest

import pcov
from tests.statistics.bispectrum.test_covariance import EDGES, K_F, SIDE, boxes, result
from tests.support.helpers import LINEAR, lognormal
from tests.support.small_surveys import SurveyProject, survey

POINTS = SIDE * np.random.default_rng(0).random((2000, 3))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"triangles": [1.5, 4.5, 8.5]}, "alias on a 24\\^3 mesh.*26 cells"),
        ({"triangles": [1.5, 40]}, "alias"),
        ({"triangles": [0.02, 0.05, 0.1]}, "no closed triangle.*not h/Mpc"),
        ({"triangles": [1, 1.2, 3]}, "1 to 1.2, 1 to 1.2, 1 to 1.2 k_f hold no closed triangle"),
        ({"triangles": [3, 2]}, "must rise"),
        ({"triangles": np.arange(1.0, 300)}, "more rows than any memory"),
        ({"triangles": [1, 3, 7], "hard": [2, 5]}, "every leg needs its power"),
        ({"triangles": [[3, 3, 3], [6, 3, 3]]}, "cut\\(triangles"),
    ],
)
def test_bins_that_cannot_be_measured(keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.measure(lognormal(24, 0), SIDE, "none", **keys)


def test_more_rows_than_the_memory_holds_are_refused_before_anything_is_painted():
    with pytest.raises(pcov.PcovError, match="triangles, which is more rows than the memory holds"):
        pcov.measure_catalogue(POINTS, SIDE, triangles=np.arange(1.5, 150))


def test_a_catalogues_own_mesh_may_alias_and_its_weights_must_be_equal():
    with pytest.raises(pcov.PcovError, match="alias on a 24"):
        pcov.measure_catalogue(POINTS, SIDE, nmesh=24, triangles=EDGES)
    with pytest.raises(pcov.PcovError, match="without weights"):
        pcov.measure_catalogue(POINTS, SIDE, 1 + POINTS[:, 0] % 1, triangles=EDGES)
    equal, none = (pcov.measure_catalogue(POINTS, SIDE, each, triangles=EDGES) for each in (np.full(2000, 0.3), None))
    assert pcov.bispectrum(equal).value == pytest.approx(pcov.bispectrum(none).value, abs=1e-3 * equal.shot_noise**2)


B = {"statistic": "bispectrum"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"s_edges": [20, 40, 60]}, "no joint covariance with the bispectrum"),
        ({"blocks": [{"statistic": "correlation", "edges": [20, 40]}, B]}, "no joint covariance with the bispectrum"),
        ({"blocks": [B, B]}, "2 blocks of the bispectrum"),
        ({"blocks": [{}, B | {"edges": [1.5, 5.5]}]}, "block 2 .* cannot be changed"),
        ({"blocks": [B | {"ells": [2]}]}, "monopole"),
        ({"blocks": [B, {"edges": [0.05, 9]}]}, "block 2 .* beyond what was measured"),
        ({"randoms": {"path": "randoms.fits", "galaxies": 1e5}}, "not yet served in a survey's window"),
        ({"window": "mask.npy", "window_size": 500}, "not yet served in a survey's window"),
        ({"mixing": True}, "scaled by the volume"),
        ({"method": "likelihood"}, "regression"),
        ({"q_max": 2}, "remove fit.q_max"),
    ],
)
def test_fits_that_are_not_served(keys, words):
    with pytest.raises(pcov.PcovError, match=words):
        pcov.estimate(boxes()[:3], LINEAR, **keys)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_boxes_are_refused_but_still_give_their_spectrum(count):
    with pytest.raises(pcov.PcovError, match=f"too few boxes for a sound inverse.*not {count}"):
        pcov.estimate(boxes()[:count], LINEAR)
    with pytest.warns(pcov.PcovWarning):
        assert pcov.estimate(boxes()[:count], LINEAR, statistic="power").rows.legs == 1


def test_a_few_boxes_warn():
    with pytest.warns(pcov.PcovWarning) as said:
        pcov.estimate(boxes()[:4], LINEAR)
    assert any("From 4 boxes the bispectrum's covariance is noisy" in str(each.message) for each in said)


def test_boxes_with_other_triangles_or_none():
    keys = {"line_of_sight": "z", "ells": [0, 2], "hard": EDGES, "redshift": 0.0}
    for triangles, words in ((None, "box 3 was measured without triangles"), (EDGES[:3], "differ in their triangles")):
        with pytest.raises(pcov.PcovError, match=words):
            pcov.estimate(
                [*boxes()[:3], pcov.measure(lognormal(30, 9), SIDE, "none", triangles=triangles, **keys)], LINEAR
            )


def test_a_survey_is_not_yet_served(tmp_path, capsys):
    with pytest.raises(pcov.PcovError, match="does not yet serve a survey"):
        pcov.estimate(survey(0), LINEAR, blocks=[{}, B])
    SurveyProject(tmp_path, capsys).set(bins={"triangles": [1, 3, 5]}).pcov("run").refused("survey is not yet served")


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        (K_F * np.array([[2.5, 2.5, 2.5]]), "triangle 1 .* units of k_f"),
        ([[2.5, 2.5, 2.5], [2.5, 2.5, 8.5]], "triangle 2 .* centres close"),
        ([[2.5, 2.5, 4.5], [4, 3, 2]], "triangles 1 and 2 .* same three bins"),
        ([2.5, 4.5, 6.5], "three sides for each"),
    ],
)
def test_lists_that_do_not_match(listed, words):
    with pytest.raises(pcov.PcovError, match=words):
        result().cut(triangles=listed)


def test_b_has_no_window_matrix_but_p_keeps_its_own():
    with pytest.raises(pcov.PcovError, match="mean sides"):
        result().convolve(lambda k: np.outer([1, 0, 0], 1 + 0 * k))
    assert result().cut(statistic="power").convolve(lambda k: np.outer([1, 0, 0], 1 + 0 * k))[:4] == pytest.approx(1)
