"""Equation (A2): from pseudo-spectra to NaMaster's decoupled bandpowers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcov.errors import SettingsError
from pcov.sources.maps.measurement import MapsMeasurement
from pcov.spectra.coupling import Coupling, SpinKernel
from pcov.statistics.angular.plan import BandsOfPair
from pcov.statistics.angular.spectra import SuiteSpectra

_SWAPS = np.array([[0, 0, 0, 1], [0, 0, -1, 0], [0, -1, 0, 0], [1, 0, 0, 0]])  # what M⁻ does to EE, EB, BE and BB
_WORST_CONDITION = 1e6


@dataclass(frozen=True, eq=False)
class Decoupling:
    """A *pseudo row* is a band of one of the pair's components. The rows are those of the wanted components."""

    block: BandsOfPair
    coupled: np.ndarray  # B M, as [pseudo row, component, ℓ]
    binned: np.ndarray  # B M U, as [pseudo row, pseudo row]

    @classmethod
    def of(cls, block: BandsOfPair, sky: MapsMeasurement, coupling: Coupling) -> "Decoupling":
        first, second = block.fields
        windows, averaging = sky.windows, block.averaging
        correlation = coupling.correlation(windows.spectra[windows.of_mask[first], windows.of_mask[second]])
        count = len(block.components)
        if count == 4:
            kernels = {SpinKernel.KEEPING: np.eye(4), SpinKernel.SWAPPING: _SWAPS}
        else:
            kernels = {SpinKernel.SCALARS if count == 1 else SpinKernel.SCALAR_WITH_SPIN: np.eye(count)}
        coupled = np.sum(
            [np.kron(mix, coupling.rows(averaging, correlation, each)) for each, mix in kernels.items()], 0
        )
        coupled = coupled.reshape(len(coupled), count, -1) * (2 * np.arange(sky.setup.ell_max + 1) + 1)
        for beam in (sky.labels[field].beam for field in block.fields):
            coupled *= 1.0 if beam is None else beam

        binned = (coupled @ (averaging.T > 0)).reshape(len(coupled), -1)
        if not np.linalg.cond(binned / np.abs(np.diag(binned))) < _WORST_CONDITION:
            raise SettingsError(
                f"the bands are too narrow for the mask of {' and '.join(filter(None, _names(block))) or 'the map'} to "
                "tell apart, so they cannot be decoupled: widen covariance.ell_edges"
            )
        return cls(block, coupled, binned)

    @cached_property
    def matrix(self) -> np.ndarray:
        """D[row, pseudo row]."""
        return np.linalg.inv(self.binned)[self.block.rows_of(self.block.wanted)]

    @property
    def of_local(self) -> np.ndarray:
        """[row, pseudo row of a local component]: the same for a signal that only those components have."""
        local, wanted = self.block.rows_of(self.block.local), self.block.rows_of(self.block.wanted)
        return np.linalg.inv(self.binned[np.ix_(local, local)])[np.searchsorted(local, wanted)]

    @property
    def windows(self) -> np.ndarray:
        """D B M, as [row, component, ℓ]."""
        return np.tensordot(self.matrix, self.coupled, 1)

    def bandpowers(self, pseudo: np.ndarray) -> np.ndarray:
        """[row], from [component, component, ℓ] of the whole sky."""
        return self.matrix @ np.concatenate([self.block.averaging @ pseudo[pair] for pair in self.block.components])


def leaked_share(block: BandsOfPair, field: int, suite: SuiteSpectra, coupling: Coupling) -> np.ndarray:
    """[band]: the part of a field's pseudo-spectrum BB that comes from its E modes."""
    if not (suite.setup.b_modes and suite.setup.spins[field]):
        return np.zeros(block.bands)
    (e, b), mask = suite.setup.of_field(field), suite.windows.of_mask[field]
    swapping = coupling.rows(
        block.averaging, coupling.correlation(suite.windows.spectra[mask, mask]), SpinKernel.SWAPPING
    )
    modes = 2 * np.arange(suite.setup.ell_max + 1) + 1
    return swapping @ (modes * suite.roots[e] ** 2) / (block.averaging @ suite.pseudo[b, b])


def _names(block: BandsOfPair) -> list[str]:
    return list(dict.fromkeys(block.setup.names[field] for field in block.fields))
