"""Quijote's 1,898 triangles for 400,000 haloes on 360³, on one core: measuring a box, and fitting 25."""

import contextlib
import io
import pickle
import warnings
from functools import partial

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.particle_mesh import painted_contrast
from pcov.mocks.random_fields import gaussian_field
from tests.benchmarks.timing import CACHE, floor, memory, seconds, side_by_side, table
from tests.support.helpers import LINEAR

HALOES, BOX, NMESH, BOXES = 400_000, 1000.0, 360, 25
EDGES, TRIANGLES, PAIRS = np.arange(1.5, 80, 3), 1898, 351


def haloes(seed):
    """A Poisson sample of a lognormal field, with random shifts."""
    random, cells = np.random.default_rng(seed), 160
    density = np.exp(0.6 * gaussian_field(LINEAR, BOX, cells, seed)).ravel().astype(float)
    places = np.unravel_index(random.choice(len(density), HALOES, p=density / density.sum()), (cells,) * 3)
    positions = (np.transpose(places) + random.random((HALOES, 3))) * BOX / cells
    return positions.astype("f4") % BOX, 3 * random.standard_normal((HALOES, 3), "f4")


def ours(positions, shifts):
    return pcov.measure_catalogue(positions, BOX, None, shifts, "z", nmesh=NMESH, redshift=0.0, triangles=EDGES)


def measured(seed):
    if not (path := CACHE / "triangles" / f"{seed}.pickle").exists():
        write_atomically(path, pickle.dumps(ours(*haloes(seed))))
    return pickle.loads(path.read_bytes())


def pylians(delta):
    """It takes two sides and some angles at a time. All of the triangles would take hours, so they are inferred."""
    from Pk_library import Bk

    def call(angles):
        with contextlib.redirect_stdout(io.StringIO()):
            Bk(delta, BOX, 0.25, 0.3, np.linspace(0.8, 2.5, angles), "TSC", 1)

    one, three = (seconds(partial(call, angles)) for angles in (1, 3))
    return PAIRS * one + (TRIANGLES - PAIRS) * (three - one) / 2


def run():
    positions, shifts = haloes(0)
    delta, call = painted_contrast(positions, BOX, NMESH, "TSC"), partial(ours, positions, shifts)
    peak = memory(call)
    rfftn, measuring = side_by_side([floor(delta), call], rounds=2)
    boxes = [measured(seed) for seed in range(BOXES)]
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        fit = partial(pcov.estimate, boxes, LINEAR)
        fitting, of_fit = seconds(fit), memory(fit)
    of_pylians = pylians(delta)
    rows = [
        ["one box: P, B and all that their covariance needs", measuring, measuring / rfftn, 60, peak],
        [f"fitting {BOXES}", fitting, fitting / rfftn, 5 * measuring / rfftn, of_fit],
        ["Pylians' B alone, inferred from four triangles", of_pylians, of_pylians / rfftn, "", ""],
    ]
    table(
        f"{TRIANGLES:,} triangles. An rfftn takes {rfftn:.2f} s", ["", "seconds", "rfftn", "at most", "added GB"], rows
    )
