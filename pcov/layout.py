"""Where a record's fields lie in a group of an HDF5 file. `store/` reads and writes any record that has a layout."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    """A field that is None is left out of the file, and takes its default when it is read."""

    record: type
    datasets: Mapping[str, str] = field(default_factory=dict)  # each one's unit
    attributes: tuple[str, ...] = ()  # numbers and plain words
    json: tuple[str, ...] = ()  # attributes that hold users' text, or small records
    groups: Mapping[str, "Layout | Several"] = field(default_factory=dict)
    inline: Mapping[str, "Layout"] = field(default_factory=dict)  # records that share this one's group
    names: Mapping[str, str] = field(default_factory=dict)  # in the file, where that is not the field's own
    types: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # to turn what is read into the field
    units: Callable[[Any], Mapping[str, str]] = lambda record: {}  # to fill in units that are written as {name}
    # For those who read the file without pcov: more datasets, by their paths, as (values, unit); and more attributes.
    derived: Callable[[Any], Mapping[str, tuple[Any, str]]] = lambda record: {}
    derived_attributes: Callable[[Any], Mapping[str, Any]] = lambda record: {}


@dataclass(frozen=True)
class Several:
    """A tuple of records, or a dictionary of them. Each has a group, which is numbered unless `name` names it."""

    layout: Layout
    is_dictionary: bool = False
    name: Callable[[Any, Any], str] | None = None  # from its key or its place, and the record


def in_unit(unit: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), unit)
