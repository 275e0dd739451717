"""The directions along which a spectrum's connected term is shrunk."""

import numpy as np

from pcov.errors import PcovError
from pcov.spectra.row_order import RowOrder


def smoothest_first(rows: RowOrder, k: np.ndarray, monopole: np.ndarray, disconnected: np.ndarray) -> np.ndarray:
    """Equation (F5): U with U Uᵀ = N, from polynomials in ln k times the monopole, by degree and then by multipole.

    For several fields, `monopole` is [bin, pair, pair]: the scales of equation (M7).
    """
    shapes = smooth_shapes(rows, k, monopole)

    try:
        root = np.linalg.cholesky(disconnected)
    except np.linalg.LinAlgError:
        raise PcovError(
            "no covariance can be formed, as the boxes have no power in some bins, or too few modes in them for their "
            "multipoles: check the inputs, widen bins.hard, or lower its last edge"
        ) from None
    orthonormal, _ = np.linalg.qr(np.linalg.solve(root, shapes))  # Gram and Schmidt's, under N⁻¹
    return root @ orthonormal


def smooth_shapes(rows: RowOrder, k: np.ndarray, monopole: np.ndarray) -> np.ndarray:
    """[row, shape]: those polynomials."""
    ln_k = np.log(k)
    from_end_to_end = np.interp(ln_k, ln_k[[0, -1]], [-1, 1])
    polynomials = np.polynomial.chebyshev.chebvander(from_end_to_end, rows.bins - 1)  # [bin, degree]

    scales = monopole if monopole.ndim > 1 else monopole[:, None, None]
    shapes = np.einsum("bpq,bd,lm->plbdmq", scales, polynomials, np.eye(len(rows.ells)))
    return shapes.reshape(scales.shape[1] * len(rows), -1)


def smoothest_within(shapes: np.ndarray, degrees: int) -> np.ndarray:
    """Orthonormal columns for a space that may have fewer dimensions than there are `shapes`, by rising degree.

    Each degree has an even share of the dimensions, and takes those that its shapes fill best.
    """
    dimensions = len(shapes)
    basis = np.zeros((dimensions, 0))
    for degree, own in enumerate(np.split(shapes / np.linalg.norm(shapes, axis=0), degrees, axis=1)):
        new = own - basis @ (basis.T @ own)
        span = np.linalg.svd(new, full_matrices=False).U[
            :, : round(dimensions * (degree + 1) / degrees) - basis.shape[1]
        ]
        basis = np.hstack([basis, span @ np.linalg.qr(span.T @ new).Q])  # in the order of its shapes
    return basis
