"""One field of one box, along one line of sight, as a group of an HDF5 file."""

import h5py

from pcov.binning import Bins
from pcov.sources.box.measurement import LocalPower, Measurement, Setup, Shells, SoftModes, Tracers
from pcov.store.versioned import read_arrays, write_arrays

_DISCONNECTED = dict.fromkeys(["disconnected_dd", "disconnected_pd", "disconnected_pp"], "(Mpc/h)^9")
_POWER = dict.fromkeys(["power", "soft_power"], "(Mpc/h)^3")
_TWO_LEG = {
    "bispectrum": "(Mpc/h)^6",
    "four_point": "(Mpc/h)^9",
    "trispectrum": "(Mpc/h)^9",
    **_DISCONNECTED,
}
_MODES = {"delta": "1", "pair_sum": "1", "pair_count": "1", **_DISCONNECTED}
LOCAL = {"modes": "(Mpc/h)^4.5", "disconnected": "(Mpc/h)^9"}
_SHELLS = dict.fromkeys(["count", "squares", "fourths", "response", "angular_squares", "angular_fourths"], "1")
_TRACERS = dict.fromkeys(["count", "squared_weights", "momentum"], "1")


def write_setup(group: h5py.Group, setup: Setup) -> None:
    group.attrs.update(
        box_size=setup.box_size, nmesh=setup.nmesh, assignment=setup.assignment, interlaced=setup.interlaced
    )
    group.attrs.update(ells=setup.ells, tracers=setup.tracers, spare_soft_bins=setup.bins.spare)
    group.attrs.update(
        {name: value for name in ("redshift", "line_of_sight") if (value := getattr(setup, name)) is not None}
    )
    write_arrays(group, setup.bins, {"soft": "k_f", "hard": "k_f"})


def read_setup(group: h5py.Group) -> Setup:
    attrs = group.attrs
    soft, hard = (tuple(group[name][()].tolist()) for name in ("soft", "hard"))
    return Setup(
        box_size=float(attrs["box_size"]),
        nmesh=int(attrs["nmesh"]),
        assignment=attrs["assignment"],
        bins=Bins(soft, hard, int(attrs.get("spare_soft_bins", 0))),  # format versions 1 and 2 have none
        redshift=float(attrs["redshift"]) if "redshift" in attrs else None,
        interlaced=bool(attrs["interlaced"]),
        # Format version 1 has none of these.
        ells=tuple(map(int, attrs.get("ells", [0]))),
        line_of_sight=attrs.get("line_of_sight"),
        tracers=bool(attrs.get("tracers")),
    )


def write_view(group: h5py.Group, view: Measurement) -> None:
    if view.shot_noise is not None:
        group.attrs["shot_noise"] = view.shot_noise
    write_setup(group, view.setup)
    write_arrays(group, view, _POWER | (_TWO_LEG if view.setup.is_plain_matter else {}))
    write_arrays(group.create_group("modes"), view.modes, _MODES)
    write_arrays(group["modes"], view.setup.bins, {"soft_vectors": "k_f"})
    write_arrays(group.create_group("shells"), view.shells, _SHELLS)
    if view.local is not None:
        write_arrays(group.create_group("local"), view.local, LOCAL)
    if view.tracers is not None:
        write_arrays(group.create_group("tracers"), view.tracers, _TRACERS)


def read_view(group: h5py.Group) -> Measurement:
    return Measurement(
        setup=read_setup(group),
        modes=SoftModes(**read_arrays(group["modes"], SoftModes)),
        shells=Shells(**read_arrays(group["shells"], Shells)),
        shot_noise=float(group.attrs["shot_noise"]) if "shot_noise" in group.attrs else None,
        local=LocalPower(**read_arrays(group["local"], LocalPower)) if "local" in group else None,
        tracers=Tracers(**read_arrays(group["tracers"], Tracers)) if "tracers" in group else None,
    )
