"""Power spectra from text files."""

from pathlib import Path

import numpy as np

from pcov.errors import SettingsError
from pcov.theory.spectrum import Spectrum


def read_spectrum(path: Path) -> Spectrum:
    try:
        k, power = np.loadtxt(path, usecols=(0, 1), ndmin=2).T
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} cannot be read as a table of k and P: {error}") from None
    return Spectrum.from_table(k, power, str(path))
