"""Threads that stand in for the ranks of a group."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pcov.parallel.group import Group


class Threads(Group):
    def __init__(self, rank, posted, barrier):
        self.rank, self.size, self.posted, self.barrier = rank, len(posted), posted, barrier

    def gather(self, value):
        self.posted[self.rank] = value
        self.barrier.wait()
        values = list(self.posted)
        self.barrier.wait()
        return values

    def deliver(self, parcels):
        return [each[self.rank] for each in self.gather(parcels)]


def on_ranks(ranks, work):
    """work(group) of each."""
    posted, barrier = [None] * ranks, threading.Barrier(ranks, timeout=60)
    with ThreadPoolExecutor(ranks) as threads:
        return list(threads.map(lambda rank: work(Threads(rank, posted, barrier)), range(ranks)))
