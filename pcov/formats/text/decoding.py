"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from pcov.errors import SettingsError
from pcov.formats.file_access import why_unreadable

_MOST_BYTES = 10_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: Path) -> str:
    """The content with plain line ends and no byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise SettingsError(why_unreadable(path, error)) from None
    if len(raw) > _MOST_BYTES:
        raise SettingsError(
            f"{path} is past the limit of {_MOST_BYTES // 10**6} MB for a table or a configuration: check the path, "
            "or shorten it (a few thousand values of k are plenty)"
        )
    text = decoded(raw, encoding_of(raw)).rstrip("\0\x1a")
    if "\0" in text:
        raise SettingsError(f"{path} is not a text file: save it as plain text or CSV")
    return re.sub("(?<!\r)\r+\n", "\n", text).replace("\r", "\n")


def decoded(raw: bytes, encoding: str) -> str:
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Some legacy code page. They agree on ASCII, which is all that numbers and keys are made of.
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "")


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    for zeros, encoding in ((raw[1::2], "utf-16-le"), (raw[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"
