"""Text files as people save them."""

import math
import re
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from pcov.errors import SettingsError
from pcov.formats.file_access import why_unreadable

MARK_NEEDED = "Text in UTF-16 or UTF-32 needs its byte-order mark"
_MOST_BYTES = 10_000_000
# By preference. Latin-1 takes any bytes, and other code pages agree with it on the ASCII of numbers and keys.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def recognised(raw: bytes) -> CharsetMatch:
    """Not the library's best(), which judges by prose: it takes a table for noise, and "Ω_m" in UTF-8 for cp1252."""
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return min(matches, key=lambda match: _ENCODINGS.index(match.encoding))


def text_in(raw: bytes) -> str | None:
    """With plain line ends, and no byte-order marks or padding. None if it is not text."""
    text = str(recognised(raw)).replace("\ufeff", "").rstrip("\0\x1a")
    return None if "\0" in text else re.sub("(?<!\r)\r+\n", "\n", text).replace("\r", "\n")


def read_text(path: Path) -> str:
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
    if (text := text_in(raw)) is None:
        raise SettingsError(f"{path} is not a text file: save it as plain text or CSV. {MARK_NEEDED}")
    return text
