"""The ranks that work on one mesh together."""

from typing import TypeVar

import numpy as np

T = TypeVar("T")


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

    def sum(self, array: np.ndarray) -> np.ndarray:
        return array


SOLO = Group()
