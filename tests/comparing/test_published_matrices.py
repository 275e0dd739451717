"""Matrices as other people keep them: inside larger ones, in other orders and units, and with their mean spectra."""

import json
from functools import cache

import numpy as np
import pytest
import sacc
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import pcov
from pcov import export
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.formats.matrices.heading_units import units_in
from pcov.store.results import save_result
from tests.comparing.test_comparing import result as of_surveys
from tests.comparing.test_matrix_files import few_draws, listed, result  # noqa: F401
from tests.support.helpers import SHARED, assert_close, in_process, unavailable, with_response
from tests.support.lsstypes_writers import multipole, spectrum, tree, write_folder, write_hdf5
from tests.support.small_fields import joint_box

H = 0.7


@cache
def joint():
    return pcov.estimate([joint_box(seed, None) for seed in range(4)], window="periodic")


def same(other, c=None, samples=np.inf, **keys):
    found = pcov.compare(c or result(), other, samples, **keys)
    assert_close(found.directions, np.ones(len(found.directions)), 1e-6)
    return found


def refusal(other, c=None, **keys):
    with pytest.raises(pcov.PcovError) as caught:
        pcov.compare(c or result(), other, **keys)
    return str(caught.value)


def peers(name):
    if not (path := SHARED / "peers" / name).exists():
        unavailable(f"{path} is absent")
    return path


@pytest.mark.parametrize(
    ("name", "first", "trace", "pairs"),
    [
        ("lsstypes_covariance.h5", 55075607.42, 984190639.06, None),
        ("lsstypes_likelihood.h5", 55075607.42, 984190639.06, None),
        ("lsstypes_complex.h5", 43992401.25, 970830181.17, None),
        ("lsstypes_with_correlation.h5", 46866757.81, 984872685.64, None),
        ("sacc.hdf5", 46866757.81, 984872685.64, None),
        ("lsstypes_tracers.h5", 269436.215, 44863833.12, [("LRG", "LRG"), ("LRG", "ELG"), ("ELG", "ELG")]),
        ("lsstypes_cut_pairs.h5", 348645.473, 35969839.89, [("LRG", "ELG"), ("ELG", "ELG")]),
    ],
)
def test_what_lsstypes_and_sacc_wrote_is_read(name, first, trace, pairs):
    stored = read_matrix(path := peers(name))
    np.testing.assert_allclose([stored.matrix[0, 0], np.trace(stored.matrix)], [first, trace], rtol=1e-8)
    if pairs:
        assert list(stored.pairs) == pairs and "choose one with --observable" in refusal(path)
    found = pcov.compare(result(), path, 300, observable="ELGxLRG" if pairs else None)
    assert len(found.ell) == (9 if pairs else 12) and found.spectrum is not None
    assert ("correlation2recon" in str(found.notes)) == ("correlation" in name)


def test_each_of_ebosss_spectra_is_picked_from_their_joint_matrix():
    path = peers("eboss_two_tracers/cov_NGC_L024E024X024_PPP.txt")
    matrix, tables = np.loadtxt(path), [path.with_name(f"NGC_{name}_P.txt") for name in ("LRG", "ELG", "X")]
    assert "choose one with --take" in refusal(path, rows=tables[1])
    found = pcov.compare(result(), path, 1000, rows=tables[1], take="90:180")
    # The third and the fourth bin, of the quadrupole, make the result's first.
    weights = np.diff(np.array([0.02, 0.03, 0.04]) ** 3) / (0.04**3 - 0.02**3)
    assert found.matrices[1][4, 4] == pytest.approx(weights @ matrix[122:124, 122:124] @ weights)
    assert found.powers[1][4] == pytest.approx(weights @ np.loadtxt(tables[1])[2:4, 2])
    assert "shot noise" in [cause.name for cause in found.causes]


