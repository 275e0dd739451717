"""The true spectrum, taken to a small survey's rows of ξ, against the mean of its mocks' pair counts.

python -m tests.validation.correlation_window CACHE
"""

import io
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special, stats

import pcov
from pcov.core.rows import Observable, Rows
from pcov.formats.atomic import write_atomically
from pcov.pairs.counts import MU_BINS, S_STEP, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.statistics.correlation.seen import correlation_window
from pcov.window.seeing.view import View
from tests.validation import kaiser_surveys as mocks
from tests.validation.comparing import show

PATCH = mocks.Patch(35, 9, 9, (700, 950), (7e-4, 4e-4), "density", fkp_power=3000.0)
S_EDGES, IN_MU, WEDGES = np.arange(8.0, 113, 8), 30, 3
BATCHES, IN_A_BATCH, RANDOMS_EACH = 20, 50, 2
# In one survey's error. The first is beside the noise of the mocks' mean, which passes its limit in one run of 100.
ALLOWED, ALLOWED_RMS = 0.1, 0.1


def rows():
    """Three multipoles, and then the wedges."""
    edges = np.tile(np.column_stack([S_EDGES[:-1], S_EDGES[1:]]), (3, 1))
    of = partial(Rows.of, Observable("correlation", "xi", "1", "s", "Mpc/h"), edges, edges.mean(axis=1), 0)
    block = np.repeat(np.arange(3), len(S_EDGES) - 1)
    return Rows.in_turn([of(2 * block), of().in_wedges(np.column_stack([block, block + 1]) / WEDGES)])


def _counted(first, second=None):
    """[s, μ], over all the pairs that there are."""
    counts = on_the_sky(first, second, S_EDGES[-1])
    counts = np.add.reduceat(counts, (S_EDGES[:-1] / S_STEP).astype(int)).reshape(-1, IN_MU, MU_BINS // IN_MU)
    return counts.sum(axis=2) / (first.weights.sum() * second.weights.sum() if second else first.weight_of_pairs)


def _estimated(dd, galaxies, randoms):
    rr = _counted(randoms)
    xi = (dd - 2 * _counted(galaxies, randoms) + rr) / rr
    mu = np.linspace(0, 1, IN_MU + 1)
    multipoles = [(2 * ell + 1) * xi @ np.diff(special.legendre(ell).integ()(mu)) for ell in (0, 2, 4)]
    return np.concatenate([*multipoles, *xi.reshape(len(xi), WEDGES, -1).mean(axis=2).T])


def _mock(index):
    """[unshuffled or shuffled, row]. Each mock has its own randoms."""
    galaxies = PATCH.galaxies(index)
    directions, distance = PATCH.unclustered(
        RANDOMS_EACH, np.random.default_rng([mocks.STREAM, PATCH.stream, 4, index])
    )
    catalogues = galaxies, PATCH.points(directions, distance), PATCH.shuffled(directions, galaxies, index)
    galaxies, *randoms = (PointSet(each.positions, each.weights) for each in catalogues)
    return list(map(partial(_estimated, _counted(galaxies), galaxies), randoms))


def batch(cache, number):
    if not (path := cache / "correlation-window" / f"{number}.npy").exists():
        np.save(buffer := io.BytesIO(), [_mock(number * IN_A_BATCH + each) for each in range(IN_A_BATCH)])
        write_atomically(path, buffer.getvalue())
    return np.load(path)


def _view():
    points = PATCH.points(*PATCH.unclustered(each := 100, np.random.default_rng([mocks.STREAM, PATCH.stream, 5])))
    density, galaxies = PATCH.density(points.distance), len(points.distance) / each
    window = pcov.Randoms(points.positions, density, points.weights, galaxies=galaxies, normalisation="density").window
    return View.through(window, mocks.K_MAX, window.power_scale, window.shot_noise, True, None)


def _misses(view, measured, required):
    """For `show`."""
    error, count = measured.std(axis=0, ddof=1), len(measured)
    miss = (correlation_window([view], rows()).applied_to(mocks.true_spectrum) - measured.mean(axis=0)) / error
    most = ALLOWED + stats.norm.isf(0.005 / len(miss)) / np.sqrt(count)
    found = [
        (f"{rows().name[block[0]]}: the largest miss, over one survey's error", np.abs(miss[block]).max(), 0, most)
        for block in rows().blocks
    ]
    found.append(("the rms miss", np.sqrt(np.mean(miss**2)), 0, ALLOWED_RMS))
    return found if required else [(*row[:2], None, None) for row in found]


def check(cache, mapper=map):
    smooth, shuffled = np.concatenate(list(mapper(partial(batch, cache), range(BATCHES)))).swapaxes(0, 1)
    view = _view()
    cases = {
        "smooth randoms": (view, smooth, True),
        "smooth randoms, without the constraint's uneven term": (replace(view, cone=None), smooth, False),
        "smooth randoms, without the constraint": (replace(view, local_mean=False), smooth, False),
        "shuffled": (replace(view, shuffled=True), shuffled, True),
        "shuffled, without the offset": (replace(view, shuffled=True, shot_noise=0.0), shuffled, False),
        "shuffled, with the global constraint alone": (view, shuffled, False),
    }
    return [show(f"ξ of {len(smooth):,} small surveys: {title}", _misses(*case)) for title, case in cases.items()]


if __name__ == "__main__":
    sys.exit(not all(check(Path(sys.argv[1]))))
