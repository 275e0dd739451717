"""Columns that could have been meant in place of those that were found by their names."""

import re
from collections.abc import Mapping

_WEIGHT = re.compile(r"weight|^w$|^w_|_w$|^w(s|c|t|gt|ei|sys|comp|cp|noz|fkp|tot)$", re.IGNORECASE)
# These are matched in lower case, without underscores.
_SHIFTED = "rsd|obs|observed|redshiftspace|zspace"
_REDSHIFT = re.compile(rf"({_SHIFTED}|spec|pec)?(z|redshift)({_SHIFTED}|spec|pec)?")
_SHIFTED_PLACE = re.compile(r"(rsd|redshiftspace|zspace|obs)(pos|position)?s?[xyz]?|(pos|position)?s?[xyz]?(rsd|obs)")


def leaf(name: str) -> str:
    """Without its group in an HDF5 file."""
    return name.rpartition("/")[2]


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", leaf(name).lower())


def is_like_a_weight(name: str) -> bool:
    return bool(_WEIGHT.search(leaf(name)))


def redshift_twins(widths: Mapping[str, int], taken: str) -> list[str]:
    """Those that may be the observed redshift. A Z beside X and Y is a coordinate, and Z_COSMO is plainly not it."""
    coordinates = {"z"} if {"x", "y"} <= set(map(_letters, widths)) else set()
    others = (name for name, width in widths.items() if width == 1 and name != taken)
    return [name for name in others if _REDSHIFT.fullmatch(_letters(name)) and _letters(name) not in coordinates]


def shifted_twins(widths: Mapping[str, int], taken: list[str]) -> list[str]:
    """Those that may be a box's positions in redshift space."""
    others = (name for name, width in widths.items() if width and name not in taken)
    return [name for name in others if _SHIFTED_PLACE.fullmatch(_letters(name))]
