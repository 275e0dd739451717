"""The settings that shaped a result, for its report."""

from collections.abc import Collection, Iterator
from typing import Any

_DO_NOTHING_WHEN_OFF = "input.interlace", "input.allow_paired_fixed"


def applied_settings(settings: dict[str, Any], unused: Collection[str]) -> list[tuple[str, str]]:
    """Each key that was set or has a default, unless the result had no use for it."""
    return list(_flattened(settings, {"provenance", *unused}))


def _flattened(settings: dict[str, Any], unused: set[str], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in ((prefix + name, value) for name, value in settings.items()):
        if key in unused or value in (None, []) or (key in _DO_NOTHING_WHEN_OFF and not value):
            continue
        if isinstance(value, dict):
            yield from _flattened(value, unused, f"{key}.")
        elif isinstance(value, list) and isinstance(value[0], dict):  # such as [[covariance.blocks]]
            yield from _flattened({str(number): each for number, each in enumerate(value, 1)}, unused, f"{key}.")
        else:
            items = value if isinstance(value, list) else [value]
            yield key, ", ".join(f"{item:.6g}" if isinstance(item, float) else str(item) for item in items)
