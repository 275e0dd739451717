"""NaMaster's bandpowers as its documentation has them, with ducc0's whole coupling matrices."""

import numpy as np
from ducc0 import healpix, misc, sht


def harmonics(maps, ell_max):
    maps = np.atleast_2d(maps).astype(float)
    rings = healpix.Healpix_Base(int(np.sqrt(maps.shape[1] / 12)), "RING").sht_info()
    return sht.adjoint_synthesis(map=maps, lmax=ell_max, spin=2 * (len(maps) - 1), **rings) * 4 * np.pi / maps.shape[1]


def spectrum(first, second, ell_max):
    m, ell = np.triu_indices(ell_max + 1)
    return np.bincount(ell, np.where(m, 2, 1) * (first * second.conj()).real) / (2 * np.arange(ell_max + 1) + 1)


def kernels(first, second, ell_max):
    """Ξ for 00, 02, + and −, from two windows."""
    last = min(2 * ell_max, 3 * int(np.sqrt(len(first) / 12)) - 1)
    of_windows = spectrum(harmonics(first, last)[0], harmonics(second, last)[0], last)
    found = np.zeros((4, ell_max + 1, ell_max + 1))
    return misc.experimental.coupling_matrix_rect(np.tile(of_windows, (4, 1)), (0, 1, 2, 3), found)


def averaging(edges, ell_max):
    ell, edges = np.arange(ell_max + 1), np.asarray(edges)
    return ((ell >= edges[:-1, None]) & (ell < edges[1:, None])) / np.diff(edges)[:, None]


class PlainPair:
    """Two maps, of which `spins` have spin 2. Components are in NaMaster's order."""

    def __init__(self, masks, spins, edges, ell_max):
        scalar, mixed, plus, minus = kernels(*masks, ell_max) * (2 * np.arange(ell_max + 1) + 1)
        zero = np.zeros_like(plus)
        coupling = [
            [[scalar]],
            [[mixed, zero], [zero, mixed]],
            [
                [plus, zero, zero, minus],
                [zero, plus, -minus, zero],
                [zero, -minus, plus, zero],
                [minus, zero, zero, plus],
            ],
        ][spins]
        bands = np.kron(np.eye(len(coupling)), averaging(edges, ell_max))
        self.ell_max, self.coupling = ell_max, np.block(coupling)
        self.decoupling = np.linalg.solve(bands @ self.coupling @ (bands.T > 0), bands)

    def __call__(self, first, second):
        """[component, band], from the harmonics of the two masked maps."""
        pseudo = [spectrum(one, other, self.ell_max) for one in first for other in second]
        return (self.decoupling @ np.concatenate(pseudo)).reshape(len(pseudo), -1)
