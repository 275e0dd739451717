"""Whether galaxies and randoms cover the same sky and the same distances, whatever their shape."""

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.window.weighted_points import WeightedPoints

_PROBES, _QUERIES, _NEIGHBOURS = 30_000, 5000, 8
_MOST_STRAYS = 0.005  # of the galaxies, where no random lies
_MOST_UNSEEN = 0.02  # of the randoms, where no galaxy lies
_MOST_BEYOND = 0.04  # of either, nearer or farther than the other
_LEAST_GAP = np.radians(1)
_WIDEST_VOID = 30.0  # Mpc/h, by which clustering may keep galaxies from a random


def require_same_footprint(galaxies: WeightedPoints, randoms: WeightedPoints, moved: float = 0.0) -> None:
    """The first may have `moved` by so many Mpc/h."""
    galaxies = galaxies.sampled(_PROBES)
    of_galaxies, of_randoms = (scipy.spatial.KDTree(e.directions, balanced_tree=False) for e in (galaxies, randoms))
    # The randoms give both spacings, since clustering would shorten the galaxies' own.
    spacing = np.median(of_randoms.query(randoms.sampled(_QUERIES // 10).directions, _NEIGHBOURS)[0][:, -1])
    distance = np.median(randoms.distance)
    for one, other, tree, slack, most in (
        (galaxies, randoms, of_randoms, moved, _MOST_STRAYS),
        (randoms, galaxies, of_galaxies, _WIDEST_VOID, _MOST_UNSEEN),
    ):
        widest = max(3 * spacing * np.sqrt(of_randoms.n / tree.n), _LEAST_GAP, slack / distance)
        gap = tree.query(one.sampled(_QUERIES).directions, distance_upper_bound=widest)[0]
        if (outside := np.mean(gap > widest)) > most + 2 / len(gap):
            raise SettingsError(
                f"{outside:.1%} of the rows of {one.name} lie outside the footprint of {other.name}: give the galaxies "
                "and the randoms of the same caps, with the same mask"
            )


def require_same_distances(
    galaxies: WeightedPoints, randoms: WeightedPoints, cut_both: str, moved: float = 0.0
) -> None:
    """`cut_both` says how they can be given the same redshifts."""
    for one, other, slack in ((galaxies, randoms, moved), (randoms, galaxies, _WIDEST_VOID)):
        # A few strays must not stretch the range.
        nearest, farthest = np.quantile(other.distance, [0.001, 0.999])
        outside = np.mean((one.distance < nearest - slack) | (one.distance > farthest + slack))
        if outside > _MOST_BEYOND + 20 / len(other.positions):
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie beyond the distances of {other.name}, {nearest:.0f} to "
                f"{farthest:.0f} Mpc/h: give files of one tracer, and {cut_both}"
            )
