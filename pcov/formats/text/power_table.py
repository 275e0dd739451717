"""Power spectra from the tables that CAMB, CLASS, Quijote and spreadsheets write."""

import csv
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from pcov.errors import SettingsError
from pcov.formats.text import cells
from pcov.formats.text.decoding import read_text
from pcov.redshift import redshift_in
from pcov.theory.spectrum import Spectrum

_WITHOUT_H = re.compile(r"\bk\s*(?:in\s+|[\[(]\s*)(1\s*/\s*Mpc|Mpc\s*\^?\s*\{?-1)", re.IGNORECASE)
_WITH_H = re.compile(r"k/h|h\s*/\s*Mpc|h\s*Mpc", re.IGNORECASE)
# Quijote's linear tables that lack their normalisation, and the folder by which its own are known.
_UNNORMALISED = {r"CAMB_matterpow_\d+\.dat": "CAMB_TABLES", r"Pk_mm_z=[0-9.]+\.txt": "latin_hypercube"}
_MOST_UNNAMED_COLUMNS = 5
_K = re.compile(r"k(?![a-z])|kh\b|wave", re.IGNORECASE)
_POWER = re.compile(r"p(?![a-z])|pk|plin|power", re.IGNORECASE)
_BARE_POWER = re.compile(r"(p_?k?|power)\s*(\(k\))?\s*([\[(]+\s*(mpc|h).*)?", re.IGNORECASE)
_NON_LINEAR = re.compile(r"non[-_ ]?lin|(?<![a-z])p?k?nl(?![a-z])|halofit|hmcode", re.IGNORECASE)
_LINEAR = re.compile(r"(?<![a-z])p?k?lin(ear)?(?![a-z])|^pk?_l(?![a-z])", re.IGNORECASE)
_NO_SPECTRUM = re.compile(r"err|sig|std|var|imag|(?<![a-z])p?(shot|noise|sn)|ratio|boost|/\s*p|^d_?p", re.IGNORECASE)
_TRANSFER = re.compile(r"[dt]_[a-z]|delta_(cdm|b|tot)|(t|tk|tf|cdm|baryon|photon)\b|transfer", re.IGNORECASE)
_HEADING = re.compile(r"\W*k\b.*\bP", re.IGNORECASE)
_PLAIN = re.compile(r"\s*[0-9][0-9eE.+\-\s]*")
_ONLY_UNITS = re.compile(r"(?:mpc|h|[\W\d_])*+", re.IGNORECASE)
_MOST_LINES, _MOST_NUMBERS = 200_000, 1_000_000


@dataclass(frozen=True, eq=False)
class _Numbers:
    values: np.ndarray  # [row, column]
    names: list[str]  # of the columns, where the line above the numbers gives one each
    preamble: str  # all the text above the numbers


