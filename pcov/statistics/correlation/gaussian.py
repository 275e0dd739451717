"""The Gaussian term of the correlation function, and what clustering adds to the noise of its pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pcov.core.matrices import symmetric_part
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.piece import Piece, overlap_of
from pcov.statistics.correlation.transforms import K_NODES, RadialTransform
from pcov.window.seeing.transforms import rising
from pcov.window.separations import ORDERS, even_legendre
from pcov.window.shuffling.lost_variance import left_of, lost_over_shells
from pcov.window.window import Overlaps

_LATTICE = 6, 14  # in k_f: between these the sum over a box's modes hands over to the integral
_SHELLS_APART = 2.0  # Mpc/h, for shuffled redshifts


class PairWeights(NamedTuple):
    """The g of equation (X8) in one direction, for each part of the spectrum. Each is [row, s]."""

    clustering: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class PairIntegral:
    piece: Piece
    kernel: Kernel
    spectrum: np.ndarray  # the clustering that acts, as [J, k]

    @cached_property
    def kernel_times_power(self) -> np.ndarray:
        """[J, row, k]: the transform of K ⊛ ξ."""
        directions = self.kernel.directions
        power = directions.values(self.spectrum)  # [μ, k]
        rows = range(len(self.kernel))
        products = [directions.multipoles(directions.values(self.kernel.in_k[:, row]) * power) for row in rows]
        return np.stack(products, axis=1)

    @cached_property
    def _convolved(self) -> np.ndarray:
        """[J, row, s]: K ⊛ ξ."""
        return self.kernel.radial.to_s(self.kernel_times_power)

    def legs(self, direction: int) -> PairWeights:
        """Equation (X8)."""
        clustering = np.tensordot(self.kernel.directions.legendre[:, direction], self._convolved, 1)
        return PairWeights(clustering, self.piece.noise * self.kernel.along(direction))

    def filtered_legs(self, share: np.ndarray) -> Callable[[int], PairWeights]:
        """The same, with only this share of each wavenumber."""
        kernel = self.kernel
        both = kernel.radial.to_s(share * self.kernel_times_power), kernel.radial.to_s(share * kernel.in_k)

        def legs(direction: int) -> PairWeights:
            clustering, noise = (np.tensordot(kernel.directions.legendre[:, direction], each, 1) for each in both)
            return PairWeights(clustering, self.piece.noise * noise)

        return legs

    def overlaps(self, s: np.ndarray) -> list[np.ndarray]:
        """Q_tt'/I₂₂² of clustering with itself, with noise, and of noise with itself. Each is [μ, s]."""
        kinds = "clustering", "cross", "noise"
        return [overlap_of(self.piece.window, kind, s, self.kernel.directions) for kind in kinds]

    def over_pairs(self, legs: Callable[[int], PairWeights], times: np.ndarray | float = 1.0) -> np.ndarray:
        """Equation (X9), as [row, row'], with each overlap `times` a function of [μ, s]."""
        kernel = self.kernel
        volume = np.outer(kernel.directions.shares, kernel.radial.volumes) * times  # d³s
        clustering, cross, noise = (each * volume for each in self.overlaps(kernel.radial.s))
        matrix = np.zeros((len(kernel),) * 2)
        for direction in range(len(volume)):
            g = legs(direction)
            matrix += (g.clustering * clustering[direction] + 2 * g.noise * cross[direction]) @ g.clustering.T
            matrix += (g.noise * noise[direction]) @ g.noise.T
        return 2 * symmetric_part(matrix)

    def gaussian(self) -> np.ndarray:
        piece = self.piece
        matrix = self.over_pairs(self.legs)
        if piece.is_periodic:
            return matrix + self._of_lattice()
        if piece.window.shuffled:
            left = left_of(matrix, self._lost_by_shuffling())
            return symmetric_part(left @ matrix @ left.T)  # (G25)
        if piece.local_mean and piece.window.overlaps:
            return matrix + self._of_own_mean(piece.window.overlaps)
        return matrix

    def _of_own_mean(self, overlaps: Overlaps) -> np.ndarray:
        """Equation (X10): the change when each g loses its mean under the pairs of the whole survey."""
        directions, radial = self.kernel.directions, self.kernel.radial
        every_edge = np.linspace(0, overlaps.s[-1], 500)
        every_s, every_volume = (every_edge[1:] + every_edge[:-1]) / 2, 4 / 3 * np.pi * np.diff(every_edge**3)

        def overlap(kind: str) -> tuple[np.ndarray, float]:
            """Times d³s, as [μ, s]; and its integral over all s."""
            near, everywhere = (overlap_of(self.piece.window, kind, s, directions) for s in (radial.s, every_s))
            return near * np.outer(directions.shares, radial.volumes), directions.shares @ everywhere @ every_volume

        # Each overlap, the first of which is that of W₁₁. Then ∫ d³s Q g for each, as [overlap, part, row].
        weights, wholes = zip(*map(overlap, ("smoothing", "clustering", "cross", "cross", "noise")), strict=True)
        by_direction = np.swapaxes(weights, 0, 1)  # [μ, overlap, s]
        integrals = np.sum([np.tensordot(q, self.legs(at), (1, 2)) for at, q in enumerate(by_direction)], axis=0)

        means = integrals[0] / wholes[0]
        change = np.zeros((len(self.kernel),) * 2)
        for (t, other_t), whole, integral in zip(np.ndindex(2, 2), wholes[1:], integrals[1:], strict=True):
            change += np.outer(whole * means[t] - 2 * integral[t], means[other_t])
        return 2 * symmetric_part(change)

    def _lost_by_shuffling(self) -> np.ndarray:
        """Equation (G23), with g in place of the spectrum's ξ_a. It holds the loss to the mean density too."""
        window, kernel = self.piece.window, self.kernel
        assert window.cone is not None and window.density is not None
        angular = kernel.directions.multipoles(kernel.of_direction)[:ORDERS]  # [J, projection, bin]
        of_kernel = (angular[..., None] * kernel.in_bin).reshape(ORDERS, len(kernel), -1)
        g = self._convolved[:ORDERS] + self.piece.noise / window.density * of_kernel  # [J, row, s]
        below = np.pad(np.cumsum(g * np.diff(kernel.edges), axis=-1), ((0, 0), (0, 0), (1, 0)))

        def in_steps(edges: np.ndarray) -> np.ndarray:
            """[J, s, row]: the mean of g in each."""
            at_edges = scipy.interpolate.make_interp_spline(kernel.edges, below.T, 1)(edges.clip(0, kernel.edges[-1]))
            return np.ascontiguousarray(np.moveaxis(np.diff(at_edges, axis=0), -1, 0) / (edges[1] - edges[0]), "f4")

        step = min(_SHELLS_APART, np.diff(kernel.bins.s_edges).min() / 2)
        return lost_over_shells(window.cone, in_steps, step, reach=kernel.edges[-1])

    def _of_lattice(self) -> np.ndarray:
        """Equation (X11): a box's own longest modes, less the integral that stood for them."""
        volume = self.piece.window.volume
        k_f = 2 * np.pi / np.cbrt(volume)
        first, last = _LATTICE

        vectors = np.indices((2 * last + 1,) * 3).reshape(3, -1) - last
        shell = np.sum(vectors**2, axis=0)
        is_summed = (shell > 0) & (shell < last**2)
        kinds, count = np.unique([shell[is_summed], vectors[2, is_summed] ** 2], return_counts=True, axis=1)
        n = np.sqrt(kinds[0])
        on_lattice = self._over_modes(k_f * n, np.sqrt(kinds[1]) / n, count * (1 - rising(n, first, last)))

        directions = self.kernel.directions
        nodes, weights = scipy.special.roots_sh_legendre(6 * last)
        n, mu = (each.ravel() for each in np.meshgrid(last * nodes, directions.mu))
        count = 4 * np.pi * n**2 * np.outer(directions.shares, last * weights).ravel()
        in_continuum = self._over_modes(k_f * n, mu, count * (1 - rising(n, first, last)))
        return 2 * (on_lattice - in_continuum) / volume**2

    def _over_modes(self, k: np.ndarray, mu: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Σ K̃ K̃' (P + S)², over so many modes at each k and μ."""
        kernel = self.kernel
        distinct, place = np.unique(k, return_inverse=True)
        in_k = kernel.transform(RadialTransform(kernel.edges, kernel.directions.orders, distinct))
        of_rows = np.einsum("jrm,jm->rm", in_k[:, :, place], even_legendre(mu, len(in_k)))
        multipoles = np.array([np.interp(k, K_NODES, each) for each in self.spectrum])
        power = np.sum(multipoles * even_legendre(mu, len(multipoles)), axis=0)
        return (of_rows * count * (power + self.piece.noise) ** 2) @ of_rows.T
