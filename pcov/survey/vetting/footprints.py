"""Whether galaxies and randoms cover the same sky and the same distances, whatever their shape."""

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.survey.own_galaxies import WeightedPoints

_PROBES, _QUERIES, _NEIGHBOURS = 30_000, 5000, 8
_MOST_OUTSIDE = 0.02  # of either catalogue, beyond the other
_LEAST_GAP = np.radians(1)
_WIDEST_VOID = 30.0  # Mpc/h in radius, of a gap on the sky that clustering may leave in a thin shell


def require_same_footprint(galaxies: WeightedPoints, randoms: WeightedPoints, moved: float = 0.0) -> None:
    """The first may have `moved` by so many Mpc/h."""
    galaxies, randoms = galaxies.sampled(_PROBES), randoms.sampled(_PROBES)
    of_galaxies, of_randoms = (scipy.spatial.KDTree(e.directions, balanced_tree=False) for e in (galaxies, randoms))
    # The randoms give both spacings, since clustering would shorten the galaxies' own.
    spacing = np.median(of_randoms.query(randoms.sampled(_QUERIES // 10).directions, _NEIGHBOURS)[0][:, -1])
    distance = np.median(randoms.distance)
    for one, other, tree, slack in (
        (galaxies, randoms, of_randoms, moved),
        (randoms, galaxies, of_galaxies, _WIDEST_VOID),
    ):
        widest = max(3 * spacing * np.sqrt(of_randoms.n / tree.n), _LEAST_GAP, slack / distance)
        gap = tree.query(one.sampled(_QUERIES).directions, distance_upper_bound=widest)[0]
        if (outside := np.mean(gap > widest)) > _MOST_OUTSIDE:
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie outside the footprint of {other.name}: give the galaxies "
                "and the randoms of the same caps"
            )


def require_same_distances(
    galaxies: WeightedPoints, randoms: WeightedPoints, cut_both: str, moved: float = 0.0
) -> None:
    """`cut_both` says how they can be given the same redshifts."""
    for one, other, slack in ((galaxies, randoms, moved), (randoms, galaxies, _WIDEST_VOID)):
        # A few strays must not stretch the range.
        nearest, farthest = np.quantile(other.distance, [0.001, 0.999])
        outside = np.mean((one.distance < nearest - slack) | (one.distance > farthest + slack))
        if outside > 2 * _MOST_OUTSIDE + 20 / len(other.positions):
            raise SettingsError(
                f"{outside:.0%} of the rows of {one.name} lie beyond the distances of {other.name}, {nearest:.0f} to "
                f"{farthest:.0f} Mpc/h: give files of one tracer, and {cut_both}"
            )