def test_rows_are_picked_from_a_larger_matrix_as_the_refusal_says(tmp_path, capsys, undrawn):
    c = result()
    keys = {"k_edges": c.k_edges, "ells": [0, 2, 4]}
    three, with_bao = block_diag(c.total, 4 * c.total, 9 * c.total), block_diag(c.total, 1e-3 * np.eye(2))
    assert "such as 0:12" in refusal(three, k_edges=c.k_edges, ells=[0, 2, 4] * 3)
    assert "as 0:12 does" in refusal(with_bao, **keys) and "--take" in refusal(three)
    same(three, take="0:12", **keys)
    same(three / 4, take=slice(12, 24))
    same(with_bao, take=np.arange(14) < 12, **keys)
    assert same(three / 9, take="32:,24:28", k_edges=c.k_edges, ells=[4, 0]).ell.tolist() == [0] * 4 + [4] * 4
    for take in ("0:40", "5:5", "0:4,2:6", "first", [0.5], 3):
        assert "no choice among the rows" in refusal(three, take=take)

    # The file's own labels follow the rows that are taken.
    np.savez(tmp_path / "c.npz", cov=c.total, ells=[0, 2, 4], k_edges=c.k_edges, pk=c.power.reshape(3, 4).T)
    found = same(tmp_path / "c.npz", take="5:8,10:12")
    assert found.ell.tolist() == [2, 2, 2, 4, 4] and found.spectrum.chi_square == 0

    save_result(tmp_path / "covariance.h5", c)
    np.save(tmp_path / "three.npy", three)
    options = ["--take", "12:24", "--samples", "inf", "-o", tmp_path / "page"]
    said = in_process(capsys, "compare", tmp_path / "covariance.h5", tmp_path / "three.npy", *options).succeeded()
    assert "Multiply the second by 0.250" in said.out and "unknown" not in said.err


@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 100), half=st.booleans(), labels=st.sampled_from(["i", "i k", "ell k", "bin ell"]))
def test_a_list_of_entries_may_be_in_any_order(tmp_path_factory, seed, half, labels):
    c = result()
    columns = {"i": np.arange(1, 13), "k": c.k, "ell": c.ell, "bin": np.arange(12) % 4}
    entries = listed(c, *map(columns.get, labels.split()), half=half)
    np.savetxt(path := tmp_path_factory.mktemp("list") / "c.txt", np.random.default_rng(seed).permutation(entries))
    assert len(same(path).ell) == 12


def test_the_index_of_a_table_and_the_k_above_a_matrix_are_obeyed(tmp_path):
    c = result()
    table = np.column_stack([np.arange(12), c.ell, c.k, c.power])
    np.savetxt(tmp_path / "rows.txt", table[::-1], header="index ell k P")
    assert same(c.total, rows=tmp_path / "rows.txt").spectrum.chi_square == 0
    later = c.cut(k_min=0.04, ells=[0])
    np.savetxt(tmp_path / "c.txt", np.vstack([later.k, later.total]))
    assert same(tmp_path / "c.txt", c.cut(k_max=0.08, ells=[0])).k_edges[0].tolist() == pytest.approx([0.04, 0.06])


@pytest.mark.parametrize(
    ("heading", "of_k", "of_power"),
    [
        ("kmin[1/Mpc] kmax[1/Mpc]", "Mpc", None),
        ("k [h/Mpc]  P0(k) [(Mpc/h)^3]", "(Mpc/h)", "(Mpc/h)"),
        ("k (Mpc^-1), P (Mpc**3)", "Mpc", "Mpc"),
        (r"$k\,[h\,\mathrm{Mpc}^{-1}]$ $P_0\,[h^{-3}\mathrm{Mpc}^3]$", "(Mpc/h)", "(Mpc/h)"),
        ("k/Mpc⁻¹ P/Mpc³", "Mpc", "Mpc"),
        ("k in 1/(Mpc/h), covariance in Mpc^6/h^6", "(Mpc/h)", "(Mpc/h)"),
        ("k_invMpc", "Mpc", None),
        ("k [h/kpc]", "(kpc/h)", None),
        ("H0 = 67 km/s/Mpc, volume 8 Gpc^3, n = 3e-4 (h/Mpc)^3, box 2000 Mpc\nk P0", None, None),
        ("H0 in km s^-1 Mpc^-1, n in Mpc^-3 or 1/Mpc^3", None, None),
    ],
)
def test_units_are_known_however_a_heading_spells_them(heading, of_k, of_power):
    assert [unit and str(unit) for unit in units_in(heading)] == [of_k, of_power]


