"""What lsstypes stores, as HDF5 or as a folder of text files: a tree of nodes, each with its kind under `name`."""

import ast
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

COVARIANCE, LIKELIHOOD, TREE = "covariance_matrix", "gaussian_likelihood", "tree_base"
WINDOW, LEAF = "window_matrix", "leaf_base"
SPECTRUM, MULTIPOLE = "mesh2_spectrum_poles", "mesh2_spectrum_pole"
XI_MULTIPOLES, XI_MULTIPOLE = "count2_correlation_poles", "count2_correlation_pole"
XI_WEDGES, XI_WEDGE = "count2_correlation_wedges", "count2_correlation_wedge"
LEAVES = {"k": (MULTIPOLE,), "s": (XI_MULTIPOLE, XI_WEDGE)}  # by their axis
TREE_DAMAGE = (OSError, KeyError, TypeError, IndexError, ValueError, SyntaxError)
_UNREAD = "window"  # a likelihood's, which is large and says nothing of the data


@dataclass(frozen=True, eq=False)
class TreeNode:
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    children: dict[str, "TreeNode"] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return str(self.arrays.get("name", ""))

    def is_a(self, *kinds: str) -> bool:
        """Early versions wrote the kinds without underscores."""
        return self.kind.replace("_", "") in [kind.replace("_", "") for kind in kinds]

    @property
    def size(self) -> int:
        """The number of rows that a leaf has in a matrix."""
        return self.arrays[str(self.arrays["values_names"].flat[0])].size

    @property
    def meta(self) -> dict[str, np.ndarray]:
        return self.children.get("meta", TreeNode()).arrays

    @property
    def axes(self) -> list[str]:
        """What a leaf is binned in."""
        return np.ravel(self.arrays.get("coords_names", [])).tolist()

    @property
    def branches(self) -> dict[str, "TreeNode"]:
        return {label: self.children[label] for label in np.ravel(self.arrays.get("labels_values", [])).tolist()}

    def ell(self, labels: tuple[str, ...]) -> int:
        """Of a leaf to which these labels lead."""
        return int(self.meta["ell"] if "ell" in self.meta else labels[-1])

    def leaves(self, labels: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], "TreeNode"]]:
        """In the order of a matrix's rows, each with the labels that lead to it."""
        if "labels_values" not in self.arrays:
            yield labels, self
        for label, branch in self.branches.items():
            yield from branch.leaves((*labels, label))

    def labels_of(self, branch: str) -> dict[str, Any]:
        """Such as the observable and the tracers of "spectrum2-LRG_ELG". A branch's branch follows a slash."""
        own, _, below = branch.partition("/")
        if own not in self.children:
            return {}
        names = "-".join(np.ravel(self.arrays["labels_names"])).split("-")
        values: list[Any] = [tuple(part.split("_")) if "_" in part else part for part in own.split("-")]
        if "labels_reprs" in self.arrays:  # for labels that hold either separator
            place = np.ravel(self.arrays["labels_values"]).tolist().index(own)
            values = [ast.literal_eval(each) for each in self.arrays["labels_reprs"][place].tolist()]
        return dict(zip(names, values, strict=False)) | self.children[own].labels_of(below)

    def multipoles(self, axis: str = "k") -> dict[str, list[tuple[int, int, "TreeNode"]]]:
        """Of each power spectrum, or each ξ along s, by its label: each multipole's first row, its order and its leaf.

        A wedge has the order −1.
        """
        spectra: dict[str, list[tuple[int, int, TreeNode]]] = {}
        first_row = 0
        for labels, leaf in self.leaves():
            if leaf.is_a(*LEAVES.get(axis, ())):
                ell = -1 if leaf.is_a(XI_WEDGE) else leaf.ell(labels)
                spectra.setdefault("/".join(labels[:-1]), []).append((first_row, ell, leaf))
            first_row += leaf.size
        return spectra


def text_folder(path: Path) -> Path | None:
    """`write("x.txt")` makes the folder x, and either name stands for it."""
    folder = path.with_suffix("") if path.suffix == ".txt" and not path.exists() else path
    return folder if (folder / "name.txt").is_file() else None


def hdf5_kind(file: h5py.Group) -> str:
    """Nothing, unless lsstypes wrote the file."""
    name = file.get("name")
    return str(name.asstr()[()]) if isinstance(name, h5py.Dataset) and h5py.check_string_dtype(name.dtype) else ""


def read_tree(path: Path) -> TreeNode:
    if folder := text_folder(path):
        return _tree_in_folder(folder)
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        return _tree_in_hdf5(file) if hdf5_kind(file) else TreeNode()


def _tree_in_hdf5(group: h5py.Group) -> TreeNode:
    node = TreeNode(attrs={key: _plain(value) for key, value in group.attrs.items()})
    for name, item in group.items():
        if isinstance(item, h5py.Dataset):
            is_text = h5py.check_string_dtype(item.dtype)
            node.arrays[name] = np.asarray(item.asstr()[()], dtype=str) if is_text else np.asarray(item[()])
        elif name != _UNREAD:
            node.children[name] = _tree_in_hdf5(item)
    return node


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _tree_in_folder(folder: Path) -> TreeNode:
    node = TreeNode()
    for path in folder.iterdir():
        if path.is_dir() and path.name != _UNREAD:
            node.children[path.name] = _tree_in_folder(path)
        elif path.name == "attrs.json":
            node.attrs.update(json.loads(path.read_text()))
        elif path.suffix == ".txt" and not path.name.startswith("."):
            node.arrays[path.stem] = _text_array(path)
    return node


def _text_array(path: Path) -> np.ndarray:
    """A line for the type, one for the shape, and one for each value."""
    dtype, shape, *values = path.read_text().splitlines()
    dtype, shape = (line.partition("=")[2].strip() for line in (dtype, shape))
    array = np.array(values) if np.dtype(dtype).kind == "U" else np.loadtxt(values, dtype=dtype)
    return array.reshape(ast.literal_eval(shape))
