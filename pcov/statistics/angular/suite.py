"""Whether some skies may be combined, and whether they are independent."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pcov.core.diagnostic import Diagnostic
from pcov.errors import SettingsError
from pcov.sources.maps.measurement import MapsMeasurement, SkySetup
from pcov.sources.maps.smoothing import FIRST_ELL, suite_roots
from pcov.spectra.sphere import real_multipoles

_SAME_MASK = 1e-3  # of its soft harmonics
_SAME_SKY = 0.9  # correlation
_ALIKE, _SIGNIFICANT = 0.1, 5.5  # the least correlation that matters; and sigma, for the many pairs
_LEAST_OF_ITS_OWN = 1e-5  # of a map's power


def name_of(sky: MapsMeasurement, index: int) -> str:
    return sky.name or f"sky {index}"


def common_setup(skies: Sequence[MapsMeasurement]) -> SkySetup:
    first = skies[0]
    for index, sky in enumerate(skies):
        both = f"{name_of(sky, index)} and {name_of(first, 0)}"
        for key in ("names", "spins", "nside", "ell_max", "iterations", "b_modes"):
            if (found := getattr(sky.setup, key)) != (expected := getattr(first.setup, key)):
                raise SettingsError(f"{both} differ in their {key}, {found} and {expected}: use skies of one kind")
        ours, theirs = first.windows, sky.windows
        is_alike = ours.soft.shape == theirs.soft.shape and (ours.of_pair == theirs.of_pair).all()
        if not (is_alike and np.linalg.norm(ours.soft - theirs.soft) < _SAME_MASK * np.linalg.norm(ours.soft)):
            raise SettingsError(
                f"{both} differ in their masks, their noise or their UNSEEN pixels, and so have other covariances: "
                "give every sky the same. To use another part of a sky, rotate that under the mask"
            )
    return first.setup


def require_distinct_maps(skies: Sequence[MapsMeasurement]) -> None:
    setup, pseudo = skies[0].setup, skies[0].pseudo[..., FIRST_ELL:]
    for one, other in combinations(range(len(setup.names)), 2):
        a, b = setup.of_field(one)[0], setup.of_field(other)[0]
        if np.mean(pseudo[a, b] ** 2 / (pseudo[a, a] * pseudo[b, b])) > 1 - _LEAST_OF_ITS_OWN:
            raise SettingsError(
                f"{setup.names[one]} and {setup.names[other]} are one map given twice, so their covariance would have "
                "no inverse: leave one out"
            )


def independence(skies: Sequence[MapsMeasurement]) -> list[Diagnostic]:
    """Skies that share a simulation have like modes; or, if they are turned, like wiggles in their spectra."""
    if len(skies) == 1:
        return []
    setup, windows = skies[0].setup, skies[0].windows
    roots = suite_roots(np.mean([each.pseudo for each in skies], axis=0), skies[0], len(skies))
    ell, worst = real_multipoles(int(np.sqrt(skies[0].long_waves.shape[1])) - 1), None
    for field, name in enumerate(setup.names):
        own, share = setup.of_field(field)[0], windows.sky_fraction(field, field)
        modes = np.array([(each.long_waves[own] / roots[own, ell])[ell >= FIRST_ELL] for each in skies])
        # Differences leave out the smooth spectrum, and each sky's own level.
        wiggles = np.diff([np.log(each.pseudo[own, own, FIRST_ELL:].clip(1e-300)) for each in skies], 2)
        for values, freedom in (
            (modes, modes.shape[1] * share),
            (_levelled(wiggles), wiggles.shape[1] * np.sqrt(share) / 3),
        ):
            values = values / np.linalg.norm(values, axis=1, keepdims=True)
            correlation = np.abs(np.tril(values @ values.T, -1))
            later, earlier = np.unravel_index(correlation.argmax(), correlation.shape)
            found = correlation[later, earlier]
            is_alike = found > _ALIKE and np.arctanh(min(found, 1 - 1e-12)) * np.sqrt(freedom) > _SIGNIFICANT
            if is_alike and (worst is None or found > worst[0]):
                worst = found, f"{name_of(skies[later], int(later))} and {name_of(skies[earlier], int(earlier))}", name
    if worst is None:
        return [Diagnostic("independent skies", True, "No two skies repeat one another.")]
    found, both, name = worst
    alike = f"{both} repeat one another: their {name or 'map'}s are correlated by {found:.2f}"
    if found > _SAME_SKY:
        raise SettingsError(f"{alike}, which would shrink the errors falsely. Leave one out, as with input.exclude")
    verdict = f"{alike}. They may share a simulation or a foreground. The matrix's errors are then too small."
    return [Diagnostic("independent skies", False, verdict)]


def _levelled(wiggles: np.ndarray) -> np.ndarray:
    """The scatter of ln C falls as the root of the number of modes."""
    return wiggles * np.sqrt(np.arange(wiggles.shape[1]) + FIRST_ELL + 1.5)
