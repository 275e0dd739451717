"""The text of pypower's `save_txt`: lines of `name = value`, the columns' names, and then a line for each bin."""

import re
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum, measured_spectrum

_COLUMNS = re.compile(r"^\W*nmodes\W+kmid\W+kavg\b(.*)$", re.MULTILINE)
_STATED = re.compile(r"^[^\w\n]*(\w+) = (.*?)[ \t,;]*$", re.MULTILINE)
_BETWEEN = re.compile(r"[\s,;|\[\]()]+")
_EVEN = 1e-3  # of a bin's width: how far centres of few digits may be from even steps


def saving_line(source: str, target: str) -> str:
    """`save_txt` leaves out the edges, unless they are put in its header."""
    return (
        f"import pypower; p = pypower.PowerSpectrumMultipoles.load({source!r}); "
        f"p.save_txt({target!r}, header=f'kedges = {{p.kedges.tolist()}}')"
    )


def is_pypower_text(text: str) -> bool:
    return bool(_COLUMNS.search(text))


def spectrum_in_pypower_text(path: Path, text: str) -> MeasuredSpectrum:
    above, names, below = _COLUMNS.split(text, maxsplit=1)
    ells = [int(ell) for ell in re.findall(r"\bP(\d+)\(k\)", names)]
    if not ells:
        raise InputError(f"{path} holds wedges, and no multipoles: save those with result.poles.save_txt")
    stated = {name: value for name, value in _STATED.findall(above) if value != "None"}
    modes, centres, k, *power = _table(path, below, len(above.split("\n")), 3 + len(ells)).T
    numbers = {
        name: _numbers(path, name, stated[name]).real
        for name in ("kedges", "boxsize", "shotnoise", "wnorm")
        if name in stated
    }
    shot_noise, norm = (float(numbers[name][0]) if name in numbers else None for name in ("shotnoise", "wnorm"))
    return measured_spectrum(
        path,
        "pypower",
        ells=ells,
        k_edges=numbers["kedges"] if "kedges" in numbers else _even_edges(path, centres.real),
        k=k,
        modes=modes,
        power=np.array(power) if "j" in below else np.real(power),
        shot_noise=shot_noise,
        normalisation=None if norm == 1 else norm,  # pypower stores 1 when it is given none
        box_sides=numbers.get("boxsize"),
        on_sky=stated["los_type"] != "global" if "los_type" in stated else None,
    )


def _numbers(path: Path, place: str, text: str) -> np.ndarray:
    try:
        return np.array([complex(cell) for cell in filter(None, _BETWEEN.split(text.replace('"', "")))])
    except ValueError:
        raise InputError(f"{path}, {place}: {text[:40]!r} is no list of numbers. Save it again with save_txt") from None


def _table(path: Path, text: str, first_line: int, width: int) -> np.ndarray:
    rows = []
    for number, line in enumerate(text.split("\n"), first_line):
        line = line.partition("#")[0]
        row = _numbers(path, f"line {number}", line)
        if not len(row):
            continue
        if len(row) != width or line.count("j") not in (0, width - 3):
            raise InputError(
                f"{path}, line {number}: the {width} columns are not all whole. It may be cut short: copy it again, "
                "or save it again with save_txt"
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} has no line of numbers: copy it again, or save it again with save_txt")
    return np.array(rows)


def _even_edges(path: Path, centres: np.ndarray) -> np.ndarray:
    """Centres give the edges only if all bins have one width."""
    width = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    edges = centres[0] + width * (np.arange(len(centres) + 1) - 0.5)
    if not width > 0 or not np.allclose(edges[:-1] + width / 2, centres, rtol=0, atol=_EVEN * width):
        raise InputError(
            f"{path} has only the centres of its bins, which give no edges unless they rise in even steps. Save it "
            f"with its edges, from your .npy file: {saving_line(str(path.with_suffix('.npy')), str(path))}"
        )
    return np.maximum(edges.round(12), 0)
