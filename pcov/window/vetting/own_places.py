"""Whether each of a survey's galaxies or randoms has a place of its own."""

import numpy as np

from pcov.errors import SettingsError
from pcov.guards.copies import FEWEST, copied, heap_in, rounded_digests
from pcov.window.weighted_points import WeightedPoints

SAME_PLACE = 0.02  # Mpc/h. Single precision moves a point by far less
_SAME_VALUE = 2e-6  # in radians, or as a fraction of a distance
_FOR_HEAPS = 100_000
# Shares of the rows. Copies add twice their share to the power of the shot noise.
_DOUBTFUL_COPIES, _CERTAIN_COPIES = 0.002, 0.01


def require_own_places(points: WeightedPoints) -> list[str]:
    """Refuse heaps and copies, and return any doubts."""
    require_no_heap(points := points.with_any_weight())
    digests = rounded_digests(points.positions.T, SAME_PLACE)
    if (repeats := np.count_nonzero(np.diff(np.sort(digests)) == 0)) < FEWEST:
        return []
    order = np.argsort(digests, kind="stable")
    first = np.argmax(np.diff(digests[order]) == 0)
    rows = points.row if len(points.row) else np.arange(len(digests))
    if len(points.part):
        rows = rows + (points.part.astype(int) << 40)  # so that a file that is given twice is a run that comes again
    share, pattern = repeats / len(digests), copied(rows, digests)
    message = (
        f"{points.name}: {100 * share:.2g}% of the rows are repeated at the same place, as "
        f"{points.row_name(order[first])} is in {points.row_name(order[first + 1])}. Copies pass for clustering: give "
        "each file, and each row, once"
    )
    if share > _CERTAIN_COPIES or (pattern and pattern[1]):
        raise SettingsError(message)
    return [f"{message}."] if share > _DOUBTFUL_COPIES else []


def require_no_heap(points: WeightedPoints) -> None:
    sample = points.sampled(_FOR_HEAPS)
    distance, ra, dec = sample.spherical
    if not (heap := heap_in(np.array([np.log(np.maximum(distance, SAME_PLACE)), ra, dec]), _SAME_VALUE)):
        return
    one = heap.members[0]
    values = [f"a distance of {distance[one]:.5g} Mpc/h"]
    values += [f"RA = {np.degrees(ra[one]).round(4) % 360:g}", f"Dec = {np.degrees(dec[one]).round(4) + 0:g}"]
    raise SettingsError(
        f"{points.name}: {100 * len(heap.members) / len(distance):.2g}% of the rows, such as {sample.row_name(one)}, "
        f"have exactly {' and '.join(values[axis] for axis in heap.axes)}. That is how a placeholder reads, for a "
        "failed redshift or a lost position: remove those rows"
    )
