"""Opening the pool that suits the way pcov was started."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from pcov.errors import PcovError, RunError, SettingsError
from pcov.parallel.environment import launch, number
from pcov.parallel.machine import usable_cores
from pcov.parallel.pool import Failure, LocalPool, Pool, attempt

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def limit_threads() -> None:
    """One thread a process, since libraries' threads multiply with ranks. Call it before importing numpy."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def is_first_rank() -> bool:
    return launch().rank == 0


def launched() -> bool:
    return launch().size != 1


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
    except Exception as error:
        if pool is not None and not isinstance(error, PcovError | RunError):
            pool.abort(error)
        raise
    finally:
        if pool is not None:
            pool.close()


def _mpi_pool() -> Pool | None:
    import_module("mpi4py")  # apart, so that its absence is not taken for a missing library
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # mpi4py's hint of the mismatch refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SettingsError(
            f"pcov was started by an MPI launcher, but no MPI library loads ({str(error).splitlines()[0]}). On a "
            "cluster, load the site's MPI module, which on a Cray is cray-mpich-abi. Only on a machine that has no "
            "MPI, `pip install mpich`. Or drop the launcher and use --workers"
        ) from None
    if MPI.COMM_WORLD.size == 1:
        _refuse_copies(MPI.get_vendor()[0])
        return None
    # A rank that failed here alone would leave the others waiting, so they all learn of it, and one tells.
    if failure := next(filter(None, MPI.COMM_WORLD.allgather(_failure_to_load_pool())), None):
        raise failure.error if MPI.COMM_WORLD.rank == 0 else SystemExit(0)
    from pcov.parallel.mpi_pool import MPIPool

    return MPIPool()


def _failure_to_load_pool() -> Failure | None:
    loaded = attempt(import_module, "pcov.parallel.mpi_pool")
    return loaded if isinstance(loaded, Failure) else None


def _refuse_copies(library: str) -> None:
    rank, size = launch()
    started = size or max(rank + 1, number("MPI_LOCALNRANKS") or 0)
    if started > 1:
        raise SettingsError(
            f"the launcher started {size or 'several'} processes, but the MPI library ({library}) sees each one "
            "alone, so all would write the same files: the launcher does not match the library. Use that "
            "library's own mpiexec, or srun's --mpi option. If pip's mpich is installed, it hides a site's MPI: "
            "`pip uninstall mpich`. Set PCOV_SERIAL=1 if each is meant to run by itself"
        )
