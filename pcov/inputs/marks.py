"""Telling later whether a file is still the one that was read."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_SAMPLE = 1 << 14  # bytes


class Mark(NamedTuple):
    """Of files that are read as one, such as a snapshot's parts."""

    files: Sequence[str]  # as the configuration spells them
    fingerprint: str

    def any_is_left(self, located: Callable[[str], Path]) -> bool:
        return any(located(file).is_file() for file in self.files)

    def change(self, located: Callable[[str], Path]) -> str | None:
        """Files that were all deleted once measured leave their measurement good."""
        if not self.any_is_left(located):
            return None
        paths = [located(file) for file in self.files]
        if not all(path.is_file() for path in paths):
            return f"its input changed: only some of its files are left, of {self.files[0]}"
        return None if fingerprint(paths) == self.fingerprint else f"its input changed: {self.files[0]}"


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
