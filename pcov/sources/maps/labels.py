"""A map's beam, its kind and its redshifts, as a user gives them."""

import math
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from pcov.arguments import is_path, numbers
from pcov.errors import SettingsError
from pcov.formats.sky.tables import read_beam, read_redshifts
from pcov.sources.maps.measurement import MapLabels

Kind = Literal["density", "shear", "convergence", "cmb_convergence", "cmb_temperature", "cmb_polarization"]
_OF_SPIN_2 = ("shear", "cmb_polarization")
_FAINTEST_BEAM, _BRIGHTEST_BEAM = 1e-4, 2.0


def checked_labels(
    name: str, spin: int, ell_max: int, beam: Any, kind: Any, redshifts: Any, located: Callable[[Any], Path]
) -> MapLabels:
    if kind is not None and not (isinstance(kind, str) and kind in get_args(Kind)):
        raise SettingsError(f"the kind of {name} is {kind!r}: choose among {', '.join(get_args(Kind))}")
    if kind is not None and (kind in _OF_SPIN_2) != bool(spin):
        raise SettingsError(f"{name} has spin {spin}, and so is no {kind}: correct its kind, or its columns")
    return MapLabels(_beam(name, beam, spin, ell_max, located), kind, _redshifts(name, redshifts, located))


def _beam(name: str, given: Any, spin: int, ell_max: int, located: Callable[[Any], Path]) -> np.ndarray | None:
    """A number is a Gaussian's full width in arcminutes. A list of those and of paths stands for their product."""
    if given is None:
        return None
    is_several = isinstance(given, list | tuple) and any(map(is_path, given))
    ell, beam = np.arange(ell_max + 1), np.ones(ell_max + 1)
    for each in given if is_several else [given]:
        if isinstance(each, Real) and not isinstance(each, bool):
            sigma = math.radians(float(each) / 60) / math.sqrt(8 * math.log(2))
            beam *= np.exp(-(ell * (ell + 1) - spin**2) * sigma**2 / 2)
            continue
        values = read_beam(located(each), spin) if is_path(each) else numbers(f"the beam of {name}", each)
        if values.ndim != 1 or len(values) <= ell_max:
            raise SettingsError(
                f"the beam of {name} has {values.size:,} values: give one for each ell from 0 to {ell_max}"
            )
        beam *= values[: ell_max + 1]
    if (beam > _BRIGHTEST_BEAM).any():
        raise SettingsError(
            f"the beam of {name} reaches {np.nanmax(beam):.3g}: scale it to 1 at low ell, and give it at every ell"
        )
    if len(lost := np.flatnonzero(~(np.isfinite(beam) & (beam > _FAINTEST_BEAM)) & (ell >= 2))):
        raise SettingsError(
            f"the beam of {name} is {beam[lost[0]]:.2g} at ell = {lost[0]}, and cannot be removed there: lower "
            "ell_max. A number is its full width at half maximum, in arcminutes"
        )
    return beam


def _redshifts(name: str, given: Any, located: Callable[[Any], Path]) -> np.ndarray | None:
    if given is None:
        return None
    table = read_redshifts(located(given)) if is_path(given) else numbers(f"the redshifts of {name}", given)
    is_sound = table.ndim == 2 and len(table) == 2 and table.size > 2 and np.isfinite(table).all()
    if not (is_sound and (np.diff(table[0]) > 0).all() and table[1].max() > 0):
        raise SettingsError(f"the redshifts of {name} must be two columns: a rising z, and n(z)")
    return table.astype(float)
