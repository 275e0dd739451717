"""The counts of Landy and Szalay's estimator, between two samples of a survey.

They are found as one sample's are, but R₁R₂'s close pairs are always counted, since the two may share randoms.
"""

from typing import NamedTuple

import numpy as np

from pcov.pairs.counts import PairCounts, PointSet, pair_weight
from pcov.pairs.direct import on_the_sky
from pcov.pairs.survey_counts import CountedRandoms, in_resolved_bins
from pcov.parallel.group import SOLO, Group


class CountedSample(NamedTuple):
    galaxies: PointSet
    randoms: CountedRandoms
    shifted: PointSet | None = None  # after reconstruction


def cross_counts(
    first: CountedSample, second: CountedSample, reach: float, group: Group = SOLO, exact_dr: bool = False
) -> PairCounts:
    """Each pair once, over Σw Σw'. `unclustered` is D₁R₂ + R₁D₂ − R₁R₂, and `randoms` the unshifted R₁R₂.

    A point that is in both samples is a pair at s = 0. Every rank of the group holds the whole catalogues.
    """
    dd = on_the_sky(first.galaxies, second.galaxies, reach, group)
    rr, is_resolved = _between_randoms(first.randoms, second.randoms, reach, group)

    partners = _subtracted(first), _subtracted(second)
    ss, shifted_is_resolved = _between_randoms(*partners, reach, group)  # without reconstruction, that is RR again

    def share(galaxies: PointSet, randoms: CountedRandoms) -> np.ndarray:
        return randoms.pairs_with(galaxies, reach, group, exact_dr) / pair_weight(galaxies, randoms.catalogue)

    unclustered = share(first.galaxies, partners[1]) + share(second.galaxies, partners[0]) - ss
    scale = pair_weight(first.galaxies, second.galaxies)
    return in_resolved_bins(is_resolved & shifted_is_resolved, dd, scale, unclustered, rr, exact_dr)


def _subtracted(sample: CountedSample) -> CountedRandoms:
    if sample.shifted is None:
        return sample.randoms
    sample.randoms.forget_harmonics()
    return CountedRandoms(sample.shifted)


def _between_randoms(
    first: CountedRandoms, second: CountedRandoms, reach: float, group: Group
) -> tuple[np.ndarray, np.ndarray]:
    """R₁R₂ over the weight of all its pairs, and whether each bin is resolved."""
    weight = pair_weight(first.catalogue, second.catalogue)
    if first is second:
        pairs = first.pairs(reach, group)
        pairs[0, 0] += weight - first.catalogue.weight_of_pairs  # each random with itself
        return pairs / weight, first.is_resolved(reach, group)

    # The larger set affords the finer grid, and keeps the result, in whichever order the two come.
    smaller, larger = sorted(
        [first, second], key=lambda each: (len(each.catalogue.weights), *each.catalogue.positions[0])
    )
    return larger.pairs(reach, group, smaller) / weight, larger.is_resolved(reach, group, smaller)
