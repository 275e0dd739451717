"""The counts of Landy and Szalay's estimator, for a survey."""

import numpy as np

from pcov.pairs.counts import Catalogue, PairCounts
from pcov.pairs.direct import on_the_sky
from pcov.parallel.group import SOLO, Group


class CountedRandoms:
    """The unshifted randoms, and what has been counted of them alone, so that mocks can share it."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._pairs: dict[float, np.ndarray] = {}

    def pairs(self, reach: float, group: Group = SOLO) -> np.ndarray:
        if reach not in self._pairs:
            self._pairs[reach] = on_the_sky(self.catalogue, None, reach, group)
        return self._pairs[reach]


def survey_counts(
    galaxies: Catalogue, randoms: CountedRandoms, shifted: Catalogue | None, reach: float, group: Group = SOLO
) -> PairCounts:
    """Every rank of the group holds the whole catalogues, and gets the whole result."""
    dd = on_the_sky(galaxies, None, reach, group)
    rr = randoms.pairs(reach, group) / randoms.catalogue.weight_of_pairs
    partners = randoms.catalogue if shifted is None else shifted
    ss = rr if shifted is None else on_the_sky(shifted, None, reach, group) / shifted.weight_of_pairs
    norm = galaxies.weights.sum(dtype=float) * partners.weights.sum(dtype=float)
    ds = on_the_sky(galaxies, partners, reach, group) / norm
    scale = galaxies.weight_of_pairs
    return PairCounts(dd, scale, scale * (2 * ds - ss), scale * rr)
