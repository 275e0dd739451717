import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.released.stored import as_format_3, box_origin
from tests.support.helpers import LINEAR_TABLE, Project, assert_same_measurement, lognormal
from tests.support.writers import BOX, REDSHIFT, Catalogue, H, big_mesh, hdf5


def written(project):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in project.stored()}


def test_finished_boxes_are_kept_and_only_new_ones_measured(project, undrawn):
    assert "0 done, 4 missing" in project.pcov("status").out
    project.pcov("measure").succeeded()
    before = written(project)
    project.set(fit={"seed": 3}, covariance={"window": "sphere"}).with_boxes(2, first=9)
    assert "4 done, 2 missing" in project.pcov("status").out
    assert "2 boxes appeared" in project.pcov("fit").succeeded().err
    assert "2 to measure, 4 already" in project.pcov("run").succeeded().err
    assert before.items() < written(project).items()
    assert project.covariance().boxes[-2:] == ("sims/9/delta.npy", "sims/10/delta.npy")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"bins": {"hard": [4, 8, 10]}}, "the bins changed"),
        ({"input": {"assignment": "CIC"}}, "input.assignment changed"),
        ({"input": {"box_size": 401}}, "input.box_size changed"),
        ({"theory": {"fiducial_power": LINEAR_TABLE}}, "theory.fiducial_power changed"),
    ],
)
def test_changed_settings_outdate_every_box(project, settings, reason):
    project.pcov("measure").succeeded()
    assert reason in project.set(**settings).pcov("status").out
    project.pcov("fit", "--allow-incomplete").refused("stale")
    assert "4 to measure" in project.pcov("measure").succeeded().err


def test_a_changed_fiducial_table_outdates_every_box(project):
    table = project.folder / "fiducial.txt"
    np.savetxt(table, np.loadtxt(LINEAR_TABLE))
    project.set(theory={"fiducial_power": table.name}).pcov("measure").succeeded()
    np.savetxt(table, np.loadtxt(LINEAR_TABLE) * [1, 1.01])
    assert "4 stale" in project.pcov("status").out


def test_a_changed_input_is_noticed_even_with_its_old_time(project):
    project.pcov("measure").succeeded()
    old = project.box(1).stat()
    np.save(project.box(1), lognormal(22, 99))
    os.utime(project.box(1), ns=(old.st_atime_ns, old.st_mtime_ns))
    project.pcov("fit").refused("sims/1/delta.npy is stale")
    assert "1 to measure" in project.pcov("measure").succeeded().err


def test_a_damaged_measurement_is_made_again(project, undrawn):
    project.pcov("measure").succeeded()
    project.stored()[0].write_bytes(project.stored()[0].read_bytes()[:3000])
    assert "1 to measure" in project.pcov("run").succeeded().err


def test_fit_works_in_a_moved_folder_without_the_simulations(project, tmp_path_factory, capsys, undrawn):
    project.pcov("run").succeeded()
    moved = Project(tmp_path_factory.mktemp("laptop"), capsys)
    shutil.copytree(project.output, moved.output)
    assert "4 done" in moved.pcov("status").out
    moved.pcov("fit").succeeded()
    np.testing.assert_array_equal(moved.covariance().total, project.covariance().total)


def test_a_cut_file_does_not_cost_the_good_ones(project, undrawn):
    whole = project.box(1).read_bytes()
    project.box(1).write_bytes(whole[:999])
    project.pcov("run").refused("sims/1/delta.npy is cut short", "other 3 boxes")
    project.pcov("fit").refused("3 of the 4", "--allow-incomplete")
    project.pcov("fit", "--allow-incomplete").succeeded()
    assert any("incomplete" in verdict for verdict in project.covariance().warnings)
    project.box(1).write_bytes(whole)
    assert "1 to measure" in project.pcov("run").succeeded().err
    assert "4 done, 0 missing, 0 stale, 0 failed" in project.pcov("status").out


def test_fit_follows_the_configured_boxes(project):
    project.pcov("fit").refused("pcov measure")
    project.pcov("measure").succeeded()
    project.set(input={"paths": "sims/[012]/delta.npy"}).pcov("fit").succeeded()
    assert len(project.covariance().boxes) == 3


@pytest.mark.parametrize("repeat", [os.symlink, shutil.copy, lambda a, b: np.save(b, -np.load(a).astype(float))])
def test_the_same_box_twice_is_caught(project, repeat):
    project.box(7).parent.mkdir()
    repeat(project.box(2), project.box(7))
    project.pcov("run").refused("same box twice", "sims/2/delta.npy", "sims/7/delta.npy")


def test_a_kill_in_the_middle_of_a_write_then_a_resume(project, undrawn):
    assert project.launch("measure", program=("-m", "tests.support.faults", "kill-in-write-3")).code == -9
    assert "2 done, 2 missing" in project.pcov("status").out
    assert "2 to measure" in project.pcov("run").succeeded().err
    before = project.covariance().total
    assert project.launch("fit", program=("-m", "tests.support.faults", "kill-in-write-0")).code == -9
    np.testing.assert_array_equal(project.covariance().total, before)


