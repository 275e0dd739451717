"""Equations (A6) and (A7): the covariance of pseudo-spectra in a Gaussian field, for any masks and spins."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from pcov.core.matrices import symmetric_part
from pcov.spectra.coupling import Coupling, SpinKernel
from pcov.statistics.angular.spectra import SuiteSpectra

# How a window acts between two components: as on scalars, keeping E and B apart, or turning one into the other.
_AS_SCALAR, _KEEPING, _TURNING = range(3)
_KERNELS = {
    (_AS_SCALAR, _AS_SCALAR): SpinKernel.SCALARS,
    (_AS_SCALAR, _KEEPING): SpinKernel.SCALAR_WITH_SPIN,
    (_KEEPING, _AS_SCALAR): SpinKernel.SCALAR_WITH_SPIN,
    (_KEEPING, _KEEPING): SpinKernel.KEEPING,
    (_TURNING, _TURNING): SpinKernel.SWAPPING,
}
_TURN = {1: np.zeros((1, 1)), 2: np.array([[0.0, 1.0], [-1.0, 0.0]])}  # J, by a field's number of components


class _Link(NamedTuple):
    """A part of the two-point function of two components."""

    way: int
    window: int
    spectrum: int  # its place in the list of them


class PseudoBands(NamedTuple):
    """Some bands of one pseudo-spectrum."""

    components: tuple[int, int]
    bands: int  # the place of their weights in the list of those


class Wick:
    def __init__(self, suite: SuiteSpectra, coupling: Coupling, weights: Sequence[np.ndarray], whitened: bool) -> None:
        """Each of `weights` is [band, ℓ]. If `whitened`, every component is over its own h."""
        self._suite, self._coupling, self._whitened = suite, coupling, whitened
        self._spectra: list[np.ndarray] = []
        self._links = cache(self._links_between)
        self._correlation = cache(lambda one, other: coupling.correlation(suite.windows.spectra[one, other]))
        self._at_nodes = cache(
            lambda bands, spectrum, d: coupling.at_nodes(weights[bands] * self._spectra[spectrum], d)
        )
        self._sizes = [len(each) for each in weights]

    def _links_between(self, first: int, second: int) -> list[_Link]:
        setup, links = self._suite.setup, []
        one, other = map(setup.of_field, fields := setup.fields_of((first, second)))
        own = one.index(first), other.index(second)
        scales = self._suite.roots[one][:, None] * self._suite.roots[other]
        scale = 1.0 if self._whitened else scales[own]
        # A scalar with a spin-2 field lies half way between.
        ways = {_KEEPING if len(each) > 1 else _AS_SCALAR for each in (one, other)}
        for window, spectra in self._suite.two_point(*fields).items():
            r = np.moveaxis(spectra / scales, -1, 0)
            links += [_Link(way, window, len(self._spectra)) for way in ways]
            self._spectra.append(scale * r[:, *own] / len(ways))
            if _KEEPING in ways:
                # The whitened field is what turns. Turning C itself leaves EB no variance where E far exceeds B.
                turned = (_TURN[len(one)] @ r + r @ _TURN[len(other)]) / 2
                links.append(_Link(_TURNING, window, len(self._spectra)))
                self._spectra.append(scale * turned[:, *own])
        return links

    def matrix(self, spectra: Sequence[PseudoBands], factor: np.ndarray | float = 1.0) -> np.ndarray:
        """Between every band of each in turn. `factor` multiplies each window's ξ."""
        starts = np.cumsum([0, *(self._sizes[each.bands] for each in spectra)])
        matrix = np.zeros((starts[-1],) * 2)
        for one, other in combinations_with_replacement(range(len(spectra)), 2):
            rows, columns = slice(*starts[one : one + 2]), slice(*starts[other : other + 2])
            matrix[rows, columns] = self._between(spectra[one], spectra[other], factor)
            matrix[columns, rows] = matrix[rows, columns].T
        return symmetric_part(matrix)

    def _between(self, first: PseudoBands, second: PseudoBands, factor: np.ndarray | float) -> np.ndarray:
        block = np.zeros((self._sizes[first.bands], self._sizes[second.bands]))
        (a, b), at_nodes = first.components, self._at_nodes
        for c, d in (second.components, second.components[::-1]):
            for one, other in product(self._links(a, c), self._links(b, d)):
                if kernel := _KERNELS.get((one.way, other.way)):
                    correlation = factor * self._correlation(one.window, other.window)
                    # Each spectrum is taken at ℓ, and the other at ℓ'; and then the reverse.
                    for (here, there), (indices, weight) in product(((one, other), (other, one)), kernel.value):
                        left, right = (
                            at_nodes(first.bands, here.spectrum, indices),
                            at_nodes(second.bands, there.spectrum, indices),
                        )
                        block += weight / 2 * self._coupling.between(left, correlation, right)
        return block


def of_soft_modes(coupling: Coupling, soft_ell: int) -> np.ndarray:
    """The factor on ξ that turns the Gaussian term into N. Its crossed half is blurred by the soft multipoles."""
    return (1 + coupling.correlation(np.ones(soft_ell + 1)) * 4 * np.pi / (soft_ell + 1) ** 2) / 2
