"""Trees in the layout of lsstypes, as nested dictionaries, and its two ways of storing them."""

import json

import h5py
import numpy as np


def multipole(ell, edges, value, *, k=None, modes=None, norm=2.0, shot_noise=0.0, attrs=None):
    lower, upper = edges[:-1], edges[1:]
    ones = np.ones(len(lower))
    return {
        "name": "mesh2_spectrum_pole",
        "coords_names": ["k"],
        "values_names": ["value", "num_shotnoise", "norm", "nmodes"],
        "k": (lower + upper) / 2 if k is None else k,
        "k_edges": np.column_stack([lower, upper]),
        "value": value * ones,
        "num_shotnoise": ones * norm * shot_noise * (ell == 0),
        "norm": ones * norm,
        "nmodes": ones if modes is None else modes,
        "meta": {"ell": ell},
        "attrs": attrs or {},
    }


def tree(names, branches, kind="tree_base"):
    return {"name": kind, "labels_names": names, "labels_values": list(branches), **branches}


def spectrum(edges, power, ells=(0, 2, 4), **more):
    poles = {str(ell): multipole(ell, edges, value, **more) for ell, value in zip(ells, power, strict=True)}
    return tree("ells", poles, "mesh2_spectrum_poles")


def write_hdf5(path, node):
    def fill(group, node):
        for name, item in node.items():
            if name == "attrs":
                group.attrs.update(item)
            elif isinstance(item, dict):
                fill(group.create_group(name), item)
            else:
                is_text = np.asarray(item).dtype.kind == "U"
                group.create_dataset(name, data=item, dtype=h5py.string_dtype() if is_text else None)

    with h5py.File(path, "w") as file:
        fill(file, node)
    return path


def write_folder(folder, node):
    folder.mkdir()
    for name, item in node.items():
        if name == "attrs":
            (folder / "attrs.json").write_text(json.dumps(item))
        elif isinstance(item, dict):
            write_folder(folder / name, item)
        else:
            array = np.asarray(item)
            form = {"U": "%s", "i": "%d", "f": "%.18e", "c": "%.18e+%.18ej"}[array.dtype.kind]
            header = f"dtype = {array.dtype}\nshape = {array.shape}"
            np.savetxt(folder / f"{name}.txt", array.ravel(), fmt=form, header=header)
    return folder
