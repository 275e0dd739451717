"""Whether what is stated of a survey, in a key or a column, fits its galaxies."""

from collections.abc import Sequence

import numpy as np

from pcov.errors import SettingsError
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.window.randoms import POSSIBLE_DENSITY
from pcov.window.weighted_points import WeightedPoints

_SAME_TIME = 0.1  # in ln(1 + z). Effective redshifts that are weighted in other ways differ by less


def require_stated_density(galaxies: WeightedPoints, painted: PaintedRandoms) -> None:
    """The window was judged with the count of the first survey that used these randoms; this is for any other."""
    randoms, window = painted.sample, painted.window
    if window.counted_density is None or window.integrals is None:
        return
    mean_weight = np.average(randoms.weights, weights=randoms.systematic)
    # Where A comes from the density column, the count must be the one that α implies.
    from_column = painted.normalisation in ("density", "fixed")
    weight = galaxies.whole_weights.sum() if from_column else mean_weight * galaxies.systematic.sum()
    least, most = POSSIBLE_DENSITY
    if not least <= (ratio := window.counted_density * weight / window.integrals.i11) <= most:
        own = np.average(galaxies.weights, weights=galaxies.systematic)
        raise SettingsError(
            f"{galaxies.name}: by weight, they are {ratio:.3g} times as dense as the density of {randoms.name} says, "
            f"which contradicts it. Their mean weight is {own:.3g}, and the randoms' {mean_weight:.3g}. Give both the "
            "same estimator's weight, and check that no part of the galaxies is missing"
        )


def require_own_redshift(
    given: float | None, found: float | None, key: str, z_range: Sequence[float] | None = None
) -> None:
    """`found` is the mean of the survey's own, and `key` is the setting that gives the other."""
    if given is None:
        return
    remedy = "Correct it, or remove it to use the survey's own"
    if z_range and not z_range[0] <= given <= z_range[1]:
        raise SettingsError(f"{key} = {given:g} lies outside z_range, {z_range[0]:g} to {z_range[1]:g}. {remedy}")
    if found is not None and abs(np.log((1 + given) / (1 + found))) > _SAME_TIME:
        raise SettingsError(f"{key} = {given:g}, but the survey's redshifts have a mean of {found:.3g}. {remedy}")
