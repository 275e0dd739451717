"""An output folder's record of which boxes it is for, and which of them are measured."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcov.errors import InputError, PcovError
from pcov.store.atomic import write_atomically

_SAMPLE = 1 << 14  # bytes


def box_id(name: str) -> str:
    """Readable, and different for each path: suites give every box's file the same name."""
    readable = re.sub(r"[^A-Za-z0-9.=+]+", "_", "/".join(Path(name).parts[-3:])).strip("._")[-80:]
    return f"{readable}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:10]}"


def fingerprint(files: Sequence[Path]) -> str:
    """Changes when a file does: its size, its time, and samples of its start, middle and end."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
            for offset in (0, status.st_size // 2, max(status.st_size - _SAMPLE, 0)):
                file.seek(offset)
                digest.update(file.read(_SAMPLE))
    return digest.hexdigest()[:16]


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

    def measurement(self, name: str) -> Path:
        return self.measurements / f"{box_id(name)}.h5"

    def write_manifest(self, patterns: Sequence[str], names: Sequence[str]) -> None:
        manifest = {
            "format_version": 1,
            "paths": list(patterns),
            "boxes": {box_id(name): name for name in names},
        }
        write_atomically(self.folder / "manifest.json", json.dumps(manifest, indent=1).encode())

    def read_manifest(self) -> tuple[list[str], list[str]] | None:
        """The patterns that were configured, and the boxes that they matched."""
        path = self.folder / "manifest.json"
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            return manifest["paths"], list(manifest["boxes"].values())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged: delete it and run `pcov measure` again") from None

    def record_failure(self, name: str, message: str) -> None:
        try:
            write_atomically(self._failure(name), message.encode(errors="backslashreplace"))
        except PcovError:
            return  # the failure itself is about to be reported, and matters more

    def clear_failure(self, name: str) -> None:
        self._failure(name).unlink(missing_ok=True)

    def failure(self, name: str) -> str | None:
        try:
            return self._failure(name).read_text(encoding="utf-8")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _failure(self, name: str) -> Path:
        return self.folder / "failures" / f"{box_id(name)}.txt"
