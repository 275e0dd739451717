"""Work that every rank of a group needs, and that cannot be shared out."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

from pcov.parallel.group import Group, T

Item = TypeVar("Item")


class OnceForAll(Generic[T]):
    """The last rank does it in a thread, while the group goes on, and so fills the time that ranks spend waiting.

    A group of one never waits, and does it at once.
    """

    def __init__(self, work: Callable[[], T], group: Group) -> None:
        self._group, self._future = group, Future[Any]()
        if group.size == 1:
            self._future.set_result(work())
        elif group.rank < group.size - 1:
            self._future.set_result(None)
        else:
            thread = ThreadPoolExecutor(1)
            self._future = thread.submit(work)
            thread.shutdown(wait=False)

    def __enter__(self) -> "OnceForAll[T]":
        return self

    def __exit__(self, *_: object) -> None:
        wait([self._future])

    def watching(self, items: Iterable[Item]) -> Iterator[Item]:
        """Passes them on, but raises as soon as the work has failed."""
        for item in items:
            if self._future.done():
                self._future.result()
            yield item

    def result(self) -> T:
        """On every rank."""
        return self._group.gather(self._future.result())[-1]
