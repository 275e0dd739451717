"""W₂₂, and the weight that turns a survey's field into its soft density, without the randoms' own noise.

A mesh of sparse randoms is no smooth function. Its square holds each random paired with itself, and its product with
the field holds the same pairs and much other noise. So those pairs are taken off, and the weight is smoothed.
"""

from dataclasses import dataclass

import numpy as np

from pcov.parallel.group import Group
from pcov.sources.survey.measuring.meshes import MeshPlan, Painted

SELF_OVERLAP = 0.55**3  # a TSC cloud's sum of squares, on average over its place
_RANDOMS_WITHIN = 300  # the smoothing kernel, which leaves the weight a noise of about 4%
_FAR_OUTSIDE = 1e-6  # of the smoothed mesh's peak


@dataclass(frozen=True, eq=False)
class SoftWeight:
    """This rank's planes of two coarse meshes."""

    power: np.ndarray  # W₂₂, with a sum of 1
    of_field: np.ndarray  # v, over the sum of v W₁₁
    smoothing: float  # the kernel's rms along each axis, in Mpc/h

    @classmethod
    def of(cls, randoms: Painted, plan: MeshPlan, group: Group) -> "SoftWeight":
        w11 = randoms.coarse
        w22 = np.square(w11) - np.float32(SELF_OVERLAP / randoms.effective_count) * randoms.coarse_squares

        cell = plan.coarse_cell_volume
        randoms_density = _total(w22, group) * randoms.effective_count / cell
        smoothing = float(max(np.cbrt(_RANDOMS_WITHIN / randoms_density) / np.sqrt(2 * np.pi), np.cbrt(cell)))
        return cls.between(w11, w22, smoothing, plan, group)

    @classmethod
    def between(
        cls, mean: np.ndarray, power: np.ndarray, smoothing: float, plan: MeshPlan, group: Group
    ) -> "SoftWeight":
        """Equation (E13), from a field's window `mean` to the window `power`.

        A ratio of two smoothed meshes does not fall at the survey's edges, as either one does.
        """
        denominator = _smoothed(mean, smoothing, plan, group)
        denominator += np.float32(_FAR_OUTSIDE * max(group.gather(denominator.max(initial=0))))
        v = _smoothed(power, smoothing, plan, group) / denominator
        return cls(power / np.float32(_total(power, group)), v / np.float32(_total(v * mean, group)), smoothing)


def _total(slab: np.ndarray, group: Group) -> float:
    return float(group.sum(np.array([slab.sum(dtype=float)]))[0])


def _smoothed(slab: np.ndarray, smoothing: float, plan: MeshPlan, group: Group) -> np.ndarray:
    """By a Gaussian, up to a factor. Half of it leads to a mesh that is small enough to share, and half leads back."""

    def half_kernel(places: np.ndarray) -> np.ndarray:
        apart = np.subtract.outer(np.arange(places[0], places[-1], smoothing), places) / smoothing
        return (np.exp(-np.square(apart)) * (np.abs(apart) < 3)).astype(np.float32)

    x, y, z = map(half_kernel, plan.frame.coordinates(plan.coarse))
    own = group.share(plan.coarse.x)
    x = x[:, own.start : own.stop]
    small = group.sum(np.tensordot(x, y @ slab @ z.T, 1))
    return y.T @ np.tensordot(x.T, small, 1) @ z
