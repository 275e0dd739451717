"""The line of sight, and the multipoles about it."""

from collections.abc import Sequence
from numbers import Integral

from pcov.arguments import one_or_several
from pcov.errors import SettingsError

AXES = ("x", "y", "z")
EVERY_AXIS = "xyz"  # the box is measured along each, and stands for one along z
RADIAL = "radial"  # that of a survey
MULTIPOLES = (0, 2, 4)


def canonical_line_of_sight(name: str | None) -> str | None:
    if name is not None and str(name).strip().lower() not in (*AXES, EVERY_AXIS):
        raise SettingsError(f'line_of_sight is "x", "y", "z" or "xyz", not {name!r}. For real space, leave it out')
    return name and name.strip().lower()


def lines_of_sight(line_of_sight: str | None) -> tuple[str | None, ...]:
    """Those along which a box is measured, with the one that it stands for first."""
    return ("z", "x", "y") if line_of_sight == EVERY_AXIS else (line_of_sight,)


def require_one_axis(line_of_sight: str | None, because: str) -> None:
    if line_of_sight == EVERY_AXIS:
        raise SettingsError(
            f'line_of_sight = "xyz" shifts real positions along each axis in turn, but {because}: name one axis'
        )


def checked_multipoles(ells: Sequence[int] | None, line_of_sight: str | None) -> tuple[int, ...]:
    if ells is None:
        return MULTIPOLES if line_of_sight else (0,)
    ells = one_or_several(ells)
    if not all(isinstance(ell, Integral) for ell in ells):
        raise SettingsError(f"ells is a list of whole numbers, such as [0, 2, 4], not {ells}")
    chosen = tuple(map(int, ells))
    if odd := [ell for ell in chosen if ell % 2]:
        raise SettingsError(f"ells has the odd multipole {odd[0]}, which is zero in a periodic box: use 0, 2 and 4")
    if chosen[:1] != (0,) or chosen != tuple(ell for ell in MULTIPOLES if ell in chosen):
        raise SettingsError(
            f"ells = {list(chosen)} cannot be measured: take 0, then 2 and 4 as wanted, in that order. A result can "
            "be cut to fewer"
        )
    if line_of_sight is None and len(chosen) > 1:
        raise SettingsError(f"ells = {list(chosen)} needs a direction: set line_of_sight, or remove ells")
    return chosen
