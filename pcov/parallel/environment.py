"""What the environment says of how this process was started. Nothing here loads MPI."""

import os
import re
from typing import NamedTuple

# Each launcher's rank and size. Variables are inherited, so those of a launcher that can run inside another's
# task come before that one's. Some launchers leave it to MPI to tell the size.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_ID", ""),  # Hydra with -pmi-port
    ("PMIX_RANK", ""),  # prterun
    ("PMI_RANK", "PMI_SIZE"),  # Hydra, Intel MPI, srun --mpi=pmi2
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("PALS_RANKID", ""),  # Cray
)
_BATCH_STEP = ("-5", str(2**32 - 5))  # the SLURM_STEP_ID of a batch script, signed or not


class Launch(NamedTuple):
    rank: int
    size: int | None
    """None if only MPI can tell."""


def number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def launch() -> Launch:
    if os.environ.get("PCOV_SERIAL", "0") not in ("", "0"):
        return Launch(0, 1)
    for rank_variable, size_variable in _LAUNCHERS:
        rank, size = number(rank_variable), number(size_variable)
        if (rank is not None or size is not None) and not _set_by_srun(rank_variable):
            return Launch(rank or 0, size)
    return _slurm_step()


def _set_by_srun(rank_variable: str) -> bool:
    """Such a variable may be left from an outer step, or from the shell that submitted the job. Slurm's own are not."""
    if rank_variable == "PMIX_RANK":
        return os.environ.get("PMIX_NAMESPACE", "").startswith("slurm.pmix.")
    if "SLURM_PROCID" not in os.environ:
        return False
    if rank_variable == "PMI_RANK":
        by_hydra = "MPI_LOCALRANKID" in os.environ
        return not by_hydra and ("PMI_JOBID" in os.environ or number("PMI_SIZE") == 1)
    # srun names a launch by its job and step, and Cray's own mpiexec by a UUID.
    return rank_variable == "PALS_RANKID" and bool(re.fullmatch(r"[0-9]+\.[0-9]+", os.environ.get("PALS_APID", "")))


def _slurm_step() -> Launch:
    # A batch script is no launch. SLURM_NTASKS is the size of its allocation, and any step's size is inherited.
    if os.environ.get("SLURM_STEP_ID") in _BATCH_STEP:
        return Launch(0, 1)
    rank, size = number("SLURM_PROCID") or 0, number("SLURM_STEP_NUM_TASKS")
    if rank:
        return Launch(rank, size)
    return Launch(0, 1 if size is None or _typed_in_a_slurm_shell() else size)


def _typed_in_a_slurm_shell() -> bool:
    """Of the tasks of `srun --pty bash`, only the first has a shell, so what is typed there runs alone.

    Tasks that a further srun starts inherit the variable, but have no terminal. And only an interactive shell
    gives a command a process group apart from the session's.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.getpgrp() == os.getsid(0):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True
