"""A correlation function's rows, with all that carries the fit of its spectrum to them."""

import numpy as np

from pcov.statistics.blocks.in_rows import InRows
from pcov.statistics.blocks.piece import overlap_of
from pcov.statistics.blocks.plan import Block
from pcov.statistics.correlation.connected import from_hard_rows, smooth_xi
from pcov.statistics.correlation.gaussian import PairIntegral, PairRows
from pcov.statistics.correlation.kernel import Kernel
from pcov.statistics.correlation.transforms import MODES_IN_STEP
from pcov.statistics.power.responses import RowResponses
from pcov.window.convolution import MONOPOLE
from pcov.window.normalisation import GLOBAL_MEAN, LOCAL_MEAN


def correlation_rows(integral: PairIntegral, block: Block, kernel: Kernel, mean: np.ndarray) -> InRows:
    fields, pair = integral.fields, block.pair
    piece, fit = fields.piece(pair), fields.fit(pair)

    overlap = overlap_of(piece.window, kernel.radial.s, kernel.directions)
    smooth = kernel.applied_to(overlap * smooth_xi(integral, pair, kernel))
    to_rows = from_hard_rows(integral, PairRows(pair, kernel))  # (X12)

    # Equation (X14).
    excess, xi_times_z = fit.responses, np.outer(fit.z, smooth)
    responses = RowResponses(excess.of_power @ to_rows.T + 2 * xi_times_z, np.abs(excess.error @ to_rows.T), xi_times_z)

    shares = _shares_of_variance(integral, block, kernel)
    modes = 1 / np.sum(shares**2 / (piece.window.volume * MODES_IN_STEP), axis=1)
    return InRows(
        block,
        kernel.bins.rows(kernel.mean_s, modes=modes).of_pair(pair),
        mean,
        fields.among_all(pair, to_rows),
        responses,
        smooth,
        own_slope=2 * smooth,
        excess_slope=to_rows @ fit.excess_slope,
        # Each count is divided by its own total, so the normalisation goes as the square of the mean density.
        following=LOCAL_MEAN if fields.local_mean else GLOBAL_MEAN,
        of_noise=piece.with_randoms,
        shares=shares,
    )


def _shares_of_variance(integral: PairIntegral, block: Block, kernel: Kernel) -> np.ndarray:
    """[row, k]: roughly, as they would be in a box."""
    two_j_plus_one = 4 * np.arange(len(kernel.in_k)) + 1
    kernel_squared = np.tensordot(1 / two_j_plus_one, kernel.in_k**2, 1)  # its mean over directions
    first, second = (
        integral.spectrum(own)[MONOPOLE] + integral.fields.piece(own).measured.shot_noise
        for own in ((name, name) for name in block.pair)
    )
    variance = kernel_squared * np.abs(first * second) * MODES_IN_STEP
    return variance / variance.sum(axis=1, keepdims=True)
