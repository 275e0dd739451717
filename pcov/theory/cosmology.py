"""A cosmology's parameters, and its expansion."""

from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.theory.expansion import expansion

_EV_PER_OMEGA = 93.14  # the neutrinos' summed mass over their Ω h²
_SAME = 0.006  # parameters that agree when rounded to two decimals
_HUBBLE_DISTANCE = 2997.92458  # c/H0, in Mpc/h
_STEPS = 4096  # of the table of distances
_BLOCK = 1 << 15  # redshifts, whose temporary arrays stay in the cache


@dataclass(frozen=True)
class Cosmology:
    Omega_m: float  # massive neutrinos included
    Omega_b: float
    h: float
    n_s: float
    sigma8: float | None = None  # of all matter, at z = 0
    A_s: float | None = None  # at k = 0.05/Mpc
    m_nu: float = 0.0  # eV, summed
    N_massive: int = 1  # the species that share it equally
    w0: float = -1.0
    wa: float = 0.0
    Omega_k: float = 0.0
    field: Literal["matter", "cold"] | None = None  # whether meshes and snapshots hold the massive neutrinos, or not

    def __post_init__(self) -> None:
        if (self.sigma8 is None) == (self.A_s is None):
            both = self.A_s is not None
            raise SettingsError(
                "sigma8 and A_s could disagree: keep one" if both else "sigma8 is missing: add it, or A_s"
            )
        if not (
            0 < self.Omega_b < self.Omega_m <= 1
            and 0.01 < self.h < 2
            and (self.sigma8 is None or 1e-6 < self.sigma8 < 100)
        ):
            raise SettingsError(
                "it needs 0 < Omega_b < Omega_m <= 1, h near 0.7 (not H0) and a positive sigma8 near 0.8"
            )
        if not abs(self.n_s) < 5:
            raise SettingsError(f"n_s is near 0.96, not {self.n_s:g}: correct it")
        if min(self.w0, self.wa) < -100:
            raise SettingsError(f"w0 is near -1 and wa near 0, not {self.w0:g} and {self.wa:g}: correct them")
        if self.A_s is not None and not 1e-11 < self.A_s < 1e-7:
            raise SettingsError(f"A_s is near 2e-9, not {self.A_s:g}: give it without a logarithm or a factor")
        if not (self.m_nu >= 0 and self.Omega_nu < self.Omega_m - self.Omega_b and self.N_massive in (1, 2, 3)):
            raise SettingsError("m_nu is the neutrinos' summed mass in eV, such as 0.06, and N_massive is 1, 2 or 3")
        if not (self.w0 < 0 and self.w0 + self.wa < 1 / 3):
            raise SettingsError("dark energy must not rule the early universe: give w0 < 0 and w0 + wa < 1/3")
        if not (abs(self.Omega_k) < 1 and self.Omega_m + self.Omega_k <= 1):
            raise SettingsError("it needs -1 < Omega_k <= 1 - Omega_m")

    @property
    def Omega_nu(self) -> float:
        return self.m_nu / _EV_PER_OMEGA / self.h**2

    def stated(self) -> dict[str, Any]:
        """The parameters that are not at their defaults."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}

    def expansion_rate(self, redshift: float) -> float:
        """E(z) = H/H0. As in N-body codes, radiation is left out and massive neutrinos count as matter."""
        return float(self._expansion(np.float64(1 + redshift)))

    def _expansion(self, stretch: Any) -> Any:
        return expansion(stretch, self.Omega_m, self.Omega_k, self.w0, self.wa)

    def comoving_distance(self, redshift: np.ndarray | float) -> np.ndarray:
        """Along the line of sight, in Mpc/h, with the shape of `redshift`."""
        z = np.asarray(redshift)
        lowest, highest = float(z.min(initial=0)), float(z.max(initial=0))
        if not -1 < lowest <= highest < 1e4:
            raise SettingsError(f"redshifts run from {lowest:g} to {highest:g}: each must be finite, and above -1")
        # Over u = ln(1 + z), χ/u is nearly constant, so a linear interpolation holds down to z = 0.
        first = np.log1p(lowest)
        step = (np.log1p(max(highest, 0.1)) - first) / _STEPS
        table = self._distance_over_u(first + step * np.arange(_STEPS + 2))
        slopes = np.diff(table)
        # An even table needs no search. A spline's would make reading a survey a third slower.
        flat, distance = z.reshape(-1), np.empty(z.size)
        for start in range(0, z.size, _BLOCK):
            u = np.log1p(flat[start : start + _BLOCK], dtype=float)
            place = (u - first) / step
            index = place.astype(np.intp)
            distance[start : start + _BLOCK] = u * (table.take(index) + slopes.take(index) * (place - index))
        return distance.reshape(z.shape)[()]

    def _distance_over_u(self, u: np.ndarray) -> np.ndarray:
        """χ/u = (c/H0) ∫₀¹ dt (1 + z)/E, at ln(1 + z) = t u. astropy.cosmology would take 0.4 s to import."""

        def integrand(t: np.ndarray) -> np.ndarray:
            stretch = np.exp(np.outer(u, t))
            return stretch / self._expansion(stretch)

        integral, _ = scipy.integrate.fixed_quad(integrand, 0, 1, n=24)
        return _HUBBLE_DISTANCE * integral

    def contradiction(self, omega_m: float | None, h: float | None) -> str | None:
        """How a header's values differ from these. An h of 1 is a choice of units, and says nothing."""
        # Some codes leave the neutrinos out of their Omega_m.
        ours = (self.Omega_m, self.Omega_m - self.Omega_nu)
        if omega_m is not None and all(abs(omega_m / each - 1) > 0.01 for each in ours):
            return f"Omega_m = {omega_m:g}, not {self.Omega_m:g}"
        if h is not None and h != 1 and abs(h / self.h - 1) > 0.005:
            return f"h = {h:g}, not {self.h:g}"
        return None

    def other_expansion(self, omega_k: float | None, w0: float | None, wa: float | None) -> str | None:
        """How a header's curvature and dark energy differ from these."""
        # Where a code leaves the neutrinos out of its Omega_m, they pass for curvature.
        if omega_k is not None and not -_SAME < omega_k - self.Omega_k < self.Omega_nu + _SAME:
            return f"Omega_k = {omega_k:.4g}, not {self.Omega_k:g}"
        for name, stated, own in (("w0", w0, self.w0), ("wa", wa, self.wa)):
            if stated is not None and abs(stated - own) > _SAME:
                return f"{name} = {stated:g}, not {own:g}"
        return None


QUIJOTE = Cosmology(Omega_m=0.3175, Omega_b=0.049, h=0.6711, n_s=0.9624, sigma8=0.834)
# AbacusSummit's c000, whose table gives each Ω h².
ABACUS = Cosmology(
    Omega_m=(0.02237 + 0.12 + 0.06 / _EV_PER_OMEGA) / 0.6736**2,
    Omega_b=0.02237 / 0.6736**2,
    h=0.6736,
    n_s=0.9649,
    A_s=2.083e-9,
    m_nu=0.06,
)
NAMED = {"quijote": QUIJOTE, "abacus": ABACUS}
