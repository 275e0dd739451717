"""Real mpiexec runs, each under a time-out. Those marked every_mpi are run under both MPICH and Open MPI."""

import os
import sys

import numpy as np
import pytest

from pcov.cli import main
from tests.support.helpers import (
    LINEAR_TABLE,
    Project,
    assert_close,
    assert_same_measurement,
    launch,
    mpiexec,
    no_figures,
    run_command,
)
from tests.support.standing_ranks import RANKS

every_mpi = pytest.mark.every_mpi

# 29 planes and 15 planes of modes divide evenly by none of 2 and 4.
SETTINGS = {"bins": {"soft": [1, 2, 4], "hard": [5, 10, 14.5]}, "theory": {"fiducial_power": LINEAR_TABLE}}


def suite(folder, capsys=None):
    return Project(folder, capsys).with_boxes(10, nmesh=29).set(**SETTINGS, fit={"method": "likelihood"})


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    project = suite(tmp_path_factory.mktemp("serial"))
    with no_figures():
        assert main(["run", str(project.config)]) == 0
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


@pytest.mark.parametrize("per_mesh", [1, pytest.param(2, marks=every_mpi), 3, 4, 5])
def test_any_layout_gives_the_serial_result(serial, tmp_path, standing_ranks, per_mesh):
    project = suite(tmp_path)
    outcome = standing_ranks.pcov(project, "run", "--ranks-per-mesh", per_mesh).succeeded()
    assert f"boxes at a time: {RANKS // per_mesh}" in outcome.err
    assert_same_result(project, serial)


def test_a_launch_of_one_rank_is_a_serial_run(project):
    assert "boxes at a time: 1" in project.launch("measure", ranks=1).succeeded().err
    assert len(project.stored()) == 4


def test_a_job_from_its_launch_to_its_figures_gives_the_serial_result(serial, tmp_path):
    project = suite(tmp_path)
    assert "boxes at a time: 2" in project.launch("run", ranks=2).succeeded().err
    assert len(list(project.output.glob("figures/*.png"))) == 7
    assert_same_result(project, serial)


def test_shards_give_the_serial_result(serial, tmp_path, capsys, standing_ranks):
    project = suite(tmp_path, capsys)
    project.pcov("measure", "--shard", "1/2").succeeded()
    assert len(project.stored()) == 5
    standing_ranks.pcov(project, "measure", "--shard", "0/2", "--ranks-per-mesh", 2).succeeded()
    project.pcov("fit").succeeded()
    assert_same_result(project, serial)


def test_an_mpi_library_without_threads_works_too(serial, tmp_path, capsys):
    project = suite(tmp_path, capsys)
    project.launch("measure", "--ranks-per-mesh", 2, ranks=4, env={"MPI4PY_RC_THREAD_LEVEL": "single"}).succeeded()
    project.pcov("fit").succeeded()
    assert_same_result(project, serial)


def test_more_ranks_than_boxes_with_slabs_thinner_than_the_halo(tmp_path, capsys, standing_ranks):
    bins = {"soft": [1, 3, 5], "hard": [3, 6]}
    alone, shared = (Project(tmp_path / name, capsys).with_boxes(1, 12).set(bins=bins) for name in "ab")
    np.save(shared.box(0), np.asfortranarray(np.load(shared.box(0))))
    alone.pcov("measure").succeeded()
    standing_ranks.pcov(shared, "measure", "--ranks-per-mesh", 5).succeeded()
    assert_same_measurement(*shared.measurements(), *alone.measurements())
    standing_ranks.pcov(alone.with_boxes(2, 12), "run").succeeded()


def test_ranks_per_mesh_follows_the_memory_at_hand(tmp_path):
    project = Project(tmp_path).with_boxes(2, 128).set(bins={"hard": [4, 64]})
    assert (
        "ranks per mesh: 2 (chosen"
        in project.launch("measure", ranks=2, env={"SLURM_MEM_PER_NODE": "28"}).succeeded().err
    )
    project.set(bins={"hard": [5, 64]}).launch("measure", env={"SLURM_MEM_PER_NODE": "8"}).refused("past the memory")


def test_impossible_groups_are_refused(project, standing_ranks):
    project.pcov("measure", "--ranks-per-mesh", 2).refused("mpiexec -n 2")
    project.set(bins={"soft": [1, 2], "hard": [1, 2]})
    standing_ranks.pcov(project, "measure", "--ranks-per-mesh", 4).refused("planes")


