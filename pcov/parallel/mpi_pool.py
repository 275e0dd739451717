"""schwimmbad's MPI pool, changed so that rank 0 works too and no rank spins while it waits."""

import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import psutil  # noqa: F401  (memory_at_hand needs it, and all ranks must miss it together)
import schwimmbad
from mpi4py import MPI

from pcov.errors import PcovError, printable
from pcov.parallel.failures import explained, trace_of
from pcov.parallel.machine import memory_at_hand
from pcov.parallel.mpi_group import MPIGroup, wait_until
from pcov.parallel.pool import Pool, attempt

_MASTER = 0
_LAST_WORDS = 0.2  # seconds for the launcher to pass on a message, before an abort makes it stop reading


class MPIPool(schwimmbad.MPIPool, Pool):
    """Only rank 0 returns from the constructor; the others serve tasks until it exits."""

    def __init__(self) -> None:
        self._own_results: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._running: dict[int, int] = {}  # a group's first rank → the index of its task
        self._groups: dict[range, MPIGroup] = {}
        world = self._world = MPI.COMM_WORLD
        with _aborting():
            self._memory = min(world.allgather(memory_at_hand(world.Split_type(MPI.COMM_TYPE_SHARED).size)))
            # Open MPI forms a group by messages on the parent, which the pool's probes would take for their own.
            self._parent_of_groups = world.Dup()
        super().__init__(world)
        self.size = self.largest_group = world.size

    def memory_per_worker(self) -> float:
        return self._memory

    def wait(self, callback: None = None) -> None:
        with _aborting():
            while (order := self._next_order()) is not None:
                result = self._carry_out(*order)
                if self._world.rank == order[-1].start:
                    self._world.send(result, _MASTER)

    def results(self, function: Callable[..., Any], tasks: Sequence[Any], ranks: int = 1) -> Iterator[tuple[int, Any]]:
        waiting, free = deque(enumerate(tasks)), list(range(0, self.size - ranks + 1, ranks))

        def hand_out() -> None:
            while waiting and free:
                first, (index, task) = free.pop(), waiting.popleft()
                with _aborting():
                    self._start(function, task, range(first, first + ranks))
                self._running[first] = index

        hand_out()
        while self._running:
            first, result = self._next_result()
            index = self._running.pop(first)
            free.append(first)
            hand_out()
            yield index, result

    def interrupt(self) -> None:
        _abort(130)

    def abort(self, error: BaseException) -> None:
        _abort_for(error)

    def close(self) -> None:
        """schwimmbad dismisses the other ranks as rank 0 exits. Doing so here too would write to ended ranks."""
        while self._running:
            del self._running[self._next_result()[0]]

    def _next_order(self) -> Any:
        wait_until(lambda: self._world.Iprobe(_MASTER))
        return self._world.recv(source=_MASTER)

    def _start(self, function: Callable[..., Any], task: Any, members: range) -> None:
        for rank in set(members) - {_MASTER}:
            self._world.send((function, task, members), rank)

        def work() -> None:
            with _aborting():
                self._own_results.put(self._carry_out(function, task, members))

        if _MASTER not in members:
            return
        if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            # A thread does rank 0's task, which leaves this one free to answer the other ranks.
            threading.Thread(target=work, daemon=True).start()
        else:
            work()

    def _carry_out(self, function: Callable[..., Any], task: Any, members: range) -> Any:
        if len(members) == 1:
            return attempt(function, task)
        if members not in self._groups:
            parent = self._parent_of_groups
            self._groups[members] = MPIGroup(parent.Create_group(parent.group.Incl(members)))
        return self._groups[members].attempt(function, task)

    def _next_result(self) -> tuple[int, Any]:
        status = MPI.Status()
        with _aborting():
            wait_until(lambda: not self._own_results.empty() or self._world.Iprobe(status=status))
            if not self._own_results.empty():
                return _MASTER, self._own_results.get()
            return status.source, self._world.recv(source=status.source)


@contextmanager
def _aborting() -> Iterator[None]:
    """A fault outside any task must end the job, or the other ranks wait for ever. schwimmbad would exit with 0."""
    try:
        yield
    except KeyboardInterrupt:
        _abort(130)
    except BaseException as error:
        _abort_for(error)


def _abort_for(error: BaseException) -> NoReturn:
    known = explained(error)
    try:
        print(f"pcov: error: {printable(str(known))}" if known else trace_of(error), file=sys.stderr)
    finally:
        _abort(2 if isinstance(known, PcovError) else 1)


def _abort(code: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    time.sleep(_LAST_WORDS)
    MPI.COMM_WORLD.Abort(code)
    os._exit(code)
