"""A survey's measured ξ, whose DR and RR come from harmonics, against that of every pair of the same points.

python -m tests.validation.pair_means CACHE
"""

import io
import sys
import warnings
from pathlib import Path

import numpy as np

import pcov
from pcov.formats.atomic import write_atomically
from pcov.pairs.counts import FARTHEST, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.survey_counts import CountedRandoms
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from tests.benchmarks import boss
from tests.support.helpers import SHARED
from tests.validation import mock_surveys
from tests.validation.comparing import show
from tests.validation.correlation_mocks import WIDTH, catalogue, in_bins, multipoles

S_EDGES, WEDGES = np.arange(8, FARTHEST + 1, WIDTH), 3
ALLOWED = 0.1  # of a bin's error


def exact_counts(path, galaxies, randoms):
    """DD, DR and RR, each over its number of pairs. BOSS's take ten minutes."""
    if not path.exists():
        counts = [
            on_the_sky(galaxies, None, FARTHEST) / galaxies.weight_of_pairs,
            on_the_sky(galaxies, randoms, FARTHEST) / (galaxies.weights.sum() * randoms.weights.sum()),
            on_the_sky(randoms, None, FARTHEST) / randoms.weight_of_pairs,
        ]
        np.save(buffer := io.BytesIO(), counts)
        write_atomically(path, buffer.getvalue())
    return np.load(path)


def projected(excess, randoms):
    """[multipole and then wedge, s]"""
    xi = (in_bins(excess) / in_bins(randoms).clip(1e-300))[round(S_EDGES[0] / WIDTH) :]
    return np.vstack([multipoles(xi[None]).reshape(3, -1), xi.reshape(len(xi), WEDGES, -1).mean(axis=2).T])


def compared(title, measurement, linear, galaxies, randoms, path):
    dd, dr, rr = exact_counts(path, galaxies, randoms)
    exact = projected(dd - 2 * dr + rr, rr)
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        found = [pcov.estimate([measurement], linear, s_edges=S_EDGES, wedges=wedges) for wedges in (None, WEDGES)]
    mean = np.reshape([each.mean for each in found], exact.shape)
    error = np.reshape([np.sqrt(np.diag(each.total)) for each in found], exact.shape)
    our_rr = CountedRandoms(randoms).pairs(FARTHEST) / randoms.weight_of_pairs

    rows = []
    for route, xi in (("", mean), ("with DR counted, ", projected(dd - 2 * dr + our_rr, our_rr))):
        miss = (xi - exact) / error
        for name, part in (("xi0", miss[0]), ("xi2", miss[1]), ("xi4", miss[2]), (f"{WEDGES} wedges", miss[3:])):
            rows += [
                (f"{route}{name}: the rms difference", np.sqrt(np.mean(part**2)), 0, ALLOWED),
                (f"{route}{name}: the largest", np.abs(part).max(), 0, ALLOWED),
            ]
        inverse = np.linalg.inv(found[0].total)
        chi_square = (difference := (xi - exact)[:3].ravel()) @ inverse @ difference / len(difference)
        rows.append((f"{route}the multipoles' chi-square a bin", chi_square, None, None))
    return show(f"{title}: its ξ less that of every pair, over the error, in bins of {WIDTH}", rows)


def _mock(folder):
    seen, randoms = mock_surveys.galaxies(0), mock_surveys.randoms()
    keys = {"redshift": mock_surveys.REDSHIFT, "s_max": FARTHEST}
    measurement = pcov.measure_survey(seen.positions, randoms, seen.weights, seen.systematic, **keys)
    linear, points = linear_spectrum(QUIJOTE, mock_surveys.REDSHIFT), (catalogue(seen), catalogue(randoms.points))
    return compared("A mock survey", measurement, linear, *points, folder / "mock.npy")


def _boss(folder):
    galaxies, randoms = boss.sample()
    measurement = boss.measured(galaxies, pcov.Randoms(*randoms, normalisation="density"), FARTHEST)
    linear = pcov.linear_power("abacus", 0.5, tracers=True)
    points = (PointSet(each[0], each[-1]) for each in (galaxies, randoms))
    return compared("BOSS's north", measurement, linear, *points, folder / "boss.npy")


def check(cache):
    (folder := cache / "pair-means").mkdir(parents=True, exist_ok=True)
    if not SHARED.is_dir():
        print(f"BOSS's north is skipped: its galaxies are not at {SHARED}")
        return [_mock(folder)]
    return [_mock(folder), _boss(folder)]


if __name__ == "__main__":
    sys.exit(not all(check(Path(sys.argv[1]))))
