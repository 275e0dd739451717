"""Telling from the environment how pcov was started, and opening the pool that suits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from pcov.errors import SettingsError
from pcov.parallel.pool import LocalPool, Pool

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def limit_threads() -> None:
    """One thread a process, since libraries' threads multiply with ranks. Call it before importing numpy."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")


def _largest(names: tuple[str, ...]) -> int:
    return max((int(value) for name in names if (value := os.environ.get(name, "")).isdigit()), default=0)


def is_first_rank() -> bool:
    return _largest(_RANK_VARIABLES) == 0


def launched() -> bool:
    return _largest(_SIZE_VARIABLES) > 1


@contextmanager
def open_pool(workers: int = 1) -> Iterator[Pool]:
    """Under a launcher the body runs on rank 0 alone. Without one, MPI is never loaded."""
    pool = _mpi_pool() if launched() else None
    try:
        if pool is not None and workers > 1:
            raise SettingsError("--workers is for runs without an MPI launcher: drop one or the other")
        pool = pool or (LocalPool(workers) if workers > 1 else Pool())
        yield pool
    finally:
        if pool is not None:
            pool.close()


def _mpi_pool() -> Pool:
    from pcov.parallel.mpi_pool import MPIPool

    return MPIPool()
