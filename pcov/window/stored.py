"""A survey's window on disk."""

import json
from dataclasses import asdict

import h5py

from pcov.store.versioned import read_arrays, write_arrays
from pcov.window.normalisation import Normalisation
from pcov.window.window import Evidence, Footprint, Integrals, LongModes, Overlaps, Window

_UNITS = {
    "volume": "(Mpc/h)^3",
    "density": "(h/Mpc)^3",
    "shot_noise": "(Mpc/h)^3",
    "redshift": "1",
    "counted_density": "1",
    "box_volume": "(Mpc/h)^3",
}
FOOTPRINT = {"image": "1", "extent": "degrees, or Mpc/h", "distance": "Mpc/h", "redshift": "1", "density": "(h/Mpc)^3"}
_PARTS = {
    "long_modes": (LongModes, {"k": "h/Mpc", "spectra": "1"}),
    "overlaps": (
        Overlaps,
        {"s": "Mpc/h", "smoothing": "1", "clustering": "(h/Mpc)^3", "cross": "1", "noise": "(Mpc/h)^3"},
    ),
    "footprint": (Footprint, FOOTPRINT),
}
_RECORDS = {"integrals": Integrals, "normalisation": Normalisation, "evidence": Evidence}  # as JSON attributes


def write_window(group: h5py.Group, window: Window) -> None:
    write_arrays(group, window, _UNITS)
    for name, (_, units) in _PARTS.items():
        if (part := getattr(window, name)) is not None:
            write_arrays(group.create_group(name), part, units)
    for name in _RECORDS:
        if (record := getattr(window, name)) is not None:
            group.attrs[name] = json.dumps(asdict(record))


def read_window(group: h5py.Group) -> Window:
    parts = {name: kind(**read_arrays(group[name], kind)) for name, (kind, _) in _PARTS.items() if name in group}
    records = {name: kind(**json.loads(group.attrs[name])) for name, kind in _RECORDS.items() if name in group.attrs}
    return Window(**read_arrays(group, Window), **parts, **records)
