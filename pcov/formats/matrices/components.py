"""The components of an angular spectrum, such as 0E or BB. A number stands for each, as ℓ does for a multipole."""

import re
from collections.abc import Sequence

ANGULAR_AXIS = "ell"
NAMES = ("", "(0B or EB)", "(BE)", "(BB)")  # by number


def component_number(letters: str, fields: Sequence[str]) -> int:
    """0 has no B mode. The letters are taken in the order of the fields' names, so either order of a pair agrees."""
    letters = letters[::-1] if fields[0] > fields[1] else letters
    return {"BE": 2, "BB": 3}.get(letters, int("B" in letters))


def letters_of(data_type: str) -> str | None:
    """Of one of SACC's types, such as cl_0e or galaxy_shear_cl_ee. None if that is of no angular spectrum."""
    found = re.search(r"(?:^|_)cl(?:_([0teb]{1,2}))?$", data_type)
    return found and (found[1] or "").upper()
