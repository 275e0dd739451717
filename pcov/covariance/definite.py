"""Making sure that the covariance can be inverted."""

import numpy as np

from pcov.covariance.result import Diagnostic
from pcov.errors import PcovError

# Both are variances of a combination of bins, over its Gaussian variance; gravity keeps this near 1 or above.
_SINGULAR_BELOW = 0.1
_SUSPECT_BELOW = 0.5


def made_definite(gaussian: np.ndarray, connected: np.ndarray) -> tuple[np.ndarray, Diagnostic]:
    """The connected term, changed only if its sum with the Gaussian variances is not safely invertible.

    The super-sample term can only add variance, so the total is then positive definite too.
    """
    if not (gaussian > 0).all() or not np.isfinite(connected).all():
        raise PcovError("the boxes have no power in some bins, so no covariance can be formed: check the inputs")
    scale = np.sqrt(np.outer(gaussian, gaussian))
    excess, directions = np.linalg.eigh(connected / scale)
    least = 1 + excess[0]
    smallest = f"the best-measured combination of bins has {least:.2f} times its Gaussian variance"
    if least >= _SUSPECT_BELOW:
        return connected, Diagnostic("positive definite", True, f"Positive definite: {smallest}.")
    if least >= _SINGULAR_BELOW:
        verdict = f"Positive definite, but {smallest}, which is probably noise: add boxes or widen the hard bins."
        return connected, Diagnostic("positive definite", False, verdict)
    repaired = (directions * np.maximum(excess, 0)) @ directions.T * scale
    verdict = (
        f"As fitted, the matrix was {'not positive definite' if least <= 0 else 'nearly singular'}: {smallest}. "
        f"The {np.sum(excess < 0)} negative eigenvalues of the connected term, taken relative to the Gaussian "
        "one, were set to zero; the fit itself is kept under `fits`. Add boxes or widen the hard bins."
    )
    return (repaired + repaired.T) / 2, Diagnostic("positive definite", False, verdict)
