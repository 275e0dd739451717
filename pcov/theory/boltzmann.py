"""A cosmology's linear spectrum, from CLASS."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pcov.errors import SettingsError
from pcov.theory.cosmology import QUIJOTE as QUIJOTE
from pcov.theory.cosmology import Cosmology as Cosmology
from pcov.theory.spectrum import Spectrum

_K = np.geomspace(1e-4, 10, 1000)  # h/Mpc
_N_EFF, _N_EFF_OF_MASSIVE = 3.046, 1.0132  # the second for one species, at CLASS's default temperature


@dataclass(frozen=True, eq=False)
class Solved:
    k: np.ndarray
    matter: np.ndarray
    redshift: float
    growth_rate: float
    cold: np.ndarray | None = None  # cold matter and baryons, where there are massive neutrinos

    def spectrum(self, cold: bool) -> Spectrum:
        """Of all matter; or of the cold matter and baryons, from which tracers form."""
        power, kind = (self.cold, " without neutrinos") if cold and self.cold is not None else (self.matter, "")
        table = Spectrum.from_table(self.k, power, f"the CLASS spectrum{kind} at z = {self.redshift:g}", self.redshift)
        return replace(table, growth_rate=self.growth_rate)


Solver = Callable[[Cosmology, float], Solved]


def linear_spectrum(cosmology: Cosmology, redshift: float, tracers: bool = False) -> Spectrum:
    return solve(cosmology, redshift).spectrum(tracers)


def class_parameters(cosmology: Cosmology) -> dict[str, Any]:
    c = cosmology
    values: dict[str, Any] = {"h": c.h, "Omega_b": c.Omega_b, "Omega_cdm": c.Omega_m - c.Omega_b - c.Omega_nu}
    values |= {"n_s": c.n_s} | ({"sigma8": c.sigma8} if c.A_s is None else {"A_s": c.A_s})
    if c.m_nu:
        massless = _N_EFF - _N_EFF_OF_MASSIVE * c.N_massive
        values |= {"N_ncdm": 1, "deg_ncdm": c.N_massive, "Omega_ncdm": c.Omega_nu, "N_ur": massless}
    if (c.w0, c.wa) != (-1, 0):
        values |= {"Omega_Lambda": 0, "w0_fld": c.w0, "wa_fld": c.wa}
    return values | ({"Omega_k": c.Omega_k} if c.Omega_k else {})


@lru_cache(maxsize=8)
def solve(cosmology: Cosmology, redshift: float) -> Solved:
    from classy import Class, CosmoComputationError, CosmoSevereError

    solver, h = Class(), cosmology.h
    solver.set(
        class_parameters(cosmology) | {"output": "mPk", "P_k_max_h/Mpc": 1.05 * _K[-1], "z_max_pk": redshift + 1}
    )
    k = _K[4 * abs(cosmology.Omega_k) ** 0.5 / 2998 < _K]  # a curved space has no modes much longer than its radius

    def linear(cold: bool) -> np.ndarray:
        # The wrapper works in 1/Mpc and Mpc³, without h. Given an array, it would interpolate, with errors to 0.3%.
        return np.array([solver.get_pk_all(each * h, redshift, nonlinear=False, cdmbar=cold) for each in k]) * h**3

    try:
        solver.compute()
        matter, cold = linear(cold=False), linear(cold=True) if cosmology.m_nu else None
        growth_rate = solver.scale_independent_growth_factor_f(redshift)
    except (CosmoComputationError, CosmoSevereError) as error:
        reason = str(error).strip().splitlines()[-1]
        raise SettingsError(f"theory.cosmology: CLASS cannot compute it ({reason}): check the values") from None
    finally:
        solver.struct_cleanup()
    return Solved(k, matter, redshift, growth_rate, cold)
