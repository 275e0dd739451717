"""What a file says of itself, and reading that from attributes, keywords or metadata."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.theory.cosmology import Cosmology

CM_PER_MPC = 3.085678e24
GRAMS_PER_MASS_UNIT = 1.989e43  # 1e10 Msun
PLAIN_MASS_UNIT = 1e-10  # Msun/h, in 1e10 Msun/h
UNKNOWN = "unknown"
# name → (in Mpc, or in Mpc/h; whether it is per h)
LENGTH_UNITS = {"Mpc/h": (1.0, True), "kpc/h": (1e-3, True), "Mpc": (1.0, False), "kpc": (1e-3, False)}
# nbodykit's. Older releases call the resampler `window`.
PAINTING_ATTRIBUTES = ("resampler", "window", "compensated", "interlaced")
_SCHEMES = {"nnb": "NGP", "nearest": "NGP", "ngp": "NGP", "cic": "CIC", "tsc": "TSC", "pcs": "PCS"}


@dataclass(frozen=True)
class StatedPainting:
    """What a mesh says of how it was made."""

    scheme: str | None = None  # as pcov names it, if it is one of pcov's
    compensated: bool = False  # the window is already removed
    interlaced: bool = False


@dataclass(frozen=True)
class VelocityUnit:
    """A stored velocity times `km_per_s` times a^`power_of_a` is the peculiar velocity in km/s."""

    name: str
    km_per_s: float | None
    power_of_a: float = 0.0
    shift: float | None = None  # the file's own factor from a stored velocity to a shift, in its length unit

    @classmethod
    def of(cls, cm_per_s: float | None, power_of_a: float = 0.0, shift: float | None = None) -> "VelocityUnit":
        unit = cm_per_s and cm_per_s / 1e5
        size = (
            "an unknown unit" if unit is None else "km/s" if math.isclose(unit, 1, rel_tol=1e-4) else f"{unit:g} km/s"
        )
        scaling = {0: "", 0.5: " over sqrt(a)", -1: " times a"}[power_of_a]
        return cls(f"peculiar {size}{scaling}", unit, power_of_a, shift)


@dataclass(frozen=True)
class Header:
    """None is what the file does not say."""

    box_size: float | None = None  # in the file's unit
    unit: float | None = None  # that unit in Mpc/h, or in Mpc if not `per_h`
    per_h: bool = True
    unit_source: str = "its header"
    redshift: float | None = None
    omega_m: float | None = None
    h: float | None = None
    mass_unit: float | None = 1.0  # in 1e10 Msun/h, which is Gadget's custom
    omega_lambda: float | None = None
    velocity: VelocityUnit | None = None
    shifted: str | None = None  # the axis along which the positions are shifted; UNKNOWN if they well may be
    expansion_rate: float | None = None  # E(z) = H/H0 at its redshift, as the code itself had it
    omega_k: float | None = None
    w0: float | None = None
    wa: float | None = None

    def contradicts(self, cosmology: Cosmology) -> str | None:
        """How it differs from that."""
        omega_k = self.omega_k
        if omega_k is None and self.omega_m and self.omega_lambda:
            omega_k = 1 - self.omega_m - self.omega_lambda
        return cosmology.contradiction(self.omega_m, self.h) or cosmology.other_expansion(omega_k, self.w0, self.wa)


def mass_unit_of(grams: Any, default: float | None = None) -> float | None:
    return default if (unit := positive(grams)) is None else unit / GRAMS_PER_MASS_UNIT


def require_real_cube(name: str, shape: Sequence[int], dtype: np.dtype) -> int:
    if dtype.kind not in "fiu":
        fourier = ", as a mesh in Fourier space does" if dtype.kind == "c" else ""
        raise InputError(f"{name} holds values of type {dtype}{fourier}: give a real-space mesh of floats or integers")
    if len(shape) != 3 or len(set(shape)) != 1 or shape[0] < 2:
        raise InputError(f"{name} is not a cube: its shape is {tuple(map(int, shape))}. Give an N x N x N mesh")
    return int(shape[0])


def scalar(value: Any) -> float | None:
    """A header's number, which some codes store as an array of one."""
    return None if value is None else float(np.ravel(value)[0])


