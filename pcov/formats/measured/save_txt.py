"""The text that pypower and pycorr save: lines of `name = value`, the columns' names, and a line for each bin."""

import re
from pathlib import Path

import numpy as np

from pcov.errors import InputError

_STATED = re.compile(r"^[^\w\n]*([\w.]+) = (.*?)[ \t,;]*$", re.MULTILINE)
_BETWEEN = re.compile(r"[\s,;|\[\]()]+")


def stated_in(heading: str) -> dict[str, str]:
    return {name: value for name, value in _STATED.findall(heading) if value != "None"}


def numbers_in(path: Path, place: str, text: str) -> np.ndarray:
    try:
        return np.array([complex(cell) for cell in filter(None, _BETWEEN.split(text.replace('"', "")))])
    except ValueError:
        raise InputError(f"{path}, {place}: {text[:40]!r} is no list of numbers. Save it again with save_txt") from None


def table_in(path: Path, text: str, first_line: int, width: int, complex_columns: int = 0) -> np.ndarray:
    rows = []
    for number, line in enumerate(text.split("\n"), first_line):
        line = line.partition("#")[0]
        row = numbers_in(path, f"line {number}", line)
        if not len(row):
            continue
        if len(row) != width or line.count("j") not in (0, complex_columns):
            raise InputError(
                f"{path}, line {number}: the {width} columns are not all whole. It may be cut short: copy it again, "
                "or save it again with save_txt"
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} has no line of numbers: copy it again, or save it again with save_txt")
    return np.array(rows)
