"""From paths and patterns to the list of boxes."""

import fnmatch
import glob
import logging
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from pcov.errors import InputError, PcovError, SettingsError
from pcov.formats.contents import StoredCatalogue, StoredMesh
from pcov.formats.file_access import broken_link
from pcov.formats.part_names import PART, part_path
from pcov.formats.recognition import TEXT, format_of, holds_only_tables, open_file
from pcov.formats.text.text_catalogues import may_name_positions
from pcov.inputs.columns import ColumnNames

_PATCHY = re.compile(r"patchy-mocks.*\.dat(\.gz)?", re.IGNORECASE)  # bare text, known only by its name
_AFTER_A_BASE = (".[0-9]*", ".hdf5", ".h5")
_OF_TABLES = (".csv", ".ecsv", ".fits", ".fits.gz")


class Tree:
    """The disk as it would be, had some files not been deleted. Paths are relative to `root`, unless given in full.

    `glob` cannot be told of such files. It also passes over broken links to folders, and runs round looping ones.
    """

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
        if glob.escape(step) == step:  # no wildcard
            return [folder / step]
        names = fnmatch.filter(self.names_in(folder), step)
        return [folder / name for name in names if step.startswith(".") or not name.startswith(".")]


def natural_order(name: str) -> list[str | int]:
    """A sort key under which run 2 comes before run 10."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", name))]


class Finder:
    """Finds the boxes on disk, and with them those in `deleted`, which gives the files that each had."""

    def __init__(self, root: Path, deleted: Mapping[str, Sequence[str]] | None = None) -> None:
        parts = {Path(name): _parts_among(files, Path(name)) for name, files in (deleted or {}).items()}
        self.root, self.tree = root, Tree(root, [path for name in parts for path in (name, *parts[name])])
        self._was_in_parts = {self.tree.place(name) for name in parts if len(parts[name]) > 1}

    def matches(self, pattern: str) -> list[Path]:
        """What a pattern names. It may be a snapshot's base name."""
        pattern = os.path.expanduser(pattern)
        # A path that exists is taken as it stands, even with brackets in it.
        for candidate in dict.fromkeys([glob.escape(pattern), pattern]):
            for endings in (("",), _AFTER_A_BASE):
                if found := [path for end in endings for path in self.tree.glob(candidate + end)]:
                    return sorted(map(self.not_home, found), key=lambda path: natural_order(str(path)))
        return []

    def not_home(self, path: Path) -> Path:
        """A folder that is named ~ goes by its full path, or it would later be read as the home folder."""
        return path if os.path.expanduser(path) == str(path) else self.tree.place(path)

    def contents(self, path: Path, deep: bool = False) -> Iterator[Path]:
        """The path itself; or, for a plain folder, the boxes in it. Tables count only where it has no others."""
        tree = self.tree
        if not tree.is_folder(path) or is_recognised(self.root / path):
            yield path
            return
        names = tree.names_in(path)
        # A file that was unpacked beside its archive is one box.
        children = [path / name for name in sorted(names - {f"{name}.gz" for name in names}, key=natural_order)]
        # By its name too, so that a damaged box is reported and not passed over.
        named_so = {child for child in children if child.name.endswith((".npy", ".hdf5", *_OF_TABLES))}
        named_so |= {child for child in children if _PATCHY.fullmatch(child.name)}
        boxes = {
            child
            for child in children
            if (child in named_so and not tree.is_folder(child))
            or tree.was_file(child)
            or is_recognised(self.root / child)
        }
        tables = {child for child in boxes if child.name.endswith(_OF_TABLES) or holds_only_tables(self.root / child)}
        # A box that was measured and is gone may have been either.
        others = {child for child in boxes - tables if not tree.was_file(child) or child in named_so}
        for child in children:
            if child in boxes:
                if child not in tables or deep or not others:
                    yield child
            elif not tree.is_folder(child):
                tree.note_if_broken(child)
            elif (deep or child.name == "halo_info") and not child.name.startswith(".") and not tree.leads_back(child):
                yield from self.contents(child, deep)

    def box_of(self, paths: Iterable[Path]) -> dict[Path, Path]:
        """The box that each path belongs to: the parts of a snapshot all go by the first part's name."""
        boxes = {path: path for path in paths}
        families: dict[Path, list[Path]] = {}
        for path in boxes:
            if PART.fullmatch(path.name) and not self.tree.is_folder(path):
                families.setdefault(part_path(path, 0), []).append(path)
        for first, members in families.items():
            if self._are_parts(first, members):
                # SWIFT adds base.hdf5, a virtual file that shows the same particles again.
                virtual = first.with_name(first.name.replace(".0.hdf5", ".hdf5"))
                boxes.update({path: first for path in (*members, virtual) if path in boxes})
        return boxes

    def _are_parts(self, first: Path, members: list[Path]) -> bool:
        for member in members:
            try:
                source = open_file(self.root / member)
            except InputError:
                continue
            return not isinstance(source, StoredMesh) and source.parts > 1
        return self.tree.place(first) in self._was_in_parts

    def boxes(self, patterns: Sequence[str], exclude: Sequence[str] = (), may_miss: Collection[str] = ()) -> list[str]:
        """Their paths, as the patterns spell them. Each must match one, but for those of `exclude` in `may_miss`."""
        paths = [path for pattern in patterns for path in self._required(pattern)]
        box_of, excluded = self.box_of(paths), set()
        for pattern in exclude:
            hit = self._hit_by(pattern, box_of)
            if not hit and pattern not in may_miss:
                raise SettingsError(
                    f"input.exclude has {pattern!r}, which matches none of the boxes, such as {box_of[paths[0]]}: "
                    "give a box's path or its folder's, as in input.paths, or remove it"
                )
            excluded |= hit
        kept = [path for path in paths if box_of[path] not in excluded]
        if not kept:
            raise SettingsError("input.exclude leaves none of the boxes of input.paths: narrow it")
        self._refuse_repeats(kept)
        return list(dict.fromkeys(str(box_of[path]) for path in kept))

    def _required(self, pattern: str) -> list[Path]:
        found = []
        for match in self.matches(pattern):
            # A matched folder with no box in it stays in the list, to fail by name when it is opened.
            stays = os.path.isdir(self.root / match)
            found += list(map(self.not_home, self.contents(match))) or [match] * stays
        if not found:
            links = "".join(f". {broken_link(self.root / link)}" for link in sorted(self.tree.dead_ends)[:1])
            raise SettingsError(
                f"no file matches {pattern!r}, looking from {self.root.resolve()}: check input.paths{links}"
            )
        return found

    def _hit_by(self, pattern: str, box_of: dict[Path, Path]) -> set[Path]:
        """The boxes of which a pattern names a file, or a folder above."""
        place = self.tree.place
        named = {place(path) for pair in self.box_of(self.matches(pattern)).items() for path in pair}
        return {box for path, box in box_of.items() if named & {place(box), place(path), *place(path).parents}}

    def _refuse_repeats(self, paths: list[Path]) -> None:
        seen: dict[str, Path] = {}
        for path in paths:
            if (real := os.path.realpath(self.root / path)) in seen and not broken_link(self.root / path):
                raise SettingsError(
                    f"input.paths gives the same box twice, as {seen[real]} and as {path}, which would shrink "
                    "the errors falsely: list it once"
                )
            seen[real] = path


