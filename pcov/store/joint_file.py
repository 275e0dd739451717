"""The measurement of several fields of one box, on disk."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from pcov.errors import InputError
from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.joint_shells import JointShells
from pcov.sources.box.measurement import LocalPower, Setup
from pcov.sources.box.stored import LOCAL, read_setup, read_view, write_view
from pcov.store.versioned import creating, opening, read_arrays, write_arrays


def save_joint(path: Path, box: JointMeasurement, origins: dict[str, dict[str, Any]]) -> None:
    """`origins` records each field's input and settings, to tell later whether the file is still current."""
    with creating(path, "measurement") as file:
        file.attrs.update(name=json.dumps(box.name), origin=json.dumps({"fields": origins}))
        write_arrays(file, box, {"power": "(Mpc/h)^3"})
        write_arrays(file.create_group("local"), box.local, LOCAL)
        write_arrays(file.create_group("shells"), box.shells, {"squares": "1", "fourths": "1"})
        for index, (name, field) in enumerate(box.fields.items()):
            write_view(group := file.create_group(f"fields/{index}"), field)
            group.attrs["name"] = json.dumps(name)


def holds_fields(file: h5py.File) -> bool:
    return "fields" in file


def groups_of_fields(file: h5py.Group) -> dict[str, h5py.Group]:
    groups = (file[f"fields/{index}"] for index in range(len(file.get("fields", ()))))
    return {json.loads(group.attrs["name"]): group for group in groups}


def read_joint(file: h5py.File) -> JointMeasurement:
    name = json.loads(file.attrs["name"])
    fields = {field: replace(read_view(group), name=name) for field, group in groups_of_fields(file).items()}
    local, shells = read_arrays(file["local"], LocalPower), read_arrays(file["shells"], JointShells)
    return JointMeasurement(fields, LocalPower(**local), JointShells(**shells), name)


def load_joint(path: Path) -> JointMeasurement:
    with opening(path, "measurement") as file:
        return read_joint(file)


def read_origins(path: Path) -> dict[str, tuple[Setup, dict[str, Any]]]:
    with opening(path, "measurement") as file:
        if not holds_fields(file):
            raise InputError(f"{path} was not measured with input.fields")
        origins = json.loads(file.attrs["origin"])["fields"]
        return {field: (read_setup(group), origins[field]) for field, group in groups_of_fields(file).items()}
