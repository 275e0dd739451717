"""The bispectrum of boxes, from Python."""

from functools import partial
from typing import Any

import numpy as np

from pcov.api.given import measurements_in, public
from pcov.binning import Edges
from pcov.core.parts import PartMaker, no_parts
from pcov.edges import listed_edges
from pcov.errors import SettingsError
from pcov.sources.box.common_setup import of_one_field
from pcov.sources.box.measurement import Setup
from pcov.spectra.triangles import Triangles
from pcov.statistics.bispectrum.measuring.estimator import measure_triangles
from pcov.statistics.bispectrum.statistic import require_measurable
from pcov.statistics.bispectrum.sums import Bispectrum


def given_triangles(edges: Any, hard: Edges | None) -> tuple[Triangles | None, Edges | None]:
    """With the hard edges, which are by default the triangles' own."""
    if edges is None:
        return None, hard
    if isinstance(edges, np.ndarray | list | tuple) and np.array(edges, object).shape[1:] == (3,):
        raise SettingsError(
            "triangles takes the edges of the legs' bins, in k_f, and measures all that close. To put them in the "
            "order of your own list, give that to the result's `cut(triangles=...)`"
        )
    triangles = Triangles.of(listed_edges("triangles", edges), hard)
    return triangles, triangles.edges if hard is None else hard


def parts_for(triangles: Triangles | None, setup: Setup) -> PartMaker:
    if triangles is None:
        return no_parts
    require_measurable(triangles, setup)
    return partial(measure_triangles, triangles)


@public
def bispectrum(measurement: Any) -> Bispectrum:
    """The bispectrum of one box that was measured with `triangles`, in the order of a result's rows.

    Args:
        measurement: a `Measurement`, or the path of its file.

    Returns:
        A record with `value` and the `shot_noise` that it is less, in (Mpc/h)⁶, and the `counts` of ordered triangles.
        It also has each leg's mean `k` in h/Mpc, the middle of its bin in k_f as `bins`, and its `power`.

    Example:
        >>> box = pcov.measure(np.load("delta.npy"), 400.0, "none", triangles=[1.5, 4.5, 7.5])
        >>> pcov.bispectrum(box).counts[:2]
        array([54066., 71166.])
    """
    box, *others = of_one_field(measurements_in(measurement))
    if others:
        raise SettingsError(f"these are {1 + len(others)} measurements: give one at a time")
    return Bispectrum.of(box)