def _parts_among(files: Sequence[str], first: Path) -> list[Path]:
    siblings = (first.with_name(Path(file).name) for file in files if PART.fullmatch(Path(file).name))
    return [path for path in dict.fromkeys(siblings) if part_path(path, 0) == first]


def matches(pattern: str, root: Path) -> list[Path]:
    return Finder(root).matches(pattern)


def contents(path: Path, root: Path, deep: bool = False) -> Iterator[Path]:
    """The boxes at or in a path. A broken link is named in a warning, and left out."""
    finder = Finder(root)
    for each in [*finder.contents(path, deep), *sorted(finder.tree.dead_ends)]:
        if fault := broken_link(root / each):
            logging.getLogger("pcov").warning("left out: %s", fault)
        else:
            yield finder.not_home(each)


def find_one(path: str | os.PathLike) -> Path:
    names = Finder(Path()).boxes([os.fspath(path)])
    if len(names) > 1:
        raise InputError(f"{path} names {len(names)} boxes ({names[0]}, {names[1]}, ...): give one of them")
    if fault := broken_link(Path(names[0])):
        raise InputError(fault)
    return Path(names[0])


def is_recognised(path: Path) -> bool:
    """Whether it passes for a box, where nobody has said that it is one."""
    if (known := format_of(path)) is None or not known.general:
        return known is not None
    try:
        source = known.open(path, None) if known is not TEXT or may_name_positions(path) else None
    except (PcovError, OSError):
        return False
    return isinstance(source, StoredCatalogue) and ColumnNames.of(source).names_its_positions
