"""What painting a catalogue leaves for the estimators, besides its density."""

from dataclasses import dataclass

import numpy as np

COARSE_ASSIGNMENT = "CIC"


def coarse_side(soft_reach: int) -> int:
    """A mesh on which the soft modes' nearest images are under 2% in amplitude."""
    return 8 * (soft_reach + 1)


@dataclass(frozen=True, eq=False)
class CoarseMeshes:
    """Coarse meshes of the whole box, each divided by the sum of its weights."""

    count: int
    squared_weights: np.ndarray | None  # the objects weighted by w², less the same weighted by w
    shifts: np.ndarray | None  # [axis, ...]: weighted by w times their shift, in Mpc/h
