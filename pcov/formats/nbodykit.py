"""What nbodykit's attributes say of how a mesh was painted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcov.formats.header import Painting

# Older releases call the resampler `window`.
ATTRIBUTES = ("resampler", "window", "compensated", "interlaced")
_SCHEMES = {"nnb": "NGP", "nearest": "NGP", "ngp": "NGP", "cic": "CIC", "tsc": "TSC", "pcs": "PCS"}


def painting_in(attributes: Mapping[str, Any]) -> Painting:
    resampler, window, compensated, interlaced = (_word(attributes.get(name, "")) for name in ATTRIBUTES)
    true = ("true", "1", "1.0")
    return Painting(_SCHEMES.get(resampler or window), compensated in true, interlaced in true)


def _word(value: Any) -> str:
    """bigfile keeps text letter by letter, and nbodykit falls back on JSON for a type that bigfile lacks."""
    pieces = (each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in np.ravel(value).tolist())
    return "".join(pieces).removeprefix("json://").strip('" ').lower()
