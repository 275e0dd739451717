"""A spectrum from whichever form a user gives it in."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcov.arguments import numbers
from pcov.errors import SettingsError
from pcov.formats.text.power_table import read_spectrum
from pcov.redshift import not_past_today
from pcov.theory.boltzmann import Solved, Solver, solve
from pcov.theory.cosmology import Cosmology
from pcov.theory.spectrum import Spectrum

_HIGHEST_REDSHIFT = 1000
_SOFT_K, _MATTERS = 0.05, 0.02  # where the spectra with and without neutrinos are compared, in h/Mpc; and the margin

SpectrumLike = str | os.PathLike | tuple[Any, Any] | Callable[[np.ndarray], np.ndarray]


def as_spectrum(spectrum: SpectrumLike, name: str, *, linear: bool = True) -> Spectrum:
    """A path, a (k, P) pair or a function of k. `linear` chooses among a table's columns."""
    if isinstance(spectrum, Spectrum):
        return spectrum
    if isinstance(spectrum, str | os.PathLike):
        return read_spectrum(Path(spectrum), linear=linear)
    if callable(spectrum):
        return Spectrum(spectrum, name)
    try:
        k, power = spectrum
    except (TypeError, ValueError):
        raise SettingsError(f"{name} must be a path, a pair (k, P) or a function of k") from None
    return Spectrum.from_table(numbers(f"the k of {name}", k), numbers(f"the P of {name}", power), name)


def linear_power(
    table: SpectrumLike | None,
    cosmology: Cosmology | None,
    redshift: float | None,
    tracers: bool = False,
    solver: Solver = solve,
) -> Spectrum | None:
    if cosmology is None:
        return None if table is None else as_spectrum(table, "linear_power")
    if table is not None:
        raise SettingsError("both linear_power and cosmology are given, and they could disagree: keep one")
    if redshift is None:
        raise SettingsError("cosmology needs the boxes' redshift: set input.redshift, or pass redshift to measure")
    if not 0 <= not_past_today(redshift) <= _HIGHEST_REDSHIFT:
        raise SettingsError(
            f"cosmology gives spectra from z = 0 to {_HIGHEST_REDSHIFT}, not {redshift}: check the redshift"
        )
    solved = solver(replace(cosmology, field=None), not_past_today(redshift))  # one solution holds both
    spectrum = solved.spectrum(cold=tracers or cosmology.field == "cold")
    if tracers or cosmology.field is not None:
        return spectrum
    return replace(spectrum, doubt=_unsaid_neutrinos(solved))


def _unsaid_neutrinos(solved: Solved) -> str | None:
    """A mesh does not say whether its matter includes them."""
    excess = float(solved.spectrum(cold=True)(_SOFT_K) / solved.spectrum(cold=False)(_SOFT_K)) - 1
    if excess < _MATTERS:
        return None
    return (
        f"The linear spectrum is that of all matter, massive neutrinos included. Without them it is {excess:.1%} "
        f'higher at k = {_SOFT_K} h/Mpc. Say which your boxes hold: add field = "matter" or field = "cold" '
        "to the cosmology."
    )
