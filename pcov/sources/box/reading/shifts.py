"""Settling how a file's velocities become shifts in redshift space, and whether they are applied."""

from dataclasses import dataclass
from pathlib import Path

from pcov.direction import AXES, lines_of_sight
from pcov.errors import InputError
from pcov.formats.header import UNKNOWN, Header, VelocityUnit
from pcov.inputs.options import ReadOptions
from pcov.theory.cosmology import Cosmology
from pcov.theory.expansion import expansion_rate, shift_per_velocity

_PLAIN = VelocityUnit("peculiar km/s", 1.0)


@dataclass(frozen=True)
class Shifts:
    factor: float | None = None  # Mpc/h for each unit of stored velocity; None where there are no shifts
    axis: int | None = None  # along which they are applied; None where the positions stay as they are
    account: str = ""


UNSHIFTED = Shifts()


@dataclass(frozen=True)
class Motion:
    """All that the shifts take from a file. It is kept with a measurement, which may outlive the file."""

    path: Path
    header: Header
    length_unit: float  # the file's, in Mpc/h
    has_velocities: bool
    is_catalogue: bool

    def shifts(self, options: ReadOptions, cosmology: Cosmology | None) -> Shifts:
        """A catalogue's shifts are wanted even where they are not applied, for they give the momentum."""
        stated = self.header.velocity
        if options.velocity_unit and stated and (options.velocity_unit, stated.name) != ("km/s", _PLAIN.name):
            raise InputError(
                f"{self.path} is in a format that fixes its velocities as {stated.name}: remove input.velocity_unit, "
                "which is for plain tables"
            )
        moved = shifted_along(self.path, self.header, options) is not None
        along, *_ = lines_of_sight(options.line_of_sight)
        axis = AXES.index(along) if along and not moved else None
        if axis is None and not (self.is_catalogue and self.has_velocities):
            return UNSHIFTED
        if not self.has_velocities:
            raise without_velocities(self.path, "name them in input.columns" if self.is_catalogue else None)
        try:
            factor, account = self._factor(options, cosmology)
        except InputError as lack:
            if axis is not None:
                raise
            return Shifts(account=f"its velocities, which would sharpen the responses, are not used, since {lack}")
        return Shifts(factor, axis, account)

    def km_per_s(self, options: ReadOptions, cosmology: Cosmology | None) -> float | None:
        """The peculiar velocity for each stored unit. None for shifts that cannot be turned back."""
        unit, redshift = self.header.velocity or _PLAIN, self._redshift(options)
        if options.velocity_unit == "Mpc/h":
            if redshift is None or (redshift and cosmology is None and self.header.omega_m is None):
                return None
            return 1 / shift_per_velocity(redshift, self._expansion(redshift, cosmology)[0])
        if unit.km_per_s is None:
            raise InputError(f"{self.path} does not record the unit of its velocities: write it again with its units")
        if redshift is None and unit.power_of_a:
            raise InputError(f"{self.path} holds {unit.name}, and does not record its redshift: set input.redshift")
        return unit.km_per_s * (1 + (redshift or 0)) ** -unit.power_of_a

    def _redshift(self, options: ReadOptions) -> float | None:
        return options.redshift if self.header.redshift is None else self.header.redshift

    def _factor(self, options: ReadOptions, cosmology: Cosmology | None) -> tuple[float, str]:
        if options.velocity_unit == "Mpc/h":
            return 1.0, "velocities taken as shifts in Mpc/h"
        unit = self.header.velocity or _PLAIN
        taken = f"velocities taken as {unit.name}"
        if unit.shift:
            return unit.shift * self.length_unit, f"{taken}, with the file's own factor for shifts"
        peculiar, redshift = self.km_per_s(options, cosmology) or 0.0, self._redshift(options)
        if redshift is None:
            raise InputError(
                f"{self.path} does not record the redshift that turns velocities into shifts: set input.redshift"
            )
        expansion, witness = self._expansion(redshift, cosmology)
        return peculiar * shift_per_velocity(redshift, expansion), taken + witness

    def _expansion(self, redshift: float, cosmology: Cosmology | None) -> tuple[float, str]:
        if redshift == 0:
            return 1.0, ""
        if self.header.expansion_rate is not None:
            rate, witness = self.header.expansion_rate, "the file itself"
        elif cosmology is not None:
            rate, witness = cosmology.expansion_rate(redshift), "theory.cosmology"
        elif self.header.omega_m is not None:
            rate = expansion_rate(redshift, self.header.omega_m, self.header.omega_lambda)
            witness = "the file's Omega_m"
        else:
            raise InputError(
                f"{self.path} does not record Omega_m, and at z = {redshift:g} a cosmology is needed to turn "
                "velocities into shifts: set theory.cosmology"
            )
        return rate, f", with E(z) = {rate:.5g} from {witness}"


def shifted_along(path: Path, header: Header, options: ReadOptions) -> int | None:
    """The axis along which the stored positions are shifted, by the file or by the keys."""
    if header.shifted is None or header.shifted == UNKNOWN:
        return AXES.index(options.line_of_sight) if options.shifted and options.line_of_sight else None
    if options.shifted is False or options.line_of_sight not in (None, header.shifted):
        raise InputError(_shifted_already(path, header.shifted))
    return AXES.index(header.shifted)


def _shifted_already(path: Path, axis: str) -> str:
    return (
        f"{path} is in redshift space already, along {axis}, going by its folder's name: set input.line_of_sight = "
        f'"{axis}" and input.shifted = true'
    )


def unsettled_shift(path: Path, header: Header, options: ReadOptions) -> str | None:
    if header.shifted == UNKNOWN and options.shifted is None:
        return (
            f"{path} does not say whether its positions are shifted, and AbacusHOD writes both kinds: if it came from "
            'a folder galaxies_rsd, set input.shifted = true and input.line_of_sight = "z"; if not, shifted = false'
        )
    if header.shifted is not None and header.shifted != UNKNOWN and options.line_of_sight is None:
        return _shifted_already(path, header.shifted)
    return None


def without_velocities(path: Path, remedy: str | None = None) -> InputError:
    return InputError(
        f"{path} has no velocities, which line_of_sight needs: {remedy or 'give a file that has them'}, or set "
        "input.shifted = true if its positions are in redshift space already"
    )
