"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from pcov.errors import SettingsError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The content with plain line ends and no byte-order mark."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"{path} cannot be read ({error.strerror}): check the path") from None
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Some legacy code page. They agree on ASCII, which is all that numbers and keys are made of.
        text = raw.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise SettingsError(f"{path} is not a text file: save it as plain text or CSV")
    return re.sub("\r+\n|\r", "\n", text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    for zeros, encoding in ((raw[1::2], "utf-16-le"), (raw[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"
