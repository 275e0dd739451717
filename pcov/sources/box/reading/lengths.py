"""Settling a file's length unit from evidence, and never by custom."""

import math
from dataclasses import dataclass, replace

from pcov.errors import InputError
from pcov.formats.contents import StoredCatalogue, StoredSnapshot, StoredSource
from pcov.formats.header import LENGTH_UNITS, PLAIN_MASS_UNIT
from pcov.inputs.options import BOX_UNIT, ReadOptions
from pcov.sources.box.reading.particles import checked_as_catalogue, total_mass
from pcov.theory.expansion import CRITICAL_DENSITY

_ROUNDING = 1e-3  # box sizes are typed with a few digits, and codes differ on the megaparsec
_LARGEST_BOX = 2e4  # Mpc/h
_PLAUSIBLE_H = (0.4, 1.0)


@dataclass(frozen=True)
class Lengths:
    box_size: float  # Mpc/h
    file_box_size: float  # the same, in the file's unit
    source: str
    doubt: str | None = None  # where a key overrules the header, or the particles speak against it


def settle_lengths(source: StoredSource, options: ReadOptions) -> Lengths | None:
    """None where nothing settles them; `what_settles` then says which key would."""
    side, given = source.header.box_size, options.box_size
    if options.length_unit == BOX_UNIT:
        return _borne_out(source, _in_box_units(source, options))
    unit, evidence = _unit(source, options)
    if side is None:
        if given is None or (unit is None and (isinstance(source, StoredSnapshot) or source.header.unit is not None)):
            return None
        doubt = _overruling(source, options, unit)
        return _borne_out(source, Lengths(given, given / (unit or 1), "input.box_size", doubt))
    keyed = options.length_unit is not None
    if given is None:
        if unit is None or (not keyed and _against_header(source, unit)):
            return None
        doubt = _overruling(source, options, unit)
        if side * unit > _LARGEST_BOX:
            raise InputError(
                f"{source.path} has a box of {side * unit:g} Mpc/h, going by {evidence}, which is not plausible: "
                "correct input.length_unit"
            )
        return Lengths(float(f"{side * unit:.6g}"), side, evidence, doubt)
    fits = _agree(given, side * unit) if unit else _is_some_unit(given / side, source, options)
    if not fits and unit and not keyed and _against_header(source, unit):
        fits = _is_named_unit(given / side, options.h or source.header.h)
    if not fits:
        size = f"{side * unit:g} Mpc/h (by {evidence})" if unit else f"{side:g} in its own unit"
        raise InputError(
            f"{source.path} has a box of {size}, which contradicts box_size = {given:g} Mpc/h: correct that key"
            + (", or set input.length_unit if the file's unit is another" if unit and not keyed else "")
            + (', or set input.length_unit = "box" if lengths are fractions of the box' if side == 1 else "")
        )
    return Lengths(given, side, "input.box_size", _overruling(source, options, given / side))


def unit_without_box(catalogue: StoredCatalogue, options: ReadOptions) -> float | None:
    """The file's unit in Mpc/h, for a catalogue whose box is not settled. A table that says nothing is in Mpc/h."""
    header = catalogue.header
    if header.box_size is not None:
        return None
    return _unit(catalogue, options)[0] or (1.0 if header.unit is None else None)


def unit_sizes(h: float | None) -> dict[str, float]:
    """Each named unit in Mpc/h; 0 for one that needs an h that is not known."""
    return {name: size * (1 if per_h else h or 0) for name, (size, per_h) in LENGTH_UNITS.items()}


def mass_share(snapshot: StoredSnapshot, box_size: float) -> float | None:
    """The particles' mass, over that of a box of this size in Mpc/h. None if the file does not give both."""
    header = snapshot.header
    if header.omega_m is None or header.mass_unit is None or not 1e-9 < box_size < 1e12:
        return None
    mass = total_mass(snapshot)
    return mass and mass * header.mass_unit / header.omega_m / (CRITICAL_DENSITY * PLAIN_MASS_UNIT * box_size**3)


def is_all_the_mass(share: float | None) -> bool:
    """The margin allows for absent baryons, but not for a factor h²."""
    return share is not None and 0.75 < share < 1.1


def what_settles(source: StoredSource) -> str:
    header = source.header
    if header.box_size is None and isinstance(source, StoredCatalogue) and not (header.per_h or header.h):
        return (
            "has lengths without h, and records neither h nor the box's size: set input.h, and input.box_size in Mpc/h"
        )
    if header.box_size is None and not isinstance(source, StoredSnapshot):
        return "does not record the box's size: set input.box_size, in Mpc/h"
    if header.box_size is None:
        return (
            "records no box size (BoxSize is 0), so it may not be a periodic box at all: if it is one, set "
            "input.box_size, in Mpc/h, and input.length_unit"
        )
    if (unit := _recorded_unit(source, header.h)) and (objection := _against_header(source, unit)):
        return (
            f"has a box of {header.box_size * unit:g} Mpc/h, going by {header.unit_source}, {objection}: set "
            "input.length_unit, or input.box_size in Mpc/h"
        )
    if header.unit is not None:
        return (
            f"has a box of {header.box_size * header.unit:g} Mpc, without h, and does not record h: set input.h, "
            "or input.box_size in Mpc/h"
        )
    return (
        f"has BoxSize = {header.box_size:g} but does not record its length unit"
        + (", and its masses do not settle it" if isinstance(source, StoredSnapshot) else "")
        + f": set input.length_unit ({', '.join(LENGTH_UNITS)}), or input.box_size in Mpc/h"
    )


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING)


