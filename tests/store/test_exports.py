import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import sacc

import pcov
from pcov.pipeline.exporting import export
from pcov.store.results import save_result
from tests.support.helpers import LINEAR_TABLE, in_process, lognormal
from tests.support.tracer_results import tracer_boxes, tracer_result
from tests.support.writers import Catalogue, big_mesh, gadget


@pytest.fixture
def fitted(project):
    project.set(covariance={"k_edges": {"start": 0.02, "stop": 0.15, "step": 0.026}}).pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    return project


def test_text_reads_back_with_numpy(fitted):
    fitted.pcov("export").succeeded()
    expected = fitted.covariance()
    np.testing.assert_array_equal(np.loadtxt(fitted.output / "covariance.txt"), expected.total)
    np.testing.assert_array_equal(np.loadtxt(fitted.output / "covariance_bins.txt").T[:2], [expected.k, expected.power])


def test_npz_reads_back_with_numpy_after_a_cut(fitted, capsys):
    target = fitted.folder / "cut.npz"
    in_process(capsys, "export", fitted.output / "covariance.h5", "-o", target, "--k-min", 0.05).succeeded()
    with np.load(target) as found:
        np.testing.assert_array_equal(found["total"], fitted.covariance().total[1:, 1:])
        np.testing.assert_array_equal(found["k_edges"], fitted.covariance().k_edges[1:])


def test_sacc_reads_back_with_sacc(fitted):
    fitted.pcov("export", "--format", "sacc").succeeded()
    found, expected = sacc.Sacc.load_fits(str(fitted.output / "covariance.fits")), fitted.covariance()
    np.testing.assert_array_equal(found.covariance.dense, expected.total)
    np.testing.assert_array_equal(found.mean, expected.power)
    np.testing.assert_array_equal(found.get_tag("k"), expected.k)
    assert (found.get_data_types(), list(found.tracers)) == (["matter_density_pk"], ["matter"])


@pytest.mark.parametrize("ells", [None, [0, 4]])
def test_every_format_carries_the_multipole_of_each_row(tmp_path, ells):
    save_result(source := tmp_path / "covariance.h5", whole := tracer_result(tracer_boxes("x")))
    for name in ("c.txt", "c.npz", "c.fits"):
        export(source, tmp_path / name, None, k_min=whole.k_edges[1], ells=ells)
    rows = [1, 2, 7, 8] if ells else [1, 2, 4, 5, 7, 8]
    lower, upper = (np.tile(edges, 3)[rows] for edges in (whole.k_edges[:-1], whole.k_edges[1:]))
    expected = [np.repeat(ells or [0, 2, 4], 2), whole.k[rows], whole.power[rows], lower, upper]

    np.testing.assert_array_equal(np.loadtxt(tmp_path / "c_bins.txt").T[[7, 0, 1, 2, 3]], expected)
    npz, fits = dict(np.load(tmp_path / "c.npz")), sacc.Sacc.load_fits(str(tmp_path / "c.fits"))
    np.testing.assert_array_equal([npz["ell"], npz["k"], npz["power"]], expected[:3])
    ell, k, k_min, k_max = (fits.get_tag(tag) for tag in ("ell", "k", "k_min", "k_max"))
    np.testing.assert_array_equal([ell, k, fits.mean, k_min, k_max], expected)
    assert fits.metadata["subtracted_shot_noise"] == pytest.approx(whole.shot_noise)
    for matrix in (np.loadtxt(tmp_path / "c.txt"), npz["total"], fits.covariance.dense):
        np.testing.assert_array_equal(matrix, whole.total[np.ix_(rows, rows)])


def test_mistakes_in_exporting(fitted, monkeypatch):
    fitted.pcov("export", "-o", fitted.folder / "c.xyz").refused("--format")
    fitted.pcov("export", "-o", fitted.output / "covariance.h5", "--format", "npz").refused("being exported")
    monkeypatch.setitem(sys.modules, "sacc", None)
    fitted.pcov("export", "--format", "sacc").refused("pip install sacc")


def test_a_result_that_the_configuration_has_outgrown_says_so(fitted, undrawn):
    assert "fitted before" not in fitted.pcov("export").succeeded().err
    fitted.set(covariance={"volume": 8e9})
    assert "before covariance.volume changed" in fitted.pcov("export").succeeded().err
    fitted.pcov("report").succeeded()
    assert "before covariance.volume changed" in (fitted.output / "report.html").read_text()


@pytest.fixture
def masked(project):
    """Fitted with a table and a mask of its own."""
    shutil.copy(LINEAR_TABLE, project.folder / "linear_bins.txt")
    np.save(project.folder / "mask.npy", np.ones((4, 4, 4)))
    project.set(theory={"linear_power": "linear_bins.txt"}, covariance={"window": "mask.npy", "window_size": 900})
    project.pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    return project


