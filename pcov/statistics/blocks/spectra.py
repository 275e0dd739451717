"""The Gaussian term of spectra with one another, and with correlation functions."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from pcov.core.matrices import symmetric_part
from pcov.core.rows import Pair
from pcov.edges import all_edges
from pcov.spectra.row_order import RowOrder
from pcov.statistics.blocks.piece import Fields
from pcov.statistics.blocks.plan import Block
from pcov.statistics.correlation.gaussian import PairIntegral, PairRows
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.legs import Modes, RowLegs, continuum_modes, lattice_modes
from pcov.statistics.correlation.transforms import Directions
from pcov.window.convolution import WHITE, K
from pcov.window.overlap_integral import NodesOfBin, overlap_on, transforms_in
from pcov.window.separations import ORDERS, even_legendre
from pcov.window.shuffling.lost_variance import left_by_shuffling
from pcov.window.wick.power import PowerIntegral
from pcov.window.wick.spectra import in_either_order, wick_products

_ON_LATTICE_TO = 24  # k_f, beyond which a box's modes are a continuum
_ROUNDING = 1e-9  # a mode on an edge is in the bin above
_FEWEST_NODES, _NODES_IN_A_WAVENUMBER = 4, 200  # across a bin; the second follows j(ks) to s = 300 Mpc/h


class SpectraIntegral:
    """For the spectra among some blocks. Each matrix is before γ, and for spectra over I₂₂.

    They are formed in fine bins, which have the edges of all the blocks. A block's own bins are means of those.
    """

    def __init__(self, fields: Fields, blocks: Sequence[Block]) -> None:
        self._fields = fields
        self._edges = all_edges([each.edges for each in blocks])
        self._fine = RowOrder(tuple(sorted({ell for each in blocks for ell in each.ells})), len(self._edges) - 1)
        self._parts = {pair: piece.parts for pair, piece in fields.pieces.items()}
        self._in_fine_bins = cache(self._of_two_spectra)
        self._left = cache(self._left_of)
        self._transforms = cache(self._transforms_on)

    def gaussian(self, one: Block, other: Block) -> np.ndarray:
        return self._to_block(one) @ self._in_fine_bins(one.pair, other.pair) @ self._to_block(other).T

    def with_correlation(self, block: Block, pairs: PairIntegral, rows: PairRows) -> np.ndarray:
        """Equation (J14), as [the spectrum's row, the correlation function's]. The latter's shuffling is yet to act."""
        matrix = np.zeros((len(self._fine), len(rows.kernel)))
        for (first, second), count in wick_products(block.pair, rows.pair).items():
            if in_either_order(self._parts, first) and (legs := pairs.legs(rows.kernel, second)):
                matrix += count * (
                    self._over_pairs(first, legs) if self._fields.ends else self._over_modes(first, legs)
                )
        return self._to_block(block) @ matrix / self._fields.piece(rows.pair).overlap

    def _to_block(self, block: Block) -> np.ndarray:
        """[row, fine row]: the mean over its bins' modes, after equation (G25), and over κ."""
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        modes = (np.digitize(middles, block.edges) - 1 == np.arange(len(block.edges) - 1)[:, None]) * self._fine_modes
        means = np.kron(np.equal.outer(block.ells, self._fine.ells), modes / modes.sum(axis=1, keepdims=True))
        left = np.mean([self._left(name) for name in block.pair], axis=0)
        return means @ left / self._fields.piece(block.pair).overlap

    def _left_of(self, name: str) -> np.ndarray:
        piece = self._fields.piece((name, name))
        if not (piece.window.shuffled and piece.window.cone):
            return np.eye(len(self._fine))
        gaussian = symmetric_part(self._in_fine_bins((name, name), (name, name)))
        whole = piece.acting + piece.noise_under_w22 * WHITE
        return left_by_shuffling(gaussian, piece.window.cone, whole, self._edges, self._fine.ells)

    def _of_two_spectra(self, one: Pair, other: Pair) -> np.ndarray:
        if self._fields.ends:
            return self._in_window.gaussian(one, other)
        matrix = np.zeros((len(self._fine),) * 2)
        for (first, second), count in wick_products(one, other).items():
            matrix += count * (self._at_modes(first) * self._modes.count) @ self._at_modes(second).T
        return matrix / self._volume**2

    # In a window that mixes modes.

    @cached_property
    def _in_window(self) -> PowerIntegral:
        assert self._fields.ends is not None
        return PowerIntegral(self._fields.ends, self._parts, self._edges, self._fine.ells, self._fields.box_volume)

    def _transforms_on(self, kernel: Kernel, pair: Pair) -> np.ndarray:
        """Equation (G15), as [part, fine row, s, order], at a correlation function's own separations."""
        s, parts = kernel.radial.s, in_either_order(self._parts, pair) or []
        spectra = [part.white * WHITE + (0.0 if part.spectrum is None else part.spectrum) for part in parts]
        bins = [NodesOfBin.of(lower, upper, s) for lower, upper in pairwise(self._edges)]
        return transforms_in(bins, spectra, self._fine.ells, len(s))

    def _over_pairs(self, pair: Pair, legs: RowLegs) -> np.ndarray:
        ends, radial = self._fields.ends, legs.kernel.radial
        assert ends is not None
        matrix = np.zeros((len(self._fine), len(legs.kernel)))
        for part, xi in zip(in_either_order(self._parts, pair) or [], self._transforms(legs.kernel, pair), strict=True):
            for other, g in zip(legs.parts, legs.multipoles, strict=True):
                # The spectrum's line of sight is at an end, and the other's midway. That lies between these two.
                overlap = (ends.mean_of_ends(part.end, other.end) + ends.at_either_end(part.end, other.end)) / 2
                in_shells = overlap_on(radial.s, ends.s, overlap) * radial.volumes[:, None, None]
                matrix += np.tensordot(xi.swapaxes(0, 1) @ in_shells, g, ((0, 2), (2, 0)))
        return matrix

    # Where each mode is independent.

    @property
    def _volume(self) -> float:
        return next(iter(self._fields.pieces.values())).window.volume

    @property
    def _k_f(self) -> float:
        return 2 * np.pi / np.cbrt(self._volume)

    @cached_property
    def _modes(self) -> Modes:
        edges, directions = self._edges / self._k_f * (1 - _ROUNDING), Directions.for_orders(2 * ORDERS)
        start = _ON_LATTICE_TO * self._fields.on_lattice
        found = [lattice_modes(edges[0], min(edges[-1], start))]
        for lower, upper in pairwise(np.unique(np.maximum(edges, start))):
            nodes = _FEWEST_NODES + int(_NODES_IN_A_WAVENUMBER * self._k_f * (upper - lower))
            found.append(continuum_modes(lower, upper, nodes, directions))
        return Modes.of_all(found, self._k_f)

    @cached_property
    def _bin_of_mode(self) -> np.ndarray:
        return np.digitize(self._modes.k, self._edges * (1 - _ROUNDING)) - 1

    @cached_property
    def _fine_modes(self) -> np.ndarray:
        """[fine bin], up to a factor. A thin one may hold no mode of a lattice."""
        if self._fields.ends:
            return np.diff(self._edges**3)
        return np.bincount(self._bin_of_mode, self._modes.count, self._fine.bins)

    def _at_modes(self, pair: Pair) -> np.ndarray:
        """[fine row, node]: a row's weight, V (2ℓ + 1) L_ℓ/n_a, times this spectrum."""
        modes, ells = self._modes, np.array(self._fine.ells)
        in_bin = (self._bin_of_mode == np.arange(self._fine.bins)[:, None]) / self._fine_modes[self._bin_of_mode]
        weights = (2 * ells[:, None] + 1) * even_legendre(modes.mu)[ells // 2]
        power = modes.power(in_either_order(self._parts, pair) or [], K)
        return self._volume * (weights[:, None] * in_bin * power).reshape(len(self._fine), -1)

    def _over_modes(self, pair: Pair, legs: RowLegs) -> np.ndarray:
        return (self._at_modes(pair) * self._modes.count) @ legs.at(self._modes).T / self._volume**2
