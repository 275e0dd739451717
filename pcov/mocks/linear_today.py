"""The linear spectrum that mocks start from.

It is a table, because CLASS's releases differ by parts in 10⁴, and that is enough to give a seed other galaxies.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pcov.mocks.growth import Growth
from pcov.theory.cosmology import QUIJOTE
from pcov.theory.spectrum import Spectrum


@cache
def linear_today() -> Spectrum:
    """In Quijote's fiducial cosmology."""
    k, power = np.loadtxt(Path(__file__).with_suffix(".txt"), unpack=True)
    table = Spectrum.from_table(k, power, "the mocks' linear spectrum", 0.0)
    size, momentum = Growth(QUIJOTE.Omega_m).first_order(1.0)
    return replace(table, growth_rate=momentum / size)  # today a²H/H0 is 1
