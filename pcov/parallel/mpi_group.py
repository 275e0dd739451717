"""A group of MPI ranks in which a failure on one rank reaches them all.

Before every exchange the ranks vote. A rank that has failed skips to its last vote, which meets the next
vote of the others, wherever they are. So they all leave the task together, and can take the next one.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from pcov.parallel.group import Group, T, Transpose
from pcov.parallel.pool import Failure, attempt

_FIRST_NAP, _LONGEST_NAP = 2e-5, 3e-3  # seconds


class _PeerFailed(BaseException):
    """Not an Exception, so that nothing on the way out mistakes it for this rank's own failure."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class MPIGroup(Group):
    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self.rank, self.size = comm, comm.rank, comm.size

    def attempt(self, function: Callable[..., Any], task: Any) -> Any:
        """function(task, self) on every rank: its result, or the Failure of the first rank that had one."""
        try:
            result = attempt(function, task, self)
            self._vote(result if isinstance(result, Failure) else None)
        except _PeerFailed as stop:
            return stop.failure
        return result

    def _vote(self, failure: Failure | None = None) -> None:
        failures = np.array([failure is not None], np.int32)
        wait_until(self._comm.Iallreduce(MPI.IN_PLACE, failures).Test)
        if failures[0]:
            raise _PeerFailed(next(filter(None, self._comm.allgather(failure))))

    def gather(self, value: T) -> list[T]:
        self._vote()
        return self._comm.allgather(value)

    def deliver(self, parcels: list[T]) -> list[T]:
        self._vote()
        return self._comm.alltoall(parcels)

    def sum(self, array: np.ndarray) -> np.ndarray:
        total = np.array(array, order="C")
        self._vote()
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def exchange(self, sends: Mapping[int, np.ndarray], receives: Mapping[int, np.ndarray]) -> None:
        self._vote()
        requests = [self._comm.Irecv(array, rank) for rank, array in receives.items()]
        requests += [self._comm.Isend(array, rank) for rank, array in sends.items()]
        MPI.Request.Waitall(requests)

    @contextmanager
    def transposing(self, block: int) -> Iterator[Transpose]:
        # Only its redistribution is used: its transform can be neither fed by planes nor truncated between axes.
        from mpi4py_fft.pencil import Pencil

        before = Pencil((MPI.COMM_SELF, self._comm, MPI.COMM_SELF), (self.size, self.size, block), axis=0)
        transfer = before.transfer(before.pencil(1), np.complex64)

        def transpose(source: np.ndarray, target: np.ndarray) -> None:
            self._vote()
            transfer.forward(source.reshape(transfer.subshapeA), target.reshape(transfer.subshapeB))

        try:
            yield transpose
        finally:
            transfer.destroy()


def wait_until(ready: Callable[[], bool]) -> None:
    nap = _FIRST_NAP
    while not ready():
        time.sleep(nap)
        nap = min(1.3 * nap, _LONGEST_NAP)
