"""Where a stored result differs from what some settings now give, though no key may have changed."""

from collections.abc import Iterator
from typing import Any

from pcov.core.covariance import Covariance
from pcov.statistics.power.fit import FEWEST_BOXES_FOR_LIKELIHOOD, FitOptions

# Their defaults are not those of earlier releases, so they are compared by their effect.
JUDGED_BY_EFFECT = ("fit.method", "covariance.mixing")
SURVEY_REVISION = 1  # of the fit to surveys
_CHOOSE_THE_METHOD = ("method", "likelihood", "soft_power", "q_covariance")
_HOLED = 0.03  # of a survey; pcov 0.2 left that share out of two terms


def superseded(covariance: Covariance, settings: dict[str, Any]) -> Iterator[str]:
    """`settings` are by section, as a result records them. Each change ends the sentence "it was fitted before"."""
    if not settings:
        return
    if covariance.caps:
        if covariance.settings.get("provenance", {}).get("revision") != SURVEY_REVISION:
            yield "pcov drew a survey's responses towards theory"
        return
    yield from _method(covariance, settings["fit"])
    yield from _mixing(covariance, settings["covariance"])
    if (window := covariance.window) is None:
        return
    if window.box_volume is None and _as_fitted(covariance, "covariance", "box_volume") is None:
        yield "the Gaussian term held the estimator's lattice by default"
    if window.integrals is None and abs((window.counted_density or 1) - 1) > _HOLED:
        yield "pcov took the randoms' fine holes into every term"


def _as_fitted(covariance: Covariance, section: str, key: str) -> Any:
    return covariance.settings.get(section, {}).get(key)


def _method(covariance: Covariance, keys: dict[str, Any]) -> Iterator[str]:
    options = FitOptions(**{key: keys[key] for key in _CHOOSE_THE_METHOD if key in keys})
    could_sample = options.method or len(covariance.boxes) >= FEWEST_BOXES_FOR_LIKELIHOOD
    if covariance.method != (options.chosen_method if could_sample else "regression"):
        never_set = options.method is None and _as_fitted(covariance, "fit", "method") is None
        was_the_default = never_set and covariance.method == "likelihood"
        yield "the default fit became the regression" if was_the_default else "fit.method changed"


def _mixing(covariance: Covariance, keys: dict[str, Any]) -> Iterator[str]:
    was_mixed = covariance.window is not None
    if not was_mixed and _as_fitted(covariance, "covariance", "window_size"):
        yield "pcov mixed a mask's modes in the Gaussian term"
    elif covariance.window_variance and was_mixed != (keys.get("mixing") is not False):
        never_set = keys.get("mixing") is None and _as_fitted(covariance, "covariance", "mixing") is None
        yield "a cube or a sphere mixed its modes by default" if never_set else "covariance.mixing changed"
