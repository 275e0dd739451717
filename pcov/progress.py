"""Running many tasks on a pool, with a bar on a terminal and plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from pcov.errors import printable
from pcov.parallel.pool import Failure, Pool

log = logging.getLogger("pcov")
T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 30


def tracked(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track

        yield from track(items, escape(printable(what)), total, console=Console(file=sys.stderr))
        return
    start = logged = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        if (is_long := now - logged > _SECONDS_BETWEEN_LINES) or done == total:
            say = log.info if is_long else log.debug
            say("%s: %d of %d, %.1f s", what, done, total, now - start)
            logged = now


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


def listing(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
