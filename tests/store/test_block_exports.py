"""The exports of a result of several blocks, each opened as the manual describes it."""

import ast
import json

import h5py
import numpy as np
import pytest
import sacc

import pcov
from tests.support.helpers import LINEAR, assert_close
from tests.support.made_blocks import S_EDGES, A, B, before_and_after, made, mixed, power, with_a_repeat, xi

pytestmark = pytest.mark.filterwarnings("ignore::pcov.PcovWarning")
AMPLITUDES = {(A, A): 1.0, (B, B): 2.0, (A, B): 3.0}


def model(pair, ell, k):
    return AMPLITUDES[tuple(pair)] * np.array([3.0, 1.5, 0.1])[np.asarray(ell) // 2] * LINEAR(k)


def branches(tree):
    labels = [tuple(map(ast.literal_eval, each)) for each in tree["labels_reprs"].asstr()[()]]
    groups = (tree[name] for name in tree["labels_values"].asstr()[()])
    return {
        label: {name: group[name] for name in group["labels_values"].asstr()[()]}
        for label, group in zip(labels, groups, strict=True)
    }


def residual_in_npz(path):
    with np.load(path) as file:
        pairs = [each["pair"] for each in json.loads(file["blocks"].item())]
        amplitudes = np.array([AMPLITUDES[tuple(pair)] for pair in pairs])[file["column_block"]]
        theory = amplitudes * model((A, A), file["column_ell"], file["column_k"])
        assert not file["window"][file["block"][:, None] != file["column_block"]].any()
        return file["data"] - file["window"] @ theory, file["covariance"]


def residual_in_sacc(path):
    file, residual = sacc.Sacc.load_fits(str(path)), []
    for point in file.data:
        window, pair = point.get_tag("window"), [A if name == A else B for name in point.tracers]
        ell = np.repeat(json.loads(file.metadata["model_ells"]), len(window.values) // 3)
        residual.append(point.value - window.weight[:, point.get_tag("window_ind")] @ model(pair, ell, window.values))
    return np.array(residual), file.covariance.dense


def residual_in_lsstypes(path):
    with h5py.File(path) as file:
        data = [leaf["value"] for leaves in branches(file["observable"]).values() for leaf in leaves.values()]
        theory = [
            model(pair, int(ell), leaf["k"][()])
            for (_, pair), leaves in branches(file["window/theory"]).items()
            for ell, leaf in leaves.items()
        ]
        return np.concatenate(data) - file["window/value"][()] @ np.concatenate(theory), file["covariance/value"][()]


@pytest.mark.parametrize(
    ("suffix", "residual_in"), [(".npz", residual_in_npz), (".fits", residual_in_sacc), (".h5", residual_in_lsstypes)]
)
def test_one_likelihood_gives_the_results_chi_square(tmp_path, suffix, residual_in):
    c = mixed()
    models = {pair: lambda k, pair=pair: np.array([model(pair, ell, k) for ell in (0, 2, 4)]) for pair in c.pairs}
    (path,) = pcov.export(c, tmp_path / f"likelihood{suffix}", "likelihood")
    residual, matrix = residual_in(path)
    sigma = np.sqrt(np.diag(matrix))
    found = residual / sigma @ np.linalg.solve(matrix / np.outer(sigma, sigma), residual / sigma)
    assert found == pytest.approx(c.chi_square(c.mean - c.convolve(models)), rel=1e-9)


def test_lsstypes_has_desis_labels_and_each_spectrums_own_normalisation(tmp_path):
    with pytest.warns(pcov.PcovWarning, match="its own order of rows"):
        pcov.export(mixed(), path := tmp_path / "c.h5")
    with h5py.File(path) as file:
        tree = branches(file["observable"])
        names = "spectrum2", "correlation2recon", "spectrum2", "correlation2"
        assert list(tree) == list(zip(names, [(A, A), (B, B), (A, B), (A, B)], strict=True))
        monopoles = [tree["spectrum2", pair]["0"] for pair in ((A, A), (A, B))]
        assert [(leaf["norm"][0], leaf["num_shotnoise"][0]) for leaf in monopoles] == [(2, 6000), (4, 0)]

    pcov.export(before_and_after(), path, tracer="LRG")
    with h5py.File(path) as file:
        assert list(branches(file["observable"])) == [("spectrum2", ("LRG",) * 2), ("correlation2recon", ("LRG",) * 2)]
    pcov.export(made(power(("", "")), xi(("", ""))), path)
    with h5py.File(path) as file:
        assert list(file["observable/labels_values"].asstr()[()]) == ["spectrum2poles", "correlation2poles"]


def test_what_a_format_would_mislabel_is_refused(tmp_path):
    both = made(xi((A, A)), xi((A, A), edges=S_EDGES + 40, wedges=2))
    for c, keys, words in (
        (mixed(), {"tracer": "LRG"}, "keep their own names"),
        (mixed(), {"pairs": [(B, A)]}, "LRG has the line of sight"),
        (both, {}, "both multipoles and wedges"),
        (before_and_after(), {"format": "rascalc"}, "RascalC's layout"),
    ):
        with pytest.raises(pcov.PcovError, match=words):
            pcov.export(c, tmp_path / "c.h5", **keys)


def test_text_keeps_the_order_and_says_what_each_row_is(tmp_path):
    c = mixed()
    matrix, bins = pcov.export(c, tmp_path / "c.txt")
    np.testing.assert_array_equal(np.loadtxt(matrix), c.total)
    *_, names = (line for line in bins.read_text().splitlines() if line.startswith("#"))
    columns = dict(zip(names.split()[1:], np.loadtxt(bins).T, strict=True))
    for name in ("k", "s", "mean", "ell", "pair"):
        np.testing.assert_array_equal(columns[name], getattr(c, name))
    np.testing.assert_array_equal(columns["mu_upper"], c.rows.wedge[:, 1])


def test_two_tracers_are_written_in_rascalcs_order(tmp_path):
    c = made(xi((A, A)), xi((B, B)), xi((B, A)))
    (path,) = pcov.export(c, tmp_path / "c.txt", "rascalc")
    order = np.r_[0:8, 16:24, 8:16]
    np.testing.assert_array_equal(np.loadtxt(path), c.total[np.ix_(order, order)])
    assert_close(pcov.compare(c, path).directions, np.ones(24), 1e-9)


def test_every_format_states_the_directions_if_rows_repeat(tmp_path):
    for c, stated in ((with_a_repeat(before_and_after()), 15), (before_and_after(), None)):
        text, npz, fits, h5 = (pcov.export(c, tmp_path / f"c.{end}")[0] for end in ("txt", "npz", "fits", "h5"))
        assert ("independent_directions = 15" in text.read_text()) == bool(stated)
        with np.load(npz) as arrays, h5py.File(h5) as file:
            found = arrays, file.attrs, sacc.Sacc.load_fits(str(fits)).metadata
            assert [each.get("independent_directions") for each in found] == [stated] * 3
