"""The settings that shaped a result, for its report."""

from collections.abc import Iterator
from typing import Any

from pcov.core.covariance import Covariance

_OF_THE_LIKELIHOOD = "fit.seed", "fit.likelihood", "fit.soft_power", "fit.q_covariance"
_DO_NOTHING_WHEN_OFF = "input.interlace", "input.allow_paired_fixed"


def applied_settings(c: Covariance) -> list[tuple[str, str]]:
    """Each key that was set or has a default, unless this result had no use for it."""
    unused = {"provenance"}
    if c.method != "likelihood":
        unused.update(_OF_THE_LIKELIHOOD)
    if c.method == "likelihood" or c.legs == 2:
        unused.add("fit.shrink")
    if c.normalisation or c.settings.get("covariance", {}).get("spectrum"):  # either sets the window
        unused.add("covariance.window")
    if not c.window_variance:
        unused.add("covariance.mean_density")
    return list(_flattened(c.settings, unused))


def _flattened(settings: dict[str, Any], unused: set[str], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in ((prefix + name, value) for name, value in settings.items()):
        if key in unused or value in (None, []) or (key in _DO_NOTHING_WHEN_OFF and not value):
            continue
        if isinstance(value, dict):
            yield from _flattened(value, unused, f"{key}.")
        else:
            items = value if isinstance(value, list) else [value]
            yield key, ", ".join(f"{item:.6g}" if isinstance(item, float) else str(item) for item in items)