def test_a_matrix_in_mpc_is_converted_or_refused_in_every_format(tmp_path):
    c = result()
    lower, upper = H * c.rows.lower, H * c.rows.upper
    matrix, power = c.total / H**6, c.power / H**3
    table = np.column_stack([c.ell, lower, upper, power])
    np.savetxt(tmp_path / "rows.txt", table, header="ell kmin[1/Mpc] kmax[1/Mpc] P")
    np.savetxt(tmp_path / "c.txt", matrix, header="the covariance, in Mpc^6")
    np.savez(tmp_path / "c.npz", cov=matrix, k_edges=c.k_edges * H, P=power, k_unit="1/Mpc")
    data = sacc.Sacc()
    data.add_tracer("Misc", "galaxies")
    data.metadata["k_unit"] = "1/Mpc"
    for ell, k_min, k_max, value in table:
        data.add_data_point("galaxy_density_pk", ("galaxies",) * 2, value, ell=int(ell), k_min=k_min, k_max=k_max)
    data.add_covariance(matrix)
    data.save_hdf5(str(tmp_path / "c.hdf5"))
    for other, keys in [
        (matrix, {"rows": tmp_path / "rows.txt"}),
        (tmp_path / "c.txt", {"k_edges": c.k_edges * H, "power": power}),
        (tmp_path / "c.npz", {}),
        (tmp_path / "c.hdf5", {}),
    ]:
        assert "1/Mpc" in refusal(other, **keys) and "--h" in refusal(other, **keys)
        assert_close(same(other, h=H, **keys).powers[1], c.power, 1e-9)
    export(c, tmp_path / "own.txt")
    assert "leave out --h" in refusal(tmp_path / "own.txt", h=H) and "such as 0.6736" in refusal(matrix, h=70)


def test_a_mean_spectrum_is_used_in_any_layout_or_a_note_says_that_it_is_not(tmp_path):
    c = result()
    k, poles = c.k[:4], 1.2 * c.power.reshape(3, 4)

    def found_in(**arrays):
        np.savez(tmp_path / "c.npz", cov=c.total, **{"k": k} | arrays)
        return pcov.compare(c, tmp_path / "c.npz", 1000)

    for arrays in (
        {"P0": poles[0], "P2": poles[1], "P4": poles[2]},
        {"hexadecapole": poles[2], "monopole": poles[0], "quadrupole": poles[1], "ells": [0, 2, 4]},
        {"pk": poles},
        {"pk": poles.T},
        {"pk": poles.T, "k": np.tile(k, (3, 1)).T},
        {"pk": np.array([0.5 * poles, 1.5 * poles])},
    ):
        assert_close(found_in(**arrays).powers[1], poles.ravel(), 1e-12)
    for arrays in ({"pk": poles[0]}, {"P0": poles[0]}, {"signal": poles}):
        assert (found := found_in(**arrays)).spectrum is None and "mean spectrum" in str(found.notes)

    np.savetxt(tmp_path / "rows.txt", np.column_stack([k, *poles]), header="k P_0(k) P_2(k) P_4(k)")
    two = c.cut(ells=[0, 4])
    assert_close(same(two.total, rows=tmp_path / "rows.txt", ells=[0, 4]).powers[1], 1.2 * two.power, 1e-12)
    np.savetxt(tmp_path / "rows.txt", np.column_stack([k, *poles]))
    assert "3 without a name" in str(same(c.total, rows=tmp_path / "rows.txt").notes)


def test_a_matrix_that_is_nearly_symmetric_is_taken_with_a_note():
    c = result()
    errors = np.sqrt(np.diag(c.total))
    skew = 0.01 * (np.eye(12, k=1) - np.eye(12, k=-1)) * np.outer(errors, errors)
    assert "differ by 0.02 in correlation" in str(same(c.total + skew).notes)


def as_tree(c):
    return spectrum(c.k_edges, c.power.reshape(len(c.ells), -1), c.ells)


def test_a_likelihood_gives_its_power_spectra_and_its_number_of_mocks(tmp_path):
    c = result()
    dilation = multipole(0, np.array([0, 1.0]), 1.0) | {"name": "leaf_base"}
    observable = tree("observables", {"baorecon": dilation, "spectrum": as_tree(c)})
    matrix = block_diag(1.0, c.total).astype(complex)
    covariance = {"name": "covariance_matrix", "value": matrix, "observable": observable, "attrs": {"nobs": 1000}}
    likelihood = {"name": "gaussian_likelihood", "observable": observable, "covariance": covariance}
    for path in (write_hdf5(tmp_path / "a.h5", likelihood), write_folder(tmp_path / "a", likelihood)):
        found = same(path, samples=None)
        assert found.samples == 1000 and "also holds baorecon" in str(found.notes)
    assert same(path, take="5:9").ell.tolist() == [2] * 4 and "spectra are in 1:13" in refusal(path, take="0:12")
    assert same(write_hdf5(tmp_path / "a.h5", covariance | {"attrs": {"nobs": -1}}), samples=None).samples == np.inf
    assert "lsstypes.cov" in refusal(write_hdf5(tmp_path / "a.h5", as_tree(c)))


