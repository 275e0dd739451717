"""The log, and the progress of many tasks: a bar on a terminal, and plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from pcov.errors import printable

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


def listing(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
