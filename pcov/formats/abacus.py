"""What AbacusSummit's folder names say."""

import os
import re
from pathlib import Path

from pcov.formats.header import UNKNOWN

_SIMULATION = re.compile(r"AbacusSummit_(?P<kind>[a-z]+)_c(?P<cosmology>[0-9]{3})_ph[0-9]+")
_BOX_SIZES = {"base": 2000.0, "high": 1000.0, "highbase": 1000.0, "huge": 7500.0, "hugebase": 2000.0, "small": 500.0}


def _nearest(pattern: re.Pattern[str] | str, path: Path) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(pattern, each.name) for each in Path(os.path.abspath(path)).parents)), None)


def suite(path: Path) -> tuple[str, str] | None:
    """The kind of box, and the number of its cosmology."""
    match = _nearest(_SIMULATION, path)
    return (match["kind"], match["cosmology"]) if match else None


def is_fiducial(path: Path) -> bool:
    return (suite(path) or ("", ""))[1] == "000"


def box_size(path: Path) -> float | None:
    return _BOX_SIZES.get((suite(path) or ("", ""))[0])


def redshift(path: Path) -> float | None:
    """It is nominal: a header's counts for more."""
    match = _nearest(r"z([0-9]\.[0-9]{3})", path)
    return float(match[1]) if match and suite(path) else None


def shifted_along(path: Path) -> str | None:
    """Of AbacusHOD's galaxies. Only their folder's name tells."""
    folder = Path(os.path.abspath(path)).parent
    if folder.name.startswith("galaxies_rsd"):
        return "z"
    # Anyone may call a folder `galaxies`, but AbacusHOD's lies under that of the redshift.
    return None if folder.name == "galaxies" and re.fullmatch(r"z[0-9]+\.[0-9]{3}", folder.parent.name) else UNKNOWN
