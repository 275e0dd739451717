"""The summary and the report say which number density a result is for."""

import numpy as np
import pytest

import pcov
from pcov.cli.terminal import in_brief
from pcov.report.result_page import write_report
from tests.support.helpers import LINEAR, described, lognormal
from tests.support.skies import DENSITY, K_EDGES, VOLUME, ball, clumps
from tests.support.small_fields import joint_box, universe

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


def summary(covariance):
    return " ".join(in_brief(covariance, described(covariance)))


def test_a_forecast_gives_the_boxes_density_in_both(tmp_path, undrawn):
    found = pcov.estimate(clumps(), LINEAR, volume=8e9, k_edges=K_EDGES)
    write_report(found, tmp_path / "report.html")
    assert "number density, 0.0002 (h/Mpc)^3" in summary(found)
    assert "number density, 0.0002 (h/Mpc)³" in (tmp_path / "report.html").read_text()


def test_with_randoms_it_is_the_surveys_beside_the_boxes():
    randoms = pcov.Randoms(ball(20_000), DENSITY / 2, galaxies=DENSITY * VOLUME / 2, normalisation="mesh")
    said = summary(pcov.estimate(clumps(), LINEAR, randoms=randoms, k_edges=K_EDGES))
    assert float(said.split("effective number density, ")[1].split()[0]) == pytest.approx(DENSITY / 2, rel=0.03)
    assert "the boxes have 0.0002 (h/Mpc)^3" in said


def test_each_catalogue_among_several_fields_has_its_own():
    found = pcov.estimate([joint_box(seed, None) for seed in range(3)], LINEAR)
    for index, name in ((1, "red"), (2, "blue")):
        expected = np.mean([len(universe(seed)[index][0]) for seed in range(3)]) / found.setup.volume
        assert float(summary(found).split(f"{name} at ")[1].split()[0]) == pytest.approx(expected, rel=0.01)
    assert "matter at" not in summary(found)


def test_matter_is_said_to_have_none():
    boxes = [pcov.measure(lognormal(22, seed), 400.0, "none", [1, 2, 3], [4, 7, 10]) for seed in range(3)]
    assert "no number density" in summary(pcov.estimate(boxes, LINEAR))
