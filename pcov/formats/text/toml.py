"""Reading TOML, and saying what a web page, a PDF or a word processor has done to it."""

import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pcov.errors import SettingsError
from pcov.formats.text.decoding import read_text

_SHOWN = 80  # characters of a line


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    lines = text.rstrip("\n").split("\n")
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {_fault(lines, str(error))}") from None
    for number, line in enumerate(lines, 1):
        # Valid TOML has these only between quotes, where they could be meant, in a file's name.
        if hidden := [letter for letter in line.partition("#")[0] if not letter.isprintable() and letter != "\t"]:
            logging.getLogger("pcov").warning(
                "%s: line %d has %s between quotes, where it counts as part of the text: retype it if not meant",
                path,
                number,
                _named(hidden[0]),
            )
    return content


def _named(letter: str) -> str:
    return f"the character U+{ord(letter):04X} ({unicodedata.name(letter, 'a control code').lower()})"


def _fault(lines: list[str], error: str) -> str:
    """The cause, and the line. tomllib gives the place in its message alone, and none at the file's end."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    number, column = (min(int(place[1]), len(lines)), int(place[2])) if place else (len(lines), 1)
    line = lines[number - 1]
    # A string that is closed by a curly quote runs on, so the culprit may stand before the place.
    suspects = line[column - 1 : column] + "".join(re.findall(r"\W", line.partition("#")[0]))
    if stray := re.search(r"[^\t -~]", suspects):
        name = _named(stray[0])
        meant = 'as a straight quote, "' if "quotation" in name else "in plain ASCII"
        cause = f"line {number} has {name}: remove it, or type it {meant}"
    elif error.startswith("Cannot declare"):
        cause = f"line {number} opens a section a second time: move the keys below it up into the first"
    elif "\\" in line:
        cause = f"{error}; a path takes / and not \\"
    else:
        cause = error + "; text goes in straight quotes" * error.startswith("Invalid value")
    return f"{cause}. The line is: {line[:_SHOWN]}"
