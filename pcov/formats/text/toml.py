"""TOML as it arrives from a web page, a PDF or a word processor."""

import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pcov.errors import SettingsError
from pcov.formats.text.decoding import read_text

# A string, a comment, or one character outside both that is not plain ASCII.
_PIECE = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*|[^\t\n -~]''', re.DOTALL
)
_INVISIBLE = {"Zs": " ", "Cf": ""}  # by Unicode category: the other spaces, and what has no width


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = tomllib.loads(_PIECE.sub(_plain, text))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {_cause(text, str(error))}") from None
    for piece in _PIECE.finditer(text):
        # Between quotes it could be meant, in a file's name.
        if piece[0][0] in "\"'" and (hidden := [letter for letter in piece[0] if _is_invisible(letter)]):
            logging.getLogger("pcov").warning(
                "%s: line %d has %s between quotes, where it counts as part of the text: retype it if not meant",
                path,
                text.count("\n", 0, piece.start()) + 1,
                _named(hidden[0]),
            )
    return content


def _is_invisible(letter: str) -> bool:
    return letter != " " and unicodedata.category(letter) in _INVISIBLE


def _plain(piece: re.Match[str]) -> str:
    """Outside strings, an invisible character can only be meant as a space or as nothing."""
    return _INVISIBLE.get(unicodedata.category(piece[0][0]), piece[0])


def _named(letter: str) -> str:
    return f"the character U+{ord(letter):04X} ({unicodedata.name(letter, 'a control code').lower()})"


def _cause(text: str, error: str) -> str:
    lines = text.rstrip("\n").split("\n")
    number = min(int(where[1]), len(lines)) if (where := re.search(r"at line (\d+)", error)) else len(lines)
    line = lines[number - 1]
    pieces = _PIECE.findall(line)
    stray = [piece for piece in pieces if len(piece) == 1 and piece != "#" and not _is_invisible(piece)]
    # A string that is closed by a curly quote runs on to the next straight one.
    stray += [letter for piece in pieces if piece[0] != "#" for letter in piece if letter in "“”‘’"]
    stray += [letter for letter in re.findall(r"(?<=\w)\W(?=\w)", line.partition("#")[0]) if _is_invisible(letter)]
    if stray:
        meant = ' as a straight quote, "' if "QUOTATION" in unicodedata.name(stray[0], "") else " in plain ASCII"
        return f"line {number} has {_named(stray[0])}: remove it, or type it{meant}"
    if error.startswith("Cannot declare"):
        return f"line {number} opens {line.strip()} a second time: move the keys below it up into the first"
    if "\\" in line:
        return f"{error}; a path takes / and not \\"
    return error + "; text goes in straight quotes" * error.startswith("Invalid value")
