"""From the configured patterns to the list of boxes."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from pcov.errors import SettingsError


def natural_order(name: str) -> list[str | int]:
    """A sort key under which run 2 comes before run 10."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", name))]


def matches(pattern: str, root: Path) -> list[str]:
    pattern = os.path.expanduser(pattern)
    # A path that exists is taken as it stands, even with brackets in it.
    found = [pattern] if (root / pattern).exists() else glob.glob(pattern, root_dir=root, recursive=True)
    return sorted((str(Path(name)) for name in found), key=natural_order)


def find_boxes(patterns: Sequence[str], root: Path) -> list[str]:
    """The boxes' names: their paths, relative to `root` where the pattern is."""
    names: dict[Path, str] = {}
    for pattern in patterns:
        found = matches(pattern, root)
        if not found:
            raise SettingsError(
                f"input.paths: no file matches {pattern!r}, looking from {root.resolve()}. Check the pattern"
            )
        for name in found:
            place = (root / name).resolve()
            if place in names:
                raise SettingsError(
                    f"input.paths gives the same box twice, as {names[place]} and as {name}, which would shrink "
                    "the errors falsely: list it once"
                )
            names[place] = name
    return list(names.values())