@pytest.mark.parametrize(
    ("fault", "ranks", "per_mesh", "box"),
    [
        ("raise", 2, 2, 1),
        pytest.param("raise", 4, 2, 1, marks=every_mpi),
        ("exit", 2, 1, 1),
        pytest.param("raise-late", 3, 3, 0, marks=every_mpi),
    ],
)
def test_an_exception_on_one_rank_costs_one_box_and_is_named(project, fault, ranks, per_mesh, box):
    outcome = project.launch(
        "run", "--ranks-per-mesh", per_mesh, ranks=ranks, program=("-m", "tests.support.faults", fault)
    )
    assert outcome.code == 1
    assert f"measuring sims/{box}/delta.npy failed" in outcome.err
    assert len(project.stored()) == 3
    assert "3 done, 0 missing, 0 stale, 1 failed" in project.pcov("status").out


@pytest.mark.parametrize(
    ("options", "ranks"), [pytest.param(["--ranks-per-mesh", 2], 2, marks=every_mpi), (["--workers", 2], None)]
)
def test_a_killed_worker_ends_the_run(project, options, ranks, undrawn):
    assert project.launch("run", *options, ranks=ranks, program=("-m", "tests.support.faults", "die")).code != 0
    project.pcov("run").succeeded()


@every_mpi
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


@every_mpi
def test_a_wrong_option_under_mpi_is_said_once():
    launch("measure", "x.toml", "--shard", "2/2", ranks=3).refused("0 to N-1")


@pytest.fixture(scope="module")
def library():
    """The MPI library that two ranks load, once they have shown that it joins them."""
    code = "from mpi4py import MPI; MPI.COMM_WORLD.rank == 1 and print(MPI.get_vendor()[0])"
    return launch(program=("-c", code), ranks=2).succeeded().out.strip()


@every_mpi
def test_the_library_is_the_one_that_make_asked_for(library):
    assert library and library == os.environ.get("PCOV_TEST_MPI", library)


FORMING_GROUPS = """
from pcov.parallel.launcher import open_pool

def size(task, group):
    return int(sum(group.gather(1)))

class Forgetful(dict):
    def __contains__(self, members):
        return False

from pcov.parallel.mpi_pool import MPIPool
MPIPool._groups = property(lambda pool, groups=Forgetful(): groups, lambda pool, groups: None)
with open_pool() as pool:
    print(sum(result for _, result in pool.results(size, range(200), 2)))
"""


@every_mpi
def test_forming_a_group_does_not_race_with_the_pool():
    assert launch(program=("-c", FORMING_GROUPS), ranks=2, timeout=60).succeeded().out == "400\n"


@every_mpi
def test_an_unexpected_exception_on_the_first_rank_ends_the_job_at_once(project):
    outcome = project.launch(
        "measure", ranks=2, program=("-m", "tests.support.faults", "raise-on-first-rank"), timeout=90
    )
    assert outcome.code == 1
    assert "ZeroDivisionError: planted" in outcome.err


@every_mpi
def test_a_launcher_that_states_no_size_is_obeyed_inside_a_one_task_step(project, library):
    path, *count = mpiexec(2)
    launcher = [os.path.join(os.path.dirname(path), "prterun")] if library == "Open MPI" else [path, "-pmi-port"]
    step = {"SLURM_STEP_NUM_TASKS": "1", "SLURM_NTASKS": "1", "SLURM_PROCID": "0"}
    outcome = run_command([*launcher, *count, sys.executable, "-m", "pcov", "measure", project.config], step)
    assert outcome.succeeded().err.count("4 to measure") == 1
    assert "boxes at a time: 2" in outcome.err


@every_mpi
def test_a_command_that_needs_no_mpi_speaks_once(project):
    outcome = project.launch("status", ranks=2, env={"MPI4PY_LIBMPI": "/no/such.so"}).succeeded()
    assert outcome.out.count("4 boxes") == 1


@every_mpi
def test_a_package_that_one_rank_lacks_is_named_once(project):
    code = (
        "import sys; from pcov.cli import is_first_rank, main\n"
        "if not is_first_rank(): sys.modules['schwimmbad'] = None\n"
        "sys.exit(main())"
    )
    project.launch("measure", ranks=3, program=("-c", code)).refused("pip install schwimmbad")
