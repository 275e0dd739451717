"""What a survey's spectrum is divided by, and how that follows the survey's own galaxies."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

from pcov.errors import SettingsError

MESH_SEPARATION = 9.3  # Mpc/h: the mean distance between two points whose CIC clouds overlap, on cells of 10 Mpc/h
SAME_VARIANCE = 0.02  # a choice that moves no variance by more need not be made
# Before any spectrum is measured: FKP's usual power in (Mpc/h)³, and the modes per volume in a bin of 0.02 at k = 0.1.
_USUAL_POWER, _USUAL_MODES = 1e4, 1e-5


class Following(NamedTuple):
    """Equation (S4): δ ln A = of_mean δ₁₁ + of_power δ₂₂, where δ_ij is the galaxies' contrast averaged under W_ij."""

    of_mean: float
    of_power: float


GLOBAL_MEAN, LOCAL_MEAN = Following(0, 0), Following(2, 0)
_FOLLOWING = {"density": LOCAL_MEAN, "fixed": Following(1, 0), "mesh": Following(1, 1)}
NAMES = tuple(_FOLLOWING)
BY_COLUMN = ("density", "fixed")  # those that take A from the randoms' density
OF_PROGRAM = {"jax-power": "mesh", "pypower": "mesh", "nbodykit": "density"}
GIVEN, OF_MASK = "given", "mask"
MEANINGS = {
    "density": "alpha times the randoms' sum of n w^2, with n measured from each sample",
    "fixed": "alpha times the randoms' sum of n w^2, with one n for every sample",
    "mesh": "alpha times the product of galaxies and randoms on a CIC mesh of 10 Mpc/h, as in pypower",
    GIVEN: "the number that was given, taken to follow the square of the survey's own count",
    OF_MASK: "the integral of w^2",
}


class _Unchosen(str):
    """A default, which can be told from the same word given on purpose."""


UNCHOSEN = _Unchosen("density")


def checked_normalisation(given: object) -> str | float:
    if isinstance(given, _Unchosen) or given is None:
        return UNCHOSEN
    if isinstance(given, str) and given.strip().lower() in NAMES:
        return given.strip().lower()
    if isinstance(given, Real) and not isinstance(given, bool) and 0 < float(given) < math.inf:
        return float(given)
    raise SettingsError(
        f'normalisation is "density", "fixed", "mesh", or the number that your estimator reports, not {given!r}'
    )


@dataclass(frozen=True)
class Normalisation:
    """A, in the units of I₂₂."""

    name: str
    value: float
    chosen: bool = True
    # Of randoms, whichever is used:
    by_density: float | None = None
    by_mesh: float | None = None

    @classmethod
    def of_randoms(cls, wanted: str | float, by_density: float, by_mesh: float) -> "Normalisation":
        if not isinstance(wanted, str):
            return cls(GIVEN, wanted, True, by_density, by_mesh)
        value = by_mesh if wanted == "mesh" else by_density
        return cls(str(wanted), value, not isinstance(wanted, _Unchosen), by_density, by_mesh)

    @property
    def following(self) -> Following:
        return _FOLLOWING.get(self.name, LOCAL_MEAN)

    def open_choice(self, density: float, follows_galaxies: bool) -> str | None:
        """If none was chosen and that matters, by how much. `density` is the survey's effective one."""
        if self.chosen or not (self.by_density and self.by_mesh):
            return None
        variance_ratio = (self.by_density / self.by_mesh) ** 2  # a covariance goes as 1/A²
        if abs(variance_ratio - 1) > SAME_VARIANCE:
            matters = f'with "mesh", every variance is {variance_ratio:.2f} times that with "density"'
        else:
            # Equation (S5). "density" cancels the survey's mean density in the spectrum, and "fixed" only half of it.
            with_shot_noise = _USUAL_POWER + 1 / density
            of_mean_density = _USUAL_POWER**2 * with_shot_noise  # P² Var δ₁₁, times the volume
            gaussian = 2 * with_shot_noise**2 / _USUAL_MODES  # times the volume too
            excess = of_mean_density / gaussian
            if not follows_galaxies or excess <= SAME_VARIANCE:
                return None
            matters = f'with "fixed", a variance of usual galaxies is some {excess:.0%} higher'
        return f"No normalisation is set, and the choice matters: {matters}."

    def alternatives(self) -> list["Normalisation"]:
        """The other named ones, for the same survey."""
        values = {"density": self.by_density, "fixed": self.by_density, "mesh": self.by_mesh}
        return [replace(self, name=name, value=value) for name, value in values.items() if value and name != self.name]