def _unit(source: StoredSource, options: ReadOptions) -> tuple[float | None, str]:
    """The file's unit in Mpc/h, and what shows it."""
    header, h = source.header, options.h or source.header.h
    if options.h and header.h and not _agree(options.h, header.h):
        raise InputError(
            f"{source.path} has h = {header.h:g}, which contradicts input.h = {options.h:g}: remove that key"
        )
    if options.length_unit is not None:
        if not (size := unit_sizes(h)[options.length_unit]):
            raise InputError(
                f"{source.path} does not record h, which length_unit = {options.length_unit} needs: set input.h"
            )
        return size, "input.length_unit"
    if header.unit is not None:
        return _recorded_unit(source, h), header.unit_source
    return _unit_from_masses(source), "its particle masses and Omega_m"


def _recorded_unit(source: StoredSource, h: float | None) -> float | None:
    header = source.header
    return header.unit if header.per_h else header.unit and h and header.unit * h


def _masses_fit(source: StoredSource, unit: float) -> bool:
    side = source.header.box_size
    return isinstance(source, StoredSnapshot) and side is not None and is_all_the_mass(mass_share(source, side * unit))


def _unit_from_masses(source: StoredSource) -> float | None:
    """Mpc/h and kpc/h are 1e9 apart in mass."""
    return next((unit for unit in (1.0, 1e-3) if _masses_fit(source, unit)), None)


def _against_header(source: StoredSource, unit: float) -> str | None:
    """Why the unit that the header gives cannot be trusted. Converters often leave a default there."""
    side = source.header.box_size or 0
    if (weighed := _unit_from_masses(source)) and not 0.1 < weighed / unit < 10:
        return f"but its particle masses fit one of {side * weighed:g}, in {'Mpc/h' if weighed == 1 else 'kpc/h'}"
    return "which is not plausible" if side * unit > _LARGEST_BOX else None


def _overruling(source: StoredSource, options: ReadOptions, unit: float | None) -> str | None:
    """The warning for a key that overrules the header's unit. It is refused if the masses bear the header out."""
    header, recorded = source.header, _recorded_unit(source, options.h or source.header.h)
    if not (unit and recorded and isinstance(source, StoredSnapshot)) or _agree(unit, recorded):
        return None
    key = f"input.length_unit = {options.length_unit}" if options.length_unit else f"box_size = {options.box_size:g}"
    claim = f"{source.path} has a length unit of {header.unit:g} Mpc{'/h' * header.per_h} (by {header.unit_source})"
    if _masses_fit(source, recorded):
        raise InputError(f"{claim}, which its particle masses bear out, and which contradicts {key}: remove that key")
    return None if _masses_fit(source, unit) else f"{claim}, but {key} is used"


def _is_named_unit(ratio: float, h: float | None) -> bool:
    return any(_agree(ratio, size) for size in unit_sizes(h).values())


def _is_some_unit(ratio: float, source: StoredSource, options: ReadOptions) -> bool:
    """Whether box_size over the header's BoxSize is a unit that this file could be in."""
    header, h = source.header, options.h or source.header.h
    if header.unit is not None:
        return _PLAUSIBLE_H[0] < ratio / header.unit <= _PLAUSIBLE_H[1]
    return _is_named_unit(ratio, h)


def _in_box_units(source: StoredSource, options: ReadOptions) -> Lengths:
    """A header's box, unless it is 1, is still in a unit of length, and must agree with box_size."""
    header = source.header
    if header.velocity and header.velocity.shift:
        raise InputError(f"{source.path} is in a format that fixes its lengths: remove input.length_unit")
    if options.box_size and header.box_size in (None, 1):
        return Lengths(options.box_size, 1.0, "input.box_size")
    if header.box_size in (None, 1) or not (lengths := settle_lengths(source, replace(options, length_unit=None))):
        raise InputError(
            f'{source.path} does not give the size that length_unit = "box" needs: set input.box_size, in Mpc/h'
        )
    return replace(lengths, file_box_size=1.0)


def _borne_out(source: StoredSource, lengths: Lengths) -> Lengths:
    """Where the header has no say, only the particles can contradict the keys. A catalogue is checked as it is read."""
    if not isinstance(source, StoredSnapshot):
        return lengths
    doubts = checked_as_catalogue(source, lengths.box_size, lengths.box_size / lengths.file_box_size).require_one_box()
    return replace(lengths, doubt=". ".join(filter(None, [lengths.doubt, *doubts])) or None)
