"""Which samples overlap. Those that do, directly or through others, are measured on one mesh."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import scipy

from pcov.window.several.coverage import Coverage
from pcov.window.weighted_points import WeightedPoints

LEAST_OVERLAP = 0.03  # of the smaller sample. Their spectra are then correlated by no more than that
_TO_COVER, _TO_TRY = 50_000, 4000  # randoms


def overlapping(randoms: Mapping[str, WeightedPoints]) -> list[list[tuple[str, str]]]:
    """The pairs of each group, with those of a sample and itself, in the order of a data vector."""
    names = list(randoms)
    samples = [each.sampled(_TO_COVER) for each in randoms.values()] if len(names) > 1 else []
    coverages = [Coverage(each.positions, each.whole_weights) for each in samples]

    def share_within(one: int, other: int) -> float:
        tried = samples[one].sampled(_TO_TRY)
        return float(np.average(coverages[other].covers(tried.positions), weights=tried.whole_weights))

    do_overlap = np.eye(len(names), dtype=bool)
    for one, other in combinations(range(len(names)), 2):
        do_overlap[one, other] = max(share_within(one, other), share_within(other, one)) > LEAST_OVERLAP
    groups, group_of = scipy.sparse.csgraph.connected_components(do_overlap, directed=False)
    return [[(names[a], names[b]) for a, b in np.argwhere(do_overlap) if group_of[a] == each] for each in range(groups)]
