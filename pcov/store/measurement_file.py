"""One box's measurement on disk."""

import json
import os
from pathlib import Path
from typing import Any

import h5py

from pcov.binning import Bins
from pcov.spectra.measurement import LocalPower, Measurement, Setup, Shells, SoftModes, Tracers
from pcov.store.versioned import creating, opening, read_arrays, write_arrays

_DISCONNECTED = dict.fromkeys(["disconnected_dd", "disconnected_pd", "disconnected_pp"], "(Mpc/h)^9")
_POWER = dict.fromkeys(["power", "soft_power"], "(Mpc/h)^3")
_TWO_LEG = {
    "bispectrum": "(Mpc/h)^6",
    "four_point": "(Mpc/h)^9",
    "trispectrum": "(Mpc/h)^9",
    **_DISCONNECTED,
}
_MODES = {"delta": "1", "pair_sum": "1", "pair_count": "1", **_DISCONNECTED}
_LOCAL = {"modes": "(Mpc/h)^4.5", "disconnected": "(Mpc/h)^9"}
_SHELLS = dict.fromkeys(["count", "squares", "fourths", "response", "angular_squares", "angular_fourths"], "1")
_TRACERS = dict.fromkeys(["count", "squared_weights", "momentum"], "1")


def write_setup(group: h5py.Group, setup: Setup) -> None:
    group.attrs.update(
        box_size=setup.box_size, nmesh=setup.nmesh, assignment=setup.assignment, interlaced=setup.interlaced
    )
    group.attrs.update(ells=setup.ells, tracers=setup.tracers)
    group.attrs.update(
        {name: value for name in ("redshift", "line_of_sight") if (value := getattr(setup, name)) is not None}
    )
    write_arrays(group, setup.bins, {"soft": "k_f", "hard": "k_f"})


def read_setup(group: h5py.Group) -> Setup:
    attrs = group.attrs
    return Setup(
        box_size=float(attrs["box_size"]),
        nmesh=int(attrs["nmesh"]),
        assignment=attrs["assignment"],
        bins=Bins(tuple(group["soft"][()].tolist()), tuple(group["hard"][()].tolist())),
        redshift=float(attrs["redshift"]) if "redshift" in attrs else None,
        interlaced=bool(attrs["interlaced"]),
        # Format version 1 has none of these.
        ells=tuple(map(int, attrs.get("ells", [0]))),
        line_of_sight=attrs.get("line_of_sight"),
        tracers=bool(attrs.get("tracers")),
    )


def save_measurement(path: Path, measurement: Measurement, origin: dict[str, Any]) -> None:
    """`origin` records the input and the settings, to tell later whether the file is still current."""
    with creating(path, "measurement") as file:
        file.attrs.update(name=json.dumps(measurement.name), origin=json.dumps(origin))
        if measurement.shot_noise is not None:
            file.attrs["shot_noise"] = measurement.shot_noise
        write_setup(file, measurement.setup)
        write_arrays(file, measurement, _POWER | (_TWO_LEG if measurement.setup.is_plain_matter else {}))
        write_arrays(file.create_group("modes"), measurement.modes, _MODES)
        write_arrays(file["modes"], measurement.setup.bins, {"soft_vectors": "k_f"})
        write_arrays(file.create_group("shells"), measurement.shells, _SHELLS)
        if measurement.local is not None:
            write_arrays(file.create_group("local"), measurement.local, _LOCAL)
        if measurement.tracers is not None:
            write_arrays(file.create_group("tracers"), measurement.tracers, _TRACERS)


def load_measurement(path: str | os.PathLike) -> Measurement:
    """Open a file of `output/measurements`."""
    with opening(Path(path), "measurement") as file:
        return Measurement(
            setup=read_setup(file),
            modes=SoftModes(**read_arrays(file["modes"], SoftModes)),
            shells=Shells(**read_arrays(file["shells"], Shells)),
            shot_noise=float(file.attrs["shot_noise"]) if "shot_noise" in file.attrs else None,
            name=json.loads(file.attrs["name"]),
            local=LocalPower(**read_arrays(file["local"], LocalPower)) if "local" in file else None,
            tracers=Tracers(**read_arrays(file["tracers"], Tracers)) if "tracers" in file else None,
        )


def read_name_and_origin(path: Path) -> tuple[str, dict[str, Any]]:
    with opening(path, "measurement") as file:
        return json.loads(file.attrs["name"]), json.loads(file.attrs["origin"])


def read_origin(path: Path) -> tuple[Setup, dict[str, Any]]:
    with opening(path, "measurement") as file:
        return read_setup(file), json.loads(file.attrs["origin"]) | {"two_leg_only": "local" not in file}