@pytest.mark.parametrize(
    ("heading", "samples"),
    [
        ("calculated from the 2045 mocks", 2045),
        ("DR16, from 1,000 EZmocks", 1000),
        ("n_mocks = 500", 500),
        ("DR12 mocks", None),
        ("100 mocks, rescaled to 25 N-body simulations", None),
    ],
)
def test_a_heading_may_state_the_number_of_mocks(tmp_path, heading, samples):
    np.savetxt(tmp_path / "c.txt", np.eye(3), header=heading)
    assert read_matrix(tmp_path / "c.txt").samples == samples


def test_spectra_keep_their_names_when_another_program_has_cut_an_export(tmp_path):
    c = joint()
    kept = c.cut(pairs=[("blue", "blue"), ("red", "matter")])
    # As 0.3.0 labelled them.
    branches = {"x".join(pair): as_tree(c.cut(pairs=[pair])) for pair in kept.pairs}
    covariance = {"name": "covariance_matrix", "value": kept.total, "observable": tree("observables", branches)}
    write_hdf5(tmp_path / "cut.h5", covariance | {"attrs": {"pairs": json.dumps(c.pairs)}})
    write_hdf5(tmp_path / "unlisted.h5", covariance)
    export(c, tmp_path / "whole.fits")
    data = sacc.Sacc.load_fits(str(tmp_path / "whole.fits"))
    data.keep_indices(np.flatnonzero([point.tracers in kept.pairs for point in data.data]))
    data.save_fits(str(tmp_path / "cut.fits"))
    for name in ("cut.h5", "unlisted.h5", "cut.fits"):
        found = same(tmp_path / name, c)
        assert set(found.pair) == {"blue x blue", "matter x red"}
        assert any("red x red" in note and "not compared" in note for note in found.notes)
    assert set(same(tmp_path / "whole.fits", c, observable="matterxred").pair) == {"matter x red"}


def test_spectra_of_other_names_are_taken_in_the_order_that_the_user_gives(tmp_path):
    c = joint().cut(pairs=[("red", "red"), ("blue", "blue")])
    turned = c.cut(pairs=c.pairs[::-1])
    branches = {
        f"spectrum2-{name}_{name}": as_tree(c.cut(pairs=[(own, own)]))
        for name, own in [("ELG", "blue"), ("LRG", "red")]
    }
    observable = tree("observables-tracers", branches)
    path = write_hdf5(tmp_path / "a.h5", {"name": "covariance_matrix", "value": turned.total, "observable": observable})
    assert "choose one with --observable" in refusal(path, c) and "no spectrum QSO" in refusal(
        path, c, observable="QSO"
    )
    same(path, c, observable="LRG,ELG")

    tables = [tmp_path / "blue.txt", tmp_path / "red.txt"]
    for table, pair in zip(tables, turned.pairs, strict=True):
        each = c.cut(pairs=[pair])
        np.savetxt(table, np.column_stack([each.rows.lower, each.rows.upper, each.power]), header="kmin kmax P0")
    assert_close(same(turned.total, turned, rows=tables).powers[1], turned.power, 1e-12)


def test_a_matrix_that_is_past_the_memory_is_refused_unless_it_can_be_mapped(tmp_path, monkeypatch):
    c = result()
    monkeypatch.setattr("pcov.formats.matrices.any_matrix.memory_at_hand", lambda: 1000)
    np.savez_compressed(tmp_path / "c.npz", c.total)
    np.savetxt(tmp_path / "c.txt", c.total)
    export(c, tmp_path / "c.h5")
    for name in ("c.npz", "c.txt", "c.h5"):
        assert f"{name} is too large" in refusal(tmp_path / name)
    np.lib.format.open_memmap(tmp_path / "c.npy", "w+", float, (10_000, 10_000))[:12, :12] = c.total  # a sparse file
    same(tmp_path / "c.npy", take="0:12")


def test_a_result_with_no_response_gets_a_verdict():
    c = result()
    found = pcov.compare(with_response(c, 0), c)
    assert found.consistent and "responses" not in [cause.name for cause in found.causes]


def test_matrices_of_another_shot_noise_are_not_said_to_agree(tmp_path):
    c = of_surveys(count=12)
    np.savez(tmp_path / "c.npz", cov=c.total, power=c.power, shot_noise=1.2 * c.subtracted_shot_noise)
    found = same(tmp_path / "c.npz", c)
    assert found.consistent and found.verdict.endswith("but differ in: shot noise.") and "agree" not in found.verdict
