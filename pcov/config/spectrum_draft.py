"""A spectrum that the user has measured already, found among their files."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pcov.config.draft import Draft, from_here, seen_from, toml_value
from pcov.errors import PcovError
from pcov.formats.measured.any_spectrum import read_measured_spectrum
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.progress import listing

_ENDINGS = (".h5", ".hdf5", ".json", ".txt")
_LARGEST = 2e6  # bytes; what is larger is a catalogue, and slow to look at
_COVARIANCE = re.compile(r"(?<![a-z])cov", re.IGNORECASE)  # its file holds a spectrum too, but that of mocks


def spectra_among(paths: Iterable[Path]) -> list[MeasuredSpectrum]:
    found = []
    for path in dict.fromkeys(paths):
        with contextlib.suppress(PcovError, OSError):
            if path.suffix in _ENDINGS and path.stat().st_size < _LARGEST and not _COVARIANCE.search(path.name):
                found.append(read_measured_spectrum(path))
    return found


def describe_spectrum(draft: Draft, spectra: Sequence[MeasuredSpectrum], folder: Path) -> None:
    names = [from_here(str(seen_from(each.path, folder))) for each in spectra]
    if len(spectra) == 1:
        why = f"{spectra[0].program}'s, which gives the bins and the normalisation: check that it is of these files"
        draft.set("spectrum", names[0], why)
    else:
        why = f"the one of {listing(names)} that is of these files; it gives the bins and the normalisation"
        draft.ask("spectrum", toml_value(names[0]), why)
