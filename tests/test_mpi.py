"""Real mpiexec runs, each under a time-out."""

import numpy as np
import pytest

from tests.helpers import LINEAR_TABLE, Project, assert_close, assert_same_measurement, launch

# 29 planes and 15 planes of modes divide evenly by none of 2 and 4.
SETTINGS = {"bins": {"soft": [1, 2, 4], "hard": [5, 10, 14.5]}, "theory": {"fiducial_power": LINEAR_TABLE}}


def suite(folder):
    return Project(folder).with_boxes(10, nmesh=29).set(**SETTINGS)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    project = suite(tmp_path_factory.mktemp("serial"))
    project.launch("run").succeeded()
    return project


def assert_same_result(project, serial):
    for found, expected in zip(project.measurements(), serial.measurements(), strict=True):
        assert_same_measurement(found, expected)
    found, expected = project.covariance(), serial.covariance()
    for name in ("a0", "t0"):
        assert_close(getattr(found.fits["regression"], name), getattr(expected.fits["regression"], name), 1e-5)
        sampled, reference = found.fits["likelihood"], expected.fits["likelihood"]
        difference = getattr(sampled, name) - getattr(reference, name)
        assert (np.abs(difference) < 0.1 * getattr(reference, f"{name}_error")).all()


@pytest.mark.parametrize(
    ("ranks", "per_mesh"), [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 2), (4, 4), (5, 1), (5, 4)]
)
def test_any_layout_gives_the_serial_result(serial, tmp_path, ranks, per_mesh):
    project = suite(tmp_path)
    outcome = project.launch("run", "--ranks-per-mesh", per_mesh, ranks=ranks).succeeded()
    assert f"boxes at a time: {ranks // per_mesh}" in outcome.err
    assert_same_result(project, serial)


def test_shards_give_the_serial_result(serial, tmp_path):
    project = suite(tmp_path)
    project.launch("measure", "--shard", "1/2").succeeded()
    assert len(project.stored()) == 5
    project.launch("measure", "--shard", "0/2", "--ranks-per-mesh", 2, ranks=2).succeeded()
    project.launch("fit").succeeded()
    assert_same_result(project, serial)


def test_an_mpi_library_without_threads_works_too(serial, tmp_path):
    project = suite(tmp_path)
    project.launch("run", "--ranks-per-mesh", 2, ranks=4, env={"MPI4PY_RC_THREAD_LEVEL": "single"}).succeeded()
    assert_same_result(project, serial)


def test_more_ranks_than_boxes_with_slabs_thinner_than_the_halo(tmp_path, capsys):
    bins = {"soft": [1, 3, 5], "hard": [3, 6]}
    alone, shared = (Project(tmp_path / name, capsys).with_boxes(1, 12).set(bins=bins) for name in "ab")
    np.save(shared.box(0), np.asfortranarray(np.load(shared.box(0))))
    alone.pcov("measure").succeeded()
    shared.launch("measure", "--ranks-per-mesh", 5, ranks=5).succeeded()
    assert_same_measurement(*shared.measurements(), *alone.measurements())
    alone.with_boxes(2, 12).launch("run", ranks=4).succeeded()


def test_ranks_per_mesh_follows_the_memory_at_hand(tmp_path):
    project = Project(tmp_path).with_boxes(2, 128).set(bins={"hard": [4, 64]})
    assert (
        "ranks per mesh: 2 (chosen"
        in project.launch("measure", ranks=2, env={"SLURM_MEM_PER_NODE": "28"}).succeeded().err
    )
    project.set(bins={"hard": [5, 64]}).launch("measure", env={"SLURM_MEM_PER_NODE": "8"}).refused("past the memory")


def test_impossible_groups_are_refused(project):
    project.pcov("measure", "--ranks-per-mesh", 2).refused("mpiexec -n 2")
    project.set(bins={"soft": [1, 2], "hard": [1, 2]}).launch("measure", "--ranks-per-mesh", 4, ranks=4).refused(
        "planes"
    )


@pytest.mark.parametrize(
    ("fault", "ranks", "per_mesh", "box"),
    [("raise", 2, 2, 1), ("raise", 4, 2, 1), ("exit", 2, 1, 1), ("raise-late", 3, 3, 0)],
)
def test_an_exception_on_one_rank_costs_one_box_and_is_named(project, fault, ranks, per_mesh, box):
    outcome = project.launch("run", "--ranks-per-mesh", per_mesh, ranks=ranks, program=("-m", "tests.faults", fault))
    assert outcome.code == 1
    assert f"measuring sims/{box}/delta.npy failed" in outcome.err
    assert len(project.stored()) == 3
    assert "3 done, 0 missing, 0 stale, 1 failed" in project.pcov("status").out


@pytest.mark.parametrize(("options", "ranks"), [(["--ranks-per-mesh", 2], 2), (["--workers", 2], None)])
def test_a_killed_worker_ends_the_run(project, options, ranks):
    assert project.launch("run", *options, ranks=ranks, program=("-m", "tests.faults", "die")).code != 0
    project.pcov("run").succeeded()


def test_bad_boxes_among_good_ones_under_mpi(project):
    project.box(1).write_bytes(project.box(1).read_bytes()[:5000])
    delta = np.load(project.box(2))
    delta[-1, 0, 0] = np.nan  # on the last rank's slab only
    np.save(project.box(2), delta)
    project.launch("run", "--ranks-per-mesh", 2, ranks=3).refused("sims/1/delta.npy is cut short", "sims/2/delta.npy")
    assert len(project.stored()) == 2
    assert "NaN" in project.pcov("status").out


@pytest.mark.parametrize(
    "env", [{"OMPI_COMM_WORLD_SIZE": "4"}, {"PMI_SIZE": "4"}, {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}]
)
def test_a_launcher_that_does_not_match_the_library_is_refused(project, env):
    project.launch("measure", env=env).refused("started 4 processes", "does not match")
    assert not project.output.exists()


@pytest.mark.parametrize(
    "env", [{"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, {"SLURM_STEP_NUM_TASKS": "4", "PCOV_SERIAL": "1"}]
)
def test_a_deliberate_serial_run_inside_an_allocation_is_allowed(project, env):
    project.launch("measure", env=env).succeeded()
    assert len(project.stored()) == 4


def test_a_launch_with_no_mpi_library_names_the_remedy(project):
    project.launch("measure", env={"PMI_SIZE": "2", "MPI4PY_LIBMPI": "/no/such.so"}).refused("pip install mpich")


def test_a_wrong_option_under_mpi_is_said_once():
    launch("measure", "x.toml", "--shard", "2/2", ranks=3).refused("0 to N-1")
