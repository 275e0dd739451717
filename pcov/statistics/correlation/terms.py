"""The three terms of the correlation function, for one cap or for boxes. To check the physics, start here."""

from dataclasses import dataclass

import numpy as np

from pcov.core.terms import Terms
from pcov.statistics.correlation.connected import connected_term, from_hard_rows
from pcov.statistics.correlation.gaussian import PairIntegral
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.past_the_mesh import CloseExcess, acting_spectrum, share_acting
from pcov.statistics.correlation.piece import Piece, overlap_of
from pcov.statistics.correlation.transforms import MODES_IN_STEP
from pcov.statistics.power.responses import RowResponses, as_recorded
from pcov.statistics.power.super_sample import count_noise_term, super_sample_term
from pcov.window.convolution import MONOPOLE
from pcov.window.normalisation import GLOBAL_MEAN, LOCAL_MEAN


@dataclass(frozen=True, eq=False)
class PieceTerms:
    terms: Terms
    shares: np.ndarray  # [row, k]: of each row's Gaussian variance

    @classmethod
    def of(cls, piece: Piece, close: CloseExcess, kernel: Kernel, mean: np.ndarray) -> "PieceTerms":
        directions, radial = kernel.directions, kernel.radial
        integral = PairIntegral(piece, kernel, acting_spectrum(piece, close))  # (X5)
        gaussian = piece.level * integral.gaussian()  # (X9)

        # The smooth ξ, as [μ, s] and in the rows.
        xi = directions.values(radial.to_s(integral.spectrum)) / share_acting(piece, radial.s)
        smooth = kernel.applied_to(overlap_of(piece.window, "smoothing", radial.s, directions) * xi)

        to_rows = from_hard_rows(integral)  # (X12)
        of_galaxies = xi + directions.values(radial.to_s(close.undone))
        connected = connected_term(integral, to_rows, of_galaxies)  # (X13)
        responses = _responses(piece, to_rows, smooth)  # (X14)

        # Each count is divided by its own total, so the normalisation goes as the square of the mean density.
        following = LOCAL_MEAN if piece.local_mean else GLOBAL_MEAN
        super_sample = super_sample_term(responses, piece.long_modes, following)  # (S2)
        if piece.count_noise is not None:
            slope = to_rows @ piece.fit.excess_slope + 2 * smooth
            super_sample += count_noise_term(smooth, piece.count_noise, following, slope)  # (S3)

        shares = _shares_of_variance(integral)
        modes = 1 / np.sum(shares**2 / (piece.window.volume * MODES_IN_STEP), axis=1)
        terms = Terms(
            kernel.bins.rows(kernel.mean_s, modes=modes),
            mean,
            gaussian,
            connected.matrix,
            super_sample,
            connected.noise,
            as_recorded(responses),
            volume=piece.window.volume,
            weight=piece.weight,
            of_tracers=piece.of_tracers,
            lacks_window=piece.window.footprint is not None and not piece.was_fitted_in_window,
        )
        return cls(terms, shares)


def _responses(piece: Piece, to_rows: np.ndarray, xi: np.ndarray) -> RowResponses:
    """Equation (X14)."""
    excess, xi_times_z = piece.fit.responses, np.outer(piece.fit.z, xi)
    return RowResponses(excess.of_power @ to_rows.T + 2 * xi_times_z, np.abs(excess.error @ to_rows.T), xi_times_z)


def _shares_of_variance(integral: PairIntegral) -> np.ndarray:
    """[row, k]: roughly, as they would be in a box."""
    in_k = integral.kernel.in_k
    two_j_plus_one = 4 * np.arange(len(in_k)) + 1
    kernel_squared = np.tensordot(1 / two_j_plus_one, in_k**2, 1)  # its mean over directions
    power = integral.spectrum[MONOPOLE] + integral.piece.measured.shot_noise
    variance = kernel_squared * power**2 * MODES_IN_STEP
    return variance / variance.sum(axis=1, keepdims=True)
