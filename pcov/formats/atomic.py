"""Writing a file so that it is either whole or absent, whatever happens on the way."""

import contextlib
import os
import time
import uuid
from pathlib import Path

from pcov.errors import PcovError

_SUFFIX = ".partial"
_ABANDONED_AFTER = 3600  # seconds; a younger file may belong to another job that is still writing


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4().hex}{_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise PcovError(
            f"{path} could not be written ({error.strerror}): make room or mend the folder, then run the same "
            "command again. Files finished earlier are unharmed"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def remove_abandoned(folder: Path) -> None:
    """Delete what killed writers left behind."""
    for path in folder.glob(f".*{_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                path.unlink()
