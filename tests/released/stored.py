"""A stored file as h5py sees it, and where today's objects hold each of its numbers."""

import json
from dataclasses import fields, is_dataclass

import h5py
import numpy as np

from pcov.store.measurements import read_measurement


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
        return found, dict(file.attrs)


def reached(loaded, name):
    """The attribute that holds a dataset."""
    for step in name.replace("setup/", "setup/bins/").replace("modes/soft_", "setup/bins/soft_").split("/"):
        if step.isdigit():  # a cap, or a named field
            loaded = list(loaded.values() if isinstance(loaded, dict) else loaded)[int(step)]
        elif step in ("x", "y"):
            loaded = next(view for view in loaded if view.setup.line_of_sight == step)
        else:
            loaded = loaded[step] if isinstance(loaded, dict) else getattr(loaded, step)
    return loaded


def assert_holds(loaded, path):
    """Some datasets are formed again on loading, so they agree only to rounding."""
    for name, value in datasets(path)[0].items():
        np.testing.assert_allclose(reached(loaded, name), value, rtol=1e-9, err_msg=name)


def assert_alike(found, expected, name=""):
    """Two records have the same fields, with the same values, all the way down."""
    if is_dataclass(expected):
        assert type(found) is type(expected), name
        for each in fields(expected):
            assert_alike(getattr(found, each.name), getattr(expected, each.name), f"{name}.{each.name}")
    elif isinstance(expected, dict):
        assert list(found) == list(expected), name
        for key in expected:
            assert_alike(found[key], expected[key], f"{name}[{key}]")
    elif isinstance(expected, tuple | list):
        for one, other in zip(found, expected, strict=True):
            assert_alike(one, other, name)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=name)


def as_format_3(path, origin):
    """Turn a measurement of today into one that has only this `origin`, which is made from its one `Input`."""
    (read,) = read_measurement(path)[1].inputs.values()
    with h5py.File(path, "r+") as file:
        file.attrs.update(format_version=3, origin=json.dumps(origin(read)))
        del file.attrs["checksum"], file.attrs["record"]


def box_origin(read, **more):
    found = {"files": read.files, "fingerprint": read.marks[0].fingerprint, "found": read.reading["held"]}
    return found | {"settings": read.settings} | more


def survey_origin(read):
    marks = {mark.files[0]: mark.fingerprint for mark in read.marks}
    return {"files": read.files, "marks": marks, "settings": read.settings} | read.reading
