"""What a pair of points adds to each row's Gaussian variance: the g of equation (X8)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.transforms import K_NODES, Directions, RadialTransform
from pcov.window.separations import ORDERS, even_legendre
from pcov.window.wick.spectra import SpectrumPart


@dataclass(frozen=True, eq=False)
class Modes:
    """Nodes for a sum over a periodic box. Each is [node]."""

    k: np.ndarray
    mu: np.ndarray
    count: np.ndarray  # of the modes that it stands for

    @classmethod
    def of_all(cls, parts: Sequence["Modes"], unit: float) -> "Modes":
        """From several, whose k are in this `unit`."""
        k, mu, count = np.hstack([(each.k, each.mu, each.count) for each in parts])
        return cls(unit * k, mu, count)

    def power(self, parts: Sequence[SpectrumPart], grid: np.ndarray) -> np.ndarray:
        """[node]: a whole spectrum, whose parts are on this grid in k."""
        power = np.full(len(self.k), sum(part.white for part in parts), float)
        for spectrum in (part.spectrum for part in parts if part.spectrum is not None):
            multipoles = np.array([np.interp(self.k, grid, each) for each in spectrum])
            power += np.sum(multipoles * even_legendre(self.mu, len(multipoles)), axis=0)
        return power


@dataclass(frozen=True, eq=False)
class RowLegs:
    """One kernel, with each part of one spectrum. Those are at `K_NODES`."""

    kernel: Kernel
    parts: Sequence[SpectrumPart]

    @cached_property
    def _convolved(self) -> list[np.ndarray | None]:
        """For each part, K ⊛ ξ as [J, row, s]."""
        kernel, directions = self.kernel, self.kernel.directions

        def convolved(spectrum: np.ndarray) -> np.ndarray:
            power = directions.values(spectrum)  # [μ, k]
            rows = range(len(kernel))
            products = [directions.multipoles(directions.values(kernel.in_k[:, row]) * power) for row in rows]
            return kernel.radial.to_s(np.stack(products, axis=1))

        return [None if part.spectrum is None else convolved(part.spectrum) for part in self.parts]

    def along(self, direction: int) -> np.ndarray:
        """[part, row, s], at one of the nodes of μ."""
        legendre = self.kernel.directions.legendre[:, direction]
        return self._whole(self.kernel.along(direction), lambda convolved: np.tensordot(legendre, convolved, 1))

    @property
    def multipoles(self) -> np.ndarray:
        """[part, J, row, s], for the orders that a window's overlaps have."""
        kernel = self.kernel
        angular = kernel.directions.multipoles(kernel.of_direction)[:ORDERS]  # [J, projection, bin]
        of_kernel = (angular[..., None] * kernel.in_bin).reshape(ORDERS, len(kernel), -1)
        return self._whole(of_kernel, lambda convolved: convolved[:ORDERS])

    def _whole(self, kernel: np.ndarray, taken: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """White noise leaves the kernel as it is, and needs no transform."""
        g = np.multiply.outer([part.white for part in self.parts], kernel)
        for of_part, convolved in zip(g, self._convolved, strict=True):
            if convolved is not None:
                of_part += taken(convolved)
        return g

    def filtered(self, share: np.ndarray) -> "RowLegs":
        """The same, with only this share of each wavenumber."""

        def of(part: SpectrumPart) -> SpectrumPart:
            spectrum = np.zeros((1, len(share))) if part.spectrum is None else part.spectrum.copy()
            spectrum[0] += part.white
            return SpectrumPart(part.end, share * spectrum)

        return RowLegs(self.kernel, [of(part) for part in self.parts])

    def at(self, modes: Modes) -> np.ndarray:
        """[row, node]: the transform of g, which is K̃ (P + S)."""
        kernel = self.kernel
        distinct, place = np.unique(modes.k, return_inverse=True)
        in_k = kernel.transform(RadialTransform(kernel.edges, kernel.directions.orders, distinct))
        of_rows = sum(
            each[:, place] * legendre for each, legendre in zip(in_k, even_legendre(modes.mu, len(in_k)), strict=True)
        )
        return of_rows * modes.power(self.parts, K_NODES)


def lattice_modes(lower: float, upper: float) -> Modes:
    """Those of a cube between two radii, with k in k_f. Modes that share their k and their |μ| are one node."""
    end = int(upper)
    vectors = np.indices((2 * end + 1,) * 3).reshape(3, -1) - end
    shell = np.sum(vectors**2, axis=0)
    is_summed = (shell > 0) & (lower**2 <= shell) & (shell < upper**2)
    kinds, count = np.unique([shell[is_summed], vectors[2, is_summed] ** 2], return_counts=True, axis=1)
    n = np.sqrt(kinds[0])
    return Modes(n, np.sqrt(kinds[1]) / n, count)


def continuum_modes(lower: float, upper: float, nodes: int, directions: Directions) -> Modes:
    """The same between two radii, as if the modes filled all of space."""
    places, weights = scipy.special.roots_sh_legendre(nodes)
    n, mu = (each.ravel() for each in np.meshgrid(lower + (upper - lower) * places, directions.mu))
    return Modes(n, mu, 4 * np.pi * n**2 * np.outer(directions.shares, (upper - lower) * weights).ravel())
