"""Randoms that have passed their own guards, and against which each survey that shares them is judged."""

from dataclasses import dataclass, field

import numpy as np

from pcov.errors import SettingsError
from pcov.guards.copies import rounded_digests
from pcov.window.shuffling.recognition import RandomsDistances
from pcov.window.vetting.belonging import SAMPLE, require_same_survey
from pcov.window.vetting.footprints import require_same_distances, require_same_footprint
from pcov.window.vetting.own_places import SAME_PLACE, require_own_places
from pcov.window.weighted_points import WeightedPoints

ONE_FOR_EACH = "Reconstruction moves the randoms by each survey's own displacements: give each its own shifted randoms"
_LONGEST_MOVE = 30.0  # Mpc/h
_MOST_UNMOVED = 0.02  # some codes leave the few at the edges where they were
_TO_KNOW_AGAIN = 1000  # places


@dataclass(frozen=True, eq=False)
class VettedRandoms:
    sample: WeightedPoints
    places: np.ndarray
    distances: RandomsDistances
    doubts: list[str]
    cut_both: str  # how they and the galaxies can be given the same redshifts
    _served: dict[bytes, np.ndarray] = field(default_factory=dict)  # for each set of shifted ones, its galaxies' places

    @classmethod
    def of(cls, randoms: WeightedPoints, cut_both: str) -> "VettedRandoms":
        doubts = require_own_places(randoms)
        return cls(randoms.sampled(SAMPLE), _places_of(randoms), RandomsDistances.of(randoms), doubts, cut_both)

    def judge(self, galaxies: WeightedPoints, shifted: WeightedPoints | None = None) -> tuple[str, ...]:
        """Refuse a survey that is not theirs, and return any doubts. After reconstruction, give the `shifted` ones."""
        if shifted is None:
            return *self.doubts, *require_same_survey(galaxies, self.sample, self.cut_both)
        doubts = *self.doubts, *require_own_places(shifted), *require_same_survey(galaxies, shifted, self.cut_both)
        require_same_footprint(shifted, self.sample, _LONGEST_MOVE)
        require_same_distances(shifted, self.sample, self.cut_both, _LONGEST_MOVE)
        if (unmoved := _share_among(moved := _places_of(shifted), self.places)) > _MOST_UNMOVED:
            raise SettingsError(
                f"{unmoved:.0%} of the rows of {shifted.name} lie just where those of {self.sample.name} do, so they "
                "were not shifted: give only the randoms that reconstruction moved as shifted_randoms"
            )
        # The same galaxies may come again, with other weights or cuts.
        own = _places_of(galaxies)
        first = self._served.setdefault(moved[:2].tobytes(), own[:_TO_KNOW_AGAIN].copy())
        if not _share_among(first, own):
            raise SettingsError(f"{galaxies.name}: {shifted.name} have served other galaxies already. {ONE_FOR_EACH}")
        return doubts


def _places_of(points: WeightedPoints) -> np.ndarray:
    """A digest of each, in rising order."""
    return np.sort(rounded_digests(points.positions.T, SAME_PLACE))


def _share_among(places: np.ndarray, others: np.ndarray) -> float:
    return float(np.mean(others.take(np.searchsorted(others, places), mode="clip") == places))
