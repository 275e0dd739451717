"""Handing tasks to workers. A task that fails comes back as a value, so that it costs no other task."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pcov.errors import PcovError, RunError
from pcov.parallel.failures import explained, trace_of
from pcov.parallel.machine import memory_at_hand

# Like the built-in map. The pipeline passes one that spreads the calls over a pool.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Failure:
    """An exception in a form that can always be sent between processes."""

    error: PcovError | RunError
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if known := explained(error):
            return cls(known)
        return cls(RunError(f"{type(error).__name__}: {error}"), trace_of(error))


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


class Pool:
    """The pool of one: tasks run here, in order."""

    size = 1
    largest_group = 1

    def memory_per_worker(self) -> float:
        return memory_at_hand(self.size)

    def results(self, function: Callable[..., Any], tasks: Sequence[Any], ranks: int = 1) -> Iterator[tuple[int, Any]]:
        """(index, result or Failure) for each task, as each finishes.

        With `ranks` > 1 that many ranks call function(task, group) together; otherwise one calls function(task).
        """
        for index, task in enumerate(tasks):
            yield index, attempt(function, task)

    def load_ahead(self, *modules: str) -> None:
        """Let idle workers import what their tasks will need."""

    def interrupt(self) -> None:
        """Give up on the tasks that are running."""

    def abort(self, error: BaseException) -> None:
        """After an unexpected error, end the whole job if closing might wait for ever."""

    def close(self) -> None:
        """Wait for the tasks that are running, and end the workers."""


class LocalPool(Pool):
    """Processes on this machine. Unlike multiprocessing's pool, an executor notices when one is killed."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._executor = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _follow_parent)

    def results(self, function: Callable[..., Any], tasks: Sequence[Any], ranks: int = 1) -> Iterator[tuple[int, Any]]:
        indices = {self._executor.submit(attempt, function, task): index for index, task in enumerate(tasks)}
        for future in as_completed(indices):
            # Dropping each future frees its result, so memory does not grow with the number of tasks.
            index = indices.pop(future)
            try:
                yield index, future.result()
            except BrokenExecutor:
                yield (
                    index,
                    Failure(RunError("a worker was killed, perhaps for lack of memory: use fewer --workers")),
                )

    def load_ahead(self, *modules: str) -> None:
        for _ in range(self.size):
            self._executor.submit(_import_all, modules)  # a failure shows again in the first task

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def _import_all(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def exit_quickly() -> None:
    """Python's last search for garbage takes a third of a second with these libraries, and frees nothing of use."""
    atexit.register(gc.freeze)


def _follow_parent() -> None:
    """End a worker when its parent is killed or the user interrupts; it would otherwise wait for ever."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    exit_quickly()
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
