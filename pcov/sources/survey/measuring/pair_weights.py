"""The weights that put soft fields in the window of a pair of samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcov.core.rows import Pair
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.sources.survey.measuring.soft_weight import SELF_OVERLAP, SoftWeight
from pcov.window.several.joint import JointWindow


@dataclass(frozen=True, eq=False)
class PairWeights:
    """Each v of equation (E13) is this rank's planes of a coarse mesh."""

    of_reference: np.ndarray
    # A sample with itself has these two already.
    of_members: tuple[np.ndarray, ...] = ()
    shapes: np.ndarray | None = None  # [shape, q]

    @classmethod
    def of_each(
        cls, randoms: Mapping[str, PaintedRandoms], joint: JointWindow, shared: Mapping[Pair, float]
    ) -> dict[Pair, "PairWeights"]:
        """`shared` is the share of their noise that two samples' randoms have in common."""
        merged = merged_mesh({name: each.meshes.coarse for name, each in randoms.items()}, joint)
        return {pair: cls._of(randoms[pair[0]], randoms[pair[1]], merged, shared.get(pair)) for pair in joint.pairs}

    @classmethod
    def _of(
        cls, first: PaintedRandoms, second: PaintedRandoms, merged: np.ndarray, shared: float | None
    ) -> "PairWeights":
        smoothing = max(first.soft_weight.smoothing, second.soft_weight.smoothing)

        def weight(mean: np.ndarray, power: np.ndarray) -> SoftWeight:
            return SoftWeight.between(mean, power, smoothing, first.plan, first.group)

        if shared is None:
            return cls(weight(merged, first.soft_weight.power).of_field)

        one, other = first.meshes, second.meshes
        noise = np.minimum(*(each.coarse_squares * np.float32(each.squared_weight) for each in (one, other)))
        noise /= np.float32(first.total(noise))
        self_pairs = SELF_OVERLAP * shared / np.sqrt(one.effective_count * other.effective_count)
        power = one.coarse * other.coarse - np.float32(self_pairs) * noise

        of_reference = weight(merged, power)
        of_members = tuple(weight(each.coarse, power).of_field for each in (one, other))
        return cls(of_reference.of_field, of_members, first.shapes_of(of_reference.power, noise))


def merged_mesh(meshes: Mapping[str, np.ndarray], joint: JointWindow) -> np.ndarray:
    """Equation (J6): that of one catalogue with the galaxies of all the samples, from theirs."""
    shares = (joint.counts / joint.counts.sum()).astype(np.float32)
    return np.asarray(sum(share * meshes[name] for name, share in zip(joint.samples, shares, strict=True)))
