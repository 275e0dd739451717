"""Timing and memory, for ratios within one run."""

import os
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from scipy import fft

from tests.support.helpers import LINEAR, Project

CACHE = Path(os.environ.get("PCOV_CACHE", Path.home() / ".cache" / "pcov")) / "benchmarks"
_SHORT = 15  # seconds
PAPER_SOFT = [1, 2, 3, 4, 5, 6]
PAPER_HARD = list(range(5, 126, 10))


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def side_by_side(calls, rounds=3):
    """The best time of each call. They take turns, so that a slow spell of the machine hits them alike."""
    return np.min([[_turn(call) for call in calls] for _ in range(rounds)], axis=0)


def _turn(call):
    """A virtual machine may take several times as long to hand out fresh memory as an rfftn takes to fill it, which
    would flatter every ratio. So a short call is repeated at once, on the memory that it has just freed."""
    first = seconds(call)
    return min(first, seconds(call)) if first < _SHORT else first


def floor(delta):
    return lambda: fft.rfftn(delta, workers=1)


@contextmanager
def peak_memory():
    """Yields a list that receives the peak resident memory, in GB, above that at the start."""
    process, result, done = psutil.Process(), [0.0], threading.Event()
    start = process.memory_info().rss

    def watch():
        while not done.wait(0.002):
            result[0] = max(result[0], (process.memory_info().rss - start) / 1e9)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield result
    finally:
        done.set()
        watcher.join()


def memory(call):
    with peak_memory() as peak:
        call()
    return peak[0]


def mesh_file(nmesh, seed):
    """A cached mesh of 1000 Mpc/h: a mildly lognormal field of at most 128³ cells, refined with white noise."""
    from pcov.mocks.random_fields import gaussian_field

    path = CACHE / str(nmesh) / f"{seed}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        side = min(nmesh, 128)
        coarse = np.expm1(0.3 * gaussian_field(LINEAR, 1000.0, side, seed)) / 0.3
        coarse -= coarse.mean()
        random, factor = np.random.default_rng(seed), nmesh // side
        partial = path.with_suffix(".partial")
        mesh = np.lib.format.open_memmap(partial, "w+", np.float32, (nmesh,) * 3)
        for x in range(nmesh):
            mesh[x] = coarse[x // factor].repeat(factor, 0).repeat(factor, 1)
            mesh[x] += random.random((nmesh, nmesh), np.float32) - np.float32(0.5)
        del mesh
        partial.rename(path)
    return path


def paper_project(folder, meshes):
    return Project(folder).set(
        input={"paths": [str(path) for path in meshes], "box_size": 1000.0, "assignment": "CIC"},
        bins={"soft": PAPER_SOFT, "hard": PAPER_HARD},
        fit={"q_max": 5},
    )


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
