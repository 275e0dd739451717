"""The fiducial spectrum of the paper's estimator."""

import numpy as np

from pcov.errors import SettingsError
from pcov.inputs.power_spectra import SpectrumLike, as_spectrum
from pcov.sources.box.measurement import Setup
from pcov.theory.spectrum import Spectrum


def fiducial_for(spectrum: SpectrumLike | None, setup: Setup) -> Spectrum | None:
    """The fiducial spectrum, checked against the boxes that it is for."""
    if spectrum is None:
        return None
    if not setup.is_plain_matter:
        raise SettingsError("fiducial_power serves the paper's estimator, which is for matter in real space: remove it")
    fiducial = as_spectrum(spectrum, "fiducial_power", linear=False)
    k = setup.fundamental * np.sqrt(setup.bins.occupied_hard_shells)
    fiducial.require_redshift(setup.redshift)
    fiducial.require(k[0], k[-1], "the disconnected term")
    return fiducial
