"""The combination of the fields that follows the long modes best, and what the others hold beyond it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measuring.one_simulation import noise_level


@dataclass(frozen=True, eq=False)
class ReferenceField:
    weights: np.ndarray  # of each field
    quietest: int  # the field with the least noise for its clustering

    @classmethod
    def of(cls, boxes: Sequence[JointMeasurement]) -> "ReferenceField":
        """Equation (M9): each field counts as its bias over its noise, as the parts of one catalogue do."""
        delta = np.hstack([[field.modes.delta for field in box.fields.values()] for box in boxes])  # [field, mode]
        modes = delta.shape[1]
        soft_power = boxes[0].setup.volume * (delta @ delta.conj().T).real / modes  # [field, field]
        noise = np.mean([[noise_level(field) for field in box.fields.values()] for box in boxes], axis=0)

        own_power = np.diag(soft_power)
        clustering = np.maximum(own_power - noise, own_power / modes**0.5)  # at least its own error
        quietest = int(np.argmax(clustering / noise))
        bias = np.copysign(np.sqrt(clustering), soft_power[quietest])  # up to a factor that all share
        weights = bias / noise
        return cls(weights / np.abs(weights).sum(), quietest)

    def root(self, power: np.ndarray) -> np.ndarray:
        """Λ of equation (M10), with Λ Λᵀ = `power`. Both are [..., field, field].

        It is Cholesky's factor in a basis that starts with the reference field, so its first column is what that field
        accounts for.
        """
        all_but_quietest = np.delete(np.eye(len(self.weights)), self.quietest, axis=0)
        to_basis = np.vstack([self.weights, all_but_quietest])
        root_in_basis = np.linalg.cholesky(to_basis @ power @ to_basis.T)
        return np.linalg.inv(to_basis) @ root_in_basis
