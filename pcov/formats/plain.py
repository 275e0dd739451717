"""What a plain table's attributes, keywords or metadata say of its box."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcov.errors import InputError
from pcov.formats.header import PLAIN_MASS_UNIT, Header, cube_side, positive, redshift_of
from pcov.inputs.options import LENGTH_UNITS, spelt_as_in


def word(value: Any) -> str:
    """Text that may be stored as bytes, or as an array of one."""
    first = next(iter(np.ravel(value).tolist()), "")
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def astropy_description(path: Path, lines: Sequence[str]) -> tuple[dict[str, str | None], dict[str, Any]]:
    """Each column's unit, and the metadata, from the YAML that astropy writes into ECSV, FITS and HDF5."""
    from astropy.table import meta

    try:
        with warnings.catch_warnings(action="ignore"):
            found = meta.get_header_from_yaml(lines)
        return {str(each["name"]): each.get("unit") for each in found["datatype"]}, dict(found.get("meta") or {})
    except (meta.YamlParseError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path} has a damaged description of its columns and their units: write it again with astropy"
        ) from None


def plain_header(path: Path, stated: Mapping[str, Any]) -> Header:
    values = {str(key).lower().replace("_", ""): value for key, value in stated.items()}
    name = spelt_as_in(LENGTH_UNITS, word(values.get("lengthunit", "")))
    unit, per_h = LENGTH_UNITS[name] if name else (None, True)
    try:
        return Header(
            box_size=cube_side(path, values.get("boxsize", values.get("lbox"))),
            unit=unit,
            per_h=per_h,
            redshift=redshift_of(path, values.get("redshift"), None),
            omega_m=positive(values.get("omegam", values.get("omega0"))),
            h=positive(values.get("h", values.get("hubbleparam"))),
            mass_unit=PLAIN_MASS_UNIT,
        )
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} has a box size, redshift, Omega_m or h that is not a plain number ({error}): write it again"
        ) from None
