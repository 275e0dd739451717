"""Any record that has a `Layout`, to a tree and back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pcov.layout import Layout, Several
from pcov.store.tree import Content, plain


def tree_of(
    record: Any, layout: Layout, units: Mapping[str, str] | None = None, tree: Content | None = None
) -> Content:
    """`units` are those of the record that holds it, and `tree` that record's, if they share one."""
    tree, units = tree or Content(), {**(units or {}), **layout.units(record)}

    def held(names: Any) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(record, name)) is not None}

    for name, value in held(layout.attributes).items():
        tree.attributes[_stored(layout, name)] = plain(value)
    for name, value in held(layout.json).items():
        tree.attributes[_stored(layout, name)] = json.dumps(value, default=asdict)
    for name, value in held(layout.datasets).items():
        tree.put(_stored(layout, name), value, layout.datasets[name].format_map(units))
    for name, value in held(layout.inline).items():
        tree_of(value, layout.inline[name], units, tree)
    for name, value in held(layout.groups).items():
        if not isinstance(inner := layout.groups[name], Several):
            tree.groups[name] = tree_of(value, inner, units)
        elif value:
            tree.groups[name] = _tree_of_several(value, inner, units)

    tree.attributes |= layout.derived_attributes(record)
    for path, (value, unit) in layout.derived(record).items():
        if value is not None:
            tree.put(path, value, unit.format_map(units))
    return tree


def _tree_of_several(records: Any, several: Several, units: Mapping[str, str]) -> Content:
    tree = Content()
    for place, (key, record) in enumerate(records.items() if several.is_dictionary else enumerate(records)):
        member = tree.groups[several.name(key, record) if several.name else str(place)] = tree_of(
            record, several.layout, units
        )
        if several.is_dictionary and not several.name:
            member.attributes["name"] = json.dumps(key)  # a user's text cannot name a group
    return tree


def record_in(tree: Content, layout: Layout) -> Any:
    return layout.record(**fields_in(tree, layout))


def fields_in(tree: Content, layout: Layout) -> dict[str, Any]:
    """Those of the record's that the tree holds."""
    found = {name: tree.get(_stored(layout, name)) for name in layout.datasets}
    for name in layout.attributes:
        value = tree.attributes.get(_stored(layout, name))
        found[name] = tuple(value) if isinstance(value, list) else value
    for name in layout.json:
        found[name] = json.loads(tree.attributes.get(_stored(layout, name), "null"))
    for name, inner in layout.inline.items():
        found[name] = inner.record(**fields) if (fields := fields_in(tree, inner)) else None
    for name, nested in layout.groups.items():
        if (group := tree.groups.get(name)) is not None:
            found[name] = _several_in(group, nested) if isinstance(nested, Several) else record_in(group, nested)
    convert = layout.types
    return {
        name: convert[name](value) if name in convert else value for name, value in found.items() if value is not None
    }


def _several_in(tree: Content, several: Several) -> Any:
    members = tree.groups if several.name else numbered(tree)
    records = {key: record_in(member, several.layout) for key, member in members.items()}
    if not several.is_dictionary:
        return tuple(records.values())
    return records if several.name else {key_of(members[place]): each for place, each in records.items()}


def numbered(tree: Content) -> dict[str, Content]:
    """HDF5 would put 10 before 2."""
    return {name: tree.groups[name] for name in sorted(tree.groups, key=int)}


def key_of(member: Content) -> str:
    return str(json.loads(member.attributes["name"]))


def _stored(layout: Layout, name: str) -> str:
    return layout.names.get(name, name)
