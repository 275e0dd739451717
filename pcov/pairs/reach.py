"""How far a measurement counts its pairs. Unless more is asked for, it counts only what is cheap."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from pcov.arguments import a_flag, a_number
from pcov.errors import SettingsError
from pcov.pairs.counts import CLOSE, FARTHEST, S_STEP, PairCounts

# Numbers of pairs, each taken once. One core counts about 3e8 in a second.
_CHEAP_IN_A_BOX, _CHEAP_ON_THE_SKY = 6e8, 3e8  # a survey has its randoms to pay for as well
_FREE_PAIRS, _FREE_OBJECTS = 5e7, 1e6  # close pairs are few, and sorting the objects may cost more
_CHEAP_RANDOMS = 1e6
_TO_ESTIMATE = 1000  # galaxies


@dataclass(frozen=True)
class Reach:
    """What was asked for. Its methods give what is then counted, in Mpc/h."""

    s_max: float | None = None
    is_needed: bool = False  # the correlation function is known to be wanted
    is_exact: bool = False  # every pair of a galaxy and a random is to be counted

    @classmethod
    def checked(cls, s_max: float | None, is_needed: bool = False, is_exact: bool = False) -> "Reach":
        if s_max is not None and not CLOSE <= (s_max := a_number("s_max", s_max)) <= FARTHEST:
            raise SettingsError(
                f"s_max is the widest separation of the pairs that are counted, in Mpc/h, from {CLOSE:g} to "
                f"{FARTHEST:g}: correct {s_max:g}"
            )
        if a_flag("exact_pairs", is_exact) and s_max == CLOSE:
            raise SettingsError(f"exact_pairs is for the randoms' pairs, which s_max = {CLOSE:g} leaves out: raise it")
        return cls(s_max, is_needed, bool(is_exact))

    @property
    def is_asked_for(self) -> bool:
        return self.is_needed or self.is_exact or self.s_max is not None

    def for_pair(self, is_wanted: bool) -> "Reach":
        """Of two fields, whose own correlation function `is_wanted` or not. That of others takes their close pairs."""
        return self if is_wanted or not self.is_needed else Reach(CLOSE, is_needed=True)

    def require_within(self, box_size: float, key: str = "s_max") -> None:
        if self.s_max is not None and self.s_max > box_size / 2:
            remedy = "lower it" if box_size / 2 >= CLOSE else "leave it out, and pairs are counted that far"
            raise SettingsError(
                f"{key} = {self.s_max:g} Mpc/h is past half the box's side, {box_size / 2:g} Mpc/h, where a pair "
                f"has more than one separation: {remedy}"
            )

    def in_a_box(self, objects: int, box_size: float) -> float:
        """Zero if none are counted."""
        half_side = S_STEP * math.floor(box_size / 2 / S_STEP)
        whole, close = min(self._whole, half_side), min(CLOSE, half_side)

        def pairs_within(s: float) -> float:
            return objects**2 / 2 * (4 * math.pi / 3) * (s / box_size) ** 3

        if self.s_max is not None or pairs_within(whole) <= _CHEAP_IN_A_BOX:
            return whole
        is_free = pairs_within(close) <= _FREE_PAIRS and objects <= _FREE_OBJECTS
        return close if self.is_needed or is_free else 0.0

    def on_the_sky(self, galaxies: np.ndarray, randoms: int) -> float:
        """From the galaxies' positions, and the number of randoms."""
        is_whole = self.is_asked_for or (randoms <= _CHEAP_RANDOMS and _pairs_on_the_sky(galaxies) <= _CHEAP_ON_THE_SKY)
        return self._whole if is_whole else CLOSE

    @property
    def least_on_the_sky(self) -> float:
        """Whatever the survey's size."""
        return self._whole if self.is_asked_for else CLOSE

    @property
    def _whole(self) -> float:
        return FARTHEST if self.s_max is None else S_STEP * math.ceil(self.s_max / S_STEP)

    def shortfall(self, held: PairCounts | None, counted_now: float) -> str | None:
        """Why a stored measurement does not serve. Pairs that nobody has asked for are never missed."""
        if self.is_exact and held and held.reach >= counted_now and not held.is_exact:
            return "its randoms' pairs are from harmonics, and bins.exact_pairs asks that they be counted"
        if not self.is_asked_for or reach_of(held) >= counted_now:
            return None
        holds = f"pairs only to {held.reach:g} Mpc/h" if held else "no pairs"
        is_implied = self.s_max is None or (self.is_needed and self.s_max == CLOSE)
        who = "the correlation function takes" if is_implied else "bins.s_max asks for"
        return f"it holds {holds}, and {who} them to {counted_now:g} Mpc/h"


def reach_of(held: PairCounts | None) -> float:
    return held.reach if held else 0.0


def _pairs_on_the_sky(positions: np.ndarray) -> float:
    """Roughly, within the farthest reach."""
    separations = scipy.spatial.distance.pdist(positions[:: len(positions) // _TO_ESTIMATE + 1])
    return len(positions) ** 2 / 2 * np.count_nonzero(separations < FARTHEST) / max(len(separations), 1)
