"""The most that two fields can have in common.

Each spectrum is a mean over its own window. So a cross spectrum may come out above what its samples' own allow, by
chance or because the bias changes with depth. Where the samples share their objects, nothing else would keep the
Gaussian term positive.
"""

from typing import NamedTuple

import numpy as np

from pcov.window.separations import even_legendre

_MU, _SHARES = np.polynomial.legendre.leggauss(16)


class CommonNoise(NamedTuple):
    """Each shot noise in the part that both samples cover, as it is added to that spectrum's clustering."""

    first: float
    second: float
    shared: float

    def bounded(self, cross: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Equation (J16). Each clustering is [multipole, k], and over its own I₂₂."""
        legendre = even_legendre(_MU, len(cross))  # [multipole, μ]
        own, other = (
            np.maximum(legendre.T @ each + noise, 0) for each, noise in ((first, self.first), (second, self.second))
        )
        excess = np.maximum(legendre.T @ cross + self.shared - np.sqrt(own * other), 0)
        two_ell_plus_one = 4 * np.arange(len(cross))[:, None] + 1
        return cross - two_ell_plus_one * (legendre * _SHARES / 2) @ excess
