"""The connected term of the correlation function: that of the spectrum's fit, and that of the pairs past the mesh."""

from typing import NamedTuple

import numpy as np

from pcov.core.fitting.shrinkage import entry_variances
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.pairs.counts import NEAREST
from pcov.statistics.correlation.gaussian import PairIntegral
from pcov.statistics.correlation.piece import Piece, overlap_of
from pcov.statistics.correlation.transforms import K_NODES, MODES_IN_STEP
from pcov.statistics.power.carrying import BinNodes, carried
from pcov.window.convolution import MONOPOLE

_FITTED_TO = 5 / 6  # of k_max
_LEAST_PAIRS = 0.1  # 1 + ξ. Where haloes exclude each other, its transform may ring below 0


class ConnectedPairs(NamedTuple):
    matrix: np.ndarray
    noise: Noise


def fitted_share(piece: Piece) -> np.ndarray:
    """The t(k) of equation (X12). A sharp end would ring through every s."""
    return np.exp(-((K_NODES / (_FITTED_TO * piece.measured.k_max)) ** 6))


def from_hard_rows(integral: PairIntegral) -> np.ndarray:
    """The M of equation (X12), as [row, hard row]."""
    piece, kernel = integral.piece, integral.kernel
    order, radial = piece.fit.order, kernel.radial
    in_k = kernel.in_k
    if not piece.was_fitted_in_window:  # so the window has still to thin their pairs
        overlap = overlap_of(piece.window, "smoothing", radial.s, kernel.directions)
        in_k = kernel.transform(radial, (overlap * radial.volumes) @ kernel.in_bin.T / (kernel.in_bin @ radial.volumes))

    # Equation (C2) to each k, for a power of 1 there. Past the last hard bin it is level.
    nodes = [BinNodes(np.array([k]), np.ones(1), np.ones(1)) for k in K_NODES]
    carry = carried(order, piece.fit.bins, nodes).reshape(len(order.ells), len(K_NODES), len(order))
    power = integral.spectrum[MONOPOLE] + piece.measured.shot_noise * fitted_share(piece)

    of_multipoles = np.array([in_k[ell // 2] * power * MODES_IN_STEP / (2 * ell + 1) for ell in order.ells])
    return np.sum(of_multipoles @ carry, axis=0)


def connected_term(integral: PairIntegral, to_rows: np.ndarray, xi: np.ndarray) -> ConnectedPairs:
    """Equation (X13). `to_rows` is M, and `xi` is the galaxies' own, as [μ, s]."""
    piece, fit = integral.piece, integral.piece.fit
    fitted = symmetric_part(to_rows @ fit.connected @ to_rows.T)

    # Pairs are as many as 1 + ξ, and so is their noise. The fit holds the part of that which the mesh resolves.
    # Closer pairs are in no bin. Their great ξ would only leak in through t(k), where M does not let the fit's.
    clustered = np.maximum(xi, _LEAST_PAIRS - 1) * (integral.kernel.radial.s > NEAREST)
    of_all_modes = integral.over_pairs(integral.legs, clustered)
    of_fitted_modes = integral.over_pairs(integral.filtered_legs(fitted_share(piece)), clustered)

    assert fit.noise.directions is not None and fit.noise.variances is not None
    directions = to_rows @ fit.noise.directions
    error = np.sqrt(entry_variances(directions, fit.noise.variances))
    noise = Noise.of_connected(error, directions, fit.noise.variances)
    return ConnectedPairs(fitted + piece.level * (of_all_modes - of_fitted_modes), noise)
