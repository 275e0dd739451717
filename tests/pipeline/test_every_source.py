"""The one loop, the one store, the one fit and the one test of what is outdated, for each source."""

import os
import shutil
from contextlib import closing

import h5py
import numpy as np
import pytest

import pcov
from pcov.cli import main
from pcov.parallel.pool import LocalPool, Pool
from pcov.pipeline import measuring
from pcov.pipeline.job_set import JobSet
from pcov.sources.registry import load_config
from tests.released.stored import assert_alike
from tests.support.every_source import SOURCES
from tests.support.helpers import LINEAR_TABLE
from tests.support.small_skies import EDGES


@pytest.fixture(scope="module", params=SOURCES)
def finished(request, tmp_path_factory):
    project = SOURCES[request.param](tmp_path_factory.mktemp(request.param)).simulate(0).simulate(1)
    for command in ("measure", "fit"):
        assert main([command, str(project.config)]) == 0
    return project


@pytest.fixture
def project(finished, tmp_path, capsys):
    """Two jobs, measured and fitted."""
    copy = type(finished)(tmp_path / "copy", capsys)
    shutil.copytree(finished.folder, copy.folder, dirs_exist_ok=True)
    return copy


def name_of(project, index):
    return str(project.file(index).relative_to(project.folder))


def on_export(project):
    return project.pcov("export").succeeded().err


def test_python_fits_what_the_command_does(project):
    keys = {"ell_edges": EDGES} if project.noun == "skies" else {"linear_power": LINEAR_TABLE}
    in_python, stored = pcov.estimate(project.output, **keys), project.covariance()
    assert_alike(in_python.rows, stored.rows)
    np.testing.assert_array_equal(in_python.total, stored.total)
    np.testing.assert_array_equal(in_python.variance_error, stored.variance_error)
    assert in_python.diagnostics == stored.diagnostics and "outdated" not in on_export(project)


def test_records_come_back_whole_from_their_files(project, tmp_path):
    for record, load in ((project.measurements()[0], pcov.load_measurement), (project.covariance(), pcov.load)):
        pcov.save(record, tmp_path / "again.h5")
        assert_alike(load(tmp_path / "again.h5"), record)
        assert len(repr(record).splitlines()) <= 4 and len(repr(record)) < 400


def test_only_what_is_new_is_measured_and_it_outdates_the_result(project):
    before = [path.read_bytes() for path in project.stored()]
    assert "1 to measure, 2 already" in project.simulate(2).pcov("measure").succeeded().err
    assert [path.read_bytes() for path in project.stored()[:2]] == before
    assert f"1 of the {project.noun} joined" in on_export(project)
    project.pcov("fit").succeeded()
    assert "outdated" not in on_export(project) and len(project.covariance().boxes) == 3
    assert "left the set" in on_export(project.set(input={"exclude": name_of(project, 2)}))


def test_a_run_says_why_it_measures_again(project):
    said = project.simulate(1, seed=5).pcov("measure").succeeded().err
    assert f"measuring {name_of(project, 1)} again: its input changed" in said
    assert "it was measured again" in on_export(project)
    ((section, keys),) = project.other_measuring.items()
    assert (
        f"{section}.{next(iter(keys))} changed"
        in project.set(**project.other_measuring).pcov("measure").succeeded().err
    )


def test_what_is_kept_though_its_files_are_gone_is_named(project):
    shutil.rmtree(project.file(0).parent)
    for command in ("measure", "fit"):
        assert f"though their files are gone: {name_of(project, 0)}." in project.pcov(command).succeeded().err
    assert f"kept     {name_of(project, 0)}" in project.pcov("status").out and "outdated" not in on_export(project)
    project.set(**project.other_measuring).pcov("measure").refused("was deleted", "changed")


in_three_dimensions = pytest.mark.parametrize("finished", ["boxes", "fields", "surveys"], indirect=True)


@in_three_dimensions
def test_a_new_redshift_outdates_the_result_and_no_measurement(project):
    project.set(input={"redshift": 0.2})
    assert "2 done" in project.pcov("status").out and "input.redshift changed" in on_export(project)


@in_three_dimensions
def test_narrowing_needs_no_new_measuring(project):
    assert "0 to measure" in project.set(**project.narrower).pcov("measure").succeeded().err
    assert "outdated" in on_export(project)
    whole = project.covariance()
    project.pcov("fit").succeeded()
    narrowed = project.covariance()
    assert len(narrowed.rows) < len(whole.rows) and "outdated" not in on_export(project)
    assert_alike(narrowed.rows.edges, whole.cut(k_max=narrowed.k_edges[-1], ells=narrowed.ells).rows.edges)


def test_a_block_of_zeros_makes_a_measurement_stale(project):
    with h5py.File(path := project.stored()[0]) as file:
        offset = next(file[name] for name in ("pseudo", "soft/local", "local/modes") if name in file).id.get_offset()
    whole = path.read_bytes()
    path.write_bytes(whole[:offset] + bytes(64) + whole[offset + 64 :])
    assert "checksum" in project.pcov("status").out
    project.pcov("fit").refused("is stale")
    assert "1 to measure" in project.pcov("measure").succeeded().err
    assert "outdated" not in on_export(project)


def test_a_file_that_is_replaced_while_it_is_queued_is_never_done(project, monkeypatch):
    shutil.rmtree(project.output)
    save = measuring.save_measurement
    with monkeypatch.context() as patch:
        patch.setattr(measuring, "save_measurement", lambda *given: (save(*given), project.simulate(1, seed=5)))
        project.pcov("measure").refused(name_of(project, 1), "during this run")
    assert "1 done, 0 missing, 0 stale, 1 failed" in project.pcov("status").out
    assert "1 to measure" in project.pcov("measure").succeeded().err


def test_a_bad_first_job_costs_no_other(project, standing_ranks):
    shutil.rmtree(project.output)
    os.truncate(project.file(0), project.file(0).stat().st_size // 2)
    standing_ranks.pcov(project, "measure").refused(f"The other 1 {project.noun} are measured")
    assert "1 done, 0 missing, 0 stale, 1 failed" in project.pcov("status").out


def test_two_suites_that_share_an_output_folder_keep_their_own(project, tmp_path, capsys):
    own = project.covariance()
    other = type(project)(tmp_path / "other", capsys).simulate(0, seed=7)
    other.config.write_text(f'output = "../copy/out"\n{other.config.read_text()}')
    for index in (0, 1):
        shutil.rmtree(project.file(index).parent)
    assert "1 to measure, 0 already" in other.pcov("measure").succeeded().err
    assert f"1 {project.noun}: 1 done" in other.pcov("status").out
    project.pcov("fit").succeeded()
    np.testing.assert_array_equal(project.covariance().total, own.total)


def test_workers_share_the_memory(project, monkeypatch):
    shutil.rmtree(project.output)
    found = JobSet(config := load_config(project.config))
    for_one = found.source.needs(found.source.jobs(found.names, None)[0], is_alone=False).bytes_on(1)
    monkeypatch.setattr("pcov.parallel.pool.memory_at_hand", lambda sharers: 1.5 * for_one / sharers)
    with closing(LocalPool(2)) as pool, pytest.raises(pcov.PcovError, match=r"past the memory.*--workers"):
        measuring.measure(config, pool)
    measuring.measure(config, Pool())
    assert len(project.stored()) == 2
