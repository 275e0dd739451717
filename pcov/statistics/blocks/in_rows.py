"""What the three terms need of one block, in one cap."""

from dataclasses import dataclass

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.rows import Rows
from pcov.statistics.blocks.plan import Block
from pcov.statistics.power.responses import RowResponses
from pcov.window.normalisation import Following


@dataclass(frozen=True, eq=False)
class InRows:
    """All but the mean is for spectra over I₂₂."""

    block: Block
    rows: Rows
    mean: np.ndarray
    to_rows: np.ndarray  # M, as [row, hard row of any fitted pair]
    responses: RowResponses
    smooth: np.ndarray  # the rows without their noise, which a change in A rescales
    own_slope: np.ndarray  # against the noise in its own samples' counts: twice the rows, as a rule
    excess_slope: np.ndarray  # against that of the reference field
    following: Following
    scale: float = 1.0  # from those spectra to the rows' own normalisation
    of_noise: float = 1.0  # the rows' shot noise, over that of the fit
    shares: np.ndarray | None = None  # [row, k]: of the Gaussian variance of a correlation function
    # Boxes measure the Gaussian term of a spectrum from their modes. That is a result, and these rows' places in it.
    measured: tuple[Covariance, np.ndarray] | None = None


def of_multipoles(ells: tuple[int, ...], wanted: tuple[int, ...], bins: int) -> np.ndarray:
    """The places of the `wanted` multipoles' rows, among those of all the `ells`."""
    return np.flatnonzero(np.isin(np.repeat(ells, bins), wanted))
