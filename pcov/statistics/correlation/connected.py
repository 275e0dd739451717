"""The connected term of the correlation function: that of the spectrum's fit, and that of the pairs past the mesh."""

import numpy as np

from pcov.core.rows import Pair
from pcov.pairs.counts import NEAREST
from pcov.statistics.blocks.piece import Piece, overlap_of
from pcov.statistics.correlation.gaussian import PairIntegral, PairRows
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.past_the_mesh import share_acting
from pcov.statistics.correlation.transforms import K_NODES, MODES_IN_STEP
from pcov.statistics.power.carrying import BinNodes, carried
from pcov.window.convolution import MONOPOLE

_FITTED_TO = 5 / 6  # of k_max
_LEAST_PAIRS = 0.1  # 1 + ξ. Where haloes exclude each other, its transform may ring below 0


def fitted_share(piece: Piece) -> np.ndarray:
    """The t(k) of equation (X12). A sharp end would ring through every s."""
    return np.exp(-((K_NODES / (_FITTED_TO * piece.measured.k_max)) ** 6))


def from_hard_rows(integral: PairIntegral, rows: PairRows) -> np.ndarray:
    """The M of equation (X12), as [row, the pair's hard row]."""
    (pair, kernel), fields = rows, integral.fields
    piece, fit, radial = fields.piece(pair), fields.fit(pair), kernel.radial
    in_k = kernel.in_k
    if not piece.was_fitted_in_window:  # so the window has still to thin their pairs
        overlap = overlap_of(piece.window, radial.s, kernel.directions)
        in_k = kernel.transform(radial, (overlap * radial.volumes) @ kernel.in_bin.T / (kernel.in_bin @ radial.volumes))

    # Equation (C2) to each k, for a power of 1 there. Past the last hard bin it is level.
    nodes = [BinNodes(np.array([k]), np.ones(1), np.ones(1)) for k in K_NODES]
    carry = carried(fit.order, fit.bins, nodes).reshape(len(fit.order.ells), len(K_NODES), len(fit.order))

    # Two fields have the geometric mean of their own.
    first, second = (
        integral.spectrum(own)[MONOPOLE] + fields.piece(own).measured.shot_noise * fitted_share(piece)
        for own in ((name, name) for name in pair)
    )
    power = np.sign(first + second) * np.sqrt(np.maximum(first * second, 0))
    of_multipoles = np.array([in_k[ell // 2] * power * MODES_IN_STEP / (2 * ell + 1) for ell in fit.order.ells])
    return np.sum(of_multipoles @ carry, axis=0)


def smooth_xi(integral: PairIntegral, pair: Pair, kernel: Kernel) -> np.ndarray:
    """[μ, s]."""
    radial = kernel.radial
    return kernel.directions.values(radial.to_s(integral.spectrum(pair))) / share_acting(
        integral.fields.piece(pair), radial.s
    )


def of_clustered_pairs(integral: PairIntegral, one: PairRows, other: PairRows) -> np.ndarray:
    """The last two parts of equation (X13), before γ. Two pairs of fields have the mean of their ξ.

    Pairs are as many as 1 + ξ, and so is their noise. The fit holds the part of that which the mesh resolves.
    """
    kernel = one.kernel

    def of_galaxies(pair: Pair) -> np.ndarray:
        undone = kernel.directions.values(kernel.radial.to_s(integral.close(pair).undone))
        return smooth_xi(integral, pair, kernel) + undone

    # Closer pairs are in no bin. Their great ξ would only leak in through t(k), where M does not let the fit's.
    xi = (of_galaxies(one.pair) + of_galaxies(other.pair)) / 2
    clustered = np.maximum(xi, _LEAST_PAIRS - 1) * (kernel.radial.s > NEAREST)
    fitted = fitted_share(integral.fields.piece(one.pair))

    matrix = np.zeros((len(one.kernel), len(other.kernel)))
    for first, second, factor in integral.products(one, other):
        first_fitted = first.filtered(fitted)
        second_fitted = first_fitted if second is first else second.filtered(fitted)
        of_all_modes = integral.over_pairs(first, second, clustered)
        matrix += factor * (of_all_modes - integral.over_pairs(first_fitted, second_fitted, clustered))
    return matrix
