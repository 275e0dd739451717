"""The Gaussian term of any two correlation functions, and what clustering adds to the noise of their pairs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from pcov.core.matrices import symmetric_part
from pcov.core.rows import Pair
from pcov.statistics.blocks.piece import Fields, in_directions, overlap_of
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.legs import Modes, RowLegs, continuum_modes, lattice_modes
from pcov.statistics.correlation.past_the_mesh import CloseExcess, acting_spectrum
from pcov.statistics.correlation.transforms import K_NODES
from pcov.window.convolution import K
from pcov.window.seeing.transforms import rising
from pcov.window.shuffling.lost_variance import left_of, lost_over_shells
from pcov.window.wick.spectra import SpectrumPart, in_either_order, in_parts, wick_products

_LATTICE = 6, 14  # in k_f: between these the sum over a box's modes hands over to the integral
_SHELLS_APART = 2.0  # Mpc/h, for shuffled redshifts


class PairRows(NamedTuple):
    """The rows of one correlation function."""

    pair: Pair
    kernel: Kernel


class PairIntegral:
    """For fields that vary together. Each matrix is [row, row'], before γ and before any shuffling."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.close = cache(lambda pair: CloseExcess.of(fields.piece(pair).measured))  # (X4)
        self.spectrum: Callable[[Pair], np.ndarray] = cache(self._spectrum_of)
        self._legs = cache(self._legs_of)
        self.gaussian: Callable[[PairRows, PairRows], np.ndarray] = cache(self._gaussian)

    def _spectrum_of(self, pair: Pair) -> np.ndarray:
        """Equations (X5) and (J16), as [J, k]."""
        piece = self.fields.piece(pair)
        spectrum = acting_spectrum(piece, self.close(pair))
        if piece.common_noise is None:
            return spectrum
        return piece.common_noise.bounded(spectrum, *(self.spectrum((name, name)) for name in pair))

    def legs(self, kernel: Kernel, pair: Pair) -> RowLegs | None:
        """Equation (X8), with this pair's spectrum. None if its fields do not overlap."""
        held = in_either_order({each: each for each in self.fields.pieces}, pair)
        return None if held is None else self._legs(kernel, held)

    def _legs_of(self, kernel: Kernel, pair: Pair) -> RowLegs:
        piece = self.fields.piece(pair)
        clustering, noise = piece.overlap * self.spectrum(pair), piece.overlap * piece.noise * piece.with_randoms
        moved = None if piece.moved is None else np.interp(K_NODES, K, piece.moved)
        return RowLegs(kernel, in_parts(piece.ends, clustering, noise, moved))

    def products(self, one: PairRows, other: PairRows) -> Iterator[tuple[RowLegs, RowLegs, float]]:
        """The legs of each of Wick's products in equation (J5), and its factor."""
        overlaps = self.fields.piece(one.pair).overlap * self.fields.piece(other.pair).overlap
        for (first, second), count in wick_products(one.pair, other.pair).items():
            if (own := self.legs(one.kernel, first)) and (others := self.legs(other.kernel, second)):
                yield own, others, count / overlaps

    def _gaussian(self, one: PairRows, other: PairRows) -> np.ndarray:
        matrix = np.zeros((len(one.kernel), len(other.kernel)))
        for first, second, factor in self.products(one, other):
            of_product = self.over_pairs(first, second)  # (X9)
            if self.fields.is_periodic:
                of_product += self._of_lattice(first, second)  # (X11)
            elif self._loses_mean(one.pair) or self._loses_mean(other.pair):
                of_product += self._of_own_mean(first, self._mean(one, first), second, self._mean(other, second))
            matrix += factor * of_product
        return matrix

    def over_pairs(self, first: RowLegs, second: RowLegs, times: np.ndarray | float = 1.0) -> np.ndarray:
        """The integral in equation (X9), with each overlap `times` a function of [μ, s]."""
        overlaps = self._overlaps(first, second, first.kernel.radial.s) * _volumes(first.kernel) * times
        matrix = np.zeros((len(first.kernel), len(second.kernel)))
        for direction in range(overlaps.shape[2]):
            g = first.along(direction)
            other_g = g if second is first else second.along(direction)
            for of_part, with_part in zip(other_g, overlaps[:, :, direction].swapaxes(0, 1), strict=True):
                matrix += np.einsum("trs,ts->rs", g, with_part) @ of_part.T
        return matrix

    def _overlaps(self, first: RowLegs, second: RowLegs, s: np.ndarray) -> np.ndarray:
        """Q_tt', as [part, part', μ, s]. Where no modes are mixed it is level."""
        ends, directions = self.fields.ends, first.kernel.directions
        if ends is None:
            volume = next(iter(self.fields.pieces.values())).window.volume
            return np.full((len(first.parts), len(second.parts), len(directions.mu), len(s)), 1 / volume)
        on_nodes = partial(in_directions, s, ends.s, directions=directions)
        return np.array([[on_nodes(ends.at_either_end(a.end, b.end)) for b in second.parts] for a in first.parts])

    def _loses_mean(self, pair: Pair) -> bool:
        """What shuffling takes holds the loss to the mean density too."""
        is_shuffled = any(self.fields.piece((name, name)).window.shuffled for name in pair)
        is_local = self.fields.local_mean and not self.fields.piece(pair).keeps_global_mean
        return is_local and self.fields.ends is not None and not is_shuffled

    def _mean(self, rows: PairRows, legs: RowLegs) -> np.ndarray:
        """[part, row]: that of each g under the pairs of the whole survey."""
        window, kernel = self.fields.piece(rows.pair).window, rows.kernel
        if not (self._loses_mean(rows.pair) and window.overlaps):
            return np.zeros((len(legs.parts), len(kernel)))
        every_s, every_volume = _every_shell(window.overlaps.s[-1])
        whole = kernel.directions.shares @ overlap_of(window, every_s, kernel.directions) @ every_volume
        near = overlap_of(window, kernel.radial.s, kernel.directions) * _volumes(kernel)
        return np.sum([legs.along(direction) @ each for direction, each in enumerate(near)], axis=0) / whole

    def _of_own_mean(self, first: RowLegs, mean: np.ndarray, second: RowLegs, other_mean: np.ndarray) -> np.ndarray:
        """Equation (X10): the change when each g loses its mean."""
        kernel, ends = first.kernel, self.fields.ends
        assert ends is not None
        every_s, every_volume = _every_shell(ends.s[-1])
        whole = self._overlaps(first, second, every_s) @ every_volume @ kernel.directions.shares  # ∫ d³s Q_tt'
        near = self._overlaps(first, second, kernel.radial.s) * _volumes(kernel)

        # ∫ d³s Σ Q_tt' g, over the parts of one leg, for each part of the other.
        directions = range(len(kernel.directions.mu))
        of_first = sum(np.einsum("trs,tus->ur", first.along(at), near[:, :, at]) for at in directions)
        of_second = sum(np.einsum("urs,tus->tr", second.along(at), near[:, :, at]) for at in directions)
        return mean.T @ whole @ other_mean - np.transpose(of_first) @ other_mean - mean.T @ of_second

    def left_by_shuffling(self, rows: PairRows) -> np.ndarray:
        """The matrix `left` of equation (G25). Two samples have the mean of their own."""
        of_each = {name: self._left(rows.kernel, (name, name)) for name in set(rows.pair)}
        return np.mean([of_each[name] for name in rows.pair], axis=0)

    def _left(self, kernel: Kernel, pair: Pair) -> np.ndarray:
        """From equation (G23), with g in place of the spectrum's ξ_a."""
        piece, rows = self.fields.piece(pair), PairRows(pair, kernel)
        if not (piece.window.shuffled and piece.window.cone):
            return np.eye(len(kernel))
        whole = SpectrumPart(piece.ends[0], self.spectrum(pair), piece.noise_under_w22 * piece.with_randoms)
        (g,) = RowLegs(kernel, [whole]).multipoles  # [J, row, s]
        below = np.pad(np.cumsum(g * np.diff(kernel.edges), axis=-1), ((0, 0), (0, 0), (1, 0)))

        def in_steps(edges: np.ndarray) -> np.ndarray:
            """[J, s, row]: the mean of g in each."""
            at_edges = scipy.interpolate.make_interp_spline(kernel.edges, below.T, 1)(edges.clip(0, kernel.edges[-1]))
            return np.ascontiguousarray(np.moveaxis(np.diff(at_edges, axis=0), -1, 0) / (edges[1] - edges[0]), "f4")

        step = min(_SHELLS_APART, np.diff(kernel.bins.s_edges).min() / 2)
        lost = lost_over_shells(piece.window.cone, in_steps, step, reach=kernel.edges[-1])
        return left_of(symmetric_part(self.gaussian(rows, rows)), lost)

    def _of_lattice(self, first: RowLegs, second: RowLegs) -> np.ndarray:
        """Equation (X11): a box's own longest modes, less the integral that stood for them."""
        volume = next(iter(self.fields.pieces.values())).window.volume
        start, end = _LATTICE
        k_f, in_continuum = 2 * np.pi / np.cbrt(volume), continuum_modes(0, end, 6 * end, first.kernel.directions)
        modes = Modes.of_all([lattice_modes(0, end), replace(in_continuum, count=-in_continuum.count)], k_f)
        modes = replace(modes, count=modes.count * (1 - rising(modes.k / k_f, start, end)))
        of_first = first.at(modes)
        of_second = of_first if second is first else second.at(modes)
        return (of_first * modes.count) @ of_second.T / volume**2


def _volumes(kernel: Kernel) -> np.ndarray:
    """d³s, as [μ, s]."""
    return np.outer(kernel.directions.shares, kernel.radial.volumes)


def _every_shell(widest_pair: float) -> tuple[np.ndarray, np.ndarray]:
    """Their s, and their volumes."""
    edges = np.linspace(0, widest_pair, 500)
    return (edges[1:] + edges[:-1]) / 2, 4 / 3 * np.pi * np.diff(edges**3)
