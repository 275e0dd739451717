"""Power spectra from the tables that CAMB, CLASS, Quijote and spreadsheets write."""

import re
from pathlib import Path

import numpy as np

from pcov.errors import SettingsError
from pcov.redshift import redshift_in
from pcov.text import read_text
from pcov.theory.columns import Columns, read_columns
from pcov.theory.spectrum import Spectrum

_MOST_UNNAMED_COLUMNS = 5
_K_NAME = re.compile(r"(\d+:)?(k(?![a-z])|kh\b|wave)", re.IGNORECASE)
_POWER_NAME = re.compile(r"(\d+:)?(p(?![a-z])|pk|plin|power)", re.IGNORECASE)
_WITHOUT_H = re.compile(r"\bk\s*(?:in\s+|[\[(]\s*)(1\s*/\s*Mpc|Mpc\s*\^?\s*\{?-1)", re.IGNORECASE)


def read_k_and_power(path: Path) -> tuple[np.ndarray, np.ndarray]:
    return _k_and_power(path, read_columns(path), None)


def _k_and_power(path: Path, columns: Columns, h: float | None) -> tuple[np.ndarray, np.ndarray]:
    if h is None and _WITHOUT_H.search(columns.preamble):
        raise SettingsError(
            f"{path} says that k is in 1/Mpc, not h/Mpc: to have it converted, give it as "
            '{ path = "...", units = "Mpc", h = ... }'
        )
    if re.search(r"_RS[012]_", path.name):
        raise SettingsError(f"{path} is named as a redshift-space spectrum: give the real-space one")
    k, power = columns.values.T[list(_k_and_power_columns(path, columns))]
    return (k, power) if h is None else (k / h, power * h**3)


def read_spectrum(path: Path, h: float | None = None) -> Spectrum:
    """A table in h/Mpc and (Mpc/h)³; or, if `h` is given, one in 1/Mpc and Mpc³."""
    columns = read_columns(path)
    k, power = _k_and_power(path, columns, h)
    name = str(path)
    redshift = redshift_in(columns.preamble if "at redshift" in columns.preamble else path.name)
    if re.fullmatch(r"CAMB_matterpow_\d+\.dat", path.name) and (factor := _quijote_normalisation(path)):
        power, name = power * factor, f"{path} (times {factor:g}, from Normfac.txt)"
        redshift = 0.0 if path.stem.endswith("_0") else None
    return Spectrum.from_table(k, power, name, redshift)


def _k_and_power_columns(path: Path, columns: Columns) -> tuple[int, int]:
    k, power = ([i for i, name in enumerate(columns.names) if kind.match(name)] for kind in (_K_NAME, _POWER_NAME))
    if len(k) == 1 and power:
        return k[0], power[0]
    width = columns.values.shape[1]
    counts_rows = width > 2 and (np.abs(np.diff(columns.values[:, 0])) == 1).all()
    if width > _MOST_UNNAMED_COLUMNS or counts_rows or len(k) > 1:
        raise SettingsError(
            f"{path} has {width} columns, and it is not clear that the first two are k and P (a transfer function "
            "is not a spectrum): keep those two alone, or name them k and P in a header row"
        )
    return 0, 1


def _quijote_normalisation(path: Path) -> float | None:
    for folder in (path.parent, path.absolute().parent.parent):
        if (file := folder / "Normfac.txt").is_file():
            try:
                return float(read_text(file))
            except ValueError:
                raise SettingsError(f"{file} should hold one number, the factor on P: download it again") from None
    if path.absolute().parent.name == "CAMB_TABLES":
        raise SettingsError(f"{path} is unnormalised, and Normfac.txt is not in the folder above: download it too")
    return None
