"""Comparing covariances of the correlation function."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.formats.matrices.heading_units import length_in
from tests.comparing.test_matrix_files import few_draws, result  # noqa: F401
from tests.comparing.test_published_matrices import peers
from tests.formats.test_measured_correlations import SAVED, as_pycorr_lists
from tests.support.helpers import SHARED, assert_close, in_process, unavailable
from tests.support.made_correlations import correlation

RASCALC = "xi024_LRG_GCcomb_0.4_0.6_default_FKP_lin5_s10-70_cov_RascalC_rescaled.txt"
ROSS = "Ross_2016_COMBINEDDR12_zbin2_{}_post_recon_bincent0.dat"


def same(c, other, **keys):
    found = pcov.compare(c, other, **keys)
    assert_close(found.directions, np.ones(len(found.directions)), 1e-6)
    return found


def refusal(c, other, **keys):
    with pytest.raises(pcov.PcovError) as caught:
        pcov.compare(c, other, **keys)
    return str(caught.value)


def saved(path, values, header=""):
    np.savetxt(path, values, header=header)
    return path


def published(name):
    if not (path := SHARED / "boss" / "correlation" / name).exists():
        unavailable(f"{path} is absent")
    return path


@pytest.mark.parametrize(
    ("ours", "theirs", "names"),
    [
        (None, 3, ["xi0"]),
        (2, None, ["xi0"]),
        (3, 2, ["xi(0-1)"]),
        (6, 3, ["xi(0-0.333)", "xi(0.333-0.667)", "xi(0.667-1)"]),
        (4, 6, ["xi(0-0.5)", "xi(0.5-1)"]),
    ],
)
def test_wedges_are_joined_as_far_as_both_sides_need(ours, theirs, names):
    found = same(correlation(wedges=ours), correlation(step=10, wedges=theirs))
    assert list(dict.fromkeys(found.names)) == names and found.edges.shape == (2, 4 * len(names))
    assert_close(*found.powers, 1e-12)
    assert ("through their mean" in str(found.notes)) == (None in (ours, theirs))


def test_wedges_that_give_no_row_of_the_other_are_refused():
    assert "Set covariance.wedges" in refusal(correlation().cut(ells=[2]), correlation(wedges=3))
    assert "Set covariance.wedges" in refusal(correlation(), correlation(wedges=2).of_rows(np.arange(8)))
    assert "covariance.s_edges to the other's edges, in Mpc/h" in refusal(correlation(), correlation(21, 61))


def test_rascalcs_bins_come_from_its_name_or_from_the_user(tmp_path):
    matrix, header = correlation(10, 70).total, "shot_noise_rescaling = 1.068"
    found = same(correlation(), saved(tmp_path / RASCALC, matrix, header))
    assert found.samples == np.inf and "12 bins from s = 10 to 70" in str(found.notes)

    misnamed = saved(tmp_path / RASCALC.replace("s10", "s20"), matrix, header)
    for path in (misnamed, saved(tmp_path / "cov.txt", matrix, header)):
        assert "--s-edges" in refusal(correlation(), path)
        same(correlation(), path, s_edges={"start": 10, "stop": 70, "step": 5})

    two_tracers = saved(tmp_path / RASCALC, np.kron(np.diag([2, 3, 1]), matrix), header)
    assert "--take" in refusal(correlation(), two_tracers)
    same(correlation(), two_tracers, take="72:108")


def test_a_file_of_pycorr_gives_the_mean_in_the_matrixs_bins(tmp_path):
    c = correlation(16, 40, 8)
    path = saved(tmp_path / "xi024_LRG_lin8_s16-40_cov_RascalC.txt", c.total)
    found = same(c, path, rows=SAVED / "lsstypes_counts.h5")
    assert_close(found.powers[1], as_pycorr_lists("rebinned")[:, 1:].ravel(), 1e-9)
    c = correlation(8, 40, 4, wedges=3)
    found = same(c, c.total, rows=SAVED / "pycorr_wedges.txt", samples=np.inf)
    assert_close(found.powers[1], as_pycorr_lists("wedges")[3:].ravel(), 1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(8, 40), st.sampled_from([2, 4, 5, 8]), st.booleans(), st.sampled_from(["s xi0 xi2 xi4", ""]))
def test_even_bins_are_found_from_their_middles_or_their_mean_s(tmp_path_factory, start, step, middles, header):
    c, other = correlation(start, start + 4 * step, 2 * step), correlation(start, start + 6 * step, step)
    s = (other.rows.edges[:6, 0].mean(axis=1) if middles else other.s[:6]).round(3)
    table = saved(tmp_path_factory.mktemp("xi") / "xi.txt", np.transpose([s, *other.mean.reshape(3, -1)]), header)
    found = same(c, other.total, rows=table, samples=np.inf)
    assert f"{step} Mpc/h wide, from {start}." in str(found.notes)
    assert (found.powers[1] is not None) == bool(header)


def test_what_a_table_leaves_unclear_is_not_guessed(tmp_path):
    c, wedges = correlation(), correlation(wedges=3)
    table = saved(tmp_path / "s.txt", c.s[:8])
    assert "--multipoles or --wedges" in refusal(wedges, wedges.total, rows=table)
    same(wedges, wedges.total, rows=table, wedges=3, samples=np.inf)
    same(c, wedges.total, rows=table, wedges=np.arange(4) / 3, samples=np.inf)
    assert "not even" in refusal(c, c.total, rows=saved(table, np.geomspace(20, 60, 8)))
    in_mpc = saved(table, (c.rows.lower[:8] + 2.5) / 0.7, "s[Mpc]")
    assert "--h" in refusal(c, c.total, rows=in_mpc)
    same(c, c.total, rows=in_mpc, h=0.7, samples=np.inf)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("s/(Mpc/h)", "(Mpc/h)"), ("r [h^-1 Mpc]", "(Mpc/h)"), ("s (Mpc)", "Mpc"), ("volume 2 (Gpc/h)^3", "None")],
)
def test_the_unit_of_s_in_a_heading(heading, unit):
    assert str(length_in(heading)) == unit


def test_a_power_spectrum_is_never_set_against_xi(tmp_path):
    c, power = correlation(), result()
    (of_xi,), (of_power,) = pcov.export(c, tmp_path / "xi.fits"), pcov.export(power, tmp_path / "p.npz")
    for first, second in ((c, power), (power, c), (power, of_xi), (c, of_power)):
        assert "cannot be compared" in refusal(first, second)
    assert "cannot be compared" in refusal(c, c.total, k_edges=np.linspace(0, 0.08, 9))
    assert "of a power spectrum, or of s^2 xi" in refusal(c, c.total * np.outer(c.s, c.s) ** 2)
    assert "give only one" in refusal(c, c.total, s_edges=[1, 2], power=c.mean)


def test_of_a_joint_matrix_the_rows_along_s_are_taken():
    path = peers("lsstypes_with_correlation.h5")
    stored = read_matrix(path, "s")
    assert stored.matrix.shape == (20, 20) and stored.rows.edges.tolist() == list(range(50, 151, 10))
    assert "ones on its diagonal" in refusal(correlation(), path)  # as that file's have


@pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
def test_the_published_matrices_of_boss():
    dataset = published("BOSS.DR12.intz.3xiwedges.dataset")
    matrix, data = (np.loadtxt(published(f"{dataset.stem}_{name}")) for name in ("covmat", "measurements.txt"))
    found = pcov.compare(correlation(), dataset)
    assert_close(found.matrices[1], matrix.reshape(3, 32, 3, 32).mean(axis=(0, 2))[4:12, 4:12], 1e-6)
    assert_close(found.powers[1], data[4:12, 1::2].mean(axis=1), 1e-12)
    assert found.samples == 2048

    matrix, table = published("BOSS_DR12_z051_s01.xiscov"), published("BOSS_DR12_z051_s01.xis")
    found = pcov.compare(correlation(26, 66), matrix, rows=table)
    assert_close(found.powers[1], np.loadtxt(table)[:8, 1:].T.ravel(), 1e-12)
    assert "from 26, as the first's are, though its s would put them 0.5 higher" in str(found.notes)

    matrix = published(ROSS.format("covariance_monoquad"))
    tables = [published(ROSS.format(f"correlation_function_{name}")) for name in ("monopole", "quadrupole")]
    found, kept = pcov.compare(correlation(), matrix, rows=tables), np.r_[4:12, 40:48]
    assert_close(found.matrices[1], np.loadtxt(matrix)[np.ix_(kept, kept)], 1e-6)
    assert_close(found.powers[1], np.vstack(list(map(np.loadtxt, tables)))[kept, 1], 1e-12)
    assert "after reconstruction" in str(found.notes)


@pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
def test_the_causes_are_those_that_xi_can_have():
    c, power = correlation(), result()

    def with_power(**changed):
        return replace(c, details=replace(c.details, power=replace(power, **changed)))

    def differing(other):
        return {cause.name: cause for cause in pcov.compare(c, other).causes if cause.differs}

    doubled = replace(power.rows, shot_noise=2 * power.rows.shot_noise)
    (noise,) = differing(with_power(rows=doubled)).values()
    assert (noise.name, noise.ratio) == ("shot noise", 2) and 1 < noise.effect < 4
    assert not differing(
        with_power(rows=doubled, mean=2 * power.mean, conventions={"power_scale": 2 * power.power_scale})
    )
    assert differing(replace(c, mean=1.5 * c.mean))["clustering"].ratio == pytest.approx(1.5)
    assert differing(replace(c, volume=2e9))["volume"].effect == 0.5


def test_the_command_speaks_of_xi(tmp_path, capsys):
    c = correlation(wedges=3)
    pcov.save(c, first := tmp_path / "covariance.h5")
    second = saved(tmp_path / "cov.txt", c.total * np.sqrt(np.outer(c.s, c.s)) / 80)
    options = "--s-edges", 20, 60, 5, "--wedges", 3, "--samples", "inf", "--s-min", 25, "-o", tmp_path
    said = in_process(capsys, "compare", first, second, *options).succeeded().out
    page = (tmp_path / "comparison.html").read_text()
    for words in ("at large s", "times the volume", "21 rows: xi(0-0.333), xi(0.333-0.667), xi(0.667-1) from s = 25"):
        assert words in said and words in page
    assert "spectrum" not in said and "h/Mpc" not in said
