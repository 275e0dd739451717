"""schwimmbad's MPI pool, changed so that rank 0 works too and no rank spins while it waits."""

import os
import queue
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import schwimmbad
from mpi4py import MPI

from pcov.parallel.pool import Pool, attempt
from pcov.parallel.waiting import wait_until


class MPIPool(schwimmbad.MPIPool, Pool):
    """Only rank 0 returns from the constructor; the others serve tasks until the pool closes, then exit."""

    def __init__(self) -> None:
        self._own_results: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._running: dict[int, int] = {}  # rank → index of its task
        super().__init__()
        self.size = self.comm.size

    def wait(self, callback: None = None) -> None:
        try:
            while (order := self._next_order()) is not None:
                self.comm.send(attempt(*order), self.master)
        except KeyboardInterrupt:
            abort(130)
        except BaseException:
            traceback.print_exc()
            abort(1)  # schwimmbad would abort with status 0

    def results(self, function: Callable[..., Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting, free = deque(enumerate(tasks)), deque(range(self.size))

        def hand_out() -> None:
            while waiting and free:
                rank, (index, task) = free.pop(), waiting.popleft()
                self._start(rank, (function, task))
                self._running[rank] = index

        hand_out()
        while self._running:
            rank, result = self._next_result()
            index = self._running.pop(rank)
            free.append(rank)
            hand_out()
            yield index, result

    def close(self) -> None:
        while self._running:
            del self._running[self._next_result()[0]]
        super().close()
        self.workers: set[int] = set()  # schwimmbad closes once more at exit

    def _next_order(self) -> Any:
        wait_until(lambda: self.comm.Iprobe(self.master))
        return self.comm.recv(source=self.master)

    def _start(self, rank: int, order: tuple) -> None:
        if rank != self.master:
            self.comm.send(order, rank)
            return
        # A thread does rank 0's task, which leaves this one free to answer the other ranks.
        threading.Thread(target=lambda: self._own_results.put(attempt(*order)), daemon=True).start()

    def _next_result(self) -> tuple[int, Any]:
        status = MPI.Status()
        wait_until(lambda: not self._own_results.empty() or self.comm.Iprobe(status=status))
        if not self._own_results.empty():
            return self.master, self._own_results.get()
        return status.source, self.comm.recv(source=status.source)


def abort(code: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(code)
    os._exit(code)
