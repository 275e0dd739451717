"""The overlaps between every two of some windows. The Gaussian term has one at each end of a separation."""

from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly
from pcov.window.separations import at_one_end
from pcov.window.window import Window

CLUSTERING, NOISE = 0, 1  # the places of W₂₂ and W₁₂ among the ends of one field


@dataclass(frozen=True, eq=False)
class Ends:
    """Each overlap is [first end's window, second end's, s, ℓ, ℓ']."""

    s: np.ndarray
    one_end: np.ndarray  # Q_one: with L_ℓ and L_ℓ' both on the first end's line of sight
    both_ends: np.ndarray  # Q_both: with L_ℓ on the first end's, and L_ℓ' on the second's
    integrals: np.ndarray  # [window]
    alignment: float  # the mean of L₂ between any two lines of sight

    __repr__ = briefly

    @classmethod
    def of(cls, window: Window) -> "Ends | None":
        """One field's two, each over I₂₂. A mask's shot noise has the clustering's window."""
        if (overlaps := window.overlaps) is None:
            return None
        cross, noise = (overlaps.clustering if each is None else each for each in (overlaps.cross, overlaps.noise))
        mean_of_ends = np.array([[overlaps.clustering, cross], [cross, noise]])
        one_end = at_one_end(mean_of_ends)  # (W9)
        of_noise = 1.0
        if overlaps.noise is not None and window.integrals:
            of_noise = window.integrals.i12 / window.integrals.i22
        return cls(overlaps.s, one_end, 2 * mean_of_ends - one_end, np.array([1.0, of_noise]), window.alignment)

    def at_either_end(self, first: int, second: int) -> np.ndarray:
        """[s, ℓ, ℓ']: Q_one, averaged over which end has the line of sight."""
        return (self.one_end[first, second] + self.one_end[second, first]) / 2

    def mean_of_ends(self, first: int, second: int) -> np.ndarray:
        """[s, ℓ, ℓ']: equation (W3)."""
        both = (self.both_ends[first, second] + self.both_ends[second, first]) / 2
        return (self.at_either_end(first, second) + both) / 2
