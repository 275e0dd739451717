"""One survey's measurement on disk."""

import json
from pathlib import Path
from typing import Any

import h5py

from pcov.errors import InputError
from pcov.painting.frame import Frame
from pcov.sources.survey.measurement import SoftFields, SurveyBins, SurveyMeasurement, Whereabouts
from pcov.sources.survey.measuring.soft_weight import holds_self_pairs
from pcov.spectra.yamamoto import SHELL_WIDTH, ThinShells
from pcov.store.versioned import creating, opening, read_arrays, write_arrays
from pcov.window.stored import read_window, write_window

_NUMBERS = {
    **dict.fromkeys(["shot_noise", "randoms_noise", "power"], "(Mpc/h)^3"),
    **dict.fromkeys(["weight", "galaxies", "randoms", "redshift", "reconstructed"], "1"),
    "normalisation": "(h/Mpc)^3",
}
_PARTS = {
    "frame": (Frame, {"axes": "1", **dict.fromkeys(["corner", "sides", "distance"], "Mpc/h")}),
    "whereabouts": (Whereabouts, {"centre": "Mpc/h", "spread": "(Mpc/h)^2"}),
    "soft": (
        SoftFields,
        {"vectors": "2 pi / sides", "local": "(Mpc/h)^3", "density": "1", "shapes": "1", "smoothing": "Mpc/h"},
    ),
}
_SHELLS = {"modes": "1", "k": "h/Mpc", "power": "(Mpc/h)^3"}


def holds_a_survey(file: h5py.File) -> bool:
    return "frame" in file


def save_survey(path: Path, survey: SurveyMeasurement, origin: dict[str, Any]) -> None:
    """`origin` records the inputs and the settings, to tell later whether the file is still current."""
    with creating(path, "measurement") as file:
        file.attrs.update(name=json.dumps(survey.name), cap=json.dumps(survey.cap), origin=json.dumps(origin))
        file.attrs.update(vars(survey.bins), doubts=json.dumps(survey.doubts))
        write_arrays(file, survey, _NUMBERS)
        write_window(file.create_group("window"), survey.window)
        write_arrays(file.create_group("shells"), survey.shells, _SHELLS)
        file["shells"].attrs["width"] = SHELL_WIDTH
        for name, (_, units) in _PARTS.items():
            write_arrays(file.create_group(name), getattr(survey, name), units)


def read_survey(file: h5py.File) -> SurveyMeasurement:
    attrs = file.attrs
    return SurveyMeasurement(
        bins=SurveyBins(tuple(map(int, attrs["ells"])), float(attrs["k_max"]), float(attrs["q_max"])),
        window=read_window(file["window"]),
        shells=ThinShells(*(file["shells"][name][()] for name in _SHELLS)),
        cap=json.loads(attrs["cap"]),
        name=json.loads(attrs["name"]),
        doubts=tuple(json.loads(attrs.get("doubts", "[]"))),
        **{name: kind(**read_arrays(file[name], kind)) for name, (kind, _) in _PARTS.items()},
        **read_arrays(file, SurveyMeasurement),
    )


def load_survey(path: Path) -> SurveyMeasurement:
    with opening(path, "measurement") as file:
        if not holds_a_survey(file):
            raise InputError(f"{path} is the measurement of a box, where a survey's is needed: check the path")
        return read_survey(file)


def is_biased_by_its_randoms(path: Path) -> bool:
    with opening(path, "measurement") as file:
        return "soft/smoothing" not in file and holds_self_pairs(read_survey(file))
