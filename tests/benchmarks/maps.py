"""From a map to its covariance, on one core, in transforms of that size by ducc0."""

import warnings
from functools import partial

import numpy as np

import pcov
from pcov.sources.maps import windows
from pcov.spectra.sphere import Sphere
from tests.benchmarks.timing import memory, seconds, side_by_side, table

BANDS = 20


def sky(nside, spin=0):
    """White noise and a smooth field, under a third of the sky with a soft edge."""
    random, sphere = np.random.default_rng(0), Sphere(nside, 256)
    values = sphere.synthesis(sphere.gaussian_modes(1 / (10.0 + np.arange(257)) ** 2, random).astype("c8"))
    values = values + 0.5 * random.standard_normal((1 + spin // 2, sphere.pixels), "f4")
    dipole = np.zeros((1, 3), "c8")
    dipole[0, 1:] = 1.6, -0.9
    return pcov.SkyMap(values.squeeze(), np.clip(20 * (Sphere(nside, 1).synthesis(dipole)[0] - 1 / 3), 0, 1))


def measured(given, is_first=True):
    if is_first:
        windows._LATEST.clear()
    return pcov.measure_maps(given)


def fitted(measurements):
    edges = np.linspace(2, measurements[0].setup.ell_max + 1, BANDS + 1).round()
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        return pcov.estimate(measurements, ell_edges=edges)


def whole(given):
    return fitted([measured(given)])


def run():
    rows = []
    for nside, spin, limit in ((256, 0, ""), (1024, 0, 15), (1024, 2, "")):
        given = sky(nside, spin)
        peak, one = memory(partial(whole, given)), measured(given)
        transform = partial(Sphere(nside, 2 * nside).analysis, np.atleast_2d(given.values))
        calls = [transform, partial(whole, given), partial(measured, given, False), partial(fitted, [one])]
        unit, *times = side_by_side(calls, rounds=2)
        rows.append(
            [f"nside {nside}, spin {spin}", times[0], times[0] / unit, limit, *np.divide(times[1:], unit), peak]
        )
    columns = ["", "seconds", "transforms", "at most", "a further sky", "other bands", "added GB"]
    table(f"One map to ell = 2 nside in {BANDS} bands", columns, rows)

    given, found = sky(4096), []
    took = seconds(lambda: found.append(memory(partial(whole, given))))
    held = (given.values.nbytes + given.mask.nbytes) / 1e9
    table("nside 4096", ["seconds", "GB, with the map and its mask", "at most"], [[took, found[0] + held, 16]])
