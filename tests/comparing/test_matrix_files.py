"""Matrices however they are saved, pcov's own exports among them, and `pcov compare`."""

import gzip
import pickle
from functools import cache

import h5py
import numpy as np
import pytest

import pcov
from pcov import export
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.store.results import save_result
from tests.support.helpers import LINEAR, assert_close, in_process
from tests.support.small_surveys import survey


@cache
def result(**keys):
    return pcov.estimate(map(survey, range(3)), LINEAR, **keys)


def listed(c, *labels, half=False):
    i, j = np.triu_indices(len(c.k)) if half else np.indices(c.total.shape).reshape(2, -1)
    return np.column_stack([*(each[index] for each in labels for index in (i, j)), c.total[i, j]])


def lines(rows, separator=" ", form="{:.9g}"):
    return "\n".join(separator.join(x if isinstance(x, str) else form.format(x) for x in row) for row in rows) + "\n"


def labelled(c, labels, separator=","):
    return lines([["", *labels], *([label, *row] for label, row in zip(labels, c.total, strict=True))], separator)


TEXTS = {
    "plain": lambda c: "# mocks\n" + lines(c.total),
    "csv with a title": lambda c: "Covariance of 2 mocks\r\n\r\n" + lines(c.total, ", ").replace("\n", "\r\n"),
    "decimal commas": lambda c: lines(c.total, ";", "{:.8e}").replace(".", ","),
    "fortran": lambda c: "12\n" + lines(c.total, "  ", "{:.8E}").replace("E", "D"),
    "pandas": lambda c: labelled(c, list(map(str, range(12)))),
    "named rows": lambda c: labelled(c, [f"P{ell}_{k:.2f}" for ell, k in zip(c.ell, c.k, strict=True)], "\t"),
    "printed": lambda c: str(c.total.tolist()).replace("], ", "],\n"),
    "one column": lambda c: lines(c.total.reshape(-1, 1)),
    "lower triangle": lambda c: lines(row[: i + 1] for i, row in enumerate(c.total)),
    "upper half": lambda c: lines(np.triu(c.total)),
    "i j": lambda c: lines(listed(c, np.arange(12))),
    "i j k k, half": lambda c: "### header ###\n5 columns\n" + lines(listed(c, np.arange(1, 13), c.k, half=True)),
    "ell ell k k": lambda c: lines(listed(c, c.ell, c.k)),
    "ell k ell k": lambda c: lines(listed(c, c.ell, c.k)[:, [0, 2, 1, 3, 4]]),
}


def assert_is_the_result(path, c=None, **keys):
    found = pcov.compare(c or result(), path, **keys)
    assert len(found.ell) == 12
    assert_close(found.directions, np.ones(12), 0.02 if c else 1e-6)
    return found


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("pcov.comparing.judging._MOST_DRAWS", 60)


@pytest.mark.parametrize("form", TEXTS)
def test_any_text_gives_the_matrix(tmp_path, form):
    (path := tmp_path / "cov.dat").write_text(TEXTS[form](result()))
    assert_is_the_result(path)
    path.write_bytes(gzip.compress(TEXTS[form](result()).encode("utf-16")))
    assert_is_the_result(path)


def test_bins_are_found_from_their_mean_k(tmp_path):
    thin = result(k_edges=tuple(np.linspace(0.01, 0.1, 10)))
    np.savetxt(path := tmp_path / "cov.txt", listed(thin, np.arange(27), thin.k))
    notes = " ".join(assert_is_the_result(path, result()).notes)
    assert "0.01 h/Mpc wide, from 0.01" in notes and "P0, then P2, then P4" in notes


