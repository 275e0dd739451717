"""The pairs that a measurement keeps, in bins so fine that any others can be formed from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcov.briefly import briefly

# In Mpc/h.
S_STEP = 0.5
CLOSE = 32.0  # pairs within this give the spectrum past the mesh
NEAREST, FARTHEST = 8.0, 200.0  # the range of the correlation function
MU_BINS = 120  # in |μ|, so that two to six wedges each hold whole bins


class PointSet(NamedTuple):
    positions: np.ndarray  # [point, axis], in Mpc/h
    weights: np.ndarray  # the whole weight

    @property
    def weight_of_pairs(self) -> float:
        """(Σw)² − Σw², by which its own ordered pairs are normalised."""
        weights = self.weights.astype(float)
        return float(weights.sum() ** 2 - weights @ weights)


def pair_weight(first: PointSet, second: PointSet | None) -> float:
    """By which counts are normalised: Σw Σw' between two catalogues, or else the first's `weight_of_pairs`."""
    if second is None:
        return first.weight_of_pairs
    return float(first.weights.sum(dtype=float) * second.weights.sum(dtype=float))


@dataclass(frozen=True, eq=False)
class PairCounts:
    """Σ w w' over ordered pairs, as [s, |μ|], from s = 0. The randoms' are scaled to the galaxies' normalisation."""

    galaxies: np.ndarray  # DD
    weight_of_pairs: float  # that normalisation
    # A box needs no randoms, and a survey counts them only if its pairs go beyond the close ones.
    unclustered: np.ndarray | None = None  # 2 DR − RR, of the shifted randoms after reconstruction
    randoms: np.ndarray | None = None  # RR, of the unshifted ones. It is zero in a bin that holds no pair
    is_exact: bool = False  # DR was counted pair by pair, because that was asked for

    __repr__ = briefly

    @property
    def reach(self) -> float:
        return S_STEP * len(self.galaxies)
