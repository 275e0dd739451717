"""The correlation function's covariance where the footprint matters: from boxes, and in a small shuffled survey."""

from dataclasses import replace
from functools import partial

import numpy as np

import pcov
from pcov.mocks.linear_today import linear_today
from pcov.pairs.counts import CLOSE
from tests.validation import correlation, correlation_window, kaiser_surveys, thin_bins
from tests.validation import correlation_mocks as mocks
from tests.validation.comparing import directions, show
from tests.validation.correlation import A_FEW
from tests.validation.correlation_window import PATCH
from tests.validation.own_galaxies import estimated


def _judged(name, found, sample, allowed=0.07):
    each = directions(found.total, sample)
    return [
        (f"{name}: chi-square a bin", each.mean(), *((1 - allowed, 1 + allowed) if allowed else (None, None))),
        ("  directions", each, None, None),
        ("  variances over the truth", np.diag(found.total) / np.diag(sample), None, None),
    ]


def from_boxes(folder, mapper):
    suite = mocks.Surveys()
    first, randoms = suite.measurements(folder)[0], mocks.randoms(suite.side, 0)
    count = first.weight / np.average(randoms.weights)
    randoms = replace(randoms, galaxies=count, shot_noise=first.shot_noise - first.randoms_noise)
    boxes = list(mapper(partial(thin_bins.box_like_the_survey, randoms.window), range(A_FEW)))

    # As a user would give them: with the galaxies' own weights, and so with their own noise left to pcov.
    galaxies = suite.galaxies(0)
    typical = np.sum(galaxies.whole_weights**2) / np.sum(galaxies.whole_weights * galaxies.weights)
    found = correlation.estimated(suite, boxes, randoms=replace(randoms, shot_noise=None, galaxy_weights=typical))
    sample = np.cov(mocks.multipoles(correlation.in_cells(suite, folder)).T)
    return _judged(f"{A_FEW} boxes in the survey's footprint, s > 8", found, sample)


def in_a_small_survey(folder, mapper):
    """Its reference has two randoms for each galaxy, and the measurements ten."""
    batches = mapper(partial(correlation_window.batch, folder), range(correlation_window.BATCHES))
    references = np.concatenate(list(batches)).swapaxes(0, 1)
    points = PATCH.points(*PATCH.unclustered(10, np.random.default_rng([mocks.STREAM, 1])))
    randoms = pcov.Randoms(points.positions, PATCH.density(points.distance), points.weights, normalisation="density")
    keys = {"s_edges": correlation_window.S_EDGES, "randoms_per_galaxy": correlation_window.RANDOMS_EACH}

    galaxies = [PATCH.galaxies(kaiser_surveys.ORDINARY + index) for index in range(2 * A_FEW)]
    surveys = [pcov.measure_survey(each.positions, randoms, each.weights, k_max=0.2, s_max=CLOSE) for each in galaxies]

    def shuffled_survey(index, seen):
        own = PATCH.shuffled(points.directions.T, seen, index)
        own = pcov.Randoms(own.positions, PATCH.density(own.distance), own.weights, normalisation="density")
        return pcov.measure_survey(seen.positions, own, seen.weights, k_max=0.2, s_max=CLOSE)

    shuffled = [shuffled_survey(*each) for each in enumerate(galaxies[:A_FEW])]

    rows = []
    for name, measurements, xi in zip(("81 square degrees", "shuffled"), (surveys, shuffled), references, strict=True):
        for kind, wedges, own in zip(("multipoles", "wedges"), (None, 3), np.split(xi, 2, axis=1), strict=True):
            rows += _judged(
                f"{name}, {kind}", estimated(_linear, None, measurements, wedges=wedges, **keys), np.cov(own.T)
            )
    unaware = estimated(_linear, None, surveys, **keys)
    of_shuffled = np.cov(references[1, :, : len(unaware.rows)].T)
    return rows + _judged("shuffled, with the unshuffled matrix", unaware, of_shuffled, allowed=None)


def _linear(k):
    return kaiser_surveys.matter_amplitude() * linear_today()(k)


def check(folder, mapper=map):
    return show(
        "The correlation function in a footprint", from_boxes(folder, mapper) + in_a_small_survey(folder, mapper)
    )
