"""Settling a file's length unit from evidence, and never by custom."""

import math
from dataclasses import dataclass

import numpy as np

from pcov.errors import InputError
from pcov.inputs.base import Mesh, Snapshot
from pcov.inputs.options import LENGTH_UNITS, ReadOptions
from pcov.inputs.particles import extent, typical_mass

_CRITICAL_DENSITY = 27.7537  # in 1e10 Msun/h per (Mpc/h)³
_ROUNDING = 1e-3  # box sizes are typed with a few digits, and codes differ on the megaparsec
_LARGEST_BOX = 2e4  # Mpc/h
_PLAUSIBLE_H = (0.4, 1.0)


@dataclass(frozen=True)
class Lengths:
    box_size: float  # Mpc/h
    file_box_size: float  # the same, in the file's unit
    source: str


def settle_lengths(source: Mesh | Snapshot, options: ReadOptions) -> Lengths | None:
    """None where nothing settles them; `what_settles` then says which key would."""
    side, given = source.header.box_size, options.box_size
    unit, evidence = _unit(source, options)
    if side is None:
        if given is None or (isinstance(source, Snapshot) and unit is None):
            return None
        lengths = Lengths(given, given / (unit or 1), "input.box_size")
        if isinstance(source, Snapshot):
            _require_filled(source, lengths)
        return lengths
    if given is None:
        if unit is None:
            return None
        if side * unit > _LARGEST_BOX:
            raise InputError(
                f"{source.path} has a box of {side * unit:g} Mpc/h, going by {evidence}, which is not plausible: "
                "set input.length_unit"
            )
        return Lengths(float(f"{side * unit:.6g}"), side, evidence)
    if not (_agree(given, side * unit) if unit else _is_some_unit(given / side, source, options)):
        size = f"{side * unit:g} Mpc/h (by {evidence})" if unit else f"{side:g} in its own unit"
        raise InputError(
            f"{source.path} has a box of {size}, which contradicts box_size = {given:g} Mpc/h: correct that key"
        )
    return Lengths(given, side, "input.box_size")


def what_settles(source: Mesh | Snapshot) -> str:
    header = source.header
    if header.box_size is None and isinstance(source, Mesh):
        return "does not record the box's size: set input.box_size, in Mpc/h"
    if header.box_size is None:
        return (
            "records no box size (BoxSize is 0), so it may not be a periodic box at all: if it is one, set "
            "input.box_size, in Mpc/h, and input.length_unit"
        )
    if header.unit is not None:
        return (
            f"has a box of {header.box_size * header.unit:g} Mpc, without h, and does not record h: set input.h, "
            "or input.box_size in Mpc/h"
        )
    return (
        f"has BoxSize = {header.box_size:g} but does not record its length unit"
        + (", and its masses do not settle it" if isinstance(source, Snapshot) else "")
        + f": set input.length_unit ({', '.join(LENGTH_UNITS)}), or input.box_size in Mpc/h"
    )


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING)


def _unit(source: Mesh | Snapshot, options: ReadOptions) -> tuple[float | None, str]:
    """The file's unit in Mpc/h, and what shows it."""
    header, h = source.header, options.h or source.header.h
    if options.h and header.h and not _agree(options.h, header.h):
        raise InputError(
            f"{source.path} has h = {header.h:g}, which contradicts input.h = {options.h:g}: remove that key"
        )
    if options.length_unit is not None:
        size, per_h = LENGTH_UNITS[options.length_unit]
        if not (per_h or h):
            raise InputError(
                f"{source.path} does not record h, which length_unit = {options.length_unit} needs: set input.h"
            )
        unit = size * (1 if per_h else h or 0)
        recorded = header.unit and header.unit * (1 if header.per_h else h or math.inf)
        if recorded and isinstance(source, Snapshot) and not _agree(unit, recorded):
            raise InputError(
                f"{source.path} has a length unit of {header.unit:g} Mpc{'/h' * header.per_h} "
                f"(by {header.unit_source}), which contradicts input.length_unit = {options.length_unit}: remove it"
            )
        return unit, "input.length_unit"
    if header.unit is not None:
        return header.unit if header.per_h else h and header.unit * h, header.unit_source
    return _unit_from_masses(source) if isinstance(source, Snapshot) else None, "its particle masses and Omega_m"


def _unit_from_masses(snapshot: Snapshot) -> float | None:
    side, omega_m = snapshot.header.box_size, snapshot.header.omega_m
    if side is None or omega_m is None or not 1e-6 < side < 1e12:
        return None
    mass = sum(snapshot.count(kind) * (typical_mass(snapshot, kind) or 0) for kind in snapshot.types)
    # The two units are 1e9 apart in mass. The margin allows for absent baryons, but not for a factor h².
    fitting = (unit for unit in (1.0, 1e-3) if 0.75 < mass / omega_m / (_CRITICAL_DENSITY * (side * unit) ** 3) < 1.1)
    return next(fitting, None)


def _is_some_unit(ratio: float, source: Mesh | Snapshot, options: ReadOptions) -> bool:
    """Whether box_size over the header's BoxSize is a unit that this file could be in."""
    header, h = source.header, options.h or source.header.h
    if header.unit is not None:
        return _PLAUSIBLE_H[0] < ratio / header.unit <= _PLAUSIBLE_H[1]
    return any(_agree(ratio, size * (1 if per_h else h or 0)) for size, per_h in LENGTH_UNITS.values())


def _require_filled(snapshot: Snapshot, lengths: Lengths) -> None:
    """With no box size in the header, only the particles can contradict the keys."""
    spans = extent(snapshot) / lengths.file_box_size
    if not (np.abs(spans - 1) < 0.1).all():
        raise InputError(
            f"{snapshot.path}: its particles span {spans.max() * lengths.box_size:g} Mpc/h, and do not fill a periodic "
            f"box of {lengths.box_size:g}: correct input.box_size or input.length_unit"
        )
