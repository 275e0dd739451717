"""What pcov makes of the variables that launchers and Slurm set."""

import os
import pty
import shlex
import subprocess
import sys

import pytest

from pcov.parallel.environment import launch
from pcov.parallel.machine import memory_at_hand
from tests.support.helpers import ROOT
from tests.support.helpers import launch as run_pcov

ONE_TASK = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1"
SLURM_PMIX = "PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.41.0"
BATCH = "SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_STEP_ID=-5"
SLURM_PMI2 = "PMI_JOBID=40.0 PMI_RANK=0 PMI_SIZE=4"
SHELL_OF_FOUR = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}


def export(monkeypatch, variables):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        ("", 0, 1),
        ("SLURM_PROCID=0 SLURM_NTASKS=8", 0, 1),
        ("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=8", 3, 8),
        (f"{ONE_TASK} {SLURM_PMIX}", 0, 1),
        (f"SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8 {SLURM_PMIX}", 0, 8),
        (f"{ONE_TASK} PMI_RANK=0 PMI_SIZE=1 PMI_ID=2", 2, None),
        (f"{ONE_TASK} PMI_RANK=0 PMI_SIZE=1 PMIX_RANK=2 PMIX_NAMESPACE=prterun-node-7@1", 2, None),
        (f"{ONE_TASK} {SLURM_PMIX} PMI_RANK=2 PMI_SIZE=4", 2, 4),
        ("SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 PMIX_RANK=0 OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=8", 0, 8),
        (f"{BATCH} SLURM_STEP_NUM_TASKS=4", 0, 1),
        (f"{BATCH} SLURM_STEP_NUM_TASKS=4 {SLURM_PMI2}", 0, 1),
        (f"{BATCH} SLURM_STEP_NUM_TASKS=4 {SLURM_PMI2} PALS_RANKID=0 PALS_APID=40.0", 0, 1),
        (f"{BATCH} {SLURM_PMI2} PMI_RANK=5 PMI_SIZE=8 MPI_LOCALRANKID=1", 5, 8),
        (f"{BATCH} {SLURM_PMI2} PALS_RANKID=5 PALS_APID=7d1c2f0e-52a1-4d5b-9c3e-0b6a8f1d4e27", 5, None),
        (f"SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=25 {SLURM_PMIX} {SLURM_PMI2}", 3, 25),
        (f"SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=25 {SLURM_PMIX} PMI_RANK=0 PMI_SIZE=1", 3, 25),
        ("PMI_RANK=2 PMI_SIZE=4 PCOV_SERIAL=1", 0, 1),
    ],
)
def test_the_innermost_launcher_gives_rank_and_size(monkeypatch, variables, rank, size):
    export(monkeypatch, variables)
    assert launch() == (rank, size)


@pytest.mark.parametrize(
    ("variables", "sharers", "megabytes"),
    [
        ("SLURM_MEM_PER_NODE=60", 3, 20),
        ("SLURM_MEM_PER_CPU=10 SLURM_CPUS_ON_NODE=8 SLURM_CPUS_PER_TASK=2", 4, 20),
        ("SLURM_MEM_PER_CPU=10 SLURM_CPUS_ON_NODE=1", 2, 5),
        ("SLURM_MEM_PER_CPU=10 SLURM_CPUS_PER_TASK=4", 1, 40),
        ("SLURM_MEM_PER_CPU=10", 2, 10),
        ("SLURM_MEM_PER_NODE=5 SLURM_MEM_PER_CPU=10 SLURM_CPUS_ON_NODE=2", 1, 20),
        ("SLURM_MEM_PER_NODE=50 SLURM_MEM_PER_CPU=10 SLURM_CPUS_ON_NODE=2", 1, 50),
    ],
)
def test_slurm_limits_the_memory(monkeypatch, variables, sharers, megabytes):
    export(monkeypatch, variables)
    assert memory_at_hand(sharers) == megabytes * 2**20


@pytest.mark.parametrize(("shell", "size"), [("bash --norc -i -c", 1), ("bash -c", 4)])
def test_only_what_is_typed_in_srun_pty_runs_alone(tmp_path, shell, size):
    code = "from pcov.parallel.environment import launch; print(launch().size)"
    typed = f"{shlex.join([sys.executable, '-c', code])} > {shlex.quote(str(tmp_path / 'size'))}; exit"
    login = "import os, sys; os.login_tty(0); os.execvp(sys.argv[1], sys.argv[1:])"
    controller, terminal = pty.openpty()
    command = [sys.executable, "-c", login, *shell.split(), typed]
    variables = SHELL_OF_FOUR | dict(each.split("=") for each in SLURM_PMI2.split())
    subprocess.run(command, stdin=terminal, env=os.environ | variables, cwd=ROOT, timeout=60, check=True)
    os.close(terminal)
    os.close(controller)
    assert int((tmp_path / "size").read_text()) == size


def test_commands_that_compute_nothing_need_neither_mpi_nor_numba(project, undrawn):
    project.pcov("run").succeeded()
    code = "import sys; sys.modules.update(mpi4py=None, numba=None); from pcov.cli import main; sys.exit(main())"
    how = {"program": ("-c", code), "env": SHELL_OF_FOUR | {"PMI_RANK": "0", "PMI_SIZE": "4"}}
    assert "4 done" in project.launch("status", **how).succeeded().out
    assert "covariance.txt" in project.launch("export", **how).succeeded().out
    draft = project.folder / "draft.toml"
    run_pcov("init", project.folder / "sims", "--output", draft, **how).succeeded()
    assert draft.exists()