def test_a_full_disk_harms_no_earlier_result(project, monkeypatch):
    project.pcov("run").succeeded()
    before = {path: path.read_bytes() for path in project.output.rglob("*") if path.is_file()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    project.set(covariance={"window": "sphere"}).pcov("fit").refused("covariance.h5", "No space left")
    assert before == {path: path.read_bytes() for path in project.output.rglob("*") if path.is_file()}


def test_overlapping_shards_at_the_same_time(project, tmp_path_factory, capsys):
    with ThreadPoolExecutor() as threads:
        for outcome in threads.map(lambda shard: project.launch("measure", "--shard", shard), ["0/1", "0/2", "1/2"]):
            outcome.succeeded()
    alone = Project(tmp_path_factory.mktemp("alone"), capsys).with_boxes(4)
    alone.pcov("measure").succeeded()
    for found, expected in zip(project.measurements(), alone.measurements(), strict=True):
        assert_same_measurement(found, expected, 0)
    assert "0 to measure" in project.pcov("measure", "--shard", "7/9").succeeded().err


def test_a_box_replaced_by_one_of_another_layout_is_stale(tmp_path, capsys):
    big_mesh(tmp_path / "mesh", lognormal(22, 0), "Field", 400.0)
    project = Project(tmp_path, capsys).set(input={"paths": "mesh"})
    project.pcov("measure").succeeded()
    shutil.rmtree(tmp_path / "mesh")
    big_mesh(tmp_path / "mesh", lognormal(22, 1), "Other", 400.0)
    assert "1 stale" in project.pcov("status").out


def test_a_redshift_given_after_the_boxes_are_gone_is_used(project):
    project.set(input={"redshift": None}, theory={"linear_power": None, "cosmology": "quijote"})
    project.pcov("measure").succeeded()
    shutil.rmtree(project.folder / "sims")
    project.pcov("fit").refused("input.redshift")
    project.set(input={"redshift": 1.0}).pcov("fit").succeeded()
    early = project.covariance()
    assert "before input.redshift changed" in project.set(input={"redshift": 0.0}).pcov("export").succeeded().err
    project.pcov("fit").succeeded()
    assert (early.setup.redshift, project.covariance().setup.redshift) == (1, 0)
    growth = 0.606  # D(z = 1) / D(0) for Quijote's Omega_m
    assert early.window_variance / project.covariance().window_variance == pytest.approx(growth**2, rel=0.01)


def test_keys_that_restate_a_deleted_snapshot_keep_it_and_others_do_not(tmp_path, capsys):
    (tmp_path / "sims").mkdir()
    hdf5(tmp_path / "sims/snap", Catalogue.make(count=10648).dark(), "arepo")
    unset = dict.fromkeys(["box_size", "assignment", "redshift"])
    project = Project(tmp_path, capsys).set(input={"paths": "sims/snap"} | unset)
    project.pcov("measure").succeeded()
    shutil.rmtree(tmp_path / "sims")
    same_and_other = {
        "box_size": (BOX, BOX + 1),
        "assignment": ("cic", "PCS"),
        "redshift": (REDSHIFT, REDSHIFT + 1),
        "nmesh": (22, 24),
        "particle_types": ([1], [0]),
        "length_unit": ("Mpc/h", "Mpc"),
        "h": (H, 0.5),
        "interlace": (False, True),
    }
    for key, (same, other) in same_and_other.items():
        assert f"input.{key} changed" in project.set(input={key: other}).pcov("status").out
        project.pcov("measure").refused("was deleted", f"input.{key} changed", "input.exclude")
        assert "1 done" in project.set(input={key: same}).pcov("status").out


def test_a_key_may_be_removed_if_the_files_say_the_same(tmp_path, capsys):
    np.save(tmp_path / "df_m_22_PCS_z=0.npy", lognormal(22, 0))
    project = Project(tmp_path, capsys).set(input={"paths": "df*", "assignment": "PCS"})
    project.pcov("measure").succeeded()
    assert (
        "1 done" in project.set(input={"assignment": None, "redshift": None, "quantity": "contrast"}).pcov("status").out
    )
    assert "1 stale" in project.set(input={"quantity": "density"}).pcov("status").out
    project.set(input={"quantity": None, "assignment": "CIC"}).pcov("measure").succeeded()
    assert "input.assignment changed" in project.set(input={"assignment": None}).pcov("status").out


def test_a_moved_fiducial_table_outdates_nothing(project):
    project.set(theory={"fiducial_power": LINEAR_TABLE}).pcov("measure").succeeded()
    shutil.copy(LINEAR_TABLE, project.folder / "moved.txt")
    assert "4 done" in project.set(theory={"fiducial_power": "moved.txt"}).pcov("status").out


def test_a_compensated_mesh_that_the_first_release_misread_is_measured_again(tmp_path, capsys, monkeypatch):
    big_mesh(tmp_path / "mesh", lognormal(22, 0), "Field", 400.0, resampler="cic", compensated=True)
    project = Project(tmp_path, capsys).set(input={"paths": "mesh", "assignment": "CIC"})
    with monkeypatch.context() as patch:
        patch.setattr("pcov.sources.box.reading.box._window_of", lambda mesh, key: (key, []))
        project.pcov("measure").succeeded()
    as_format_3(project.stored()[0], box_origin)
    assert "removed a window" in project.pcov("status").out
    project.pcov("measure").succeeded()
    assert project.measurements()[0].setup.assignment == "none" and "1 done" in project.pcov("status").out
