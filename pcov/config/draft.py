"""The text of a new configuration."""

import contextlib
import glob
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from pcov.errors import SettingsError, printable
from pcov.inputs.discover import Tree
from pcov.progress import listing


class Draft:
    """A TOML file whose every value says where it came from."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.inferred: list[str] = []
        self.to_fill: list[str] = []
        self._within = ""

    def comment(self, text: str) -> None:
        # A file's name could otherwise end the comment and add keys.
        self.lines.append(f"# {printable(text)}")

    def section(self, name: str, is_named: bool = False) -> None:
        """One whose keys come again in others `is_named` with them in the account."""
        self.lines += ["", f"[{name}]"]
        self._within = f"{name.strip('[]')}." * is_named

    def set(self, key: str, value: Any, why: str) -> None:
        self.comment(why)
        self.lines.append(f"{key} = {toml_value(value)}")
        shown = listing(value) if isinstance(value, list) and isinstance(value[0], str) else toml_value(value)
        self.inferred.append(f"{self._within}{key} = {shown}: {why}")

    def ask(self, key: str, example: str, why: str) -> None:
        self.comment(f"FILL IN: {why}")
        self.comment(f"{key} = {example}")
        self.to_fill.append(f"{self._within}{key}: {why}")


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    several_paths = isinstance(value, list) and isinstance(value[0], str)
    return json.dumps(value, ensure_ascii=False, indent=4 if several_paths else None).replace("\x7f", "\\u007f")


def seen_from(path: Path, folder: Path) -> Path:
    given_in_full = path.is_absolute() and not path.is_relative_to(Path.cwd() / "~")  # as `Finder.not_home` spells it
    return path if given_in_full else Path(os.path.relpath(path, folder.resolve()))


def from_here(pattern: str) -> str:
    """A folder that is named ~ would else be read as the home folder."""
    return os.path.join(os.curdir, pattern) if pattern.startswith("~") else pattern


def one_pattern(paths: list[Path], folder: Path, matching: Callable[[str], Iterable[str | Path]]) -> str | list[str]:
    """One glob if it matches exactly these paths, so that runs added later are found; else their list."""
    place = Tree(folder).place
    if len({len(path.parts) for path in paths}) == 1:
        pattern = from_here(os.path.join(*map(wildcard, zip(*(path.parts for path in paths), strict=True))))
        with contextlib.suppress(SettingsError):
            if set(map(place, matching(pattern))) == set(map(place, paths)):
                return pattern
    return [from_here(glob.escape(str(path))) for path in paths]


def _common_start(names: Sequence[str]) -> str:
    return os.path.commonprefix(names)  # noqa: RUF071  (letter by letter is what is wanted)


def wildcard(names: tuple[str, ...]) -> str:
    if len(set(names)) == 1:
        return glob.escape(names[0])
    prefix = _common_start(names).rstrip("0123456789")
    rests = [name[len(prefix) :] for name in names]
    suffix = _common_start([rest[::-1] for rest in rests])[::-1].lstrip("0123456789")
    return glob.escape(prefix) + ("[0-9]*" if all(rest[:1].isdigit() for rest in rests) else "*") + glob.escape(suffix)
