"""The ranks that work on one mesh together."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Transpose = Callable[[np.ndarray, np.ndarray], None]


class Group:
    """A group of one. Code written against it runs unchanged on many ranks."""

    rank = 0
    size = 1

    def share(self, count: int, rank: int | None = None) -> range:
        """A rank's contiguous part of range(count); the first ranks take the remainder."""
        rank = self.rank if rank is None else rank
        each, spare = divmod(count, self.size)
        start = rank * each + min(rank, spare)
        return range(start, start + each + (rank < spare))

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def deliver(self, parcels: list[T]) -> list[T]:
        """Send parcels[r] to rank r, and return what every rank sent to this one."""
        return parcels

    def sum(self, array: np.ndarray) -> np.ndarray:
        return array

    def exchange(self, sends: Mapping[int, np.ndarray], receives: Mapping[int, np.ndarray]) -> None:
        """Send to and receive from other ranks, contiguous arrays by rank. Every rank must call it."""

    def transposing(self, block: int) -> AbstractContextManager[Transpose]:
        """transpose(source, target): source[r] goes to rank r, and target[r] comes from it.

        Each is `block` complex numbers in one piece, which MPI moves twice as fast as scattered rows.
        """
        return nullcontext(lambda source, target: np.copyto(target, source))


SOLO = Group()
