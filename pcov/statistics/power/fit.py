"""What a fit gives, in the hard bins."""

from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly

DRIFT = "drift with q"  # the check that a fit does not change with its soft bins


@dataclass(frozen=True, eq=False)
class Fit:
    """a₀[row] in (Mpc/h)³ and T₀[row, row] in (Mpc/h)⁹ in the hard bins, with one-sigma errors.

    a₀ is the slope against the measured soft modes. Only for matter in real space is that the response.
    """

    a0: np.ndarray
    a0_error: np.ndarray
    t0: np.ndarray
    t0_error: np.ndarray
    # The sampled fit alone has these:
    r_minus_one: np.ndarray | None = None  # [b, b']: the worst Gelman-Rubin |R − 1| of the pair's parameters
    converged: np.ndarray | None = None
    at_prior_edge: np.ndarray | None = None
    samples: np.ndarray | None = None  # [b, draw, (a₀, T₀)] from each diagonal fit
    # In redshift space the slope is a₀ + a₂ L₂(μ_q):
    a2: np.ndarray | None = None
    a2_error: np.ndarray | None = None

    __repr__ = briefly
