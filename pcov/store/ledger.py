"""An output folder's record of which jobs it is for, and where each of its files lies."""

import contextlib
import errno
import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pcov.config import ConfigFile
from pcov.errors import InputError, PcovError
from pcov.formats.atomic import write_atomically
from pcov.layout import Layout
from pcov.progress import log
from pcov.store import files
from pcov.store.records import record_in, tree_of
from pcov.store.tree import Content
from pcov.version import __version__

_ATTEMPTS = 5


def box_id(name: str) -> str:
    """Readable, and different for each path: suites give every box's file the same name."""
    readable = re.sub(r"[^A-Za-z0-9.=+]+", "_", "/".join(Path(name).parts[-3:])).strip("._")[-80:]
    return f"{readable}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:10]}"


def _shared_text(path: Path) -> str | None:
    """Of a file that other jobs replace or delete. On NFS a reader then loses its handle, and must open it anew."""
    for _ in range(_ATTEMPTS):
        try:
            return path.read_text(encoding="utf-8")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return None


@dataclass(frozen=True)
class Manifest:
    """What the last `pcov measure` set out to do. It does not decide the set, so losing it loses nothing."""

    paths: list[str] = field(default_factory=list)
    boxes: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)  # each pattern that has matched a box, so is not mistyped


@dataclass(frozen=True)
class Ledger:
    """Boxes go by name: their path, from the configuration's folder unless it was given in full."""

    folder: Path

    @property
    def measurements(self) -> Path:
        return self.folder / "measurements"

    @property
    def covariance(self) -> Path:
        return self.folder / "covariance.h5"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def manifest(self) -> Path:
        return self.folder / "manifest.json"

    def measurement(self, name: str) -> Path:
        return self.measurements / f"{box_id(name)}.h5"

    def kept(self, name: str, layout: Layout, origin: Callable[[], str], make: Callable[[], Any]) -> Any:
        """A `Keeper` of slow results. One that is absent, damaged or of another release is made again."""
        path, wanted = self.folder / f"{name.replace(' ', '_')}.h5", f"{origin()} {__version__}"
        with contextlib.suppress(InputError), files.decoding(path):
            if (tree := files.read(path, name)).attributes["origin"] == wanted:
                log.debug("the %s is kept, as nothing in it has changed", name)
                return record_in(tree, layout)
        made = make()
        files.write(path, name, tree_of(made, layout, tree=Content({"origin": wanted})))
        return made

    def relative(self, file: Path) -> str:
        """A file as seen from this folder, which holds when the two are moved together."""
        return os.path.relpath(file.parent.resolve() / file.name, self.folder.resolve())

    def resolved(self, relative: str) -> Path:
        return Path(os.path.normpath(self.folder.resolve() / relative))

    def write_manifest(self, paths: Sequence[str], names: Sequence[str], exclude: Sequence[str]) -> None:
        manifest = {
            "format_version": 1,
            "paths": list(paths),
            "exclude": sorted({*exclude, *self.read_manifest().exclude}),
            "boxes": {box_id(name): name for name in names},
        }
        write_atomically(self.manifest, json.dumps(manifest, indent=1).encode())

    def read_manifest(self) -> Manifest:
        try:
            manifest: dict[str, Any] = json.loads(_shared_text(self.manifest) or "")
            return Manifest(manifest["paths"], list(manifest["boxes"].values()), manifest.get("exclude", []))
        except (ValueError, KeyError, TypeError, AttributeError):
            return Manifest()

    def record_failure(self, name: str, message: str) -> None:
        try:
            write_atomically(self._failure(name), message.encode(errors="backslashreplace"))
        except PcovError:
            return  # the failure itself is about to be reported, and matters more

    def clear_failure(self, name: str) -> None:
        self._failure(name).unlink(missing_ok=True)

    def failure(self, name: str) -> str | None:
        return _shared_text(self._failure(name))

    def _failure(self, name: str) -> Path:
        return self.folder / "failures" / f"{box_id(name)}.txt"


def ledger_of(config: ConfigFile) -> Ledger:
    return Ledger(config.located(config.output))


def result_file(path: Path) -> Path:
    """From that file, or its output folder."""
    return Ledger(path).covariance if os.path.isdir(path) else path
