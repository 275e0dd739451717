"""How the files of a box in parts are named."""

import os
import re
from pathlib import Path

from pcov.errors import InputError

PART = re.compile(
    r"(?P<base>.+\.(?:sub(?=[0-9]+\.fits(?:\.gz)?$))?|.*halo_info_(?=[0-9]{3}\.asdf$))"
    r"(?P<index>0|[1-9][0-9]*|[0-9]{3}(?=\.asdf))(?P<suffix>\.hdf5|\.h5|\.(?:ascii|fits)(?:\.gz)?|\.asdf|)",
    re.DOTALL,
)


def part_path(path: Path, index: int) -> Path:
    match = PART.fullmatch(path.name)
    if match is None:
        raise InputError(f"{path} is one part of a box, but the others cannot be found: name them base.0, base.1, ...")
    digits = 3 if match["suffix"] == ".asdf" else 1
    return path.with_name(f"{match['base']}{index:0{digits}}{match['suffix']}")


def siblings(path: Path) -> dict[int, Path]:
    """The parts that lie beside this one, by their numbers."""
    if not (own := PART.fullmatch(path.name)) or not path.parent.is_dir():
        return {}
    matches = filter(None, map(PART.fullmatch, os.listdir(path.parent)))
    alike = (each for each in matches if each.group("base", "suffix") == own.group("base", "suffix"))
    return {int(each["index"]): path.with_name(each[0]) for each in alike}


def parts_beside(path: Path) -> int:
    """For formats that do not count their parts. A missing last one shows only as a hole in the box."""
    return 1 + max(siblings(path), default=0)
