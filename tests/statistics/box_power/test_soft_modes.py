"""How many soft modes are measured, and how many of those a fit takes."""

from dataclasses import replace

import numpy as np
import pytest

import pcov
from pcov.binning import Bins
from tests.support.helpers import LINEAR, Project, assert_close, assert_same_measurement, lognormal, synthetic_boxes

HARD = [3, 7, 11]


@pytest.fixture(scope="module")
def measured():
    """The same boxes with the default soft bins, and with the paper's."""
    fields = [lognormal(24, seed, 500.0) for seed in range(4)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "pcov.sources.box.measuring.disconnected.FEWEST_PAIRS", 1 << 40
        )  # or each would sum its own sample of pairs
        return [[pcov.measure(each, 500.0, "none", soft, HARD) for each in fields] for soft in (None, [1, 2, 3])]


@pytest.mark.parametrize(
    ("box_size", "boxes", "last"),
    [
        (500, 1, 5),
        (500, 25, 5),
        (500, 50, 4),
        (500, 250, 3),
        (1000, 25, 5),
        (1000, 1, 10),
        (2000, 1, 14),
        (2000, 3, 10),
    ],
)
def test_soft_modes_go_on_until_a_suite_has_ten_thousand_or_they_reach_the_limit(box_size, boxes, last):
    bins = Bins.for_mesh(box_size, 512, boxes=boxes)
    assert bins.soft == tuple(range(1, last + 1)) and bins.hard == Bins.for_mesh(box_size, 512, boxes=10**6).hard


def test_spare_bins_never_cost_a_hard_bin():
    assert Bins.for_mesh(500.0, 64, hard=[1, 2, 8]).soft == (1, 2, 3)
    thin = pcov.measure(lognormal(24, 0, 500.0), 500.0, "none", hard=[3, 3.1, 3.3, 8])
    assert thin.soft[-1] == 5 and np.isfinite(thin.trispectrum).all()


def test_dropping_spare_bins_gives_what_was_measured_without_them(measured):
    (longer, *_), (shorter, *_) = measured
    cut = longer.with_bins(shorter.setup.bins)
    assert_same_measurement(replace(cut, shells=replace(cut.shells, response=shorter.shells.response)), shorter)
    whole, alone = (pcov.estimate([each], window="periodic").response for each in (longer, cut))
    assert_close(alone, whole, 1e-9)


def test_boxes_with_and_without_spare_bins_are_fitted_together(measured):
    longer, shorter = measured
    mixed, expected = (pcov.estimate(boxes, window="periodic") for boxes in ([*longer[:3], shorter[3]], shorter))
    assert_close(mixed.total, expected.total, 1e-5)
    assert any("measure with soft=range(1, " in check.verdict for check in mixed.diagnostics)
    assert pcov.estimate(longer, window="periodic").observed.q_max == pytest.approx(5 * 2 * np.pi / 500)


def test_the_papers_estimator_keeps_the_papers_soft_modes(measured):
    found, expected = (pcov.estimate(boxes, window="periodic", legs=2) for boxes in measured)
    assert_close(found.total, expected.total, 1e-5)


def test_tracers_responses_take_spare_bins_only_from_very_few_boxes():
    random = np.random.default_rng(0)
    points = [500 * random.random((500, 3)).repeat(2, axis=0) + random.normal(0, 3, (1000, 3)) for _ in range(22)]
    longer = [pcov.measure_catalogue(each, 500.0, nmesh=24, hard=HARD) for each in points]
    shorter = [box.with_bins(box.setup.bins.first(2)) for box in longer]
    for count, same in ((22, True), (2, False)):
        found, expected = (pcov.estimate(boxes[:count], LINEAR).response for boxes in (longer, shorter))
        assert np.allclose(found, expected, rtol=1e-9) == same


def drawn(count, spare, stronger_from=np.inf):
    """Soft edges from 1 to 6 k_f. From some |q| on, the local power may scatter far more."""
    boxes = synthetic_boxes(np.random.default_rng(0), count, [9000.0] * 2, 1e12 * np.eye(2), (40, 50, 60), range(1, 7))
    bins = replace(boxes[0].setup.bins, spare=spare)
    factor = np.where(np.linalg.norm(bins.soft_vectors, axis=1) >= stronger_from, 1.5, 1)[:, None]
    slope = 9000 * boxes[0].setup.volume ** 0.5

    def drifting(box):
        mean = slope * box.modes.delta[:, None]
        local = replace(box.local, modes=mean + factor * (box.local.modes - mean))
        return replace(box, setup=replace(box.setup, bins=bins), local=local)

    return list(map(drifting, boxes))


@pytest.mark.parametrize(
    ("count", "spare", "stronger_from", "q_max", "last"),
    [
        (5, 3, np.inf, None, 6),
        (45, 3, np.inf, None, 4),
        (45, 0, np.inf, None, 6),
        (45, 3, np.inf, 6, 6),
        (9, 3, 5, None, 5),
    ],
)
def test_the_fit_takes_spare_bins_until_it_has_enough_or_they_drift(count, spare, stronger_from, q_max, last):
    found = pcov.estimate(drawn(count, spare, stronger_from), LINEAR, method="regression", q_max=q_max)
    assert found.observed.q_max == pytest.approx(last * 2 * np.pi / 1000)
    assert not any("soft enough" in text for text in found.warnings)


def test_a_box_with_the_papers_soft_bins_stays_done_until_it_is_upgraded(tmp_path, capsys):
    project = Project(tmp_path, capsys).with_boxes(2).set(bins={"soft": [1, 2, 3]})
    project.pcov("measure").succeeded()
    project.with_boxes(2, first=2).set(bins={"soft": None})
    assert "2 to measure, 2 already" in project.pcov("measure").succeeded().err
    assert sorted(box.soft[-1] for box in project.measurements()) == [3, 3, 4, 4]
    project.pcov("fit").succeeded()
    assert (
        project.covariance().setup.bins.soft == (1, 2, 3) and "outdated" not in project.pcov("export").succeeded().err
    )

    assert "2 to measure" in project.pcov("measure", "--upgrade").succeeded().err
    assert "it was measured again" in project.pcov("export").succeeded().err
    project.pcov("fit").succeeded()
    assert project.covariance().setup.bins.soft == (1, 2, 3, 4) and "outdated" not in project.pcov("export").err
    assert "4 done" in project.set(bins={"soft": [1, 2, 3]}).pcov("status").out
    assert "4 stale" in project.set(bins={"soft": [1, 3]}).pcov("status").out
