"""What earlier releases stored becomes today's record as it is opened. No other code knows of their formats."""

from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 4


def is_old(attributes: Mapping[str, Any]) -> bool:
    return bool(attributes["format_version"] < FORMAT_VERSION)
