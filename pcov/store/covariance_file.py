"""A covariance on disk."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from pcov.core.covariance import Covariance, Diagnostic, Source
from pcov.sources.box.stored import read_setup, write_setup
from pcov.statistics.power.cap import Cap
from pcov.statistics.power.fit import Fit
from pcov.statistics.power.observed import Observed
from pcov.store.joint_file import groups_of_fields
from pcov.store.versioned import creating, opening, read_arrays, write_arrays
from pcov.window.stored import FOOTPRINT, read_window, write_window
from pcov.window.window import Footprint

UNITS = {
    **dict.fromkeys(["k_edges", "k"], "h/Mpc"),
    **dict.fromkeys(["power", "response", "response_error", "response_two_leg", "volume", "shot_noise"], "(Mpc/h)^3"),
    **dict.fromkeys(["pair", "ell", "modes", "reliable", "window_variance", "theory_weight"], "1"),
    **dict.fromkeys(["legs", "least_variance", "repaired", "local_mean", "independence"], "1"),
    **dict.fromkeys(["response_tidal", "response_tidal_error"], "(Mpc/h)^3"),
    **dict.fromkeys(["bias", "bias_error", "growth_rate", "growth_rate_error"], "1"),
    **dict.fromkeys(["shrunk", "axes", "noise_variances", "effective_samples", "gaussian_error"], "1"),
    "noise_directions": "(Mpc/h)^3",
    "variance_error": "(Mpc/h)^6",
    "connected_source": ", ".join(f"{source.value}: {source.name.lower()}" for source in Source),
    **dict.fromkeys(["gaussian", "connected", "connected_error", "super_sample", "total"], "(Mpc/h)^6"),
}
_FIT = {
    **dict.fromkeys(["a0", "a0_error", "a2", "a2_error"], "(Mpc/h)^3"),
    **dict.fromkeys(["t0", "t0_error"], "(Mpc/h)^9"),
    **dict.fromkeys(["r_minus_one", "converged", "at_prior_edge"], "1"),
    "samples": "(Mpc/h)^3, (Mpc/h)^9",
}
_OBSERVED = {
    **dict.fromkeys(["q", "k", "q_max"], "h/Mpc"),
    **dict.fromkeys(["soft_power", "box_power", "linear"], "(Mpc/h)^3"),
    **dict.fromkeys(["bispectrum", "in_box"], "(Mpc/h)^6"),
    "trispectrum": "(Mpc/h)^9",
}
_CAP = {
    **dict.fromkeys(["surveys", "galaxies", "randoms", "reconstructed", "soft_modes", "soft_kept", "local_power"], "1"),
    **dict.fromkeys(["gaussian_level", "gaussian_level_error", "power_scale"], "1"),
    **dict.fromkeys(["shot_noise", "volume", "box_volume", "soft_power", "soft_expected"], "(Mpc/h)^3"),
    "normalisation": "(h/Mpc)^3",
    "soft_edges": "h/Mpc",
}


def save(path: Path, covariance: Covariance) -> None:
    with creating(path, "covariance") as file:
        _write(file, covariance)


def _write(file: h5py.Group, covariance: Covariance) -> None:
    write_arrays(file, covariance, UNITS | {"subtracted_shot_noise": UNITS["shot_noise"]})
    write_setup(file.create_group("setup"), covariance.setup)
    write_arrays(file.create_group("observed"), covariance.observed, _OBSERVED)
    if covariance.window is not None:
        write_window(file.create_group("window"), covariance.window)
    for index, cap in enumerate(covariance.caps):
        write_arrays(group := file.create_group(f"caps/{index}"), cap, _CAP)
        write_arrays(group.create_group("footprint"), cap.footprint, FOOTPRINT)
        group.attrs["name"] = json.dumps(cap.name)
    for method, fit in covariance.fits.items():
        write_arrays(file.create_group(f"fits/{method}"), fit, _FIT)
    for index, (name, alone) in enumerate(covariance.fields.items()):
        _write(group := file.create_group(f"fields/{index}"), alone)
        group.attrs["name"] = json.dumps(name)
    if covariance.pairs:
        file.attrs["pairs"] = json.dumps(covariance.pairs)
    file.attrs.update(
        method=covariance.method,
        inputs=json.dumps(covariance.boxes),
        settings=json.dumps(covariance.settings),
        diagnostics=json.dumps([asdict(diagnostic) for diagnostic in covariance.diagnostics]),
    )


def _read_cap(group: h5py.Group) -> Cap:
    footprint = Footprint(**read_arrays(group["footprint"], Footprint))
    return Cap(name=json.loads(group.attrs["name"]), footprint=footprint, **read_arrays(group, Cap))


def load(path: str | os.PathLike) -> Covariance:
    """Open a `covariance.h5`."""
    with opening(Path(path), "covariance") as file:
        return _read(file)


def _read(file: h5py.Group) -> Covariance:
    arrays = read_arrays(file, Covariance)
    # Format version 1 has the monopole in real space alone, which feels no tide.
    for name, kind in (("ell", int), ("response_tidal", float), ("response_tidal_error", float)):
        arrays.setdefault(name, np.zeros(len(arrays["k"]), kind))
    arrays.setdefault("response_two_leg", None)
    return Covariance(
        **arrays,
        method=file.attrs["method"],
        setup=read_setup(file["setup"]),
        fits={method: Fit(**read_arrays(group, Fit)) for method, group in file["fits"].items()},
        observed=Observed(**read_arrays(file["observed"], Observed)),
        window=read_window(file["window"]) if "window" in file else None,
        caps=tuple(_read_cap(file[f"caps/{index}"]) for index in range(len(file.get("caps", ())))),
        pairs=tuple((first, second) for first, second in json.loads(file.attrs.get("pairs", "[]"))),
        fields={name: _read(group) for name, group in groups_of_fields(file).items()},
        boxes=tuple(json.loads(file.attrs["inputs"])),
        settings=json.loads(file.attrs["settings"]),
        diagnostics=tuple(Diagnostic(**entry) for entry in json.loads(file.attrs["diagnostics"])),
    )
