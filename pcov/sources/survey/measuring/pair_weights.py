"""The weights that put soft fields in the window of a pair of samples."""

from dataclasses import dataclass, replace

import numpy as np

from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.sources.survey.measuring.soft_weight import SELF_OVERLAP, SoftWeight


@dataclass(frozen=True, eq=False)
class PairWeights:
    """Each mesh is this rank's planes of a coarse one."""

    power: np.ndarray  # U, with a sum of 1
    smoothing: float
    # A sample with itself has these two already.
    of_members: tuple[np.ndarray, ...] = ()  # the v of equation (E13), for each one's field
    shapes: np.ndarray | None = None  # [shape, q]

    @classmethod
    def of(cls, first: PaintedRandoms, second: PaintedRandoms, shared: float) -> "PairWeights":
        """`shared` is the share of their noise that the two samples' randoms have in common."""
        if first is second:
            return cls(first.soft_weight.power, first.soft_weight.smoothing)

        one, other = first.meshes, second.meshes
        noise = np.minimum(*(each.coarse_squares * np.float32(each.squared_weight) for each in (one, other)))
        noise /= np.float32(first.total(noise))
        self_pairs = SELF_OVERLAP * shared / np.sqrt(one.effective_count * other.effective_count)
        power = one.coarse * other.coarse - np.float32(self_pairs) * noise
        power /= np.float32(first.total(power))

        found = cls(power, max(first.soft_weight.smoothing, second.soft_weight.smoothing))
        of_members = tuple(found.for_field(each.coarse, first) for each in (one, other))
        return replace(found, of_members=of_members, shapes=first.shapes_of(power, noise))

    def for_field(self, mean: np.ndarray, like: PaintedRandoms) -> np.ndarray:
        """v, for a field whose W₁₁ is `mean`, on the mesh that those randoms have."""
        return SoftWeight.between(mean, self.power, self.smoothing, like.plan, like.group).of_field
