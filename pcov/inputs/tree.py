"""Matching patterns against the disk as it would be, had some files not been deleted.

`glob` cannot be told of such files. It also passes over broken links to folders, and runs round looping ones.
"""

import fnmatch
import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pcov.formats.text.decoding import broken_link


class Tree:
    """Paths are relative to `root`, unless given in full."""

    def __init__(self, root: Path, deleted: Iterable[Path] = ()) -> None:
        self.root, self._real_root = root, os.path.realpath(root)
        self.dead_ends: set[Path] = set()  # broken links met so far, behind which more might have matched
        self._deleted = {self.place(path) for path in deleted}
        self._children: dict[Path, set[str]] = {}
        for place in self._deleted:
            for step in (place, *place.parents[:-1]):
                self._children.setdefault(step.parent, set()).add(step.name)

    def place(self, path: Path | str) -> Path:
        """One spelling for a path, which stays the same when the file or a link to it goes."""
        return Path(os.path.normpath(os.path.join(self._real_root, path)))

    def was_file(self, path: Path) -> bool:
        return self.place(path) in self._deleted

    def was_folder(self, path: Path) -> bool:
        return self.place(path) in self._children

    def is_folder(self, path: Path) -> bool:
        return os.path.isdir(self.root / path) or self.was_folder(path)

    def names_in(self, folder: Path) -> set[str]:
        remembered = self._children.get(self.place(folder), set())
        try:
            return remembered.union(os.listdir(self.root / folder))
        except OSError:
            return remembered

    def leads_back(self, folder: Path) -> bool:
        """Whether this is a link to a folder through which it was reached."""
        path = (self.root / folder).absolute()
        return path.is_symlink() and os.path.realpath(path) in map(os.path.realpath, path.parents)

    def note_if_broken(self, path: Path) -> None:
        if os.path.islink(self.root / path) and broken_link(self.root / path) and not self.was_folder(path):
            self.dead_ends.add(path)

    def glob(self, pattern: str) -> list[Path]:
        found = dict.fromkeys(self._walk(Path(), Path(pattern).parts) if pattern else ())
        return [path for path in found if not pattern.endswith(os.sep) or self.is_folder(path)]

    def _walk(self, path: Path, steps: Sequence[str]) -> Iterator[Path]:
        if not steps:
            if os.path.lexists(self.root / path) or self.was_file(path) or self.was_folder(path):
                yield path
        elif not self.is_folder(path):
            self.note_if_broken(path)
        elif steps[0] == "**":
            if steps[1:] or path.parts:
                yield from self._walk(path, steps[1:])
            for child in self._children_like(path, "*"):
                if not self.leads_back(child):
                    yield from self._walk(child, steps if self.is_folder(child) or steps[1:] else ())
        else:
            for child in self._children_like(path, steps[0]):
                yield from self._walk(child, steps[1:])

    def _children_like(self, folder: Path, step: str) -> list[Path]:
        if not glob.has_magic(step):
            return [folder / step]
        names = fnmatch.filter(self.names_in(folder), step)
        return [folder / name for name in names if step.startswith(".") or not name.startswith(".")]
