"""The counts of Landy and Szalay's estimator, between two samples of a survey."""

from typing import NamedTuple

import numpy as np

from pcov.pairs.counts import PairCounts, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.survey_counts import CountedRandoms
from pcov.parallel.group import SOLO, Group


class CountedSample(NamedTuple):
    galaxies: PointSet
    randoms: CountedRandoms
    shifted: PointSet | None = None  # after reconstruction


def cross_counts(
    first: CountedSample, second: CountedSample, reach: float, group: Group = SOLO, exact_dr: bool = False
) -> PairCounts:
    """Each pair once, over Σw Σw'. `unclustered` is D₁R₂ + R₁D₂ − R₁R₂, and `randoms` the unshifted R₁R₂."""

    def share(one: PointSet, other: PointSet) -> np.ndarray:
        return on_the_sky(one, other, reach, group) / (one.weights.sum(dtype=float) * other.weights.sum(dtype=float))

    scale = float(first.galaxies.weights.sum(dtype=float) * second.galaxies.weights.sum(dtype=float))
    r1, r2 = (each.shifted or each.randoms.catalogue for each in (first, second))
    unclustered = share(first.galaxies, r2) + share(r1, second.galaxies) - share(r1, r2)
    randoms = share(first.randoms.catalogue, second.randoms.catalogue)
    return PairCounts(
        scale * share(first.galaxies, second.galaxies), scale, scale * unclustered, scale * randoms, exact_dr
    )
