"""Running many tasks on a pool, none of which may fail."""

from collections.abc import Callable, Sequence
from typing import Any

from pcov.parallel.pool import Failure, Pool
from pcov.progress import log, tracked


def map_on(pool: Pool, what: str, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """The results in order. The first failure is raised."""
    results = [None] * len(tasks)
    for index, result in tracked(pool.results(function, tasks), len(tasks), what):
        if isinstance(result, Failure):
            log_trace(result)
            raise result.error
        results[index] = result
    return results


def log_trace(failure: Failure) -> None:
    """Only a fault of pcov's own has a traceback, and a bug report needs it."""
    for line in failure.trace.splitlines():
        log.info("%s", line)
