"""The exports of a correlation function."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import sacc

import pcov
from pcov.cli.terminal import result_table
from pcov.core.statistic import Description
from pcov.formats.measured.any_spectrum import read_measured
from pcov.store.exports import default_exports
from tests.comparing.test_correlations import same
from tests.comparing.test_matrix_files import few_draws, result  # noqa: F401
from tests.formats.test_measured_correlations import SAVED, as_pycorr_lists
from tests.store.test_likelihoods import kaiser, opened
from tests.support.helpers import assert_close, in_process
from tests.support.made_correlations import correlation


def layout(group):
    """The names of its datasets, and the kinds of its nodes."""
    found = set()
    group.visititems(lambda name, item: found.add((name, item[()] if name.endswith("name") else None)))
    return found


@pytest.mark.parametrize("wedges", [None, 3])
@pytest.mark.parametrize("suffix", [".txt", ".npz", ".fits", ".h5"])
def test_each_format_keeps_the_rows_and_the_mean(tmp_path, suffix, wedges):
    c = correlation(wedges=wedges)
    found = same(c, pcov.export(c, tmp_path / f"xi{suffix}", s_min=30)[0], samples=np.inf)
    kept = c.cut(s_min=30)
    assert found.names.tolist() == kept.rows.name.tolist() and not found.notes
    assert_close(found.powers[1], kept.mean, 1e-14)


@pytest.mark.parametrize(("wedges", "name"), [(None, "poles"), (3, "wedges")])
def test_the_tree_is_the_one_that_lsstypes_writes(tmp_path, wedges, name):
    c = correlation(wedges=wedges)
    (path,) = pcov.export(c, tmp_path / "xi.h5")
    with h5py.File(path) as ours, h5py.File(SAVED / f"lsstypes_{name}.h5") as theirs:
        assert layout(ours[f"observable/correlation2{name}"]) == layout(theirs)
    np.testing.assert_array_equal(read_measured(path).xi.ravel(), c.mean)

    pcov.export(replace(c, details=replace(c.details, reconstructed=True)), path, tracer="LRG")
    with h5py.File(path) as file:
        assert file["observable/labels_values"].asstr()[0] == "correlation2recon-LRG_LRG"


@pytest.mark.parametrize("name", ["xi.h5", "xi.npz", "xi.txt"])
def test_an_export_is_known_to_be_from_after_reconstruction(tmp_path, name):
    before = correlation()
    details = replace(before.details, reconstructed=True)
    after = replace(before, details=details, conventions=details.conventions)
    pcov.export(after, path := tmp_path / name)
    assert "reconstruction" not in str(same(after, path).notes)
    assert f"{name} is from after reconstruction" in str(same(before, path).notes)


def test_saccs_wedges_have_their_edges_and_no_multipole(tmp_path):
    c = correlation(wedges=2)
    data = sacc.Sacc.load_fits(str(*pcov.export(c, tmp_path / "xi.fits")))
    assert_close(data.get_mean("catalogue_density_xi_wedge", mu_lower=0.5), c.mean[8:], 1e-14)
    assert "ell" not in data.data[0].tags and data.metadata["s_unit"] == "Mpc/h"


def test_rascalcs_layout_is_a_bare_matrix_under_comments(tmp_path, capsys):
    pcov.save(c := correlation(), source := tmp_path / "covariance.h5")
    in_process(
        capsys, "export", source, "--format", "rascalc", "--s-min", 30, "--s-max", 50, "--ells", 0, 2
    ).succeeded()
    (path,) = default_exports(source)
    kept = np.r_[2:6, 10:14]
    np.testing.assert_array_equal(np.loadtxt(path), c.total[np.ix_(kept, kept)])
    assert path.read_text().startswith("# shot_noise_rescaling = none")
    assert same(c, path, samples=np.inf).edges[0].tolist() == [30, 35, 40, 45] * 2


def test_what_rascalcs_layout_cannot_hold_is_refused(tmp_path):
    c = correlation()
    for other, name, words in [
        (result(), "cov.txt", "one sample's correlation function"),
        (correlation(wedges=3), "cov.txt", "has wedges"),
        (c.cut(ells=[0, 4]), "cov.txt", "every multipole from 0 on"),
        (c.cut(s_max={2: 40}), "cov.txt", "the same bins"),
        (c, "xi024_LRG_lin4_s20-200_cov.txt", "says other rows"),
        (c, "xi02_LRG_lin5_s20-60_cov.txt", "says other rows"),
    ]:
        with pytest.raises(pcov.PcovError, match=words):
            pcov.export(other, tmp_path / name, "rascalc")
    assert not list(tmp_path.iterdir())
    assert pcov.export(c, tmp_path / "xi024_LRG_lin5_s20-60_cov.txt", "rascalc")


@pytest.mark.parametrize("suffix", [".h5", ".fits", ".npz"])
def test_a_likelihood_gives_the_results_chi_square(tmp_path, suffix):
    c = correlation()
    found = opened(*pcov.export(c, tmp_path / f"likelihood{suffix}", "likelihood"))
    assert found.chi_square() == pytest.approx(c.chi_square(c.mean - c.convolve(kaiser)), rel=1e-9)
    assert "subtracted_shot_noise" not in found.stated and found.stated["zeff"] == 0.15


@pytest.mark.parametrize(("step", "wedges", "listed"), [(8, None, "rebinned"), (4, 3, "wedges")])
def test_a_likelihoods_data_are_the_users_own(tmp_path, step, wedges, listed):
    settings = {"covariance": {"spectrum": str(SAVED / "lsstypes_counts.h5")}}
    c = replace(correlation(8, 40, step, wedges), settings=settings)
    with np.load(*pcov.export(c, tmp_path / "likelihood.npz", "likelihood", s_min=16)) as file:
        assert_close(file["data"] + file["offset"], as_pycorr_lists(listed)[-3:, 8 // step :].ravel(), 1e-9)


def test_the_terminals_table_names_wedges_and_no_unit():
    table = result_table(correlation(wedges=2), Description("", "", 1))
    assert "|mu|" in table and "0.5 to 1" in table and "ell" not in table and "Variances are" not in table