def without_provenance(project):
    """As a result of the first release is, once it has been opened."""
    stored = project.covariance()
    del stored.settings["provenance"], stored.settings["input"]["exclude"]
    pcov.save(replace(stored, origin=replace(stored.origin, digests={})), project.output / "covariance.h5")


def test_a_result_that_records_no_digests_goes_by_its_keys(masked):
    without_provenance(masked)
    assert "outdated" not in masked.pcov("export").succeeded().err
    assert "theory.linear_power changed" in masked.set(theory={"linear_power": LINEAR_TABLE}).pcov("export").err


def test_replaced_inputs_outdate_a_result_and_moved_ones_do_not(masked):
    def warning():
        return "".join(line for line in masked.pcov("export").succeeded().err.splitlines() if "outdated" in line)

    table, mask = masked.folder / "moved.txt", masked.folder / "moved.npy"
    (masked.folder / "linear_bins.txt").rename(table)
    (masked.folder / "mask.npy").rename(mask)
    assert "could not be compared" in masked.pcov("export").succeeded().err
    masked.set(theory={"linear_power": table.name}, covariance={"window": mask.name}, fit={"method": "regression"})
    masked.set(input={"nmesh": 22}).box(3).unlink()
    assert not warning()
    assert "OUTDATED" not in (masked.output / "covariance.txt").read_text()

    np.save(mask, np.ones((4, 4, 4)) * [1, 0, 0, 0])
    assert "before covariance.window changed:" in warning()
    assert "OUTDATED" in (masked.output / "covariance.txt").read_text()
    np.savetxt(table, np.loadtxt(table) * [1, 1.001])
    assert "theory.linear_power changed" in warning()
    masked.with_boxes(1, first=7).set(input={"exclude": "sims/0"})
    assert "joined the set (sims/7/delta.npy), 1 of the boxes left the set (sims/0/delta.npy)" in warning()
    np.save(masked.box(1), lognormal(22, 99))
    assert "sims/1/delta.npy: its input changed" in warning()
    masked.pcov("measure").succeeded()
    assert "sims/1/delta.npy: it was measured again" in warning()


def test_a_result_copied_alone_still_exports(fitted):
    for folder in (fitted.folder / "sims", fitted.output / "measurements"):
        shutil.rmtree(folder)
    assert "could not be compared" in fitted.pcov("export").succeeded().err


def test_a_new_result_is_not_left_beside_what_came_from_the_old(fitted):
    def beside():
        return {path.name for path in [*fitted.output.glob("*.*"), *fitted.output.glob("figures/*")]}

    (fitted.output / "figures").mkdir()
    (fitted.output / "figures/mine.png").touch()
    kept = beside()
    fitted.pcov("report").succeeded()
    for kind in ("text", "npz", "sacc"):
        fitted.pcov("export", "--format", kind).succeeded()
    everything, old = beside(), fitted.covariance().total
    fitted.pcov("fit").succeeded()
    assert beside() == everything  # the result is the same
    fitted.set(covariance={"volume": 8e9}).pcov("fit").succeeded()
    assert beside() == kept
    np.testing.assert_array_equal(np.loadtxt(fitted.output / "outdated/covariance.txt"), old)
    (fitted.output / "covariance.txt").write_text("not an export")
    fitted.set(covariance={"volume": 1e9}).pcov("fit").succeeded()
    assert (fitted.output / "covariance.txt").exists()


@pytest.mark.parametrize("source", ["pcov.toml", "out/covariance.h5", "first release"])
def test_export_overwrites_no_input(masked, capsys, source):
    folder = masked.folder
    if source == "first release":
        without_provenance(masked)
        source = "out/covariance.h5"
    (folder / "link.txt").symlink_to("linear_bins.txt")
    (folder / "hard.txt").hardlink_to(folder / "linear_bins.txt")
    (folder / "alias").symlink_to(folder / "out")
    (folder / "twin_bins.txt").symlink_to("pcov.toml")
    (folder / "sims/other").mkdir()
    gadget(folder / "sims/other/snap", Catalogue.make().dark(), parts=3)
    big_mesh(folder / "big", lognormal(22, 0))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    targets = ["linear_bins.txt", "linear.txt", "link.txt", "hard.txt", "twin.txt", "mask.npy", "pcov.toml"]
    targets += ["alias/covariance.h5", "out/manifest.json", "sims/other/snap.2", "big/Field/000001", "big/Field/header"]
    for target in [*targets, masked.box(2), masked.stored()[0], "."]:
        in_process(capsys, "export", folder / source, "-o", folder / target, "--format", "text").refused("--output")
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for _ in range(2):
        in_process(capsys, "export", folder / source, "-o", folder / "result.txt").succeeded()