def read_k_and_power(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum that was measured from a box."""
    return _k_and_power(path, _read_numbers(path), None, linear=False)


def _k_and_power(path: Path, columns: _Numbers, h: float | None, linear: bool) -> tuple[np.ndarray, np.ndarray]:
    k_column, power_column = _k_and_power_columns(path, columns, linear)
    # The column's own name counts for more than a remark above it.
    named_with_h = columns.names and _WITH_H.search(columns.names[k_column])
    if h is None and not named_with_h and _WITHOUT_H.search(columns.preamble):
        raise SettingsError(
            f"{path} says that k is in 1/Mpc, not h/Mpc: to have it converted, give it as "
            '{ path = "...", units = "Mpc", h = ... }'
        )
    if re.search(r"_RS[012]_", path.name):
        raise SettingsError(f"{path} is named as a redshift-space spectrum: give the real-space one")
    k, power = columns.values.T[[k_column, power_column]]
    return (k, power) if h is None else (k / h, power * h**3)


def read_spectrum(path: Path, h: float | None = None, *, linear: bool = True) -> Spectrum:
    """A table in h/Mpc and (Mpc/h)³; or, if `h` is given, one in 1/Mpc and Mpc³.

    `linear` says which power is wanted of a table that has both.
    """
    columns = _read_numbers(path)
    k, power = _k_and_power(path, columns, h, linear)
    name = str(path)
    redshift = redshift_in(columns.preamble if "at redshift" in columns.preamble else path.name)
    if factor := _quijote_normalisation(path):
        power, name = power * factor, f"{path} (times {factor:g}, from Normfac.txt)"
        if path.name == "CAMB_matterpow_0.dat":
            redshift = 0.0
    return Spectrum.from_table(k, power, name, redshift)


def _quijote_normalisation(path: Path) -> float | None:
    home = next((home for pattern, home in _UNNORMALISED.items() if re.fullmatch(pattern, path.name)), None)
    if home is None:
        return None
    folders = Path(os.path.abspath(path)).parents[:2]
    for file in (folder / "Normfac.txt" for folder in folders):
        if os.path.lexists(file):
            text = read_text(file)
            with suppress(ValueError):
                if 0 < float(text) < np.inf:
                    return float(text)
            raise SettingsError(f"{file} should hold one positive number, the factor on P: download it again")
    if home in (folder.name for folder in folders):
        raise SettingsError(
            f"{path} is unnormalised, and Normfac.txt is neither beside it nor in the folder above: download it too"
        )
    return None


def _k_and_power_columns(path: Path, columns: _Numbers, linear: bool) -> tuple[int, int]:
    names = [re.sub(r"^\d+:", "", name) for name in columns.names]
    k = [index for index, name in enumerate(names) if _K.match(name)]
    powers = {index: name for index, name in enumerate(names) if index not in k and _names_a_power(name)}
    if len(powers) > 1:
        powers = {index: name for index, name in powers.items() if not _NO_SPECTRUM.search(name)} or powers
    if not powers and _is_transfer_function(path, columns, names):
        raise SettingsError(
            f"{path} holds transfer functions, not a power spectrum: give the table of P(k), which is CAMB's "
            "matterpower.dat or CLASS's pk.dat"
        )
    if len(k) == 1 and powers:
        return k[0], _named_power(path, powers, linear)
    width = columns.values.shape[1]
    counts_rows = width > 2 and (np.abs(np.diff(columns.values[:, 0])) == 1).all()
    if width > _MOST_UNNAMED_COLUMNS or counts_rows or len(k) > 1:
        raise SettingsError(
            f"{path} has {width} columns, and it is not clear that the first two are k and P (a transfer function "
            "is not a spectrum): keep those two alone, or name them k and P in a header row"
        )
    if _has_likelier_column(columns.values, linear):
        raise SettingsError(
            f"{path} has several spectra in unnamed columns, and the first does not look like the {_word(linear)} "
            "one: name the columns k, P_lin and P_nl in a header row, or keep k and the wanted P alone"
        )
    return 0, 1


def _word(linear: bool) -> str:
    return "linear" if linear else "non-linear"


def _says_linear(name: str) -> bool | None:
    return False if _NON_LINEAR.search(name) else True if _LINEAR.search(name) else None


def _names_a_power(name: str) -> bool:
    return bool(_POWER.match(name)) or (_says_linear(name) is not None and not _NO_SPECTRUM.search(name))


def _named_power(path: Path, powers: dict[int, str], linear: bool) -> int:
    wanted, unmarked = ([i for i, name in powers.items() if _says_linear(name) is kind] for kind in (linear, None))
    if linear and not (wanted or unmarked):
        raise SettingsError(
            f"{path} has only non-linear power ({', '.join(powers.values())}), where the linear one is needed: give "
            "a table of that"
        )
    bare = [index for index in unmarked if _BARE_POWER.fullmatch(powers[index])]
    candidates = wanted or bare or unmarked or list(powers)
    if len(candidates) > 1:
        raise SettingsError(
            f"{path} has several power columns ({', '.join(powers[index] for index in candidates[:6])}), and it is "
            f"not clear which is the {_word(linear)} matter spectrum: keep k and that column alone"
        )
    return candidates[0]


def _by_rising_k(values: np.ndarray) -> np.ndarray:
    return values[np.argsort(values[:, 0])][np.sum(values[:, 0] <= 0) :]


def _has_likelier_column(values: np.ndarray, linear: bool) -> bool:
    """Linear and non-linear power agree at the lowest k, and the linear one is the lower at the highest."""
    rows = _by_rising_k(values)
    if not len(rows):
        return False
    with np.errstate(all="ignore"):
        lowest, highest = rows[[0, -1], 2:] / rows[[0, -1], 1:2]
    return bool(((np.abs(lowest - 1) < 0.1) & (highest < 0.98 if linear else highest > 1.02)).any())


def _is_transfer_function(path: Path, columns: _Numbers, names: list[str]) -> bool:
    if any(map(_K.match, names)) and any(map(_TRANSFER.match, names)):
        return True
    if columns.values.shape[1] > _MOST_UNNAMED_COLUMNS:
        return "transfer" in (columns.preamble + path.name).lower()
    # T(k) is 1 on the largest scales, where a spectrum rises as k.
    k, values = _by_rising_k(columns.values).T[:2]
    plateau = values[k < 2e-3]
    return len(plateau) > 1 and bool((np.abs(plateau - 1) < 0.05).all() and values[-1] < 0.5)


def _require_modest(path: Path, text: str) -> None:
    numbers = re.finditer(r"[0-9][0-9.eEdD+-]*|(?i:nan|inf)", text)
    if text.count("\n") > _MOST_LINES or next(islice(numbers, _MOST_NUMBERS, None), None):
        raise SettingsError(
            f"{path} is past the limit of {_MOST_LINES:,} lines and {_MOST_NUMBERS:,} numbers for a table: keep the "
            "columns of k and P alone, and a few thousand rows"
        )


def _read_numbers(path: Path) -> _Numbers:
    text = read_text(path)
    if len(text) > _MOST_LINES:
        _require_modest(path, text)
    raw = text.split("\n")
    if _PLAIN.fullmatch(text):
        # Ten times quicker, which matters for a suite's 15,000 spectra.
        with suppress(ValueError):
            if (values := np.loadtxt(raw, ndmin=2)).shape[1] > 1:
                return _Numbers(values, [], "")
    lines = {n: kept for n, line in enumerate(raw, 1) if (kept := cells.content(line))}
    try:
        separator = cells.separator_of(list(lines.values()))
        rows = {n: cells.leading_numbers(line, separator) for n, line in lines.items()}
    except csv.Error as error:
        raise SettingsError(f"{path} is not a table ({error}): give columns of k and P") from None
    first = next((n for n, row in rows.items() if cells.is_data(row)), None)
    if first is None:
        raise SettingsError(f"{path} has no rows of two or more numbers: give columns of k and P")
    # What lies between a header row and the first good row is a bad row, unless it has no digits (units).
    heading = next((n for n in lines if n < first and _HEADING.match(lines[n])), first)
    damaged = [n for n in lines if heading < n < first and re.search("[0-9][.,][0-9]", lines[n])]
    damaged += [n for n in lines if n < first and cells.FAILED_CELL.search(lines[n])]
    rows = {n: row for n, row in rows.items() if n >= min([first, *damaged])}
    width, blank = len(rows[first]), next(index for index, cell in enumerate(rows[first]) if cell)
    for n, row in rows.items():
        if not (cells.is_data(row) and len(row) == width and all(row[blank:]) and not any(row[:blank])):
            raise SettingsError(
                f"{path}, line {n}: {raw[n - 1].strip()[:60]!r} is not a row of {width - blank} "
                "numbers like the others. Mend it, or start it with #"
            )
    above = [line for line in raw[: first - 1] if line.strip(" \t;,|")]
    header_row = next(filter(_may_name_columns, reversed(above)), "")
    names = cells.names_in(header_row, separator, len(cells.split(lines[first], separator)))
    return _Numbers(_values(path, [row[blank:] for row in rows.values()]), names[blank:width], "\n".join(above))


def _may_name_columns(line: str) -> bool:
    """Not a row of units, a rule, or a row of numbers that is commented out."""
    has_numbers = re.search("[0-9][.,][0-9]", line) and not re.search(r"\bk", line, re.IGNORECASE)
    return not (has_numbers or _ONLY_UNITS.fullmatch(line))


def _values(path: Path, rows: list[list[str]]) -> np.ndarray:
    if (mark := cells.decimal_mark([cell for row in rows for cell in row])) is None:
        raise SettingsError(f"{path}: {cells.UNCLEAR_MARK}")
    return np.array([[cells.number(cell, mark) for cell in row] for row in rows], dtype=float)
