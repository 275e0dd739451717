"""The directions along which a spectrum's connected term is shrunk."""

import numpy as np

from pcov.errors import PcovError
from pcov.spectra.row_order import RowOrder


def smoothest_first(rows: RowOrder, k: np.ndarray, monopole: np.ndarray, disconnected: np.ndarray) -> np.ndarray:
    """Equation (F5): U with U Uᵀ = N, from polynomials in ln k times the monopole, by degree and then by multipole.

    For several fields, `monopole` is [bin, pair, pair]: the scales of equation (M7).
    """
    ln_k = np.log(k)
    from_end_to_end = np.interp(ln_k, ln_k[[0, -1]], [-1, 1])
    polynomials = np.polynomial.chebyshev.chebvander(from_end_to_end, rows.bins - 1)  # [bin, degree]
    scales = monopole if monopole.ndim > 1 else monopole[:, None, None]
    shapes = np.einsum("bpq,bd,lm->plbdmq", scales, polynomials, np.eye(len(rows.ells)))
    shapes = shapes.reshape(disconnected.shape)  # [row, direction]
    try:
        root = np.linalg.cholesky(disconnected)
    except np.linalg.LinAlgError:
        raise PcovError(
            "no covariance can be formed, as the boxes have no power in some bins, or too few modes in them for their "
            "multipoles: check the inputs, widen bins.hard, or lower its last edge"
        ) from None
    orthonormal, _ = np.linalg.qr(np.linalg.solve(root, shapes))  # Gram and Schmidt's, under N⁻¹
    return root @ orthonormal
