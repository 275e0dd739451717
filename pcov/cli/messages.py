"""How log lines reach standard error."""

import logging
import sys


class _Lines(logging.Handler):
    """Says each warning once, though it may be raised both before and after the long work."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno == logging.WARNING:
            if message in self._warned:
                return
            self._warned.add(message)
        if record.levelno >= logging.WARNING:
            # One line, whatever a file's name or a library's error holds.
            message = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Looked up each time: a progress bar replaces sys.stderr, to keep lines above itself.
        sys.stderr.write(f"pcov: {level}{message}\n")
        sys.stderr.flush()


def start_logging() -> None:
    logger = logging.getLogger("pcov")
    logger.handlers = [_Lines()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
