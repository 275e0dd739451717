"""The true spectrum through each pair's window, against the mean of mocks whose two samples share some galaxies."""

import io
import warnings
from functools import cache

import numpy as np
from scipy import stats

import pcov
from pcov.formats.atomic import write_atomically
from pcov.parallel.group import SOLO
from pcov.sources.survey.measurement import SurveyBins
from pcov.sources.survey.measuring.estimator import SurveyField, on_normalising_mesh
from pcov.sources.survey.measuring.meshes import chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms, mesh_plan
from tests.validation import kaiser_surveys as mocks
from tests.validation.comparing import directions, show

PATCH = mocks.Patch(4, 16, 10, (800, 1300), (2e-3, 1e-3), "mesh")
CUTS = {"east": ((-3, 8), (800, 1180)), "west": ((-8, 4), (920, 1300))}  # RA, and distance
EDGES, BATCHES, IN_A_BATCH = np.linspace(0.02, 0.14, 7), 40, 20
FITTED = 5  # one overlap has too few soft modes
PAIRS = [("east", "east"), ("west", "east"), ("west", "west")]


def within(cut, points):
    (left, right), (near, far) = cut
    distance, ra, _ = points.spherical
    inside = (left < np.degrees(ra)) & (np.degrees(ra) < right) & (near < distance) & (distance < far)
    return PATCH.points(points.directions[inside].T, distance[inside])


def catalogues(index, randoms, shuffled):
    """Each sample's galaxies and randoms."""
    galaxies = PATCH.galaxies(index)
    found = {name: (within(cut, galaxies), within(cut, randoms)) for name, cut in CUTS.items()}
    if not shuffled:
        return found
    return {name: (seen, PATCH.shuffled(own.directions.T, seen, index)) for name, (seen, own) in found.items()}


@cache
def ordinary(shuffled, index=mocks.ORDINARY):
    samples = {}
    for name, (seen, own) in catalogues(index, PATCH.points(*PATCH.randoms(index)), shuffled).items():
        randoms = pcov.Randoms(own.positions, PATCH.density(own.distance), own.weights, normalisation="mesh")
        samples[name] = pcov.Sample(seen.positions, randoms, seen.weights)
    return samples


def spectra(task):
    """[mock, row]. Every mock is measured in the ordinary one's frame."""
    folder, shuffled, batch = task
    if (path := folder / "samples-window" / f"{shuffled}-{batch}.npy").exists():
        return np.load(path)
    plan = mesh_plan(
        [each.randoms.sample for each in ordinary(shuffled).values()], SurveyBins((0, 2, 4), mocks.K_MAX, 0.015)
    )
    randoms, ready, found = PATCH.points(*PATCH.randoms(batch)), {}, []
    for index in range(batch * IN_A_BATCH, (batch + 1) * IN_A_BATCH):
        fields = {}
        for name, (seen, own) in catalogues(index, randoms, shuffled).items():
            if shuffled or name not in ready:
                meshes = painted(name, chunks_of(own), plan, normalising=True)
                ready[name] = PaintedRandoms(own, "mesh", plan, meshes, None, SOLO)
            fields[name] = SurveyField(seen, ready[name])
        found.append(np.concatenate([multipoles(fields[first], fields[second]) for first, second in PAIRS]))
    np.save(buffer := io.BytesIO(), found)
    write_atomically(path, buffer.getvalue())
    return np.array(found)


def multipoles(first, second):
    between = [b.weight * on_normalising_mesh(a.galaxies, b.randoms) for a, b in ((first, second), (second, first))]
    sums = first.shells_with(second, np.mean(between)).within(EDGES)
    power = sums.power / sums.modes
    power[0] -= (first.galaxies_noise + first.randoms_noise) * (first is second)
    return power.ravel()


def _rows(folder, shuffled, mapper):
    by_batch = np.array(list(mapper(spectra, [(folder, shuffled, batch) for batch in range(BATCHES)])))
    surveys = (ordinary(shuffled, mocks.ORDINARY + index) for index in range(FITTED))
    measured = [pcov.measure_samples(each, k_max=mocks.K_MAX, redshift=mocks.REDSHIFT, s_max=32) for each in surveys]
    with warnings.catch_warnings(action="ignore", category=pcov.PcovWarning):
        c = pcov.estimate(
            measured, lambda k: mocks.matter_amplitude() * mocks.linear_today()(k), k_edges=EDGES, pairs=PAIRS
        )
    assert all(each.window.shuffled == shuffled for each in measured[0].samples.values())

    mean, noise = by_batch.mean(axis=(0, 1)), stats.sem(by_batch.mean(axis=1))
    rows = []
    for place, pair in enumerate(PAIRS):
        own = c.pair == place
        miss = np.abs(c.cut(pairs=pair).convolve(mocks.true_spectrum) - mean[own])
        over_monopole, most_pull = (
            miss / np.tile(mean[own & (c.ell == 0)], 3),
            stats.t.isf(0.005 / own.sum(), BATCHES - 1),
        )
        rows += [
            (f"{' x '.join(pair)}: the largest miss, in % of P0", 100 * over_monopole.max(), None, None),
            ("  in one survey's errors", np.max(miss / np.sqrt(np.diag(c.total)[own])), None, None),
            (
                "  the largest over 1% of P0, over the noise",
                np.max((over_monopole > 0.01) * miss / noise[own]),
                0,
                most_pull,
            ),
        ]
    found = directions(c.total, np.cov(by_batch.reshape(-1, len(mean)).T))
    return [
        *rows,
        (f"from {FITTED} surveys: chi-square a bin", found.mean(), None, None),
        ("  directions", found, None, None),
    ]


def check(folder, mapper=map):
    return [
        show(
            f"Two samples' windows{', shuffled' * shuffled}, against {BATCHES * IN_A_BATCH}",
            _rows(folder, shuffled, mapper),
        )
        for shuffled in (False, True)
    ]
