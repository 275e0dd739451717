"""Angular spectra in SACC, under the types and tracers that firecrown looks for."""

import re
from typing import Any

import numpy as np

from pcov.core.covariance import Covariance
from pcov.formats.matrices.pair_labels import plain_fields

# By the kinds of the two maps, in the order of the type's name. The components of those with spin follow it.
_TYPES = {
    ("density", "density"): "galaxy_density_cl",
    ("shear", "shear"): "galaxy_shear_cl",
    ("shear", "density"): "galaxy_shearDensity_cl",
    ("convergence", "convergence"): "galaxy_convergence_cl",
    ("cmb_convergence", "cmb_convergence"): "cmb_convergence_cl",
    ("cmb_convergence", "density"): "cmbGalaxy_convergenceDensity_cl",
    ("cmb_convergence", "shear"): "cmbGalaxy_convergenceShear_cl",
    ("cmb_temperature", "cmb_temperature"): "cmb_temperature_cl",
    ("cmb_polarization", "cmb_polarization"): "cmb_polarization_cl",
}
_OF_GALAXIES = ("density", "shear", "convergence")
_BY_NAME = {("shear", 2): r"(src|source)[0-9]+|shear.*", ("density", 0): r"lens[0-9]+"}  # firecrown's own names


def _kinds(c: Covariance) -> dict[str, str | None]:
    """By map."""

    def by_name(name: str, spin: int) -> str | None:
        return next((kind for (kind, own), like in _BY_NAME.items() if own == spin and re.fullmatch(like, name)), None)

    maps = zip(c.setup.names, c.setup.spins, c.labels, strict=True)
    return {name: labels.kind or by_name(name, spin) for name, spin, labels in maps if name in c.rows.fields}


def firecrown_doubts(c: Covariance) -> list[str]:
    lacking = [
        name or "the map"
        for name, kind in _kinds(c).items()
        if kind is None or (kind in _OF_GALAXIES and c.labels[c.setup.names.index(name)].redshifts is None)
    ]
    said = f"firecrown needs each map's `kind`, and for galaxies their `redshifts`: set those for {', '.join(lacking)}"
    return [said] * bool(lacking)


def add_spectra(c: Covariance, data: Any, values: np.ndarray) -> None:
    """The tracers, and a point for each row with its window. SACC's windows do not hold the leak between E and B."""
    import sacc

    kinds, tracers = _kinds(c), plain_fields(c.pairs) or {"": "map"}
    ell = np.arange(c.setup.ell_max + 1)
    for name, kind in kinds.items():
        field = c.setup.names.index(name)
        keys = {"quantity": f"galaxy_{kind}" if kind in _OF_GALAXIES else kind or "generic"}
        if (redshifts := c.labels[field].redshifts) is not None:
            data.add_tracer("NZ", tracers[name], z=redshifts[0], nz=redshifts[1], **keys)
        else:  # any beam that was given is removed already
            data.add_tracer("Map", tracers[name], spin=c.setup.spins[field], ell=ell, beam=np.ones(len(ell)), **keys)

    for block in c.rows.blocks:
        rows = c.rows[block]
        names, letters = rows.fields[0].tolist(), rows.name[0][2:-1]
        component = int("".join({"E": "0", "B": "1", "0": ""}[each] for each in letters) or "0", 2)
        window = sacc.BandpowerWindow(ell, c.bandpower_windows[block, component].T)
        data_type, order = _type_of([kinds[name] for name in names], letters)
        for place, row in enumerate(block):
            tags = {"ell": rows.centre[place], "ell_min": rows.lower[place], "ell_max": rows.upper[place]}
            tags |= {"reliable": int(rows.reliable[place]), "window": window, "window_ind": place}
            data.add_data_point(data_type, tuple(tracers[name] for name in names[order]), values[row], **tags)


def _type_of(kinds: list[Any], letters: str) -> tuple[str, slice]:
    """With the order in which it takes the two maps."""
    for order in (slice(None), slice(None, None, -1)):
        if known := _TYPES.get(tuple(kinds[order])):
            return "_".join([known, *filter(None, [letters[order].replace("0", "").lower()])]), order
    order = slice(None, None, -1 if letters[1] == "0" != letters[0] else 1)
    return f"cl_{letters[order].lower()}", order
