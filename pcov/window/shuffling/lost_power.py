"""What the radial integral constraint takes from a survey's own spectrum and soft modes."""

from dataclasses import dataclass, replace

import numpy as np

from pcov.window.convolution import KEPT, K
from pcov.window.seeing.cone import Cone
from pcov.window.seeing.radial import removed_clustering, removed_noise
from pcov.window.seeing.shells import held_distance
from pcov.window.seeing.transforms import Grids
from pcov.window.window import Window

_SPACING, _BEYOND = 0.004, 0.06  # h/Mpc: of the nodes at which a spectrum is taken, and how far they pass the last k
_FADED = 10  # times the last k


def under_w22(cone: Cone) -> Cone:
    """With each shell's share of I₂₂, which goes as the square of its share of I₁₁, over its volume."""
    radial = (cone.radial / held_distance(cone, cone.distance)) ** 2
    return replace(cone, radial=radial * cone.radial.sum() / radial.sum())


@dataclass(frozen=True, eq=False)
class LostPower:
    """Equations (W17) and (W19). It gives [multipole, k] on the grid `K`."""

    grids: Grids
    clustering: np.ndarray  # [L, k, ℓ', node]
    noise: np.ndarray  # [L, k], for a shot noise of 1

    @classmethod
    def of_spectrum(cls, window: Window, k_max: float) -> "LostPower":
        assert window.cone is not None and window.integrals is not None
        return cls._of(window, window.cone, window.overlap_volume, k_max)

    @classmethod
    def of_soft_modes(cls, window: Window, q_max: float) -> "LostPower":
        """Their window is W₂₂."""
        assert window.cone is not None
        return cls._of(window, under_w22(window.cone), window.volume, q_max)

    @classmethod
    def _of(cls, window: Window, cone: Cone, volume: float, k_max: float) -> "LostPower":
        assert window.overlaps is not None
        nodes = np.arange(_SPACING / 2, k_max + _BEYOND, _SPACING)
        grids = Grids(nodes, _SPACING, k_max, nodes[-1], float(window.overlaps.s[-1]))
        orders = range(0, 2 * KEPT, 2)
        return cls(grids, volume * removed_clustering(cone, grids, orders), removed_noise(cone, grids, orders))

    def __call__(self, spectrum: np.ndarray, shot_noise: float = 0.0) -> np.ndarray:
        """[L, k], from the true spectrum [multipole, k]. Beyond the last k it falls as the radial modes' share does."""
        at_nodes = np.array([np.interp(self.grids.nodes, K, each) for each in spectrum])
        lost = np.tensordot(self.clustering, at_nodes, 2) + shot_noise * self.noise
        beyond = np.maximum(K / self.grids.k[-1], 1)
        fading = np.exp(-(((beyond - 1) / _FADED) ** 2))
        return np.array([np.interp(K, self.grids.k, each) for each in lost]) * fading / beyond**2
