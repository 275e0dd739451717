"""Telling from the environment how pcov was started, and opening the pool that suits."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pcov.errors import SettingsError
from pcov.parallel.machine import usable_cores
from pcov.parallel.pool import LocalPool, Pool

# By precedence: mpiexec inside a Slurm job leaves Slurm's variables describing its helpers, not the ranks.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def limit_threads() -> None:
    """One thread a process, since libraries' threads multiply with ranks. Call it before importing numpy."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def _first_set(*names: str) -> int | None:
    if os.environ.get("PCOV_SERIAL", "0") not in ("", "0"):
        return None
    return next((int(value) for name in names if (value := os.environ.get(name, "")).isdigit()), None)


def is_first_rank() -> bool:
    return not _first_set(*_RANK_VARIABLES, "SLURM_PROCID")


def _ranks_started() -> int | None:
    """A batch script is no launch: there SLURM_NTASKS tells the size of the allocation."""
    size = _first_set(*_SIZE_VARIABLES)
    if size is None and not is_first_rank():
        return max(2, _first_set("SLURM_NTASKS") or 0)
    return size


def launched() -> bool:
    size = _ranks_started()
    return _first_set(*_RANK_VARIABLES) is not None if size is None else size > 1


@contextmanager
def open_pool(workers: int = 1) -> Iterator[Pool]:
    """Under a launcher the body runs on rank 0 alone. Without one, MPI is never loaded."""
    pool = _mpi_pool() if launched() else None
    try:
        if pool is not None and workers > 1:
            raise SettingsError("--workers is for runs without an MPI launcher: drop one or the other")
        workers = min(workers, usable_cores())
        pool = pool or (LocalPool(workers) if workers > 1 else Pool())
        yield pool
    except KeyboardInterrupt:
        if pool is not None:
            pool.interrupt()
        raise
    finally:
        if pool is not None:
            pool.close()


def _mpi_pool() -> Pool | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # mpi4py's hint of the mismatch refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SettingsError(
            f"pcov was started by an MPI launcher, but no MPI library loads ({str(error).splitlines()[0]}): load "
            "your site's MPI module, or `pip install mpich`, or drop the launcher and use --workers"
        ) from None
    if MPI.COMM_WORLD.size > 1:
        from pcov.parallel.mpi_pool import MPIPool

        return MPIPool()
    if (started := _ranks_started() or 1) > 1:
        raise SettingsError(
            f"the launcher started {started} processes, but the MPI library ({MPI.get_vendor()[0]}) sees each one "
            "alone, so all would write the same files: the launcher does not match the library. Use that "
            "library's own mpiexec, or srun's --mpi option; set PCOV_SERIAL=1 if each is meant to run by itself"
        )
    return None
