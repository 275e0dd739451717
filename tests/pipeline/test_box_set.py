"""One rule for the set of boxes: on disk or measured, matching input.paths, and not excluded."""

import glob
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcov
from pcov.inputs.discover import Tree
from pcov.pipeline.job_set import JobSet
from pcov.sources.registry import load_config
from tests.support.helpers import ROOT, Project, in_process, lognormal
from tests.support.writers import BOX, Catalogue, big_mesh, gadget, hdf5, swift_virtual

FILES = ["a/0/d.npy", "a/1/d.npy", "a/1/e.txt", "a/10/x/d.npy", "a/.hid/d.npy", "b/d.npy", "b/[0]/d.npy", "d.npy"]
STEPS = ["a", "b", "*", "**", "?", "[01]", "[!0]*", "1*", ".*", "d.npy", "*.npy", "x", "[[]0]"]


def names(*indices):
    return [f"sims/{index}/delta.npy" for index in indices]


def the_set(project):
    return JobSet(load_config(project.config)).names


@pytest.fixture(scope="module")
def whole_and_empty(tmp_path_factory):
    whole = tmp_path_factory.mktemp("whole")
    for name in FILES:
        (whole / name).parent.mkdir(parents=True, exist_ok=True)
        (whole / name).touch()
    return whole, tmp_path_factory.mktemp("empty")


@given(st.lists(st.lists(st.sampled_from(STEPS), min_size=1, max_size=4), min_size=20, max_size=20), st.booleans())
def test_patterns_match_as_glob_does_whether_or_not_the_files_are_deleted(whole_and_empty, patterns, slash):
    whole, empty = whole_and_empty
    for pattern in ("/".join(steps) + "/" * slash for steps in patterns):
        # glob also gives "file/" for "file/**", which is no path.
        found = glob.glob(pattern, root_dir=whole, recursive=True)
        expected = {Path(name) for name in found if name and (whole / name).is_dir() >= name.endswith("/")}
        assert set(Tree(whole).glob(pattern)) == expected, pattern
        assert set(Tree(empty, map(Path, FILES)).glob(pattern)) == expected, pattern


def test_batches_that_are_deleted_give_the_result_of_one_run(project, tmp_path_factory, capsys):
    project.pcov("measure").succeeded()
    shutil.rmtree(project.folder / "sims")
    project.with_boxes(3, first=4)
    assert "4 done, 3 missing" in project.pcov("status").out
    # Deleting between shards must not move boxes from one shard to another.
    project.pcov("measure", "--shard", "0/2").succeeded()
    project.box(4).unlink()
    project.pcov("measure", "--shard", "1/2").succeeded()
    project.pcov("fit").succeeded()
    at_once = Project(tmp_path_factory.mktemp("at_once"), capsys).with_boxes(7)
    at_once.pcov("measure").succeeded()
    at_once.pcov("fit").succeeded()
    np.testing.assert_array_equal(project.covariance().total, at_once.covariance().total)


@pytest.mark.parametrize("emptied", [False, True])
def test_deleted_snapshots_match_as_they_did_on_disk(tmp_path, capsys, emptied):
    def catalogue(seed):
        return Catalogue.make(seed).dark()

    for run in "0123":
        (tmp_path / "sims" / run).mkdir(parents=True)
    gadget(tmp_path / "sims/0/snap", catalogue(0), parts=3)
    hdf5(tmp_path / "sims/1/snap", catalogue(1), parts=3)
    swift_virtual(tmp_path / "sims/2/snap", catalogue(2))
    big_mesh(tmp_path / "sims/3/snap", lognormal(22, 0))
    keys = {"paths": "sims/*", "box_size": BOX, "assignment": "CIC", "redshift": None, "nmesh": 22}
    project = Project(tmp_path, capsys).set(input=keys)
    project.pcov("measure").succeeded()
    a, b, c, d = boxes = ["sims/0/snap.0", "sims/1/snap.0.hdf5", "sims/2/snap.0.hdf5", "sims/3/snap"]
    cases = [
        ("sims/*", [], boxes),
        ("./sims/*/", [], boxes),
        (f"{tmp_path.resolve()}/sims/*/snap*", [], boxes),
        ("sims/[012]/snap", [], [a, b, c]),
        ("sims/*/snap.*.hdf5", [], [b, c]),
        ("sims/*", ["sims/0/snap", "sims/3"], [b, c]),
        ("sims/*", ["sims/1/snap.2.hdf5"], [a, c, d]),
    ]
    for deleted in (False, True):
        if deleted and emptied:
            for file in [path for path in (tmp_path / "sims").rglob("*") if path.is_file()]:
                file.unlink()
        elif deleted:
            shutil.rmtree(tmp_path / "sims")
        for paths, exclude, expected in cases:
            assert the_set(project.set(input={"paths": paths, "exclude": exclude})) == expected, (paths, deleted)
            assert f"{len(expected)} done, 0 missing, 0 stale" in project.pcov("status").out


def test_excluding_drops_a_box_and_keeps_its_measurement(project):
    project.pcov("measure").succeeded()
    project.box(1).unlink()
    project.set(input={"exclude": ["sims/1", "sims/3/*.npy"]}).pcov("fit").succeeded()
    assert list(project.covariance().boxes) == names(0, 2)
    assert "4 done" in project.set(input={"exclude": None}).pcov("status").out
    project.set(input={"exclude": "sims"}).pcov("fit").refused("leaves none")


