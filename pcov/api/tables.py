"""Reading a catalogue into memory, from Python."""

import logging
import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcov.api.boxes import checked_keys
from pcov.errors import PcovWarning
from pcov.inputs.box import Box
from pcov.inputs.objects import Reader, judged
from pcov.inputs.selection import Selection
from pcov.inputs.tables import open_table
from pcov.inputs.tally import Tally
from pcov.theory.cosmology import Cosmology


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The selected objects of one box. What neither the file nor the caller gave is None."""

    positions: np.ndarray  # Mpc/h, as in the file: neither shifted nor wrapped
    velocities: np.ndarray | None  # peculiar km/s
    masses: np.ndarray | None  # Msun/h
    weights: np.ndarray | None
    box_size: float | None
    redshift: float | None
    shifted: bool  # the positions are known to be in redshift space already
    _motion: tuple[np.ndarray, float] | None = field(default=None, repr=False)

    @property
    def shifts(self) -> np.ndarray | None:
        """v/(aH) in Mpc/h, for `measure_catalogue`. Positions that are shifted already have none left to apply."""
        return None if self.shifted or self._motion is None else self._motion[0] * self._motion[1]


def read_catalogue(
    path: str | os.PathLike, *, cosmology: str | dict[str, float] | Cosmology | None = None, **keys: Any
) -> Catalogue:
    """Read haloes or galaxies in any format, and select among them. `keys` are those of [input].

    For the shifts, `cosmology` takes the place of the file's Omega_m.
    """
    options, chosen = checked_keys(keys, cosmology)
    box = Box.of(open_table(path, options.dataset).catalogue, options, chosen)
    if box.length_unit is None:
        box.required_lengths()
    reader, motion, unit = box.reader, box.motion, box.length_unit
    assert reader is not None and motion is not None and unit is not None
    to_km_per_s = motion.km_per_s(options, chosen) if motion.has_velocities else None
    tally = Tally(box.source.path, reader.count, box.lengths.box_size if box.lengths else None)
    arrays = _gathered(reader, unit, tally)
    doubts = [*box.doubts, *box.questions.values(), *judged(tally, box.shifts, box.shifted_along)]
    if "mass" in arrays and reader.mass_unit is None:
        doubts.append(f"{box.source.path} has masses that cannot be put in Msun/h: pass h if they are in Msun")
    for doubt in doubts:
        warnings.warn(doubt, PcovWarning, stacklevel=2)
    logging.getLogger("pcov").info("%s: %s", box.source.path, tally.account(box.shifts.factor))
    return Catalogue(
        arrays["position"],
        _scaled(arrays.get("velocity"), to_km_per_s),
        _scaled(arrays.get("mass"), reader.mass_unit),
        arrays.get("weight"),
        tally.box_size,
        box.redshift,
        box.shifted_along is not None,
        (arrays["velocity"], box.shifts.factor) if box.shifts.factor else None,
    )


def _gathered(reader: Reader, unit: float, tally: Tally) -> dict[str, np.ndarray]:
    at_once = reader.selection == Selection() and reader.columns.reads_only_what_is_asked
    arrays: dict[str, np.ndarray] = {}
    count, size = 0, reader.count if at_once else None
    for chunk in reader.selected(range(reader.count), ["velocity", "mass", "weight"], unit, tally, size):
        if at_once and len(chunk["position"]) == reader.count:
            return chunk
        for role, values in chunk.items():
            if role not in arrays:
                # Pages that no selected row reaches are never touched.
                order: Any = "C" if values.flags.c_contiguous else "F"
                arrays[role] = np.empty((reader.count, *values.shape[1:]), values.dtype, order)
            elif values.itemsize > arrays[role].itemsize:
                arrays[role] = np.concatenate(
                    [arrays[role][:count], np.empty((reader.count - count, *values.shape[1:]))]
                )
            arrays[role][count : count + len(values)] = values
        count += len(chunk["position"])
    return {role: values[:count] for role, values in arrays.items()}


def _scaled(values: np.ndarray | None, factor: float | None) -> np.ndarray | None:
    return None if values is None or factor is None else values if factor == 1 else values * factor
