"""From paths and patterns to the list of boxes."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pcov.errors import InputError, SettingsError
from pcov.inputs.base import Snapshot
from pcov.inputs.formats import PART, is_recognised, open_file, part_path

_AFTER_A_BASE = (".[0-9]*", ".hdf5", ".h5")


def natural_order(name: str) -> list[str | int]:
    """A sort key under which run 2 comes before run 10."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", name))]


def matches(pattern: str, root: Path) -> list[Path]:
    """What a pattern names, relative to `root` if it is. It may be a snapshot's base name."""
    pattern = os.path.expanduser(pattern)
    # A path that exists is taken as it stands, even with brackets in it.
    for candidate in dict.fromkeys([glob.escape(pattern), pattern]):
        for endings in (("",), _AFTER_A_BASE):
            found = [name for end in endings for name in glob.glob(candidate + end, root_dir=root, recursive=True)]
            if found:
                return [Path(name) for name in sorted(found, key=natural_order)]
    return []


def contents(path: Path, root: Path, deep: bool = False) -> Iterator[Path]:
    """The path itself; or, for a plain folder, the meshes and snapshots in it."""
    if not (root / path).is_dir() or is_recognised(root / path):
        yield path
        return
    for name in sorted(os.listdir(root / path), key=natural_order):
        child = root / path / name
        # By its name too, so that a damaged box is reported and not passed over.
        if is_recognised(child) or (child.is_file() and child.suffix in (".npy", ".hdf5")):
            yield path / name
        elif deep and child.is_dir() and not name.startswith(".") and child.resolve() not in child.absolute().parents:
            yield from contents(path / name, root, deep)


def one_name_a_box(paths: Iterable[Path], root: Path) -> list[str]:
    """The parts of a snapshot all go by the first part's name."""
    paths = list(paths)
    families: dict[Path, list[Path]] = {}
    for path in paths:
        if PART.fullmatch(path.name) and (root / path).is_file():
            families.setdefault(part_path(path, 0), []).append(path)
    names = {}
    for first, members in families.items():
        if _are_parts([root / member for member in members]):
            names.update(dict.fromkeys(members, first))
            # SWIFT adds base.hdf5, a virtual file that shows the same particles again.
            names[first.with_name(first.name.replace(".0.hdf5", ".hdf5"))] = first
    return list(dict.fromkeys(str(names.get(path, path)) for path in paths))


def _are_parts(members: list[Path]) -> bool:
    for member in members:
        try:
            source = open_file(member)
        except InputError:
            continue
        return isinstance(source, Snapshot) and source.parts > 1
    return False


def find_boxes(patterns: Sequence[str], root: Path) -> list[str]:
    """The boxes' names: their paths, relative to `root` where the pattern is."""
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        found = [path for match in matches(pattern, root) for path in _not_empty(match, root)]
        if not found:
            raise SettingsError(f"no file matches {pattern!r}, looking from {root.resolve()}: check input.paths")
        for path in found:
            place = (root / path).resolve()
            if place in paths:
                raise SettingsError(
                    f"input.paths gives the same box twice, as {paths[place]} and as {path}, which would shrink "
                    "the errors falsely: list it once"
                )
            paths[place] = path
    return one_name_a_box(paths.values(), root)


def _not_empty(path: Path, root: Path) -> list[Path]:
    """A matched folder with no box in it stays in the list, to fail by name when it is opened."""
    return list(contents(path, root)) or [path]


def find_one(path: str | os.PathLike) -> Path:
    names = find_boxes([os.fspath(path)], Path())
    if len(names) > 1:
        raise InputError(f"{path} names {len(names)} boxes ({names[0]}, {names[1]}, ...): give one of them")
    return Path(names[0])
