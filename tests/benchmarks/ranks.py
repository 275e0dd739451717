"""One rank of a timed run: [mpiexec] python -m tests.benchmarks.ranks WARM_UP_CONFIG CONFIG RANKS_PER_MESH.

A tiny box goes first, so that what follows is measured above an idle rank with its libraries loaded.
"""

import atexit
import json
import resource
import shutil
import sys
from pathlib import Path

import psutil

from pcov.parallel.launcher import limit_threads, open_pool

limit_threads()

from pcov.pipeline import measuring
from pcov.sources.box.measuring import estimators
from pcov.sources.registry import load_config
from tests.benchmarks.timing import seconds

idle = []
measure_mesh = estimators.measure_mesh


def noting_idle_memory(source, *arguments):
    if source.nmesh > 32 and not idle:
        idle.append(psutil.Process().memory_info().rss)
    return measure_mesh(source, *arguments)


@atexit.register
def report_memory():
    if idle:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        sys.stdout.write(json.dumps({"gb": (peak - idle[0]) / 1e9}) + "\n")


def timed(path, pool):
    config = load_config(Path(path))
    shutil.rmtree(config.located(config.output), ignore_errors=True)
    return seconds(lambda: measuring.measure(config, pool, int(sys.argv[3])))


if __name__ == "__main__":
    estimators.measure_mesh = noting_idle_memory
    with open_pool() as pool:
        timed(sys.argv[1], pool)
        sys.stdout.write(json.dumps({"seconds": timed(sys.argv[2], pool)}) + "\n")