def test_numpy_files_are_read_and_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    c = result()
    np.save(tmp_path / "c.npy", c.total.astype(">f8"))
    assert_is_the_result(tmp_path / "c.npy")
    np.savez(tmp_path / "c.npz", C=c.total, ells=[0, 2, 4], k_edges=c.k_edges, n_mocks=500, attrs=np.array([Trap()]))
    assert assert_is_the_result(tmp_path / "c.npz").samples == 500
    np.save(tmp_path / "pypower.npy", {"cov": Trap()})
    (tmp_path / "c.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("pypower.npy", "c.pkl"):
        with pytest.raises(pcov.PcovError, match="pickled"):
            pcov.compare(c, tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["c.txt", "c.npz", "c.fits", "c.h5"])
def test_every_export_of_a_survey_holds_its_spectrum_bins_normalisation_and_shot_noise(tmp_path, name):
    thin = result(k_edges=tuple(np.linspace(0.02, 0.1, 9)))
    export(thin, tmp_path / name)
    found = assert_is_the_result(tmp_path / name, result())
    assert_close(found.powers[1], result().power, 0.01)
    assert [(cause.name, round(cause.ratio, 2)) for cause in found.causes] == [("power", 1), ("shot noise", 1)]
    assert b"mesh" in (content := (tmp_path / name).read_bytes()) or "mesh".encode("utf-32-le") in content


def test_the_lsstypes_export_has_the_layout_that_its_reader_needs(tmp_path):
    c = result()
    export(c.cut(ells=[0, 2]), tmp_path / "c.h5")
    with h5py.File(tmp_path / "c.h5") as file:
        text = {}
        file.visititems(
            lambda name, item: text.update({name: item.asstr()[()]}) if getattr(item, "dtype", 0) == "O" else None
        )
        spectrum = "observable/spectrum2poles"
        assert (text["name"], text["observable/name"]) == ("covariance_matrix", "tree_base")
        assert (text["observable/labels_names"], list(text["observable/labels_values"])) == (
            "observables",
            ["spectrum2poles"],
        )
        assert (text[f"{spectrum}/name"], text[f"{spectrum}/labels_names"]) == ("mesh2_spectrum_poles", "ells")
        assert list(text[f"{spectrum}/labels_values"]) == ["0", "2"]
        assert list(text[f"{spectrum}/2/values_names"]) == ["value", "num_shotnoise", "norm", "nmodes"]
        monopole, quadrupole = file[f"{spectrum}/0"], file[f"{spectrum}/2"]
        assert text[f"{spectrum}/0/name"] == "mesh2_spectrum_pole" and quadrupole["meta/ell"][()] == 2
        assert_close(quadrupole["k_edges"][()], [[0.02, 0.04], [0.04, 0.06], [0.06, 0.08], [0.08, 0.1]], 1e-12)
        assert_close(monopole["norm"][()], [np.mean([survey(i).normalisation for i in range(3)])] * 4, 1e-12)
        assert_close(monopole["num_shotnoise"][()] / monopole["norm"], [c.subtracted_shot_noise] * 4, 1e-12)
        assert not quadrupole["num_shotnoise"][()].any() and (file["value"][()] == c.total[:8, :8]).all()


def test_one_spectrum_is_taken_from_an_lsstypes_file_of_several(tmp_path):
    c = result()
    export(c, path := tmp_path / "c.h5")
    with h5py.File(path, "a") as file:
        tree = file["observable"]
        tree.copy("spectrum2poles", "ELG")
        del tree["labels_values"], file["value"]
        tree["labels_values"], file["value"] = ["ELG", "spectrum2poles"], np.kron(np.diag([4, 1]), c.total)
        for leaf in (tree[f"ELG/{ell}"] for ell in (0, 2, 4)):
            leaf["value"][...], leaf["norm"][...] = 2 * leaf["value"][()], leaf["norm"][()] / 2
        file.attrs.clear()
    assert_is_the_result(path, observable="spectrum2poles")
    other = pcov.compare(c, path, observable="ELG")
    assert [(cause.name, cause.effect) for cause in other.causes if cause.differs] == [
        ("normalisation", pytest.approx(4))
    ]
    with pytest.raises(pcov.PcovError, match="ELG, spectrum2poles: choose one"):
        pcov.compare(c, path)


def test_the_command_prints_the_factor_and_writes_one_page(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_result(tmp_path / "covariance.h5", c := result())
    thin, name = result(k_edges=tuple(np.linspace(0.02, 0.1, 9))), "<b>mocks.txt"
    np.savetxt(name, thin.total / 2)
    np.savetxt("rows.txt", np.column_stack([thin.ell, thin.k, thin.power]), header="ell k P")

    def compare(*options, second=name):
        return in_process(capsys, "compare", "covariance.h5", second, *options)

    said = compare("--samples", 10**6, "--rows", "rows.txt", "--k-min", 0.04, "--ells", 0, 2).succeeded().out
    assert "Multiply the second by 2.0" in said or "Multiply the second by 1.99" in said
    page = (tmp_path / "pcov-comparison/comparison.html").read_text()
    assert "6 rows" in said and page.count("<img") == 3 and "&lt;b&gt;mocks" in page and "<b>" not in page
    compare().refused("rows cannot be matched", "--k-edges")
    compare("--k-edges", 0.02, 0.1, 0.01, "--samples", 12).refused("fewer mocks than rows")
    compare(second="lost.txt").refused("lost.txt")
    in_process(capsys, "compare", name, "covariance.h5").refused("not pcov's own result")

    for _ in range(2):
        assert "covariance_lsstypes.h5" in in_process(capsys, "export", "covariance.h5", "--format", "lsstypes").out
    in_process(capsys, "export", "covariance.h5", "-o", "covariance.h5").refused("the file being exported")
    assert (pcov.load("covariance.h5").total == c.total).all()


@pytest.mark.parametrize("damage", ["", "n/a", "#DIV/0!"])
def test_a_damaged_first_cell_does_not_make_its_row_and_column_into_labels(tmp_path, damage):
    (path := tmp_path / "c.csv").write_text(f"{damage},2,1,0.5\n2,9,2,1\n1,2,9,2\n0.5,1,2,9\n")
    with pytest.raises(pcov.PcovError, match="numbers a line"):
        read_matrix(path)
