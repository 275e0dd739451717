"""Points to count, and their counts from a list of every pair."""

import numpy as np

from pcov.pairs.counts import MU_BINS, S_STEP, PointSet
from tests.support.threads import Threads, on_ranks


def weighted(positions, random):
    return PointSet(positions, random.uniform(0.2, 3, len(positions)))


def on_a_patch(count, distances, longitudes=180, latitudes=90, seed=0):
    """Uniform within these half widths, in degrees, and then turned at random."""
    random = np.random.default_rng([seed, count])
    distance = random.uniform(*np.power(distances, 3.0), count) ** (1 / 3)
    longitude = np.radians(random.uniform(-longitudes, longitudes, count))
    height = np.sin(np.radians(latitudes)) * random.uniform(-1, 1, count)
    directions = np.sqrt(1 - height**2) * np.array([np.cos(longitude), np.sin(longitude), 0 * height])
    directions[2] = height
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3))).Q
    return weighted((distance * directions).T @ turn, random)


def listed(first, second=None, box_size=None, axis=None):
    """The separation, |mu| and weight of each ordered pair."""
    other = second or first
    i, j = np.indices((len(first.weights), len(other.weights))).reshape(2, -1)
    i, j = (i, j) if second else (i[i != j], j[i != j])
    apart, sight = other.positions[j] - first.positions[i], other.positions[j] + first.positions[i]
    if box_size:
        apart, sight = apart - box_size * np.round(apart / box_size), np.eye(3)[[axis]]
    s = np.linalg.norm(apart, axis=1)
    mu = np.abs(np.sum(apart * sight, axis=1)) / (s * np.linalg.norm(sight, axis=1)).clip(1e-300)
    return s, mu, first.weights[i] * other.weights[j]


def assert_counts(found, pairs, reach):
    """In single precision, a pair that is this close to an edge may fall on either side of it."""
    s, mu, weights = pairs
    edges = S_STEP * np.arange(round(reach / S_STEP) + 1), np.linspace(0, 1, MU_BINS + 1)
    assert found.shape == (len(edges[0]) - 1, MU_BINS)

    def cumulative(sign):
        moved = (s + sign * 2e-4).clip(0), (mu + sign * 2e-4 / s.clip(1e-3)).clip(0, 1)
        return np.histogram2d(*moved, edges, weights=weights)[0].cumsum(axis=0).cumsum(axis=1)

    within = found.cumsum(axis=0).cumsum(axis=1)
    assert np.all(within >= cumulative(1) * (1 - 1e-6)) and np.all(within <= cumulative(-1) * (1 + 1e-6))


class _Summing(Threads):
    def sum(self, array):
        return np.sum(self.gather(array), axis=0)


def on_summing_ranks(ranks, work):
    return on_ranks(ranks, lambda group: work(_Summing(group.rank, group.posted, group.barrier)))
