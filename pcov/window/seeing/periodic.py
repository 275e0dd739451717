"""What a periodic box changes in a correlation function: it has a lattice of modes, and none at k = 0."""

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.window.convolution import K
from pcov.window.seeing.modes import modes_below
from pcov.window.seeing.transforms import Bessel, hats, rising
from pcov.window.seeing.view import Wavevectors
from pcov.window.separations import even_legendre, i_to_the

LATTICE_ORDERS = 13  # J = 0 to 24. A wedge has them all
_SUMMED = 48  # k_f. The modes hand over to a continuum from half of that
_SAME_SHELL = 1e-9  # in ln k


def lattice_less_continuum(lattice: Wavevectors, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Equation (X33) as [row, ℓ', K], from the `weights`[row, s, J] that the rows give to the multipoles of ξ."""
    last, volume = _SUMMED * lattice.steps.min(), np.prod(2 * np.pi / lattice.steps)
    orders = 1 + np.flatnonzero((np.abs(weights) > 1e-12).any(axis=(0, 1)))[-1]

    def transform(k: np.ndarray) -> np.ndarray:
        """[row, J, k]: (2J+1) i^J j_J(ks) in each row, for the share of the modes that is summed."""
        bessel, summed = Bessel(k, s), 1 - rising(k, last / 2, last)
        of_orders = [(4 * j + 1) * i_to_the(2 * j) * weights[:, :, j] @ bessel(2 * j).T for j in range(orders)]
        return np.stack(of_orders, axis=1) * summed

    k, directions = modes_below(last, lattice)
    legendre = even_legendre(directions @ lattice.lines_of_sight[0], max(orders, len(MULTIPOLES)))
    shells = np.flatnonzero(np.diff(np.log(k), prepend=-np.inf) > _SAME_SHELL)
    of_shells, at_shells = transform(k[shells]), hats(K, k[shells])
    continuum = K[: np.searchsorted(K, last)]
    of_continuum = transform(continuum) * continuum**3 * np.log(K[1] / K[0]) / (2 * np.pi**2)

    difference = np.zeros((len(weights), len(MULTIPOLES), len(K)))
    for index, ell in enumerate(MULTIPOLES):
        products = 2 * np.add.reduceat(legendre[:orders] * legendre[index], shells, axis=1)  # p and −p: [J, shell]
        difference[:, index] = np.sum(of_shells * products, axis=1) @ at_shells / volume
        if index < orders:
            difference[:, index, : len(continuum)] -= of_continuum[:, index] / (2 * ell + 1)
    return difference
