"""The three terms of the correlation function, for one cap or for boxes. To check the physics, start here."""

import os
from dataclasses import dataclass

import numpy as np

from pcov.core.fitting.shrinkage import entry_variances
from pcov.core.matrices import symmetric_part
from pcov.core.noise import Noise
from pcov.core.terms import Terms
from pcov.statistics.correlation.gaussian import PairIntegral
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.past_the_mesh import CloseExcess, acting_spectrum, share_acting
from pcov.statistics.correlation.piece import Piece, overlap_of
from pcov.statistics.correlation.transforms import K_NODES, MODES_IN_STEP
from pcov.statistics.power.carrying import BinNodes, carried
from pcov.statistics.power.responses import RowResponses, as_recorded
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.window.convolution import MONOPOLE
from pcov.window.normalisation import GLOBAL_MEAN, LOCAL_MEAN

_LEAST_PAIRS = 0.1  # 1 + ξ
TRY = {}


@dataclass(frozen=True, eq=False)
class PieceTerms:
    terms: Terms
    shares: np.ndarray  # [row, k]: of each row's Gaussian variance

    @classmethod
    def of(cls, piece: Piece, close: CloseExcess, kernel: Kernel, mean: np.ndarray) -> "PieceTerms":
        fit, directions, radial = piece.fit, kernel.directions, kernel.radial
        spectrum = acting_spectrum(piece, close)  # (X5)
        integral = PairIntegral(piece, kernel, spectrum)
        gaussian = piece.level * integral.gaussian()  # (X9)

        # The smooth ξ, as [μ, s] and in the rows.
        xi = directions.values(radial.to_s(spectrum)) / np.maximum(share_acting(piece, radial.s), 0.1)
        randoms = overlap_of(piece.window, "smoothing", radial.s, directions)
        smooth = kernel.applied_to(randoms * xi)

        # Equations (X12) and (X13). The fit has the connected term of the mesh's modes, and the factor that of the rest.
        fitted = np.exp(-((K_NODES / (TRY.get("taper", 0.83) * piece.measured.k_max)) ** 6))
        to_rows = _from_hard_rows(piece, kernel, randoms, spectrum, fitted)
        clustered = np.maximum(xi, _LEAST_PAIRS - 1)
        of_pairs = integral.over_pairs(integral.legs, clustered)
        of_low = integral.over_pairs(integral.filtered_legs(fitted), clustered)
        connected = symmetric_part(to_rows @ fit.connected @ to_rows.T) + piece.level * (of_pairs - of_low)
        TRY["parts"] = dict(locals())

        assert fit.noise.directions is not None and fit.noise.variances is not None
        noise_directions = to_rows @ fit.noise.directions
        error = np.sqrt(entry_variances(noise_directions, fit.noise.variances))

        # Equation (X14). Each count is divided by its own total, so A goes as the square of the mean density.
        xi_times_z = np.outer(fit.z, smooth)
        responses = RowResponses(
            of_power=fit.responses.of_power @ to_rows.T + 2 * xi_times_z,
            error=np.abs(fit.responses.error @ to_rows.T),
            power_times_contrast=xi_times_z,
        )
        following = LOCAL_MEAN if piece.local_mean else GLOBAL_MEAN
        super_sample = super_sample_term(responses, piece.long_modes, following)  # (S2)
        if piece.count_noise is not None:
            slope = to_rows @ fit.excess_slope + 2 * smooth
            super_sample += count_noise_term(smooth, piece.count_noise, following, slope)  # (S3)

        shares = _shares_of_variance(piece, kernel, spectrum)
        modes = 1 / np.sum(shares**2 / (piece.window.volume * MODES_IN_STEP), axis=1)
        terms = Terms(
            kernel.bins.rows(kernel.mean_s, modes=modes),
            mean,
            gaussian,
            connected,
            super_sample,
            Noise.of_connected(error, noise_directions, fit.noise.variances),
            as_recorded(responses),
            volume=piece.window.volume,
            weight=piece.weight,
            of_tracers=piece.of_tracers,
            lacks_window=piece.window.footprint is not None and not piece.was_fitted_in_window,
        )
        return cls(terms, shares)


def _from_hard_rows(
    piece: Piece, kernel: Kernel, randoms: np.ndarray, spectrum: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """The M of equation (X12), as [row, hard row]."""
    fit, radial = piece.fit, kernel.radial
    # Boxes' spectra have been through no window, so their pairs have still to be thinned by it.
    in_bins = (randoms * radial.volumes) @ kernel.in_bin.T / (kernel.in_bin @ radial.volumes)  # [μ, bin]
    in_k = kernel.in_k if piece.was_fitted_in_window else kernel.transform(radial, in_bins)

    shot_noise = piece.measured.shot_noise
    if TRY.get("go_on"):
        shape = spectrum[MONOPOLE] + shot_noise * fitted
    else:
        shape = fitted * np.maximum(spectrum[MONOPOLE] + shot_noise, 0)
    nodes = [BinNodes(np.array([k]), np.ones(1), np.ones(1)) for k in K_NODES]
    carry = carried(fit.order, fit.bins, nodes).reshape(len(fit.order.ells), len(K_NODES), -1)  # (C2), over the power
    return sum(
        in_k[ell // 2] * shape * MODES_IN_STEP @ each / (2 * ell + 1)
        for ell, each in zip(fit.order.ells, carry, strict=True)
    )


def _shares_of_variance(piece: Piece, kernel: Kernel, spectrum: np.ndarray) -> np.ndarray:
    """[row, k]: roughly, as they would be in a box."""
    two_j_plus_one = 4 * np.arange(len(kernel.in_k)) + 1
    kernel_squared = np.tensordot(1 / two_j_plus_one, kernel.in_k**2, 1)
    variance = kernel_squared * (spectrum[MONOPOLE] + piece.measured.shot_noise) ** 2 * MODES_IN_STEP
    return variance / variance.sum(axis=1, keepdims=True)
