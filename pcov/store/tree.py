"""The content of an HDF5 file in memory, and the checksum of that content."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np


@dataclass
class Content:
    """A tree: a group, with all that lies in it. Attributes are plain Python values."""

    attributes: dict[str, Any] = field(default_factory=dict)
    datasets: dict[str, np.ndarray] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of the datasets. They are written, but not read
    groups: dict[str, "Content"] = field(default_factory=dict)

    @classmethod
    def read(cls, group: h5py.Group) -> "Content":
        tree = cls(attributes_of(group))
        for name, item in group.items():
            if isinstance(item, h5py.Group):
                tree.groups[name] = cls.read(item)
            elif h5py.check_string_dtype(item.dtype):
                tree.datasets[name] = np.array(item.asstr()[()], str)
            else:
                tree.datasets[name] = np.asarray(item[()])
        return tree

    def write(self, group: h5py.Group) -> None:
        group.attrs.update(self.attributes)
        for name, values in self.datasets.items():
            data = values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
            group.create_dataset(name, data=data).attrs["units"] = self.units[name]
        for name, tree in self.groups.items():
            tree.write(group.create_group(name))

    def put(self, path: str, values: Any, unit: str) -> None:
        first, _, rest = path.partition("/")
        if rest:
            self.groups.setdefault(first, Content()).put(rest, values, unit)
        else:
            self.datasets[path], self.units[path] = np.asarray(values), unit

    def get(self, path: str) -> Any:
        """A dataset, or None. One of a single value is a plain number."""
        first, _, rest = path.partition("/")
        if rest:
            return self.groups[first].get(rest) if first in self.groups else None
        values = self.datasets.get(path)
        return values.item() if values is not None and values.ndim == 0 else values

    def checksum(self) -> str:
        """It does not change if the file is repacked or compressed."""
        digest = hashlib.sha256()
        for piece in self._pieces():
            digest.update(piece)
        return digest.hexdigest()

    def _pieces(self) -> Iterator[bytes]:
        yield json.dumps([self.attributes, sorted(self.datasets), sorted(self.groups)], sort_keys=True).encode()
        for _, values in sorted(self.datasets.items()):
            is_text = values.dtype.kind == "U"
            yield json.dumps(values.tolist() if is_text else [values.dtype.str, values.shape]).encode()
            yield b"" if is_text else values.tobytes()
        for _, tree in sorted(self.groups.items()):
            yield from tree._pieces()


def attributes_of(group: h5py.Group) -> dict[str, Any]:
    return {name: plain(value) for name, value in group.attrs.items()}


def plain(value: Any) -> Any:
    return value if isinstance(value, str) else np.asarray(value).tolist()
