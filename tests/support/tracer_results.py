"""Small results for tracers, for the tests of what shows and exports them."""

import warnings
from functools import cache

import numpy as np

import pcov
from tests.support.helpers import LINEAR, lognormal

_SIZE, _CELLS, _TRACERS = 400.0, 16, 6000


def _box(seed, line_of_sight):
    random, density = np.random.default_rng(seed), 1 + lognormal(_CELLS, seed, _SIZE).astype(float).ravel()
    cells = np.unravel_index(random.choice(len(density), _TRACERS, p=density / density.sum()), (_CELLS,) * 3)
    positions = (np.transpose(cells) + random.random((_TRACERS, 3))) * _SIZE / _CELLS
    return pcov.measure_catalogue(
        positions,
        _SIZE,
        line_of_sight=line_of_sight,
        nmesh=32,
        soft=[1, 2, 3],
        hard=[3, 6, 9, 12],
        redshift=0.0,
        s_max=32,
    )


@cache
def tracer_boxes(line_of_sight, count=4):
    return [_box(seed, line_of_sight) for seed in range(count)]


def tracer_result(boxes, linear=LINEAR):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcov.PcovWarning)
        return pcov.estimate(boxes, linear, **({"window": "periodic"} if linear is None else {}))
