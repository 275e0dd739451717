"""Comparing results of several blocks: with one another, with their exports, and with other programs' files."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import pcov
from tests.comparing.test_published_matrices import peers, refusal
from tests.support.helpers import assert_close, in_process
from tests.support.made_blocks import K_EDGES, S_EDGES, A, B, before_and_after, made, mixed, power, with_a_repeat, xi

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("pcov.comparing.judging._MOST_DRAWS", 60)


def assert_same(found, rows):
    assert_close(found.directions, np.ones(rows), 1e-9)


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits", "c.h5"])
def test_an_export_is_read_back_whole_or_by_statistic(tmp_path, name):
    c = mixed()
    path, *_ = pcov.export(c, tmp_path / name)
    assert_same(found := pcov.compare(c, path), 24)
    np.testing.assert_allclose(*found.powers, rtol=1e-12)
    assert found.consistent and "not compared" not in str(found.notes)
    assert set(found.names[found.pair == f"{B} x {B}"]) == {"xi(0-0.5)", "xi(0.5-1)"}
    assert_same(found := pcov.compare(c.cut(statistic="correlation"), path), 12)
    assert "also holds" in str(found.notes)


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits", "c.h5"])
def test_a_block_keeps_its_own_conventions_in_a_file(tmp_path, name):
    path, *_ = pcov.export(before_and_after(), tmp_path / name)
    found = pcov.compare(made(power((A, A)), xi((B, B))), path)
    assert f"{path} is from after reconstruction" in " ".join(found.notes)
    assert [cause.ratio for cause in found.causes if cause.label == "shot noise of P"] == [1]


def test_the_block_between_the_statistics_is_judged_too():
    c = before_and_after()
    assert pcov.compare(c, c.total / 2, np.inf).scale == pytest.approx(2)
    apart = c.total * (c.rows.axis[:, None] == c.rows.axis)
    assert {"lowest", "highest"} & set(pcov.compare(c, apart, np.inf).failed)
    assert pcov.compare(c.cut(statistic="power"), replace(c, gaussian=apart)).consistent


def test_two_results_meet_in_any_order_and_name_the_statistic_that_differs():
    c = mixed()
    other = c.of_rows(np.concatenate(c.rows.blocks[::-1]))
    assert_same(pcov.compare(c, other), 24)
    found = pcov.compare(c, replace(other, mean=other.mean * np.where(other.rows.axis == "s", 2, 1)))
    assert [cause.label for cause in found.causes if cause.differs] == ["clustering of xi"]
    assert found.failed == ("spectrum",)
    assert_same(found := pcov.compare(c, c.cut(statistic="power")), 12)
    assert "Only this result has xi(s)" in str(found.notes)


def test_directions_that_only_repeat_others_do_not_enter_the_verdict():
    c, truth = with_a_repeat(before_and_after()), with_a_repeat(before_and_after(), left=0.001)
    found = pcov.compare(c, truth.total, np.inf)
    assert found.directions[0] < 0.05 and found.consistent and found.scale == pytest.approx(1, abs=0.01)
    assert "So 1 of the directions" in str(found.notes)


def test_what_describes_one_statistic_chooses_it_or_is_refused():
    c = before_and_after()
    assert_same(pcov.compare(c, c.total[8:, 8:], np.inf, s_edges=S_EDGES, ells=[0, 2]), 8)
    assert_same(pcov.compare(c, np.kron(np.eye(2), c.total), np.inf, take="16:32"), 16)
    assert "--statistic" in refusal(c.total[8:, 8:], c) and "--statistic" in refusal(c.total, c, h=0.7)


def test_rascalcs_two_tracers_are_11_12_22_whatever_the_results_order(tmp_path):
    c, order = made(xi((A, A)), xi((B, B)), xi((A, B))), np.r_[0:8, 16:24, 8:16]
    np.savetxt(path := tmp_path / "xi02_two_lin10_s50-90_cov_RascalC.txt", c.total[np.ix_(order, order)])
    assert_same(pcov.compare(c, path), 24)


def test_a_joint_matrix_that_lsstypes_wrote_is_read_with_its_cross_block(tmp_path):
    c, path = made(power(("", ""), (0,), K_EDGES), xi(("", ""))), tmp_path / "joint.h5"
    path.write_bytes(peers("lsstypes_with_correlation.h5").read_bytes())
    assert "ones on its diagonal" in refusal(path, c)  # as its 20 rows of xi have, before the 54 of P
    with h5py.File(path, "r+") as file:
        matrix = file["value"][()]
        matrix[:20, :20] *= 2e-6
        matrix[0, 20] = matrix[20, 0] = 0.5
        file["value"][...] = matrix
        modes = file["observable/spectrum2/0/nmodes"][:2]
    found = pcov.compare(c, path, 1000)
    assert found.names.tolist() == ["P0"] * 4 + ["xi0"] * 4 + ["xi2"] * 4
    assert found.matrices[1][0, 4] == pytest.approx(0.5 * modes[0] / modes.sum())


def test_the_command_writes_its_page(tmp_path, capsys):
    pcov.save(before_and_after(), first := tmp_path / "covariance.h5")
    said = in_process(capsys, "compare", first, first, "--s-min", 60, "-o", tmp_path / "page").succeeded().out
    assert "s = 60 to 90 Mpc/h" in " ".join(said.split()) and "k = 0.02 to 0.1 h/Mpc" in " ".join(said.split())
    assert "<b>" not in (tmp_path / "page/comparison.html").read_text()
