"""A spectrum in the text of pypower's `save_txt`."""

import re
from pathlib import Path

import numpy as np

from pcov.errors import InputError
from pcov.formats.measured.even_bins import even_edges
from pcov.formats.measured.save_txt import numbers_in, stated_in, table_in
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum, measured_spectrum

_COLUMNS = re.compile(r"^\W*nmodes\W+kmid\W+kavg\b(.*)$", re.MULTILINE)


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
    stated = stated_in(above)
    modes, centres, k, *power = table_in(path, below, len(above.split("\n")), 3 + len(ells), len(ells)).T
    numbers = {
        name: numbers_in(path, name, stated[name]).real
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


def _even_edges(path: Path, centres: np.ndarray) -> np.ndarray:
    if (edges := even_edges(centres)) is None:
        raise InputError(
            f"{path} has only the centres of its bins, which give no edges unless they rise in even steps. Save it "
            f"with its edges, from your .npy file: {saving_line(str(path.with_suffix('.npy')), str(path))}"
        )
    return np.maximum(edges, 0)
