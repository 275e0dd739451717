"""Real galaxies against BOSS's published matrices of xi, as they are and with veto holes cut into them."""

import pickle
import warnings

import numpy as np
from astropy.table import Table

import pcov
from pcov.formats.atomic import write_atomically
from pcov.mocks.cut_sky import angles
from pcov.pairs.counts import CLOSE
from tests.benchmarks.boss import arrays
from tests.validation.boss import FOLDER, randoms_table
from tests.validation.comparing import directions, show

VETOED = 0.0, 0.1  # the share of the sky. BOSS's shot noise is about a tenth above that of these galaxies
HOLE = 3 / 60  # degrees across, or 1.2 Mpc/h
RANDOMS_OF_PATCHY = 50  # taken to be as many as in BOSS's own spectra, whose shot noise shows hardly any of theirs


def is_seen(positions, vetoed):
    ra, dec = angles(positions)
    cells = round(360 / HOLE)
    is_open = np.random.default_rng(list(b"veto")).random((cells + 1, cells // 2 + 1), np.float32) >= vetoed
    return is_open[((ra + 180) / HOLE).astype(int), ((dec + 90) / HOLE).astype(int)]


def measured(cache, cap, vetoed):
    path = cache / "boss" / f"vetoed-{cap}-{vetoed}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        tables = Table.read(FOLDER / f"galaxies_{cap}.fits"), randoms_table(cap, 10)
        galaxies, randoms = ([column[is_seen(each[0], vetoed)] for column in each] for each in map(arrays, tables))
        randoms = pcov.Randoms(*randoms, normalisation="mesh")
        survey = pcov.measure_survey(galaxies[0], randoms, galaxies[-1], redshift=0.51, cap=cap, s_max=CLOSE)
        write_atomically(path, pickle.dumps(survey))
    return pickle.loads(path.read_bytes())


def published():
    """Each has its name, the keys of its rows, and its matrix."""
    wedges = np.loadtxt(FOLDER / "correlation" / "BOSS.DR12.intz.3xiwedges_covmat").reshape(3, 32, 3, 32)[:, 5:, :, 5:]
    poles = np.loadtxt(FOLDER / "correlation" / "BOSS_DR12_z051_s01.xiscov")
    of_wedges, of_poles = np.arange(25, 161, 5), np.arange(26, 147, 5)
    return [
        ("xi0 of the wedges", {"s_edges": of_wedges}, [0], wedges.mean(axis=(0, 2))),
        ("three wedges", {"s_edges": of_wedges, "wedges": 3}, None, wedges.reshape(81, 81)),
        ("xi0 and xi2", {"s_edges": of_poles}, [0, 2], poles),
    ]


def check(cache):
    linear, rows = pcov.linear_power("abacus", 0.51, tracers=True), []
    for vetoed in VETOED:
        surveys = [measured(cache, cap, vetoed) for cap in ("NGC", "SGC")]
        for name, keys, ells, matrix in published():
            with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
                found = pcov.estimate(surveys, linear, randoms_per_galaxy=RANDOMS_OF_PATCHY, **keys).cut(ells=ells)
            each = directions(found.total, matrix)
            rows += [
                (f"{vetoed:.0%} vetoed, {name}: chi-square a bin", each.mean(), None, None),
                ("  directions", each, None, None),
                ("  variances over Patchy's", np.diag(found.total) / np.diag(matrix), None, None),
            ]
    return show("Real galaxies in both caps, against BOSS's matrices of xi", rows)
