"""Two samples of one survey beside one of them, from arrays to the covariance, on one core."""

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import psutil

import pcov
from pcov.mocks.cut_sky import CutSky
from pcov.mocks.linear_today import linear_today
from pcov.mocks.samples import MockSamples
from tests.benchmarks import boss
from tests.benchmarks.timing import table
from tests.support.helpers import SHARED

_MOST_TIME, _MOST_MEMORY = 3, 2


def mock_tracers():
    """Each is (galaxies, weights, randoms), with the last as `pcov.Randoms` takes them."""
    mocks = MockSamples("tracers", CutSky(), 10, (0,))
    found = mocks.samples(linear_today(), [0, 0])
    return [(seen.positions, seen.fkp * seen.systematic, mocks.randoms[name][:3]) for name, (seen, _) in found.items()]


def halves_of_boss():
    galaxies, randoms = boss.sample()
    random = np.random.default_rng(0)
    of_galaxies, of_randoms = (random.random(len(each[0])) < 0.5 for each in (galaxies, randoms))
    return [
        (
            galaxies[0][of_galaxies == half],
            galaxies[-1][of_galaxies == half],
            (randoms[0][of_randoms == half], randoms[1][of_randoms == half] / 2, randoms[2][of_randoms == half]),
        )
        for half in (False, True)
    ]


def covariance(arrays, linear):
    samples = {
        f"sample {index}": pcov.Sample(galaxies, pcov.Randoms(*randoms, normalisation="mesh"), weights)
        for index, (galaxies, weights, randoms) in enumerate(arrays)
    }
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        first = next(iter(samples.values()))
        measured = pcov.measure_samples(samples) if len(samples) > 1 else pcov.measure_survey(first)
        return pcov.estimate(measured, linear, k_edges=boss.EDGES)


def cost(arrays, warming):
    """CPU seconds, and the GB added at the peak. It runs in a process of its own, which has compiled everything."""
    covariance(warming, linear_today())
    before, start = psutil.Process().memory_info().rss, time.process_time()
    covariance(arrays, linear_today())
    return time.process_time() - start, (1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e9


def run():
    small = MockSamples("tracers", CutSky(72), 4, (0,))
    warming = [
        (seen.positions, seen.fkp * seen.systematic, small.randoms[name][:3])
        for name, (seen, _) in small.samples(linear_today(), [0, 0]).items()
    ]
    cases, rows = (
        {"two mock tracers": mock_tracers} | ({"BOSS's north in halves": halves_of_boss} if SHARED.is_dir() else {}),
        [],
    )
    fresh = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    for name, make in cases.items():
        arrays = make()
        with fresh() as pool:
            *alone, both = pool.map(partial(cost, warming=warming), [arrays[:1], arrays[1:], arrays])
        one = np.mean(alone, axis=0)
        rows.append([name, one[0], both[0], both[0] / one[0], one[1], both[1], both[1] / one[1]])
    header = ["samples", "seconds, one", "two", "ratio", "GB, one", "two", "ratio"]
    table(f"Two samples may take {_MOST_TIME} times the time of one, and {_MOST_MEMORY} times the memory", header, rows)