def positive(value: Any) -> float | None:
    """Codes write 0 for what they do not know."""
    number = scalar(value)
    return number if number is not None and 0 < number < math.inf else None


def finite(value: Any) -> float | None:
    number = scalar(value)
    return number if number is not None and math.isfinite(number) else None


def stated_h(value: Any) -> float | None:
    """Gadget's HubbleParam. A value of 1 is a choice of units, and does not tell h."""
    return None if (h := positive(value)) == 1 else h


def cube_side(path: Path, value: Any) -> float | None:
    sides = np.ravel(0.0 if value is None else value).astype(float)
    if not (np.isfinite(sides).all() and sides.min() >= 0):
        raise InputError(f"{path} has a damaged header, with BoxSize = {sides.tolist()}: copy or write it again")
    if not np.allclose(sides, sides[0], rtol=1e-6, atol=0):
        raise InputError(f"{path} is not a cube: its sides are {sides.tolist()}. pcov needs a cubic periodic box")
    return positive(sides)


def redshift_of(path: Path, redshift: Any, scale_factor: Any) -> float | None:
    """A redshift of 0 with a scale factor of 0 is an unset header, not the present day."""
    z, a = scalar(redshift), scalar(scale_factor)
    if z is None or (z == 0 and a == 0):
        return 1 / a - 1 if a is not None and a > 0 else None
    if not -1 < z < 1e5:
        raise InputError(f"{path} has a damaged header, with redshift {z}: copy or write it again")
    return round(z, 9) + 0.0


def spelt_as_in(names: Iterable[str], given: str) -> str | None:
    return {name.lower(): name for name in names}.get(given.strip().lower())


def word(value: Any) -> str:
    """Text that may be stored as bytes, or as an array of one."""
    first = next(iter(np.ravel(value).tolist()), "")
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def astropy_description(path: Path, lines: Sequence[str]) -> tuple[dict[str, str | None], dict[str, Any]]:
    """Each column's unit, and the metadata, from the YAML that astropy writes into ECSV, FITS and HDF5."""
    from astropy.table import meta

    try:
        with warnings.catch_warnings(action="ignore"):
            found = meta.get_header_from_yaml(lines)
        return {str(each["name"]): each.get("unit") for each in found["datatype"]}, dict(found.get("meta") or {})
    except (meta.YamlParseError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path} has a damaged description of its columns and their units: write it again with astropy"
        ) from None


def plain_header(path: Path, stated: Mapping[str, Any]) -> Header:
    """That of a table from no known code."""
    values = {str(key).lower().replace("_", ""): value for key, value in stated.items()}
    name = spelt_as_in(LENGTH_UNITS, word(values.get("lengthunit", "")))
    unit, per_h = LENGTH_UNITS[name] if name else (None, True)
    try:
        return Header(
            box_size=cube_side(path, values.get("boxsize", values.get("lbox"))),
            unit=unit,
            per_h=per_h,
            redshift=redshift_of(path, values.get("redshift"), None),
            omega_m=positive(values.get("omegam", values.get("omega0"))),
            h=positive(values.get("h", values.get("hubbleparam"))),
            mass_unit=PLAIN_MASS_UNIT,
        )
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} has a box size, redshift, Omega_m or h that is not a plain number ({error}): write it again"
        ) from None


def painting_in(attributes: Mapping[str, Any]) -> StatedPainting:
    resampler, window, compensated, interlaced = (
        _nbodykit_text(attributes.get(name, "")) for name in PAINTING_ATTRIBUTES
    )
    true = ("true", "1", "1.0")
    return StatedPainting(_SCHEMES.get(resampler or window), compensated in true, interlaced in true)


def _nbodykit_text(value: Any) -> str:
    """bigfile keeps text letter by letter, and nbodykit falls back on JSON for a type that bigfile lacks."""
    pieces = (each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in np.ravel(value).tolist())
    return "".join(pieces).removeprefix("json://").strip('" ').lower()
