"""How log lines reach standard error."""

import logging
import sys
import warnings

from pcov.errors import printable


class _Lines(logging.Handler):
    """Says each line once, though it may arise both before and after the long work. Errors are always said."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())  # one line, whatever a file's name or a library's error holds
        if logging.INFO <= record.levelno <= logging.WARNING:
            if message in self._said:
                return
            self._said.add(message)
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Looked up each time: a progress bar replaces sys.stderr, to keep lines above itself.
        sys.stderr.write(f"pcov: {level}{message}\n")
        sys.stderr.flush()


def start_logging(verbose: bool = False) -> None:
    logger = logging.getLogger("pcov")
    logger.handlers = [_Lines()]
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    logger.propagate = False
    warnings.formatwarning = _library_warning  # type: ignore[assignment]


def _library_warning(message: Warning | str, category: type[Warning], *place: object, **more: object) -> str:
    return f"pcov: warning: {category.__name__}: {printable(str(message))}\n"