def test_an_excluded_box_may_be_deleted_unmeasured(project):
    project.set(input={"exclude": "sims/2"}).pcov("measure").succeeded()
    shutil.rmtree(project.folder / "sims")
    assert the_set(project) == names(0, 1, 3)


def test_a_box_deleted_before_its_shard_ran_is_named(project):
    project.pcov("measure", "--shard", "0/2").succeeded()
    project.pcov("fit").refused("2 of the 4")
    shutil.rmtree(project.folder / "sims")
    assert "2 boxes were deleted before they were measured" in project.pcov("fit").succeeded().err


@pytest.mark.parametrize(
    "typo", [{"paths": "sims/*/delta.npz"}, {"paths": ["sims/[01]/delta.npy", "sim/2/*"]}, {"exclude": "sims/30"}]
)
def test_every_command_refuses_a_mistyped_pattern(project, typo):
    project.pcov("measure").succeeded()
    project.pcov("fit").succeeded()
    for command in ("measure", "status", "fit", "export", "report"):
        project.set(input=typo).pcov(command).refused(f"input.{next(iter(typo))}", "matches")


@pytest.mark.parametrize("same_names", [False, True])
def test_two_configurations_share_an_output_folder(tmp_path, capsys, same_names):
    first, second = Project(tmp_path / "a", capsys).with_boxes(2), Project(tmp_path / "b", capsys)
    for index in (0, 1):
        second.box(index).parent.mkdir(parents=True)
        np.save(second.box(index), lognormal(22, 5 + index))
    if not same_names:
        (second.folder / "sims").rename(second.folder / "runs")
        second.set(input={"paths": "runs/*/delta.npy"})
    for project in (first, second):
        project.config.write_text('output = "../out"\n' + project.config.read_text())
        project.pcov("measure").succeeded()
    for folder in list(tmp_path.glob("[ab]/*s")):
        shutil.rmtree(folder)
    for project, seeds in ((first, (0, 1)), (second, (5, 6))):
        project.pcov("fit").succeeded()
        expected = [pcov.measure(lognormal(22, seed), 400.0, "none", [1, 2, 3], [4, 7, 10]).power for seed in seeds]
        np.testing.assert_array_equal(pcov.load(tmp_path / "out/covariance.h5").observed.box_power, expected)
    assert "2 of the boxes left the set" in first.pcov("export").succeeded().err


def test_a_pattern_from_home_holds_on_a_machine_with_another_home(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "cluster"))
    Project(tmp_path / "cluster").with_boxes(3)
    project = Project(tmp_path / "work", capsys).set(input={"paths": "~/sims/*/delta.npy"})
    project.pcov("measure").succeeded()
    shutil.rmtree(tmp_path / "cluster")
    monkeypatch.setenv("HOME", str(tmp_path / "laptop"))
    assert "2 done, 0 missing" in project.set(input={"exclude": "~/sims/1"}).pcov("status").succeeded().out


def test_batches_that_the_first_release_dropped_come_back(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/released/0.1.0", tmp_path / "copy")
    manifest = json.loads((folder / "out/manifest.json").read_text())
    manifest["boxes"] = dict(list(manifest["boxes"].items())[5:])
    (folder / "out/manifest.json").write_text(json.dumps(manifest))
    config = folder / "pcov.toml"
    config.write_text(
        config.read_text().replace("[input]", '[input]\nredshift = 0.0\nassignment = "PCS"\nnmesh = 40\nh = 0.67')
        + '[fit]\nmethod = "likelihood"\n[covariance]\nmixing = false\n'  # that release's defaults
    )
    assert "10 done" in in_process(capsys, "status", config).succeeded().out
    assert "outdated" not in in_process(capsys, "export", config).succeeded().err


@pytest.mark.parametrize("paths", ["sims/*/delta.npy", "sims/*"])
@pytest.mark.parametrize(("target", "cause"), [("delta.npy", "in a loop"), ("gone.npy", "gone.npy, which is missing")])
def test_a_bad_link_costs_only_its_box(project, paths, target, cause):
    project.box(8).parent.mkdir()
    project.box(8).symlink_to(target)
    project.set(input={"paths": paths}).pcov("measure").refused("sims/8/delta.npy is a link", cause, "other 4")
    assert "4 done, 0 missing, 0 stale, 1 failed" in project.pcov("status").out
    with pytest.raises(pcov.PcovError, match=cause):
        pcov.read_field(project.box(8))
    outcome = in_process(project.capsys, "init", project.folder / "sims", "-o", project.folder / "new.toml").succeeded()
    assert cause in outcome.err and "4 box(es)" in outcome.out


def test_links_among_the_folders_are_named_or_passed_once(project):
    (project.folder / "sims/8").symlink_to("purged")
    for name in ("again", "once_more"):
        (project.folder / "sims/0" / name).symlink_to("..")
    outcome = project.set(input={"paths": "sims/**/delta.npy"}).pcov("measure").succeeded()
    assert "sims/8 is a link to" in outcome.err and "purged" in outcome.err and "4 to measure" in outcome.err
    project.set(input={"paths": "sims/8/*.npy"}).pcov("status").refused("is a link to", "purged")


def test_a_measured_link_whose_target_is_purged_stays_done(project):
    project.box(1).parent.rename(project.folder / "scratch")
    project.box(1).parent.symlink_to("../scratch")
    project.pcov("measure").succeeded()
    shutil.rmtree(project.folder / "scratch")
    outcome = project.pcov("status")
    assert "4 done" in outcome.out and not outcome.err
