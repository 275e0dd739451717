"""BOSS's north at z = 0.4 to 0.6, from arrays to its covariance on one core, beside triumvirate's multipoles alone."""

import logging
import time
import timeit
import warnings
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from unittest.mock import patch

import numpy as np
from astropy.coordinates import spherical_to_cartesian
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

import pcov
from pcov.sources.survey.measuring.meshes import MeshPlan
from tests.benchmarks.timing import floor, memory, seconds, side_by_side, table
from tests.support.helpers import SHARED
from tests.validation.boss import randoms_table

EDGES, _Z = np.linspace(0.02, 0.3, 57), np.linspace(0.4, 0.6, 1000)
# The steps of a run that are there for the window matrix, and those that put shuffled redshifts into the covariance.
_FOR_THE_MATRIX = {
    "the sky and the depth": ["pcov.window.seeing.cone.Cone.of"],
    "more pairs": ["pcov.window.pair_counts._from_more_pairs", "pcov.window.pair_counts._with_multipoles"],
    "window_matrix()": ["pcov.core.covariance.window_matrix"],
}
_FOR_SHUFFLING = {
    "recognising them": [f"pcov.window.shuffling.recognition.RandomsDistances.{name}" for name in ("of", "redshifts")],
    "what they take": [
        "pcov.window.shuffling.lost_power.LostPower._of",
        "pcov.window.shuffling.lost_variance.lost_variance",
    ],
}
_MOST_RFFTN = 6
S_EDGES, _MOST_FOR_XI, _GOAL_FOR_XI = np.arange(20, 201, 4), 40, 20


def arrays(rows):
    """Positions, the density and the FKP weight."""
    rows = rows[(rows["Z"] > _Z[0]) & (rows["Z"] < _Z[-1])]
    distance = np.interp(rows["Z"], _Z, FlatLambdaCDM(100, 0.31).comoving_distance(_Z).value)
    positions = np.transpose(
        spherical_to_cartesian(distance, *(np.radians(np.array(rows[n], float)) for n in ("DEC", "RA")))
    )
    return np.ascontiguousarray(positions), np.array(rows["NZ"], float), np.array(rows["WEIGHT_FKP"], float)


def sample():
    return arrays(Table.read(SHARED / "boss/galaxies_NGC.fits")), arrays(randoms_table("NGC", 10))


def measured(galaxies, randoms, s_max=None):
    return pcov.measure_survey(galaxies[0], randoms, galaxies[-1], k_max=EDGES[-1], redshift=0.5, s_max=s_max)


def covariance(galaxies, randoms, linear, s_max=None, **bins):
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        survey = measured(galaxies, pcov.Randoms(*randoms, normalisation="density"), s_max)
        return pcov.estimate([survey], linear, **bins or {"k_edges": EDGES})


def correlation(galaxies, randoms, linear):
    """In CPU time, from the galaxies to xi and its covariance, and the best of two runs."""
    calls = [floor(np.ones((512,) * 3, "f4"))]
    calls += [partial(covariance, galaxies, randoms, linear, s_max, s_edges=S_EDGES) for s_max in (200, None)]
    rfftn, *taken = (min(timeit.repeat(call, timer=time.process_time, number=1, repeat=2)) for call in calls)
    names = "s_max = 200: the mean from pair counts", "the default s_max: the mean from the mesh"
    table(
        f"xi0, xi2, xi4 and their covariance, of {_MOST_FOR_XI} rfftn allowed; the goal is {_GOAL_FOR_XI}",
        ["pairs", "seconds", "in rfftn"],
        [[name, each, each / rfftn] for name, each in zip(names, taken, strict=True)],
    )


def cpu_seconds(call, steps):
    """Of each of the `steps`, within one `call`."""
    spent = dict.fromkeys(steps, 0.0)

    def timed(step, function):
        def with_clock(*arguments, **keywords):
            start = time.process_time()
            result = function(*arguments, **keywords)
            spent[step] += time.process_time() - start
            return result

        return with_clock

    with ExitStack() as patches:
        for step, names in steps.items():
            for name in names:
                patches.enter_context(patch(name, timed(step, resolve_name(name))))
        call()
    return spent


def window(galaxies, randoms, linear):
    """In CPU time, and the best of two runs. These randoms have the galaxies' own redshifts."""

    def with_matrix():
        result = covariance(galaxies, randoms, linear)
        assert result.window.shuffled
        result.window_matrix()

    steps, transform = _FOR_THE_MATRIX | _FOR_SHUFFLING, floor(np.ones((512,) * 3, "f4"))
    runs = [cpu_seconds(with_matrix, steps) for _ in range(2)]
    best = {step: min(run[step] for run in runs) for step in steps}
    rfftn = min(timeit.repeat(transform, timer=time.process_time, number=1, repeat=4))
    for title, parts in (("The window matrix", _FOR_THE_MATRIX), ("Shuffled redshifts", _FOR_SHUFFLING)):
        taken = {step: best[step] for step in parts} | {"all": sum(best[step] for step in parts)}
        limit = f", of {_MOST_RFFTN} rfftn allowed" * (parts is _FOR_THE_MATRIX)
        table(
            title + limit, ["step", "seconds", "in rfftn"], [[step, each, each / rfftn] for step, each in taken.items()]
        )


def triumvirate(galaxies, randoms, ours):
    """On pcov's own turned box and mesh, which spares it two thirds of a cube's cells."""
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.dataobjs import Binning
    from triumvirate.twopt import compute_powspec

    logging.disable(logging.WARNING)
    binning = Binning("fourier", "lin", bin_min=EDGES[0], bin_max=EDGES[-1], num_bins=len(EDGES) - 1)
    cells = [side + side % 2 for side in MeshPlan(ours.frame, ours.bins).fine]
    sampling = {"boxsize": ours.frame.sides.tolist(), "ngrid": cells, "assignment": "tsc", "interlace": False}
    for ell in ours.bins.ells:
        both = [ParticleCatalogue(*(ours.frame.axes @ x.T), nz=n, wc=w) for x, n, w in (galaxies, randoms)]
        with warnings.catch_warnings(action="ignore"):
            compute_powspec(*both, degree=ell, binning=binning, sampling_params=sampling)


def run():
    if not SHARED.is_dir():
        print(f"\nBOSS's north is skipped: its galaxies are not at {SHARED}")
        return
    (galaxies, randoms), linear = sample(), pcov.linear_power("abacus", 0.5, tracers=True)
    whole, shared = partial(covariance, galaxies, randoms, linear), pcov.Randoms(*randoms, normalisation="density")
    peak, ours = memory(whole), measured(galaxies, shared)
    rfftn, first, further = side_by_side(
        [floor(np.ones((512,) * 3, "f4")), whole, partial(measured, galaxies, shared)], rounds=2
    )
    rows = [
        ["pcov: P0, P2, P4 and their covariance", first, first / rfftn, peak],
        ["pcov: each further mock", further, further / rfftn, ""],
    ]
    title = f"{len(galaxies[0]):,} galaxies and {len(randoms[0]):,} randoms; an rfftn of 512^3 takes {rfftn:.2f} s"
    table(title, ["program", "seconds", "in rfftn", "GB"], rows)
    window(galaxies, randoms, linear)
    correlation(galaxies, randoms, linear)
    theirs = seconds(partial(triumvirate, galaxies, randoms, ours))
    table("Triumvirate: P0, P2 and P4 alone", ["seconds", "in rfftn"], [[theirs, theirs / rfftn]])
